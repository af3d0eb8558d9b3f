"""Constants stay exact: settings, scenarios, regimes and equilibria."""

from fractions import Fraction

import pytest

import compartc
from compartc.claims.core.statement import Context
from compartc.claims.decide import decide
from compartc.claims.parse import all_claims

SWITCHING = """
regimes wet, dry
switch wet -> dry @ 2
switch dry -> wet @ 1
param r = {wet: 3, dry: 0.3}, d = 0.1, half = d/2
compartment x = 1
drift x = (r - half)*x
scenario harsh: d = 0.7, r = 1
"""
SIS = """
param beta = 2, gamma = 1
compartment S = 0.9, I = 0.1
infected I
flow S -> I @ beta*S*I
flow I -> S @ gamma*I
"""
STRAINS = """
param b1 = 3, b2 = 2
compartment S = 0.8, I = 0.1, J = 0.1
infected I, J
drift S = 1 - S - b1*S*I - b2*S*J, I = (b1*S - 1)*I, J = (b2*S - 1)*J
"""


def one_class(growth):
    return f"compartment I = 1\ninfected I\ndrift I = I*({growth})\nnoise I @ 0.1*(I - endemic(I))"


@pytest.mark.parametrize(
    "claim",
    [
        "regime_mean(r) == 1.2",
        "regime_max(r) - regime_min(r) == 2.7",
        "regime_mean(r*x) == 1.2*x",
        "regime_mean(regime_solve(0, r)) == 0",
        "L(regime_solve(0, r)) == regime_mean(r) - r",
        "d*regime_solve(d, r) - L(regime_solve(d, r)) == r",
        "L(L(r)) == -3*L(r)",
        "c in harsh: half == 0.35",
        "half == d/2 for every d in 0..1",
    ],
)
def test_identities_across_regimes(verdict, claim):
    assert verdict(claim, SWITCHING).status == "proved"


def test_settings_are_read_as_they_were_written(verdict):
    model = compartc.loads(SWITCHING)
    assert verdict("3*d == 0.3", model.using({"d": 0.1})).status == "proved"
    assert verdict("3*d == 1", model.using({"d": Fraction(1, 3)})).status == "proved"
    assert verdict("3*d == 1", model.using({"d": 1 / 3})).status == "refuted"
    assert verdict("d < 1", model.using({"d": {"wet": 0.5, "dry": 1}})).regime == "dry"


def test_a_setting_wins_over_the_scenario_of_a_claim(verdict):
    model = compartc.loads(SWITCHING).using({"d": 0.2})
    assert verdict("c in harsh: half == 0.1 and r == 1", model).status == "proved"


def test_a_held_regime_has_no_switching_term(verdict):
    model = compartc.loads(SWITCHING).using(hold="dry")
    assert verdict("L(r*x) == 0.075*x and regime_mean(r) == 0.3", model).status == "proved"


def test_equilibria_keep_the_conserved_totals(verdict, bundled):
    assert verdict("endemic(I) == 1/2", SIS).status == "proved"
    assert verdict("disease_free(S) == 1000", bundled("sir")).status == "proved"


def test_an_algebraic_equilibrium_is_exact(verdict):
    model = one_class("3 - I - I^3")
    assert verdict("endemic(I + I^3) == 3", model).status == "proved"
    assert verdict("endemic(I + I^3) <= 3 - 1e-40", model).status == "refuted"
    assert verdict("L((I - endemic(I))^2) < 0 near endemic", model).status == "proved"


def test_a_transcendental_equilibrium_is_enclosed(verdict):
    model = one_class("exp(-I) - I")
    # The omega constant.
    assert (
        verdict("0.56714329040978387 < endemic(I) < 0.56714329040978388", model).status == "proved"
    )
    assert verdict("L((I - endemic(I))^2) < 0 near endemic", model).status == "proved"


def test_an_equilibrium_follows_a_freed_parameter(verdict):
    assert verdict("endemic(S) == 1/beta for every beta in 1.5..4", SIS).status == "proved"


@pytest.mark.parametrize(
    ("claim", "model", "words"),
    [
        ("endemic(S) > 0 for every beta in 0.5..2", SIS, "to exist"),
        ("I < 0.5 where I < endemic(I) for every beta in 0.5..2", SIS, "to exist"),
        ("endemic(J) == 0 for every b2 in 2..6", STRAINS, "the same one"),
    ],
)
def test_an_equilibrium_is_not_followed_beyond_its_range(verdict, claim, model, words):
    found = verdict(claim, model)
    assert (found.status, words in found.reason) == ("undecided", True)


def test_an_equilibrium_need_not_exist_at_the_current_values(verdict):
    model = compartc.loads(SIS).using({"beta": 0.5})
    assert verdict("endemic(S) == 1/beta for every beta in 1.5..4", model).status == "proved"
    assert "no endemic equilibrium" in verdict("S > 0 where S < endemic(S)", model).reason


def test_a_verdict_does_not_depend_on_earlier_claims():
    model = compartc.loads(SIS)
    ranges = ["1.5..4", "0.5..2", "1.5..4"]
    texts = [f"I < 1 where I < endemic(I) for every beta in {each}" for each in ranges]
    texts += ["beta*S > 0 for every beta in 0.5..2", "endemic(S) == 1/2"]
    claims, constants = all_claims(model.compilation, texts)
    context = Context(model.compilation, model.instance, constants)
    statuses = [decide(context, claim, 120).status for claim in claims]
    assert statuses == ["proved", "undecided", "proved", "proved", "proved"]
