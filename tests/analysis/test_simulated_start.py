"""Simulation begins where the model does, and gives no number where the end is left to chance."""

import math
from dataclasses import replace

import numpy as np
import pytest

import compartc
from compartc.analysis.classify import only_case
from compartc.analysis.exponents.linear_sde import GROWTH
from compartc.analysis.exponents.monte_carlo import Sampler
from compartc.analysis.exponents.simulation import simulated
from compartc.analysis.linearisation.structure import Unanswered
from compartc.analysis.threshold import Blocks

pytestmark = pytest.mark.usefixtures("frugal")

INFECTED = "compartment I = 0.001\ninfected I\n"
WELLS = """
param s = 0.3, tilt = 0
variable x = 0.05
drift x = x - x^3 + tilt
noise x @ s
"""
PASSING = "regimes first, after\nparam q = 0.5\nswitch first -> after @ q\n"


def simulate(text, **values):
    """The rate of the one infected class, with no state taken as at rest and no exact method."""
    model = compartc.loads(INFECTED + text).using(values)
    case = only_case(model.compilation.terms, model.instance, True)
    case = replace(case, still=frozenset(), start=case.points.initial)
    (growth,) = Blocks(case).drift.values()
    with np.errstate(all="ignore"):
        return simulated(case, Sampler(1), {(GROWTH, GROWTH): growth}, [], (GROWTH,))


@pytest.mark.parametrize(
    ("text", "truth", "error"),
    [
        # x^2 + y^2 is logistic, and tends to 3.5.
        ("""variable x = 0.5, y = 0
         drift x = -x - x*(x^2 + y^2)
         drift y = -y - y*(x^2 + y^2)
         noise B: x @ -3*y
         noise B: y @ 3*x
         drift I = (x^2 + y^2 - 1)*I""", 2.5, 0.025),
        ("""variable u = 0, v = 1
         drift u = v*(u^2 + v^2)
         drift v = -u*(u^2 + v^2)
         drift I = (u^2 - 0.3)*I""", 0.2, 0.002),
        ("variable x = 0.1\ndrift x = x - x^3\ndrift I = (x - 1)*I", 0, 1e-4),
        ("variable x = -1e-9\ndrift x = 1e-5*(x - x^3)\ndrift I = (x + 0.5)*I", -0.5, 1e-4),
        ("variable x = 1\ndrift x = -x^3\ndrift I = (x - 0.01)*I", -0.01, 0.02),
        # The rest depends on the way there.
        ("""variable x = 1, y = 1
         drift x = -x*y
         drift y = -y
         drift I = x*I""", math.exp(-1), 1e-4),
        # Every path ends at the rest where the noise vanishes.
        ("""compartment S = 0.2
         drift S = S*(1 - S)
         noise S @ 0.3*S*(1 - S)
         drift I = (S - 0.4)*I""", 0.6, 1e-4),
    ],
    ids=["unstable", "centre", "rest", "slow", "algebraic", "neutral", "noisy"],
)  # fmt: skip
def test_drivers_are_followed_from_their_start(agrees, text, truth, error):
    found = simulate(text)
    assert agrees(found.value, found.error, truth)
    assert 0 < found.error < error


@pytest.mark.parametrize(
    "text",
    [
        WELLS.replace("@ s", "@ s*(1 - x^2)") + "drift I = x*I",
        WELLS.replace("0.05", "1").replace("0.3", "0.17") + "drift I = x*I",
        PASSING + """param v = {first: 0.5, after: 1e-30}
        variable x = 1
        drift x = -v*x^2
        drift I = (x - 0.5)*I""",
    ],
    ids=["two rests", "slow escape", "frozen"],
)  # fmt: skip
def test_no_number_where_the_end_is_left_to_chance(text):
    with pytest.raises(Unanswered, match=r"left to chance \(it was seen from|take too long"):
        simulate(text)


def test_a_campaign_of_random_length_in_a_closed_population(analysed):
    # S ends at exp(-0.5 T), where the length T is exponential with mean 1000.
    analysis = analysed("""
    regimes campaign, after
    switch campaign -> after @ 0.001
    param v = {campaign: 0.5, after: 0}
    compartment S = 0.999, I = 0.001, V = 0
    infected I
    flow S -> V @ v*S
    flow S -> I @ 0.3*S*I
    flow I -> S @ 0.1*I
    """)
    assert analysis.threshold is None
    assert "left to chance (it was seen from -0.1 to" in " ".join(analysis.notes)


def test_wells_between_which_the_paths_pass(agrees):
    x = np.linspace(-3, 3, 2001)
    density = np.exp(2 * (x**2 / 2 - x**4 / 4 + 0.05 * x) / 0.45**2)
    found = simulate(WELLS + "drift I = x*I", s=0.45, tilt=0.05)
    assert agrees(found.value, found.error, np.average(x, weights=density))
    assert found.error < 0.01


def test_different_ends_with_the_same_rate(agrees):
    found = simulate(WELLS.replace("@ s", "@ s*(1 - x^2)") + "drift I = x^2*I")
    assert agrees(found.value, found.error, 1)


def test_the_first_regime_has_its_own_values():
    # The first regime carries x over the ridge at once, and nothing brings it back.
    text = PASSING + "param push = {first: -5, after: 0.01}\nvariable x = 0.01\n"
    text += "drift x = x - x^3 + push - 0.01\ndrift I = x*I"
    found = simulate(text, q=0.002)
    assert abs(found.value + 1) <= 4 * found.error < 1e-3
    with pytest.raises(Unanswered, match="too long to leave the first regime"):
        simulate(text, q=1e-9)


def test_a_slow_spiral_is_not_taken_for_its_start():
    # The radius tends to 1 and the rate to 0.3, but only after half a million turns.
    with pytest.raises(Unanswered, match="within reach of a simulation"):
        simulate("""
        variable x = 0.1, y = 0
        drift x = 1e-6*x*(1 - x^2 - y^2) - y
        drift y = 1e-6*y*(1 - x^2 - y^2) + x
        drift I = (x^2 - 0.2)*I""")
