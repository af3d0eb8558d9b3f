"""Simulated thresholds where much of the growth comes from what is rare, fast or slow."""

import math

import numpy as np
import pytest
from pytest import approx
from scipy import integrate, stats
from scipy.linalg import expm

import compartc
from compartc.analysis import threshold
from compartc.analysis.classify import only_case
from compartc.analysis.exponents.monte_carlo import Sampler
from compartc.analysis.exponents.spectrum import commuting, leading

pytestmark = pytest.mark.usefixtures("frugal")

LATENT = """
compartment E = 0.01, I = 0.01
infected E, I
flow -> E @ p*I
flow -> I @ E
flow E -> @ E
flow I -> @ I
"""
RARE = """
regimes a, b
param q = 1e-4, back = 1, p = {a: 0.9376, b: 1e5}
switch a -> b @ q
switch b -> a @ back
"""
THROUGH = """
regimes a, b, c
param p = {a: 0.9376, b: 0.9376, c: 1e4}
switch a -> b @ 1e-3
switch b -> a @ 1
switch b -> c @ 1e-3
switch c -> a @ 1
"""
# It scales both classes alike and has mean zero, so it changes the method and not the rate.
DRIVER = "variable x = 0\ndrift x = -x\nnoise x @ 0.1\nflow -> E @ x*E\nflow -> I @ x*I\n"
VISITS = {
    "rare": (1e-4, 1, 1e5),
    "very fast": (1e-8, 1, 1e13),
    "brief": (1e-4, 1e3, 1e8),
    "slow": (1e-7, 1e-6, 2.25),
}
WEATHER = """
regimes a, b
switch a -> b @ 1
switch b -> a @ 1
variable T = 20
param low = 25, high = 25.3, gain = 10
compartment I = 0.001
infected I
drift T = 20 - T
noise T @ 5*sqrt(2)
drift I = ((gain if low < T < high else 0) - 0.02)*I
"""
TAIL = """
regimes a, b
switch a -> b @ 1
switch b -> a @ 1
compartment S = 1, I = 1
infected I
flow -> S @ 0.1
flow S -> @ 0.1*S
noise S @ S
"""


def at_a_glance(text, **values):
    """The threshold and its error from the first, short run."""
    model = compartc.loads(text).using(values)
    case = only_case(model.compilation.terms, model.instance, True)
    return np.ravel(threshold.values(case, Sampler(1, math.inf)))


def by_renewal(q, back, p, usual=0.9376):
    """The rate if the direction is back at the usual regime's eigenvector before each visit."""
    root, rate = math.sqrt(usual), math.sqrt(p) - 1
    matrix = np.array([[-1, p], [1, -1]]) - rate * np.eye(2)

    def turn(u):
        moved = expm(matrix * math.exp(u) / back) @ [root, 1]
        return math.log(moved @ [1, root] / (2 * root)) * math.exp(u - math.exp(u))

    visit = rate / back + integrate.quad(turn, -25, 3.5, limit=200)[0]
    return ((root - 1) / q + visit) / (1 / q + 1 / back)


@pytest.mark.parametrize(
    ("q", "back", "p", "driver"),
    [
        pytest.param(*values, driver, id=name + " driven" * bool(driver))
        for name, values in VISITS.items()
        for driver in ("", DRIVER)
        if not (driver and name == "very fast")
    ],
)
def test_a_rare_regime(analysed, agrees, q, back, p, driver):
    found = analysed(RARE + LATENT + driver, q=q, back=back, p={"a": 0.9376, "b": p}).threshold
    assert agrees(found.value, found.stderr, by_renewal(q, back, p), 1e-7)
    assert 0 < found.stderr < (1e-3 if driver else 1e-6)


def test_a_rare_regime_decides_the_verdict(analysed):
    found = analysed(RARE + LATENT).threshold
    assert (found.value, found.verdict) == (approx(0.000261, abs=1e-6), "persistence")


@pytest.mark.parametrize("driver", ["", DRIVER], ids=["constant", "driven"])
def test_a_rare_regime_that_is_reached_through_another(analysed, agrees, driver):
    # The way from a to c takes this long, and b is like a.
    wait = (1.001 / 1e-3 + 1) / 1e-3
    found = analysed(THROUGH + LATENT + driver).threshold
    assert agrees(found.value, found.stderr, by_renewal(1 / wait, 1, 1e4), 1e-7)
    assert found.stderr < (1e-3 if driver else 1e-6)


@pytest.mark.parametrize(("q", "back", "gain"), [(1e-8, 1, 1e8), (1e-7, 3e-7, 1)])
def test_a_rare_regime_with_random_drivers(agrees, q, back, gain):
    text = """
    compartment I = 0.01
    variable x = 0, y = 0
    infected I
    drift x = -x
    drift y = -y
    noise x @ 1
    noise y @ 1
    drift I = p*exp(x)*exp(y)*I - 0.3*I
    """
    value, error = at_a_glance(RARE + text, q=q, back=back, p={"a": 0.1, "b": gain})
    truth = (0.1 * back + gain * q) / (q + back) * math.exp(0.5) - 0.3
    assert agrees(value, error, truth)
    assert error < 0.1 * truth


def test_a_window_that_is_narrower_than_a_step(analysed, agrees):
    found = analysed(WEATHER).threshold
    assert agrees(found.value, found.stderr, 10 * np.diff(stats.norm.cdf([1, 1.06]))[0] - 0.02)
    assert found.stderr < 0.002


@pytest.mark.parametrize(("low", "high", "gain"), [(52, 60, 1e9), (25, 25 + 1e-9, 1e10)])
def test_a_window_that_no_path_meets_is_in_the_error(analysed, agrees, low, high, gain):
    found = analysed(WEATHER, low=low, high=high, gain=gain).threshold
    truth = gain * -np.diff(stats.norm(20, 5).sf([low, high]))[0] - 0.02
    assert agrees(found.value, found.stderr, truth)
    assert "too rare to be simulated" in " ".join(found.notes)


def test_a_light_tail_that_holds_most_of_the_mean(agrees):
    # S is exponential with rate 2, so the mean of exp(1.95 S) is 40.
    text = TAIL.replace("@ 0.1\n", "@ S\n").replace("0.1*S", "S^2")
    value, error = at_a_glance(text + "drift I = (0.01*exp(1.95*S) - 1)*I")
    assert agrees(value, error, -0.6)
    assert math.isfinite(value)


@pytest.mark.parametrize(
    ("growth", "value"),
    [("S^3/(1 + S)", math.inf), ("1 - max(S^1.21, 2)", -math.inf), ("1e-30*S^1.5 - 1", math.inf)],
)
def test_a_power_beyond_the_last_moment(analysed, growth, value):
    # S is inverse gamma with shape 1.2.
    found = analysed(f"{TAIL}drift I = ({growth})*I").threshold
    assert (found.value, found.stderr, found.method) == (value, 0, "monte carlo")


@pytest.mark.parametrize("growth", ["min(S^1.5, 1e15)", "S^1.5/(1 + (S/1e9)^1.5)"])
def test_a_power_that_levels_off_far_out_is_finite(growth):
    value, error = at_a_glance(f"{TAIL}drift I = ({growth})*I")
    assert math.isfinite(value)
    # Each has a mean above 50, which a simulation does not come near.
    assert value + 4 * error > 50


def test_the_eigenvalue_of_a_long_chain_with_a_faint_return():
    matrix = np.diag(np.ones(29), -1) - np.eye(30)
    matrix[0, -1] = 1e-60
    assert leading(matrix[None]) == approx([0.01 - 1], rel=1e-10)


def test_a_slow_eigenvalue_beside_a_fast_one():
    # The determinant is -1e3 and the trace is -1e12, but for 1e-9.
    matrix = np.array([[-1e12, 2e3], [1, -1e-9]])
    assert leading(np.array([matrix, matrix.T])) == approx([1e-9] * 2, rel=1e-9, abs=0)


def test_a_defective_eigenvalue():
    # The companion matrix of (x + 1)^4.
    matrix = np.diag(np.ones(3), 1)
    matrix[-1] = -1, -4, -6, -4
    assert leading(matrix[None]) == approx([-1], rel=1e-12)


def test_regimes_that_nearly_commute_are_not_exact():
    first = np.array([[-1e9, 0], [0, -1e9]])
    drift = np.array([[first, first + np.diag([0, 5e-5])], [first, first + np.eye(2)]])
    found = commuting(drift, [], lambda values: values.mean(axis=1))
    assert np.isnan(found.error[0])
    assert (found.value[1], found.error[1]) == (0.5 - 1e9, 0)
