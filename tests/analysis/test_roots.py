"""A root in the noise is zero where its argument is negative, in the analysis as in the paths."""

import math

import pytest
from pytest import approx

import compartc

HOSTS = (
    "param c = 2, n = 0.5\ncompartment S = 1, I = 0.1\ninfected I\ndrift S = 1 - S, I = -0.2*I\n"
)
DRIVEN = "param m = 0.8\nvariable z = 0.5\ncompartment I = 0.1\ninfected I\ndrift z = m - z\n"


def threshold(text, **values):
    return compartc.loads(text).using(values).analyze(seed=1).threshold


@pytest.mark.parametrize(
    ("values", "expected"),
    [({}, -0.2), ({"c": 0.5}, -0.2 - 0.5 / 2), ({"n": 1}, -0.2 - 1 / 2), ({"n": 1.5}, -0.2)],
)
def test_noise_on_the_infected(values, expected):
    found = threshold(HOSTS + "noise I @ I*(S - c)^n", **values)
    assert (found.value, found.stderr) == (approx(expected), 0)


def test_a_sweep_across_the_zero_of_the_root():
    model = compartc.loads(HOSTS + "noise I @ I*(S - c)^n")
    assert model.sweep({"c": [0, 0.5, 3]}).threshold.values == approx([-0.7, -0.45, -0.2])


def test_a_driver_that_is_negative_half_the_time():
    """z is standard normal, so the mean of max(z, 0) is 1/sqrt(2 pi)."""
    found = threshold(DRIVEN + "noise z @ sqrt(2)\ndrift I = I\nnoise I @ I*sqrt(z)", m=0)
    assert found.value == approx(1 - 1 / math.sqrt(8 * math.pi), abs=4 * found.stderr + 1e-7)


@pytest.mark.parametrize("calculus", ["ito", "stratonovich"])
def test_a_driver_that_leaves_its_noise_behind(calculus):
    """Below zero there is no noise and no correction, so z comes to rest at -1."""
    text = f"calculus {calculus}\n{DRIVEN}noise z @ sqrt(z)\ndrift I = z^2*I"
    found = threshold(text, m=-1)
    assert found.value == approx(1, abs=4 * found.stderr + 1e-7)
    assert found.stderr < 0.01


@pytest.mark.parametrize(("noise", "square"), [("sqrt(z)", 1.04), ("sqrt(z*(1 - z))", 1.04 / 1.5)])
def test_a_driver_that_stays_under_its_root_keeps_its_moments(noise, square):
    """The mean of L z^2 = 2 z (m - z) + noise^2 is zero."""
    found = threshold(f"{DRIVEN}noise z @ {noise}\ndrift I = z^2*I")
    assert (found.value, found.method, found.stderr) == (approx(square), "moments", 0)
