"""The honesty of Monte Carlo errors."""

import math

import numpy as np
import pytest
from scipy import stats

import compartc
from compartc.analysis import over_values

# The product of two independent drivers has a known mean, which no exact method here can see.
TWO_DRIVERS = """
param g = 0.3
compartment I = 0.01
variable x = 0, y = 0
infected I
drift x = -x
drift y = -0.3*y
noise x @ 0.6
noise y @ 0.3
drift I = 0.3*exp(x)*exp(y)*I - g*I
"""
GAIN = 0.3 * math.exp(0.36 / 4 + 0.09 / 1.2)
HEAVY = """
param p = 1, s = 1
compartment S = 1, I = 1
infected I
flow -> S @ 0.1
flow S -> @ 0.1*S
flow S -> I @ S^p*I
flow I -> @ I
noise S @ s*S
"""
SWITCHING = "regimes a, b\nswitch a -> b @ 1\nswitch b -> a @ 1"


def test_the_stated_error_covers_the_truth_over_many_seeds(thorough):
    model, count = compartc.loads(TWO_DRIVERS), 24 if thorough else 10
    found = [over_values(model.compilation, model.instance, {}, seed=2 * n) for n in range(count)]
    scores = np.array([(value[0] - GAIN + 0.3) / error[0] for value, error in found])
    assert abs(scores.mean()) < 4 / math.sqrt(count)
    assert stats.chi2(count).ppf(1e-4) < (scores**2).sum() < stats.chi2(count).isf(1e-4)


def test_the_stated_error_covers_the_truth_under_a_heavy_tail(bundled, thorough):
    model, count = bundled("staged_hiv").using(hold="low"), 12 if thorough else 6
    found = [over_values(model.compilation, model.instance, {}, seed=2 * n) for n in range(count)]
    scores = np.array([(value[0] - 1.9777) / error[0] for value, error in found])
    assert abs(scores.mean()) < 4 / math.sqrt(count)
    assert (scores**2).sum() < stats.chi2(count).isf(1e-4)


def test_an_interval_that_holds_zero_is_undecided(analysed):
    found = analysed(TWO_DRIVERS, g=GAIN).threshold
    assert (found.verdict, found.method) == ("undecided", "monte carlo")


def test_a_seed_repeats_the_estimate(analysed):
    assert analysed(TWO_DRIVERS, g=1).threshold == analysed(TWO_DRIVERS, g=1).threshold
    with pytest.raises(compartc.ModelError, match="whole number"):
        compartc.loads(TWO_DRIVERS).analyze(seed=-1)


@pytest.mark.parametrize("p", [0.5, 1.1])
def test_quadrature_sums_a_power_law_tail(analysed, p):
    # S is inverse gamma with shape 1.2 and scale 0.2.
    moment = 0.2**p * math.gamma(1.2 - p) / math.gamma(1.2)
    assert analysed(HEAVY, p=p).threshold.value == pytest.approx(moment - 1, abs=1e-6)


@pytest.mark.parametrize("text", [HEAVY, HEAVY + SWITCHING])
def test_a_mean_beyond_the_tail_is_infinite(analysed, text):
    found = analysed(text, p=1.5).threshold
    assert found.value == math.inf
    assert "a mean is infinite" in found.notes[0]


def test_a_tail_that_defeats_simulation_is_owned_up_to(analysed):
    found = analysed(HEAVY + SWITCHING, p=1.1).threshold
    assert (found.verdict, found.stderr) == ("undecided", math.inf)
    assert "its error is unknown" in found.notes[0]
