"""A range is never silently a subtraction, and a subtraction stays one."""

import pytest

import compartc
from compartc import CompartcWarning, ModelError

pytestmark = pytest.mark.filterwarnings("error")

TEXT = "const n = 3\nparam p = 0.25, g[1..2] = 0.1\ncompartment I = n*p\nflow I -> @ g[1]*I"


@pytest.mark.parametrize(
    "text",
    ["0.1–0.2", "0.1-0.2", "0.1 - 0.2", "(1-2)", "-1-1", "1e-3-1e-2", "1/14–1/7", "[0.3, 0.1-0.2]",
     "2×10^-3–5×10^-3", "2020-03-15", "0.3+-0.1"],
)  # fmt: skip
def test_a_range_is_refused_as_a_value(text):
    with pytest.raises(ModelError) as caught:
        compartc.loads(TEXT).using({"g": text})
    assert caught.value.code == "E008"


@pytest.mark.parametrize(
    ("text", "right"),
    [("1 - p", 0.75), ("n-1", 2), ("1e-3", 0.001), ("1-0.3", 0.7), ("1-1/4", 0.75), ("5 - 2", 3),
     ("-0.2", -0.2), ("2*(1-3)", -4), ("10^-2", 0.01)],
)  # fmt: skip
def test_a_formula_is_not_a_range(text, right):
    assert compartc.loads(TEXT).using({"g": text}).parameters["g[1]"] == pytest.approx(right)


def test_what_may_be_either_gets_a_warning():
    with pytest.warns(CompartcWarning, match="W105"):
        assert compartc.loads(TEXT).using({"p": "1/4–1/8"}).parameters["p"] == 0.125
    with pytest.warns(CompartcWarning, match="as a subtraction it is -0.1"):
        compartc.loads("variable X = 0.1–0.2")
    assert compartc.loads("variable X = 1 - 3").initial == {"X": -2}


def test_a_range_in_a_file_of_values(cli, tmp_path):
    (tmp_path / "m.compart").write_text(TEXT)
    (tmp_path / "v.csv").write_text("name,value\np,0.1–0.2\n", encoding="utf-8")
    result = cli("run", "m.compart", "--values", "v.csv", "--t-end", 1)
    assert result.exit_code == 2
    assert "looks like a range" in result.output


def test_age_bands_are_not_subtractions():
    with pytest.raises(ModelError, match=r"`a0_4`, or write `0\.\.4`"):
        compartc.loads("index age = 0-4, 5-17, 18-64\ncompartment S[age] = 1")
    with pytest.raises(ModelError, match="a label is a name"):
        compartc.loads("index age = 0-4, 5-64, 65+\ncompartment S[age] = 1")
    text = "const n = 5\nindex k = -1, 0..3-2, n-1, 9 - 2\ncompartment S[k] = 1"
    assert compartc.loads(text).states == ("S[-1]", "S[0]", "S[1]", "S[4]", "S[7]")
