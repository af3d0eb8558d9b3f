import shutil
from pathlib import Path

import pytest

import compartc

OUTBREAK = Path(__file__).parent.parent / "sbml" / "outbreak.xml"


def test_commands_read_sbml_as_they_read_its_conversion(cli):
    assert cli("convert", OUTBREAK, "m.compart").stdout == "wrote m.compart\n"
    direct, converted = (
        cli("run", file, "--t-end", 50, "--seed", 1) for file in (OUTBREAK, "m.compart")
    )
    assert direct.exit_code == 0
    assert direct.stdout == converted.stdout


def test_there_and_back_with_a_value(cli):
    source = compartc.bundled()["sir"]
    there = cli("convert", source, "m.xml", "--set", "beta=0.5")
    assert "warning: SBML cannot express the noise" in there.stderr
    assert cli("convert", "m.xml", "back.compart").exit_code == 0
    assert Path("back.compart").read_text() == source.read_text().replace("= 0.3", "= 0.5")


@pytest.mark.parametrize(
    ("arguments", "advice"),
    [
        (["m.xml", "m.txt"], "end it with `.compart`"),
        (["m.xml", "m.xml"], "give OUT another name"),
        (["n.xml", "m.compart"], "does not exist"),
        (["m.xml", "m.xml/m.compart"], "cannot write"),
        ([compartc.bundled()["siqrs"], "m.compart", "--hold", "first"], "when the model is run"),
    ],
)
def test_bad_arguments_write_nothing(cli, arguments, advice):
    shutil.copy(OUTBREAK, "m.xml")
    result = cli("convert", *arguments)
    assert (result.exit_code, advice in result.stderr) == (2, True)
    assert [path.read_bytes() for path in Path().iterdir()] == [OUTBREAK.read_bytes()]


def test_a_refused_model_leaves_the_old_file(cli):
    Path("m.xml").write_text(OUTBREAK.read_text().replace('reversible="false"', 'fast="true"'))
    Path("m.compart").write_text("# mine")
    result = cli("convert", "m.xml", "m.compart")
    assert result.exit_code == 2
    assert "m.xml:29:" in result.stderr and "`recovery`" in result.stderr
    assert Path("m.compart").read_text() == "# mine"


@pytest.mark.parametrize(
    ("target", "refusal"),
    [("out.xml", "[E502]: SBML export"), ("out.compart", "[E401]: conversion to a model file")],
)
def test_an_unknown_feature_is_refused_at_its_place(cli, made_up_feature, target, refusal):
    Path("m.compart").write_text("compartment X = 1\nflow X -> @ X  # teleportation")
    result = cli("convert", "m.compart", target)
    assert result.exit_code == 2
    assert f"{refusal} does not support teleportation" in result.stderr
    assert "m.compart:2:16" in result.stderr
    assert not Path(target).exists()
