"""Labelled data goes where its labels say, or is refused."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import compartc
from compartc.syntax.tables import read_values

pytestmark = pytest.mark.filterwarnings("error")

AGES, BACK = ["child", "adult"], ["adult", "child"]
C, K = [[1, 2], [3, 4]], [[1, 2, 3], [4, 5, 6]]
C_FRAME = pd.DataFrame(C, AGES, AGES)
K_FRAME = pd.DataFrame(K, AGES, [1, 2, 3])


@pytest.fixture(scope="module")
def model():
    return compartc.loads("""
        index age = child, adult, stage = 1..3, patch = 1..3
        regimes wet, dry
        param r = 1, pop[age] = 1, g[stage] = 1, C[age, age] = 1, K[age, stage] = 1, w[patch] = 1
        compartment S[a in age] = pop[a]*C[a, child]*K[a, 1]*g[1]*w[1], I = 1
        drift S[a] = -r*S[a] for a in age
        drift I = S[child] - I
        output N = I + 1
    """)


@pytest.mark.parametrize(
    ("name", "value", "right"),
    [
        ("pop", pd.Series({"adult": 800, "child": 200}), [200, 800]),
        ("pop", {"adult": 800, "child": 200}, [200, 800]),
        ("pop", pd.Series([200, 800]), [200, 800]),
        ("pop", pd.DataFrame({"people": [800, 200]}, BACK), [200, 800]),
        ("pop", xr.DataArray([800, 200], {"group": BACK}), [200, 800]),
        ("pop", xr.DataArray([[200, 800]], dims=("path", "age")), [200, 800]),
        ("pop", xr.DataArray(5, {"time": 3}), [5, 5]),
        ("g", pd.Series([30, 10, 20], [3, 1, 2]), [10, 20, 30]),
        ("g", pd.Series([30, 20, 10], range(3, 0, -1)), [10, 20, 30]),
        ("g", pd.Series([10, 20, 30]), [10, 20, 30]),
        ("g", pd.Series([10, 20, 30], [0, 1, 2]), [10, 20, 30]),
        ("pop", pd.Series([0, 200, 0, 0, 800]).loc[lambda n: n > 0], [200, 800]),
        ("pop", xr.DataArray([800, 200], {"age": ("row", BACK)}, "row"), [200, 800]),
        ("pop", xr.DataArray([200, 800], {"weight": ("row", [2, 1])}, "row"), [200, 800]),
        ("K", pd.DataFrame(K, columns=["0", "1", "2"]), K),
        ("pop", "{adult: 800, child: 200}", [200, 800]),
        ("g", "{3: 30, 1: 10*r, 2: 20}", [10, 20, 30]),
        ("C", "{adult: [3, 4], child: {adult: 2, child: 1}}", C),
        ("K", "{3: [3, 6], 2: [2, 5], 1: {adult: 4, child: 1}}", K),
        ("g", {"3": 30, 1.0: 10, 2: 20}, [10, 20, 30]),
        ("C", C_FRAME.loc[BACK, BACK], C),
        ("C", C_FRAME.rename_axis(columns="age"), C),
        ("C", C_FRAME.stack().iloc[::-1], C),
        ("C", C_FRAME.stack().to_dict(), C),
        ("C", xr.DataArray(C, dims=("age", "age_2")).T, C),
        ("C", {"adult": [3, 4], "child": {"adult": 2, "child": 1}}, C),
        ("K", K_FRAME.T, K),
        ("K", pd.Series({"adult": K[1], "child": K[0]}), K),
        ("K", K_FRAME.to_dict(), K),
        ("K", K_FRAME.unstack(), K),
        ("K", xr.DataArray(K, dims=("age", "stage")).T, K),
    ],
)
def test_values_are_matched_by_label(model, name, value, right):
    assert model.using({name: value}).parameters[name].tolist() == right


@pytest.mark.parametrize(
    "value",
    [
        pd.DataFrame({"dry": [4, 3], "wet": [2, 1]}, BACK),
        xr.DataArray([[1, 2], [3, 4]], dims=("regime", "age")).T,
        {"adult": {"dry": 4, "wet": 2}, "child": pd.Series({"dry": 3, "wet": 1})},
        {"dry": {"adult": 4, "child": 3}, "wet": [1, 2]},
        "{dry: {adult: 4, child: 3}, wet: [1, 2]}",
        "{adult: {dry: 4, wet: 2}, child: {dry: 3, wet: 1}}",
    ],
)
def test_labels_and_regimes_together(model, value):
    found = model.using({"pop": value}).parameters["pop"]
    assert (found["wet"].tolist(), found["dry"].tolist()) == ([1, 2], [3, 4])


def test_a_series_by_regime_is_not_spread_over_an_axis(model):
    wetter = pd.Series({"dry": 1, "wet": 2})
    found = model.using({"r": wetter, "pop": wetter}).parameters
    assert found["r"] == found["pop[child]"] == found["pop[adult]"] == {"wet": 2, "dry": 1}


def test_keys_that_are_both_regimes_and_labels():
    model = compartc.loads("regimes wet, dry\nparam k[regimes] = 1\nvariable X = k[wet]")
    assert model.using({"k": pd.Series({"dry": 2, "wet": 3})}).parameters["k"].tolist() == [3, 2]
    with pytest.warns(compartc.CompartcWarning, match="read as regimes"):
        assert model.using({"k": {"dry": 2, "wet": 3}}).parameters["k[wet]"] == {"wet": 3, "dry": 2}


@pytest.mark.parametrize(
    ("name", "value", "advice"),
    [
        ("pop", pd.Series({"kid": 1, "adult": 2}), "has the unknown `kid` and lacks `child`"),
        ("pop", {"child": 1}, "lacks `adult`"),
        ("pop", pd.Series([1, 2], ["child", "child"]), "more than one value at `child`"),
        ("g", pd.Series([3, 1, 2]).sort_values(), "has the unknown `0` and lacks `3`"),
        ("g", xr.DataArray([1, 2, 3], {"patch": [1, 2, 3]}), "no axis `patch`"),
        ("C", C_FRAME.stack().iloc[1:], "no value at `child, child`"),
        ("g", pd.Series([1, 2, 3], [2, 3, 4]), "has the unknown `4` and lacks `1`"),
        ("pop", pd.Series([2, 1]).sort_values(), "lacks `child`, `adult`"),
        ("pop", np.ma.array([1, 2], mask=[False, True]), "not a finite number"),
        ("pop", "{kid: 1, adult: 2}", "`kid` is not a label of `age`"),
        ("pop", '{"child": 1, "adult": 2}', "with colons and no quotes"),
        ("pop", "{child = 1, adult = 2}", "with colons and no quotes"),
        ("pop", "{adult: 2}", "no value is given for `child`"),
        ("pop", "{child: 1, adult: 2, child: 3}", "`child` is named twice"),
        ("C", "{child: 1, adult: 2}", "a list is needed"),
        ("C", [1, 2], "(2, 2)"),
        ("C", {"child": 1, "adult": 2}, "(2, 2)"),
        ("K", [[1, 2], [3, 4]], "(2, 3)"),
        ("K", pd.DataFrame(np.transpose(K)), "(2, 3)"),
        ("r", pd.Series({"wet": 1}), "no value in `dry`"),
        ("pop[child]", pd.Series({"adult": 1}), "unknown `adult`"),
    ],
)
def test_a_mismatch_is_refused(model, name, value, advice):
    with pytest.raises(compartc.ModelError) as caught:
        model.using({name: value})
    assert advice in str(caught.value)


def test_a_file_of_values_by_label(model, tmp_path):
    (tmp_path / "v.toml").write_text("[pop]\nadult = 8\nchild = 2\n[g]\n3 = 3\n1 = 1\n2 = 2\n")
    found = model.using(read_values(tmp_path / "v.toml")).parameters
    assert (found["pop"].tolist(), found["g"].tolist()) == ([2, 8], [1, 2, 3])


def test_a_choice_by_label_in_a_model_survives_conversion(tmp_path):
    text = "index age = child, adult\nparam k = 1\ncompartment S[age] = {adult: 8*k, child: 2}"
    compartc.convert(compartc.loads(text).using({"S[child]": 3}), tmp_path / "m.compart")
    doubled = compartc.load(tmp_path / "m.compart").using({"k": 2})
    assert doubled.initial == {"S[child]": 3, "S[adult]": 16}


def test_a_claim_reads_its_own_part_of_a_choice_by_label():
    text = "index age = child, adult\nvariable X = 1\nlet q[age] = {adult: X/X, child: X^2 + 1}\n"
    claims = "claim child: q[child] >= 1\nclaim adult: q[adult] >= 1"
    child, adult = compartc.loads(text + claims).check().values()
    assert child.status == "proved"
    assert adult.status != "proved"


POINT = {"I": 5, "S[adult]": 3, "S[child]": 2}


@pytest.mark.parametrize(
    "x",
    [
        POINT,
        pd.Series(POINT | {"N": 6}),
        pd.Series([2, 3, 5]),
        pd.Series([2, 3, 5], [0, 1, 2]),
        pd.DataFrame([POINT]),
        xr.Dataset({"I": 5, "N": 6, "S": ("age", [3, 2])}, {"age": BACK}),
    ],
)
def test_a_point_is_matched_by_name(model, x):
    assert model.drift(0, x).ravel().tolist() == [-2, -3, -3]


@pytest.mark.parametrize("kind", [dict, pd.Series])
def test_a_point_with_other_names_is_refused(model, kind):
    with pytest.raises(compartc.ModelError, match="unknown `R` and lacks `I`"):
        model.jacobian(0, kind({"S[child]": 2, "S[adult]": 3, "R": 5}))


def test_increments_are_matched_by_name():
    model = compartc.loads("variable X = 0, Y = 0\nnoise a: X @ 1\nnoise b: Y @ 1")
    given = xr.DataArray([[[1.0], [2]], [[10], [20]]], dims=("noise", "step", "path"))
    end = model.simulate(1, scheme="euler", increments=given.assign_coords(noise=["b", "a"]))
    assert (end.X[0, -1], end.Y[0, -1]) == (30, 3)
    with pytest.raises(compartc.ModelError, match="unknown `c`"):
        model.simulate(1, increments=given.assign_coords(noise=["c", "a"]))


def test_one_setting_is_not_swept_and_dates_are_not_times(model):
    with pytest.raises(compartc.ModelError, match="set them with `using`"):
        model.sweep({"pop": pd.Series({"adult": 800, "child": 200})})
    with pytest.raises(compartc.ModelError, match="holds dates"):
        model.simulate(times=pd.date_range("2020-01-01", periods=3))
