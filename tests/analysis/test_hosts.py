"""What the uninfected do by themselves: consume, cycle, grow, or live and die by chance."""

import math

import numpy as np
import pytest
from pytest import approx
from scipy.integrate import solve_ivp

import compartc
from compartc.analysis import over_values

pytestmark = pytest.mark.usefixtures("frugal")

pytestmark = pytest.mark.filterwarnings("ignore:.*is never used")

CONSUMER = """
compartment N = 2, S = 1, I = 0.1
infected I
drift N = N*(1 - 0.1*N) - N*S
drift S = 0.5*N*S - 0.4*S
flow S -> I @ 0.5*S*I
flow I -> @ 0.6*I
noise N @ 0.2*N
noise S @ 0.3*S
"""
CYCLE = """
compartment N = 5, P = 1, I = 0.1
infected I
drift N = N*(1 - N/10) - N*P/(1 + N/2)
drift P = 0.6*N*P/(1 + N/2) - 0.4*P
flow P -> I @ P*I
flow I -> @ 2*I
"""
LOGISTIC = """
param r = 0.1, s = 0.6
compartment S = 1, I = 0.1
infected I
drift S = S*(r - S)
noise S @ s*S
flow S -> I @ S*I
flow I -> @ 0.3*I
"""
WEATHER = "regimes wet, dry\nswitch wet -> dry @ 2\nswitch dry -> wet @ 2\n"


def test_hosts_that_consume_a_resource(analysed, agrees):
    # Neither logarithm grows, which fixes both means.
    resource = (0.4 + 0.3**2 / 2) / 0.5
    hosts = 1 - 0.2**2 / 2 - 0.1 * resource
    found = analysed(CONSUMER).threshold
    assert agrees(found.value, found.stderr, 0.5 * hosts - 0.6)
    assert (found.verdict, found.stderr < 0.002) == ("extinction", True)


def test_hosts_on_a_limit_cycle(analysed, agrees):
    def rates(_, y):
        eaten = y[0] * y[1] / (1 + y[0] / 2)
        return [y[0] * (1 - y[0] / 10) - eaten, 0.6 * eaten - 0.4 * y[1], y[1] - 2]

    def rising(_, y):
        return y[0] - 1

    rising.direction = 1
    path = solve_ivp(rates, (0, 300), [5, 1, 0], "LSODA", events=rising, rtol=1e-10, atol=1e-14)
    floquet = np.diff(path.y_events[0][-2:, 2]) / np.diff(path.t_events[0][-2:])
    found = analysed(CYCLE).threshold
    assert agrees(found.value, found.stderr, floquet.item())
    assert (found.verdict, found.stderr < 0.01) == ("extinction", True)


def test_hosts_that_circle_a_centre_never_rest(analysed):
    text = CYCLE.replace("*(1 - N/10)", "").replace("/(1 + N/2)", "")
    analysis = analysed(text)
    assert (analysis.disease_free, analysis.r0) == (None, None)


def test_hosts_that_only_noise_sustains(analysed):
    text = LOGISTIC.replace("r - S", "0.3*exp(x) - 0.32 - S").replace("@ S*I", "@ 10*S*I")
    text = text.replace("noise S @ s*S", "variable x = 0\ndrift x = -x\nnoise x @ s")
    model = compartc.loads(text).using({"s": 1.5})
    (value,), (error,) = over_values(model.compilation, model.instance, {}, seed=1)
    # The logarithm of S does not grow, and exp(x) is log-normal.
    assert abs(value - (10 * (0.3 * math.exp(1.5**2 / 4) - 0.32) - 0.3)) < 4 * error < 0.1
    weak = analysed(text, s=0.3).threshold
    assert (weak.value, weak.stderr) == (approx(-0.3), 0)


def test_hosts_that_only_switching_sustains(analysed, agrees):
    text = """
    param u = {wet: 4, dry: -8}, v = {wet: -8, dry: 4}
    compartment A = 1, B = 1, I = 0.1
    infected I
    drift A = u*A + B - A - A*(A + B)
    drift B = v*B + A - B - B*(A + B)
    drift I = I*(A + B) - 0.2*I
    """
    # Crowding takes from both patches alike, so the mean of A + B is the growth rate without it.
    draws, x, growth = np.random.default_rng(1), np.ones((2, 2000)), np.zeros((300, 2000))
    rates, vectors = np.linalg.eigh([[3, 1], [1, -9]])
    for stay in growth:
        x = vectors @ (np.exp(np.outer(rates, draws.exponential(0.5, 2000))) * (vectors.T @ x))
        stay[:] = np.log(x.sum(axis=0))
        x = x[::-1] / x.sum(axis=0)
    each = growth[20:].mean(axis=0) / 0.5
    found = analysed(WEATHER + text).threshold
    assert agrees(found.value, found.stderr, each.mean() - 0.2, each.std() / 2000**0.5)
    assert found.verdict == "persistence"


def test_hosts_that_only_noise_kills(analysed):
    analysis = analysed(WEATHER + LOGISTIC, r={"wet": 0.3, "dry": -0.1})
    assert (analysis.threshold.value, analysis.threshold.stderr) == (approx(-0.3), 0)
    assert "noise drives `S` extinct" in " ".join(analysis.notes)


def test_a_sweep_across_the_death_of_the_hosts():
    model, s = compartc.loads(LOGISTIC), np.array([0, 0.2, 0.6, 0.4, 1])
    value, _ = over_values(model.compilation, model.instance, {"s": s})
    assert value == approx(np.maximum(0.1 - s**2 / 2, 0) - 0.3)


def test_noise_rids_the_hosts_of_their_predator(analysed):
    text = LOGISTIC.replace("r - S", "1 - S - P").replace("S @ s*S", "P @ s*P")
    analysis = analysed(text + "compartment P = 1\ndrift P = P*(S - 0.5)", s=1.2)
    assert (analysis.r0, analysis.threshold.value) == approx((0.5 / 0.3, 1 - 0.3))


@pytest.mark.parametrize("r", [0.1, -0.1])
def test_no_share_of_a_population_that_has_died_out(analysed, r):
    analysis = analysed(LOGISTIC.replace("@ S*I", "@ S*I/(S + I)"), r=r)
    assert analysis.threshold is None
    assert "nothing is left of `S`" in " ".join(analysis.notes)


def test_a_growing_population(analysed):
    text = """
    compartment S = 100, I = 1, R = 10
    flow -> S @ 0.03*(S + I + R)
    flow S -> I @ 0.5*S*I/(S + I + R)
    flow I -> R @ 0.1*I
    flow S -> @ 0.02*S
    flow I -> @ 0.02*I
    flow R -> @ 0.02*R
    """
    analysis = analysed(text)
    assert (analysis.r0, analysis.threshold.value) == approx((0.5 / 0.12, 0.38))
    assert (analysis.disease_free, analysis.threshold.verdict) == (None, "persistence")


def test_no_share_of_a_population_that_dies_out_in_the_simulation(analysed):
    text = """
    compartment J = 1, A = 1, I = 0.1
    infected I
    flow -> J @ 1.2*A
    flow J -> A @ J
    flow A -> @ A + A^2
    noise J @ 1.5*J
    noise A @ 1.5*A
    flow A -> I @ A*I/(A + J + I)
    flow I -> @ 0.1*I
    """
    assert analysed(text).threshold is None


@pytest.mark.parametrize(("s", "words"), [(0.05, "so rarely"), (1.5, "in the end drives `S`")])
def test_an_allee_effect_kills_the_hosts_only_if_the_noise_can(analysed, s, words):
    found = analysed(LOGISTIC.replace("r - S", "r*(S - 2)*(10 - S)"), S=8, s=s).threshold
    x = np.linspace(5, 15, 2001)
    logs = 0.2 / s**2 * (12 * x - x**2 / 2 - 20 * np.log(x)) - 2 * np.log(x)
    hosts = np.average(x, weights=np.exp(logs - logs.max())) if s < 1 else 0
    assert found.value == approx(hosts - 0.3)
    assert words in " ".join(found.notes)
