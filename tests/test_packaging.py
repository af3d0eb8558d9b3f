"""The wheel holds all that the package needs, and runs away from the checkout."""

import ast
import re
import tarfile
import zipfile
from pathlib import Path

import pytest
from hatchling.builders.sdist import SdistBuilder
from hatchling.builders.wheel import WheelBuilder

import compartc

ROOT = Path(__file__).parent.parent
INFO = f"compartc-{compartc.__version__}.dist-info"

# What the installed `compartc` script does, with the extras' packages made unimportable.
SCRIPT = """
import sys
from importlib.metadata import entry_points
sys.modules.update(dict.fromkeys(["libsbml", "dask", "distributed", "pyarrow"]))
(script,) = entry_points(group="console_scripts", name="compartc")
script.load()()
"""


def files(folder):
    found = (path for path in folder.rglob("*") if path.is_file())
    return {path.relative_to(folder).as_posix() for path in found if path.suffix != ".pyc"}


@pytest.fixture(scope="module")
def unpacked(tmp_path_factory):
    """A wheel made from the source distribution, as pip makes one, and unpacked."""
    folder = tmp_path_factory.mktemp("packaging")
    (sdist,) = SdistBuilder(str(ROOT)).build(directory=str(folder))
    with tarfile.open(sdist) as archive:
        archive.extractall(folder, filter="data")
    builder = WheelBuilder(sdist.removesuffix(".tar.gz"))
    (wheel,) = builder.build(directory=str(folder), versions=["standard"])
    with zipfile.ZipFile(wheel) as archive:
        archive.extractall(folder / "site")
    return folder / "site"


@pytest.fixture
def installed(python, unpacked):
    """Runs a command of the unpacked copy, which has no extras."""
    return lambda *arguments: python("-c", SCRIPT, *arguments, PYTHONPATH=unpacked)


def test_the_wheel_holds_the_package_and_the_models_and_nothing_else(unpacked):
    shipped = files(unpacked / "compartc")
    models = {f"models/{name}" for name in files(ROOT / "models")}
    assert shipped == files(ROOT / "compartc") | models
    assert {"py.typed", "syntax/grammar.lark", "report/templates/page.html"} <= shipped
    assert {path.name for path in unpacked.iterdir()} == {"compartc", INFO}


def test_the_unpacked_copy_finds_its_own_models(python, unpacked):
    code = "import compartc; print(compartc.bundled()['siqrs'])"
    found = python("-c", code, PYTHONPATH=unpacked).stdout.strip()
    assert Path(found) == unpacked / "compartc" / "models" / "siqrs.compart"


def test_a_model_is_copied_built_and_run_without_extras(installed, tmp_path):
    for command in ("new siqrs", "build siqrs.compart", "run siqrs.compart --t-end 1 -o out.csv"):
        result = installed(*command.split())
        assert result.returncode == 0, result.stderr
    assert (tmp_path / "build" / "siqrs.py").is_file()
    header, first, *_ = (tmp_path / "out.csv").read_text().splitlines()
    assert header.startswith("path,time,S,I,Q,R")
    assert [float(cell) for cell in first.split(",")[:6]] == [0, 0, 2.1, 1, 0.2, 1.2]


@pytest.mark.parametrize(
    ("extra", "command", "options"),
    [
        ("sbml", "convert", ["out.xml"]),
        ("parquet", "run", ["-o", "out.parquet"]),
        ("cluster", "run", ["--cluster", ""]),
    ],
)
def test_a_missing_extra_gives_its_install_command(installed, unpacked, extra, command, options):
    result = installed(command, ROOT / "models" / "siqrs.compart", *options)
    assert result.returncode == 2
    assert f'pip install ".[{extra}]"' in result.stderr
    assert f"Provides-Extra: {extra}\n" in (unpacked / INFO / "METADATA").read_text()


def test_no_file_is_opened_in_a_way_that_fails_on_windows():
    """There text is not UTF-8 by default, and `tempfile` can hang in an unwritable folder."""
    faults = []
    for path in (ROOT / "compartc").rglob("*.py"):
        nodes = ast.walk(ast.parse(path.read_bytes()))
        for call in (node for node in nodes if isinstance(node, ast.Call)):
            name, keywords = ast.unparse(call.func), {keyword.arg for keyword in call.keywords}
            modes = [x.value for x in call.args if isinstance(x, ast.Constant)]
            opens = name.rpartition(".")[2] in ("open", "fdopen")
            is_text = opens and not any(re.fullmatch(r"[rwxa+]+b\+?", str(x)) for x in modes)
            is_text |= name.endswith((".read_text", ".write_text"))
            is_temporary = re.search("Temporary|mk[sd]temp", name) and "dir" in keywords
            if is_temporary or (is_text and "encoding" not in keywords):
                faults.append(f"{path.name}:{call.lineno}")
    assert faults == []
