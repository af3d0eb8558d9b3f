"""Rates that run against their arrow, and one model written as flows and as drifts."""

import math

import pytest
from pytest import approx

import compartc
from compartc.analysis import over_values

pytestmark = pytest.mark.filterwarnings("ignore::compartc.CompartcWarning")

SIR = """
compartment S = 99000, I = 1000, R = 0
infected I
flow S -> I @ 5e-6*S*I
flow I -> R @ 0.1*I
"""
WEATHER = "regimes wet, dry\nswitch wet -> dry @ 1\nswitch dry -> wet @ 1\n"
CHRONIC = """
param mu = 0.01, b = 0.03
compartment S = 1, I = 0.01, C = 0
infected I, C
flow -> S @ 1 - S
flow S -> I @ 0.05*S*I
flow I -> C @ 0.1*I
"""
DRIVER = "variable x = -0.03\ndrift x = b - x\n"
HOSTS = """
param beta = 3, e = 0.8, k = 0.5, g = 1
compartment S = 1, P = 1, Z = 2, I = 0.01
infected I
drift P = 1 - P
drift Z = 2 - Z + I*Z/10
drift S = 1 - S
"""


def swept(text, of, **values):
    model = compartc.loads(text)
    return over_values(model.compilation, model.instance, values, of, 1)[0]


@pytest.mark.parametrize(
    ("lines", "verdict"),
    [
        ("flow S -> R @ 0.001*S - 0.05*R", "persistence"),
        ("flow S -> R @ 0.001*(S - 50*R)", "persistence"),
        ("flow S -> R @ -0.05*R", "persistence"),
        ("param w = -0.05\nflow S -> R @ w*R", "persistence"),
        ("flow S -> R @ 10*tanh((S - 50*R)/1e4)", "persistence"),
        ("flow S -> @ 0.01*S*log(S/1e5)", "persistence"),
        ("flow S -> @ 0.01*S*(S/1e5 - 1)", "persistence"),
        ("variable x = 1\ndrift x = -1 - x\nflow S -> R @ 0.01*x*R", "persistence"),
        (WEATHER + "param w = {wet: 0.01, dry: -0.05}\nflow S -> R @ w*R", "persistence"),
        ("flow S -> R @ 1e-5*S*I/(1 + I)", "outbreak"),
        ("flow R -> S @ -1e-7*S*I", "outbreak"),
    ],
)
def test_an_outbreak_needs_flows_that_cannot_run_back(analysed, lines, verdict):
    assert analysed(SIR + lines).threshold.verdict == verdict


@pytest.mark.parametrize(
    ("lines", "verdict"),
    [
        ("flow I -> S @ -0.001*S*I", "outbreak"),
        ("flow S -> I @ 0.001*S*I - 0.2*I", "persistence"),
        ("flow S -> I @ 0.001*I*(800 - I)", "persistence"),
        ("drift S = -0.001*I*(1000 - I)\ndrift I = 0.001*I*(1000 - I)", "outbreak"),
    ],
)
def test_an_infection_that_nobody_leaves(analysed, lines, verdict):
    found = analysed("compartment S = 990, I = 10\ninfected I\n" + lines).threshold
    assert found.verdict == verdict


@pytest.mark.parametrize(
    "lines",
    [
        "flow C -> @ (mu - b)*C",
        "flow C -> @ mu*C - b*C",
        "drift C = (b - mu)*C",
        DRIVER + "flow C -> @ (mu - x)*C",
        "variable x = 0\ndrift x = -b - x\nflow C -> @ (mu + x)*C",
        "compartment Z = 0\ndrift Z = b/mu - Z\nflow C -> @ mu*C*(1 - Z)",
    ],
)
def test_a_block_that_grows_counts(analysed, lines):
    analysis, text = analysed(CHRONIC + lines), CHRONIC + lines
    assert (analysis.threshold.value, analysis.threshold.passive) == (approx(0.02), ())
    assert (analysis.threshold.verdict, analysis.r0) == ("persistence", None)
    assert "multiply without new infections" in " ".join(analysis.notes)
    assert swept(text, "threshold", b=[0.02, 0.5]) == approx([0.01, 0.49])
    assert swept(text, "r0", b=[0.001, 0.5]) == approx([0.5, math.nan], nan_ok=True)
    assert compartc.loads(text).critical("b", 0.001, 0.1) == approx(0.01)


@pytest.mark.parametrize(
    "lines",
    [
        "flow C -> @ mu*C",
        "compartment Z = 0.5\nflow C -> S @ mu*C*(1 - Z)",
        "compartment D = 0\ninfected D\nflow C -> D @ C\nflow D -> C @ D\nflow D -> @ mu*D",
        "compartment D = 0\ninfected D\ndrift C = D - C\ndrift D = C - D - mu*D",
    ],
)
def test_a_block_that_only_empties_slowly_does_not(analysed, lines):
    analysis = analysed(CHRONIC + lines)
    assert (analysis.threshold.value, analysis.r0) == approx((-0.05, 0.5))
    assert swept(CHRONIC + lines, "threshold", mu=[0, 0.01]) == approx([-0.05, -0.05])


def test_a_block_that_grows_in_one_regime(analysed):
    text = WEATHER + CHRONIC + "flow C -> @ mu*C"
    assert analysed(text, mu={"wet": -0.05, "dry": 0.01}).threshold.value == approx(0.02)


def test_a_flow_written_backwards_is_an_infection(analysed):
    analysis = analysed(SIR.replace("S -> I @ ", "I -> S @ -").replace("infected I", ""))
    assert (analysis.infected, analysis.r0) == (("I",), approx(5))


@pytest.mark.parametrize(
    ("incidence", "removal", "r0"),
    [
        ("3*S*I*(1 - 0.8*P)", "I", 0.6),
        ("3*S*I - 2.4*S*I*P", "I", 0.6),
        ("beta*S*I - e*beta*S*I*P", "g*I", 0.6),
        ("beta*S*I - e*beta*S*I", "g*I", 0.6),
        ("(beta - k*P/(1 + P))*S*I", "g*I", 2.75),
        ("beta*I*(S - e*S*P)/(S + I)", "g*I + k*I*Z", 0.3),
        ("3*S*I", "I + 0.5*I*Z", 1.5),
        ("beta*S*I", "(g + k*(S + I))*I", 2),
        ("beta*S*I", "0.4*I*(1 - 0.5*P)", 15),
        ("beta*S*I", "g*I - e*g*I*P", 15),
        ("S*(1 - exp(-beta*I))", "g*I", 3),
        ("2*(1 - exp(-I))*S", "g*I", 2),
    ],
)
@pytest.mark.parametrize(
    "form",
    [
        "flow S -> I @ {0}\nflow I -> @ {1}",
        "drift S = -({0})\ndrift I = {0} - ({1})",
        "flow S -> @ {0}\nflow -> I @ {0}\nflow I -> @ {1}",
    ],
    ids=["flows", "drifts", "one-sided"],
)
def test_r0_does_not_depend_on_how_it_is_written(analysed, form, incidence, removal, r0):
    analysis = analysed(HOSTS + form.format(incidence, removal))
    assert (analysis.r0, analysis.threshold.r0) == approx((r0, r0))


@pytest.mark.parametrize("incidence", ["0.5*I*(N - I - R)/N", "5e-6*I*(N - I - R)"])
def test_susceptibles_written_as_a_remainder(analysed, incidence):
    text = "compartment N = 1e5, I = 1, R = 0\ndrift N = 1000 - 0.01*N\n"
    text += f"drift I = {incidence} - 0.11*I\ndrift R = 0.1*I - 0.01*R + 0.01*(N - I - R)"
    assert analysed(text).r0 == approx(0.25 / 0.11)


def test_a_gain_inside_the_bracket_of_a_loss(analysed):
    text = "compartment S = 0.9, I = 0.1\ndrift S = I*(1 - 3*S)\ndrift I = -I*(1 - 3*S)"
    assert analysed(text).r0 == approx(3)


def test_a_reversible_infection_has_a_recovery(analysed):
    for rate in ("beta*S*I - k*I", "I*(beta*S - k)"):
        assert analysed(HOSTS + f"flow S -> I @ {rate}\nflow I -> @ g*I").r0 == approx(2)


def test_a_stage_that_an_uninfected_class_speeds_is_no_new_infection(analysed):
    text = "compartment E = 0\ninfected E\ndrift S = -beta*S*I\n"
    text += "drift E = beta*S*I - k*E*Z - E\ndrift I = k*E*Z - g*I"
    assert analysed(HOSTS + text).r0 == approx(1.5)


def test_a_negative_incidence_has_no_r0(analysed):
    text = HOSTS + "flow S -> I @ beta*S*I*(1 - e*P)\nflow I -> @ g*I"
    analysis = analysed(text, e=2)
    assert (analysis.r0, analysis.threshold.value, analysis.threshold.r0) == (
        None,
        approx(-4),
        None,
    )
    assert "new infections is negative" in " ".join(analysis.notes)
    assert swept(text, "r0", e=[0.8, 1, 2]) == approx([0.6, 0, math.nan], nan_ok=True)


def test_a_removal_by_another_infected_class_has_no_r0(analysed):
    text = "compartment J = 0\ninfected J\nflow S -> I @ beta*S*(I + J)\nflow I -> J @ I\n"
    analysis = analysed(HOSTS + text + "flow J -> @ J\nflow I -> @ k*J")
    assert analysis.r0 is None
    assert "in proportion to another" in " ".join(analysis.notes)
