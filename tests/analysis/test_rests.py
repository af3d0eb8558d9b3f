"""Where the model goes without infection: only what is verified counts as at rest or empty."""

import math

import numpy as np
import pytest
from pytest import approx
from scipy.integrate import solve_ivp

import compartc
from compartc.analysis import over_values
from compartc.analysis.classify import only_case

pytestmark = pytest.mark.filterwarnings("ignore:.*is never used")

SIS = "infected I\nflow S -> I @ 0.5*S*I/1000\nflow I -> S @ 0.1*I\n"
CLOSED = "compartment S = 990, I = 10, V = 0\n" + SIS
WEATHER = "regimes wet, dry\nswitch wet -> dry @ 2\nswitch dry -> wet @ 2\n"
CAMPAIGN = "regimes campaign, after\nswitch campaign -> after @ 0.2\n"
PLANE = "variable x = 0.5, y = 0\ncompartment I = 0.001\ninfected I\n"
HOSTS = "compartment S = 1, I = 0.001\ninfected I\nflow S -> I @ S*I\nflow I -> @ 0.3*I\n"


def random_states(text, **values):
    model = compartc.loads(text).using(values)
    case = only_case(model.compilation.terms, model.instance, True)
    return {x.name for x in case.boundary.states if x not in case.still}


def exactly(analysis):
    assert analysis.threshold.stderr == 0
    return analysis.threshold.value


def test_a_centre_is_not_a_rest(analysed):
    text = PLANE + "drift x = y\ndrift y = -x\ndrift I = 4*x^2*I*(1 - I) - 0.3*I\n"
    analysis = analysed(text + "output rest = disease_free(x)")
    assert (analysis.disease_free, analysis.r0, analysis.outputs) == (None, None, {"rest": None})
    assert random_states(text) == {"x", "y"}


def test_a_centre_that_the_infection_ignores_leaves_it_exact(analysed):
    text = HOSTS + "drift S = S*(2 - S)\nvariable x = 1, y = 0\ndrift x = y\ndrift y = -x"
    analysis = analysed(text)
    assert (analysis.r0, exactly(analysis)) == approx((2 / 0.3, 1.7))


SHAKEN = """
param s = 3
drift x = -x - x*(x^2 + y^2)
drift y = -y - y*(x^2 + y^2)
noise B: x @ -s*y
noise B: y @ s*x
drift I = (x^2 + y^2 - 1)*I
"""


def test_noise_destabilises_the_rest_at_which_it_vanishes(analysed, agrees):
    # q = x^2 + y^2 follows dq = (7 q - 2 q^2) dt, so it tends to 3.5.
    found = analysed(PLANE + SHAKEN).threshold
    assert agrees(found.value, found.stderr, 2.5, 0.01)


def test_means_that_decay_do_not_hold_states_that_noise_turns(analysed):
    text = PLANE + SHAKEN.replace(" - x*(x^2 + y^2)", "").replace(" - y*(x^2 + y^2)", "")
    # |z|^2 grows at s^2 - 2, while the mean of x falls at 1.
    assert exactly(analysed(text, s=1.4)) == approx(-1)
    model = compartc.loads(text.replace("(x^2 + y^2 - 1)", "(x - 1)"))
    scan = compartc.analysis.sensitivity._thresholds
    points = compartc.analysis.classify.Points(model.instance, {"s": np.array([1.4, 1.5])})
    assert scan(model.compilation.terms, points, None)[0] == approx([-1, np.nan], nan_ok=True)


def test_a_stable_rest_inside_a_cycle_is_not_reached_from_outside(analysed):
    gain = "-0.02*(x^2 + y^2 - 1)*(x^2 + y^2 - 4)/(1 + x^2 + y^2)^2"
    text = f"drift x = {gain}*x - y\ndrift y = {gain}*y + x\ndrift I = (x^2 + y^2 - 1)*I\n"
    assert exactly(analysed(PLANE + text)) == approx(-1)
    assert random_states(PLANE + text, x=1.1) == {"x", "y"}


def test_a_campaign_of_random_length_leaves_no_single_threshold():
    text = CAMPAIGN + CLOSED + "param v = {campaign: 0.5, after: 0}\nflow S -> V @ v*S\n"
    assert random_states(text) == {"S", "V"}


def test_a_campaign_is_forgotten_if_it_wanes_or_is_over(analysed):
    text = CAMPAIGN + CLOSED + "param v = {campaign: 0.5, after: 0}\nflow S -> V @ v*S\n"
    assert exactly(analysed(text + "flow V -> S @ 1e-5*V")) == approx(0.4)
    assert exactly(analysed(text.replace("campaign, after", "after, campaign"))) == approx(0.4)


def test_a_campaign_that_recurs_reaches_everyone(analysed):
    text = WEATHER + CLOSED + "param v = {wet: 1e-5, dry: 0}\nflow S -> V @ v*S\n"
    assert exactly(analysed(text)) == approx(-0.1)


def test_a_class_that_fades_by_chance_leaves_a_random_total():
    text = CLOSED + "compartment M = 500\nflow M -> S @ M\nflow S -> V @ S\nflow V -> S @ V\n"
    assert random_states(text + "noise M @ 0.5*M") == {"M", "S", "V"}
    assert random_states(text + "noise M -> S @ 0.5*M") == set()


def test_a_class_that_fades_is_counted_in_a_noisy_total(analysed):
    text = CLOSED + "compartment M = 500\nflow M -> S @ M\nflow S -> V @ S\nflow V -> S @ V\n"
    assert exactly(analysed(text + "noise S -> V @ 0.1*sqrt(S*V)")) == approx(0.5 * 0.75 - 0.1)


def test_switching_can_choose_between_two_stable_rests():
    text = WEATHER + HOSTS + "param a = {wet: 0.5, dry: 1.3}\ndrift S = S*(S - a)*(2 - S)\n"
    assert random_states(text) == {"S"}
    assert random_states(text, S=1.4) == random_states(text, S=0.4) == set()


def test_switching_that_shares_a_rest_is_exact_only_if_it_leads_there(analysed):
    text = WEATHER + HOSTS + "param r = {wet: 1e-5, dry: 1}\ndrift S = r*S*(1 - S/1e5)\n"
    assert exactly(analysed(text)) == approx(1e5 - 0.3)
    text = PLANE + WEATHER + "param a = {wet: 8, dry: -0.1}, b = {wet: 0.1, dry: -8}\n"
    text += "drift x = -0.1*x + a*y\ndrift y = -0.1*y - b*x\ndrift I = (x^2 - 1)*I"
    # The mean of the two drifts is a stable spiral, but each regime is one too far from it.
    assert random_states(text) == {"x", "y"}


def test_a_class_that_only_dies_when_rare_is_not_taken_as_empty():
    text = HOSTS + "compartment P = 5\ndrift S = 1 - S - 0.1*S*P\nnoise S @ 0.1*S\n"
    assert random_states(text + "drift P = P*(0.5*S - 1)\nnoise P @ 0.1*P") == {"S"}
    # With one noise for a mild gain, it is not known to come back down.
    assert "P" in random_states(text + "drift P = P*(P - 6)*(7 - P)\nnoise P @ 0.1*P")


def test_logistic_hosts_with_waning_stay_exact(analysed):
    text = HOSTS + "compartment R = 3\nflow R -> S @ 0.1*R\ndrift S = S - S^2\nnoise R @ 0.5*R\n"
    assert exactly(analysed(text)) == approx(0.7)
    assert exactly(analysed(text + "noise S @ 0.5*S")) == approx(0.7 - 0.125)


def test_hosts_that_fade_slowly(analysed):
    assert exactly(analysed(HOSTS + "drift S = -S^2")) == approx(-0.3)


def test_an_infection_upsets_a_start_on_an_unstable_rest(analysed):
    text = HOSTS.replace("S = 1, I = 0.001", "S = 0.5, I = 0.5") + "drift S = S*(S - 1)*(3 - S)"
    analysis = analysed(text)
    assert analysis.threshold is None
    assert "starts on an unstable rest" in " ".join(analysis.notes)
    text = PLANE + "drift y = y - y^3\ndrift I = (y^2 - 0.5)*I"
    assert exactly(analysed(text)) == approx(-0.5)


def test_a_resident_strain_outlasts_its_troughs(analysed):
    text = """
    param mu = 1e-4
    compartment S = 1e5, A = 10, I = 1
    infected I
    flow -> S @ mu*1e5
    flow S -> @ mu*S
    flow S -> A @ 1e-5*S*A
    flow S -> I @ 2e-5*S*I
    flow A -> @ 0.1*A
    flow I -> @ 0.1*I
    """
    analysis = analysed(text)
    assert (analysis.r0, exactly(analysis)) == approx((2, 0.1))


def test_a_sweep_over_nonlinear_hosts_is_exact():
    text = HOSTS + "param K = 2\ncompartment N = 1\ndrift N = N*(1 - N/K - S)\n"
    model, K = compartc.loads(text + "drift S = S*(N - 1)"), np.array([0.5, 1.5, 3, 0.8, 3])
    value, error = over_values(model.compilation, model.instance, {"K": K})
    assert value == approx(np.maximum(1 - 1 / K, 0) - 0.3)
    assert not error.any()


def test_rounding_seeds_no_class_that_starts_empty():
    text = HOSTS + "param K = 2\ncompartment N = 1, P = 0\ndrift N = N*(1 - N/K - S)\n"
    model = compartc.loads(text + "drift S = S*(N - 0.3 - P)\ndrift P = P*(5*S - 1)")
    K = np.linspace(1, 5, 40)
    value, error = over_values(model.compilation, model.instance, {"K": K})
    assert value == approx(0.7 - 0.3 / K)
    assert not error.any()


@pytest.mark.parametrize("waning", ["", "flow V -> S @ 0.001*V"])
def test_vaccination_that_stops_at_a_target(analysed, waning):
    analysis = analysed(CLOSED + f"flow S -> V @ 0.01*S if V < 600 else 0\n{waning}")
    assert analysis.disease_free == approx({"S": 400, "I": 0, "V": 600}, rel=1e-8)
    assert (analysis.r0, exactly(analysis)) == approx((2, 0.1))


def test_the_language_finds_the_rest_beyond_a_condition(analysed):
    text = CLOSED + "flow S -> V @ 0.01*S if V < 600 else 0\noutput rest = disease_free(S)"
    assert analysed(text).outputs == approx({"rest": 400})


def test_sliding_in_an_open_population(analysed):
    text = CLOSED + "flow -> S @ 10\nflow S -> @ 0.01*S\nflow V -> @ 0.01*V\n"
    analysis = analysed(text + "flow S -> V @ 0.1*S if V < 600 else 0")
    assert analysis.disease_free == approx({"S": 400, "I": 0, "V": 600})


def test_sliding_up_to_an_event(analysed):
    text = CLOSED + "flow S -> V @ 0.1*S if V < 600 else 0\nflow V -> S @ 0.001*V\n"
    assert analysed(text + "event at 100: S = S/2").r0 == approx(1)


def test_a_clock_in_a_condition_is_no_count():
    text = CLOSED + "variable T = 0\ndrift T = 1\nflow S -> V @ S if T > 10 else 0"
    assert "S" in random_states(text)


def test_a_rest_that_depends_on_the_way_there_is_exact(analysed):
    text = CLOSED + "compartment M = 2\nflow M -> @ M*(1 + S/1000)\nflow S -> V @ S*M"
    way = solve_ivp(
        lambda _, y: [-y[0] * y[1], -y[1] * (1 + y[0] / 1000)], (0, 40), [1000, 2], rtol=1e-11
    )
    assert exactly(analysed(text)) == approx(0.5 * way.y[0, -1] / 1000 - 0.1, rel=1e-5)


ONE = "param r = 1\ncompartment I = 0.1\ninfected I\n"
OPEN = """
param r = 1, N = 1e5, mu = 1e-5
compartment S = N, I = 1, R = 0
infected I
flow -> S @ mu*N
flow S -> I @ r*(0.3 + mu)*S*I/N
flow I -> R @ 0.3*I
flow S -> @ mu*S
flow I -> @ mu*I
flow R -> @ mu*R
"""


@pytest.mark.parametrize(
    "text",
    [
        ONE + "drift I = 0.3*r*I*(1 - I) - 0.3*I",
        ONE.replace("0.1", "1e-9") + "drift I = 0.3*r*I*(1 - I) - 0.3*I",
        "param r = 1\n" + CLOSED.replace("0.5", "0.1*r").replace(", V = 0", ""),
        OPEN,
    ],
    ids=["one", "rare", "closed", "open"],
)
@pytest.mark.parametrize("excess", [0, -1e-9, 1e-6, 1e-9, 1e-11])
def test_one_endemic_state_above_r0_of_one_and_none_at_it(analysed, text, excess):
    kinds = [e.kind for e in analysed(text, r=1 + excess).equilibria]
    assert kinds == ["disease-free"] + ["endemic"] * (excess > 0)


@pytest.mark.parametrize(
    "lines",
    [
        "drift I = I*(r - 1 - (I - 0.7)^2)",
        "drift I = 1.4*I^2 - I^3 - 0.49*I + (r - 1)*I",
        "variable z = 0\ndrift z = I - z\ndrift I = I*(1.4*z - z*I - 0.49 + r - 1)",
    ],
)
@pytest.mark.parametrize("excess", [0, -1e-8, 1e-8])
def test_a_fold_is_one_equilibrium(analysed, lines, excess):
    found = analysed(ONE + lines, r=1 + excess).equilibria[1:]
    roots = {0.7 + way * math.sqrt(excess) for way in (-1, 1)} if excess >= 0 else ()
    assert [e["I"] for e in found] == approx(sorted(roots), abs=1e-6)
    assert [e.stability for e in found] == [[], ["neutral"], ["unstable", "stable"]][len(roots)]


def test_a_triple_root_is_one_equilibrium(analysed):
    found = analysed(ONE + "drift I = I*(0.343 - 1.47*I + 2.1*I^2 - I^3)").equilibria
    assert [e["I"] for e in found] == approx([0, 0.7], abs=1e-4)


def test_a_weakly_damped_spiral_is_followed_to_its_rest(analysed):
    # It takes some 250 turns to come near X = 1, Y = 0.98.
    analysis = analysed("""
    compartment X = 2, Y = 1, I = 0.001
    infected I
    drift X = X*(1 - 0.02*X - Y)
    drift Y = Y*(X - 1)
    drift I = (X^2 - 1.1)*I
    """)
    assert analysis.disease_free == pytest.approx({"X": 1, "Y": 0.98, "I": 0})
    assert (analysis.threshold.value, analysis.threshold.stderr) == (pytest.approx(-0.1), 0)


def test_a_start_on_the_edge_of_a_condition_that_infection_would_leave(analysed):
    """At S = 1000 the rate is 0.2, but any infection takes S below, where it is -0.05."""
    text = """
        compartment S = 999, I = 1
        infected I
        flow -> S @ 10 - 0.01*S
        flow S -> I @ (0.3 if S >= 1000 else 0.05)*S*I/1000
        flow I -> @ 0.1*I
    """
    analysis = analysed(text)
    assert analysis.threshold is None
    assert "edge of a condition" in " ".join(analysis.notes)
    assert exactly(analysed(text.replace(">= 1000", ">= 1001"))) == approx(-0.05)
