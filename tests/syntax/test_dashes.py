"""A range is never silently a subtraction, and a subtraction stays one."""

import pytest

import compartc
from compartc import CompartcWarning, ModelError

pytestmark = pytest.mark.filterwarnings("error")

TEXT = "const n = 3\nparam p = 0.25, g[1..2] = 0.1\ncompartment I = n*p\nflow I -> @ g[1]*I"


@pytest.mark.parametrize(
    "text",
    ["0.1–0.2", "0.1-0.2", "0.1 – 0.2", "(1-2)", "-1-1", "1e-3-1e-2", "1/14–1/7", "[0.3, 0.1-0.2]",
     "2×10^-3–5×10^-3", "2020-03-15", "0.3+-0.1", "0.3 ± 0.1", "0.1 to 0.2", "0.3 (0.2-0.4)",
     "0.3 (95% CI 0.2 to 0.4)", "0.3 [0.2, 0.4]"],
)  # fmt: skip
def test_a_range_is_refused_as_a_value(text):
    with pytest.raises(ModelError) as caught:
        compartc.loads(TEXT).using({"g": text})
    assert caught.value.code == "E008"


@pytest.mark.parametrize(
    ("text", "right"),
    [("1 - p", 0.75), ("n-1", 2), ("1e-3", 0.001), ("1-0.3", 0.7), ("1-1/4", 0.75), ("5 - 2", 3),
     ("-0.2", -0.2), ("2*(1-3)", -4), ("10^-2", 0.01), ("1e6-1", 999999), ("0.5-0.1", 0.4),
     ("1000-10-5", 985)],
)  # fmt: skip
def test_a_formula_is_not_a_range(text, right):
    assert compartc.loads(TEXT).using({"g": text}).parameters["g[1]"] == pytest.approx(right)


def test_what_may_be_either_gets_a_warning():
    with pytest.warns(CompartcWarning, match="W105"):
        assert compartc.loads(TEXT).using({"p": "1/4–1/8"}).parameters["p"] == 0.125
    with pytest.warns(CompartcWarning, match="as a subtraction it is -0.1"):
        compartc.loads("variable X = 0.1–0.2")
    with pytest.warns(CompartcWarning, match="W105"):
        assert compartc.loads(TEXT).using({"g": "2 - 5"}).parameters["g[1]"] == -3
    assert compartc.loads("variable X = 1 - 3, Y = 1000-1").initial == {"X": -2, "Y": 999}


@pytest.mark.parametrize(("text", "status"), [("0.1–0.2", 2), ("0.1 - 0.2", 2), ("0.2–0.1", 0)])
def test_a_range_in_a_file_of_values(cli, tmp_path, text, status):
    (tmp_path / "m.compart").write_text(TEXT)
    (tmp_path / "v.csv").write_text(f"name,value\np,{text}\n", encoding="utf-8")
    result = cli("run", "m.compart", "--values", "v.csv", "--t-end", 1)
    assert result.exit_code == status
    assert "`p` in `v.csv`" in result.output
    assert result.output.count("looks like a range") == 1


def test_age_bands_are_not_subtractions():
    with pytest.raises(ModelError, match=r"`a0_4`, or write `0\.\.4`"):
        compartc.loads("index age = 0-4, 5-17, 18-64\ncompartment S[age] = 1")
    with pytest.raises(ModelError, match="a label is a name"):
        compartc.loads("index age = 0-4, 5-64, 65+\ncompartment S[age] = 1")
    with pytest.raises(ModelError, match=r"write `0\.\.4`"):
        compartc.loads("compartment S[0-4] = 1")
    with pytest.warns(CompartcWarning, match="W105"):
        assert compartc.loads("index k = 0-1, 0, 1\ncompartment S[k] = 1").states[0] == "S[-1]"
    text = "const n = 5\nindex k = -1, 0..3-2, n-1, 9-2\ncompartment S[k] = 1"
    assert compartc.loads(text).states == ("S[-1]", "S[0]", "S[1]", "S[4]", "S[7]")
