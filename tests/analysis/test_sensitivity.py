"""Many values at once, critical values, and sensitivity."""

import numpy as np
import pytest
from pytest import approx

import compartc
from compartc.analysis import over_values


def swept(model, of, **values):
    return over_values(model.compilation, model.instance, values, of, 1)


def hiv_aids(sigma, beta=0.1):
    second_moment = 1 / (0.2 * (0.2 - sigma**2 / 2))
    return beta * 5 / 0.7 - 0.42 - sigma**2 / 2 * (1 + second_moment / 0.49)


def test_followers_follow_a_swept_parameter_and_zero_is_no_special_case(bundled):
    sigma, beta = (x.ravel() for x in np.meshgrid(np.linspace(0, 0.6, 30), np.linspace(0, 1, 30)))
    value, error = swept(bundled("hiv_aids"), "threshold", sigma=sigma, beta=beta)
    assert value == approx(hiv_aids(sigma, beta))
    assert not error.any()
    assert swept(bundled("hiv_aids"), "r0", beta=beta)[0] == approx(beta * 5 / 0.7 / 0.42)


def test_a_sweep_across_regimes_matches_the_papers_closed_form(bundled):
    model, births = bundled("siqrs"), [0, 0.01, 0.035]
    expected = [model.using({"b": b}).analyze().outputs["Delta"] for b in births]
    value, _ = swept(model, "threshold", b=[*births, 0.2, np.nan])
    assert value == approx([*expected, np.nan, np.nan], nan_ok=True)
    assert np.isnan(swept(model, "r0", b=births)[0]).all()


def test_initial_values_can_be_swept():
    model = compartc.loads("compartment S = 9, I = 1\nflow S -> I @ 0.1*S*I\nflow I -> S @ I")
    assert swept(model, "r0", **{"S(0)": [9, 29, -1]})[0] == approx([1, 3, np.nan], nan_ok=True)


def test_neighbouring_points_share_their_random_numbers(bundled):
    value, error = swept(bundled("differential_hiv"), "threshold", S0=[2, 2.00001, 2.00002])
    assert np.abs(np.diff(value)).max() < error.min() / 5
    assert (np.diff(value) > 0).all()


def test_critical_values(bundled):
    assert bundled("hiv_aids").critical("sigma", 0.01, 0.9) == approx(0.1049222, abs=1e-7)
    assert bundled("sir").critical("beta", 0, 1) == approx(0.10125, rel=1e-11)


def test_critical_by_monte_carlo(bundled, agrees):
    # With no noise on S, the threshold is an eigenvalue less a small cost of the classes' noise.
    model = bundled("differential_hiv").using({"sigma_S": 0})
    found = model.analyze(seed=1).critical("S0", 1, 2)
    there = model.using({"S0": found.value}).analyze(seed=2).threshold
    assert 0 < found.stderr < 0.005
    assert agrees(there.value, there.stderr, 0, found.stderr)


def test_several_zeros_are_warned_of(bundled):
    with pytest.warns(compartc.CompartcWarning, match="also zero near sigma = 0.6"):
        assert bundled("sir").critical("sigma", -1, 1) == approx(-(0.4**0.5))


@pytest.mark.parametrize(
    ("name", "arguments", "code", "advice"),
    [
        ("hiv_aids", ("sigma", 0.01, 0.05), "E401", "widen the range"),
        ("hiv_aids", ("sigmma", 0, 1), "E104", "did you mean `sigma`"),
        ("hiv_aids", ("sigma", 1, 0), "E301", "lower end first"),
        ("staged_hiv", ("n", 1, 4), "E301", "name a parameter"),
        ("differential_hiv_endemic", ("mu", 0.1, 0.3), "E401", "does not vanish"),
    ],
)
def test_critical_refuses(bundled, name, arguments, code, advice):
    with pytest.raises(compartc.ModelError, match=advice) as raised:
        bundled(name).critical(*arguments)
    assert raised.value.code == code


def test_sensitivity(bundled):
    slopes = bundled("hiv_aids").analyze().threshold.sensitivity
    assert slopes["sigma"] == approx((hiv_aids(0.050001) - hiv_aids(0.049999)) / 2e-6)
    assert [slopes[n] for n in ("beta", "nu", "sigma3", "alpha")] == approx([5 / 0.7, -1, -0.05, 0])
    assert bundled("sir").using({"beta": 0}).analyze().threshold.sensitivity["beta"] == approx(1)


def test_sensitivity_by_regime(bundled):
    slopes = bundled("siqrs").analyze().threshold.sensitivity
    assert slopes["delta"] == approx({"first": -1 / 3, "second": -2 / 3})
    assert slopes["p"] == approx(0.02 / 3 + 0.03 * 2 / 3)


def test_sensitivity_with_a_parameter_that_is_an_equilibrium():
    model = compartc.loads("""
        param b = 0.6, g = 0.2, mu = 0.05, level = endemic(I)
        compartment S = 18, I = 2
        infected I
        flow -> S @ 1
        flow S -> @ mu*S
        flow S -> I @ b*S*I/20
        flow I -> @ (g + mu)*I
        output twice = 2*level
    """)
    # The threshold is b/(20 mu) - g - mu.
    expected = {"b": 1, "g": -1, "mu": -13, "level": 0}
    assert model.analyze().threshold.sensitivity == pytest.approx(expected, rel=1e-6)
