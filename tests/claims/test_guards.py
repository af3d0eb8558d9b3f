"""Each test fails if one guard of the prover's soundness is switched off.

Each also has a control, which differs only in what the guard looks at and does get its proof.
"""

from fractions import Fraction

import numpy as np
import pytest
import sympy as sp

from compartc.claims.core import equilibria
from compartc.claims.core.goal import Goal
from compartc.claims.core.intervals import Inexact
from compartc.claims.core.outcome import Proved, Refuted
from compartc.claims.core.region import POSITIVE, Fact, Range, Region
from compartc.claims.prover import amgm_weights
from compartc.claims.prover.amgm import Cover
from compartc.claims.prover.branch_and_bound import Boxes
from compartc.claims.prover.forms import Decision
from compartc.claims.prover.orthant import Orthant
from compartc.claims.prover.portfolio import Attempt, Ladder
from compartc.system.system import symbol

x = symbol("x")


def test_a_claim_with_no_value_outside_a_compact_set_is_not_proved(verdict):
    model = "compartment x = 1, y = 1\ndrift x = -x, y = -y"
    assert verdict("sqrt(x + y) >= 0 outside compact", model).status == "proved"
    assert verdict("sqrt(x - y) >= 0 outside compact", model).status == "undecided"


def test_a_discontinuous_drift_has_no_stationary_law_concluded(verdict):
    def conclude(harvest):
        model = f"compartment x = 1\ndrift x = x*(1 - x) - ({harvest})\nnoise x @ 0.5*x"
        found = verdict("L(x - log(x)) <= -0.1 outside compact", model, conclude=True)
        assert found.status == "proved"
        return found

    assert "stationary" in conclude("max(x - 2, 0)").conclusions[-1]
    jumping = conclude("x if x > 2 else 0")
    assert jumping.conclusions == ()
    assert "not shown: the drift and noise are locally Lipschitz" in jumping.notes


@pytest.mark.parametrize("leak", ["drift R = -I", "noise R @ 0.1*I"])
def test_no_stability_is_concluded_where_a_compartment_can_go_negative(verdict, leak):
    def conclude(line):
        model = f"compartment I = 0.1, R = 0\ninfected I\nflow I -> @ I\nflow R -> @ R\n{line}"
        found = verdict("L(I^2 + R^2) < 0 near disease_free", model, conclude=True)
        assert found.status == "proved"
        return found

    assert "asymptotically stable" in conclude("drift R = I").conclusions[-1]
    leaking = conclude(leak)
    assert leaking.conclusions == ()
    assert "not shown: paths near the disease-free state cannot go negative" in leaking.notes


@pytest.fixture
def covered(monkeypatch):
    """Whether AM-GM shows a gap positive, if the search gives each loss a share of each gain."""

    def run(gap, share):
        def allocate(steps, *_):
            return np.full(steps.shape[:2], share), np.full(steps.shape[:2], 0.5)

        monkeypatch.setattr(amgm_weights, "allocate", allocate)
        goal = Goal(Fact(gap, ">"), Region({x: POSITIVE}))
        return Cover(goal.ring, Orthant(goal.terms, strict=True)).with_room()

    return run


@pytest.mark.parametrize("sliver", [0, sp.Rational(1, 10**18), sp.Rational(1, 10**40)])
def test_the_margin_of_am_gm_is_checked_exactly(covered, sliver):
    # The least value of x + 1/x is 2.
    assert covered(x + 1 / x - 2 + sp.Rational(1, 10**18), 1.0)
    assert not covered(x + 1 / x - 2 - sliver, 1.0)


def test_the_shares_of_a_gain_sum_to_one_at_most(covered):
    # With all of both gains, either root is covered up to (8/5)^(5/8) * (8/3)^(3/8) = 1.94.
    gains, roots = x**2 + x**-2, sp.sqrt(x) + 1 / sp.sqrt(x)
    assert covered(gains - roots * sp.Rational(9, 10), 0.5)
    # This is -1 at x = 1.
    assert not covered(gains - roots * sp.Rational(3, 2), 1.0)


def test_a_box_that_misses_the_root_fails_krawczyks_test(monkeypatch):
    def enclose():
        return equilibria.at_rest({x: 2 - sp.exp(x)}, {x: np.log(2)}, (), dict, {}).point[x]

    root = enclose()
    assert sp.Rational(root.low) < sp.log(2).evalf(200) < sp.Rational(root.high)
    # Without Newton's method the centre is right to 16 digits, and the box is far smaller.
    monkeypatch.setattr(equilibria, "refined", lambda _, start: start)
    with pytest.raises(Inexact, match="could not be enclosed"):
        enclose()


def test_krawczyks_test_does_not_cross_a_jump():
    # The field changes sign at 1, and is nowhere zero.
    jump = (sp.sign(x - 1) + sp.Rational(1, 2)) / 10**150
    with pytest.raises(Inexact, match="could not be enclosed"):
        equilibria._enclosed([x - 1 + jump], {x: Fraction(1)})


def test_a_box_that_touches_zero_settles_no_strict_inequality():
    def outcome(relation):
        goal = Goal(Fact(x**2, relation), Region({x: Range(Fraction(-1), Fraction(1))}))
        return Boxes(goal, []).run(60, Attempt(goal, Ladder(60)).fails_at)

    assert isinstance(outcome(">="), Proved)
    assert outcome(">") == Refuted({x: 0})


def test_an_equilibrium_that_another_overtakes_between_the_ends_gives_no_proof(verdict):
    # The stable state is the larger of 2 and `other`, which is positive only near a = 0.7.
    model = """
    param a = 0.1
    compartment I = 5
    infected I
    let other = 3 - 200*(a - 0.7)^2
    drift I = -I*(I - 2)*(I - other)
    """
    assert verdict("endemic(I) == 3", model.replace("0.1", "0.7")).status == "proved"
    assert verdict("endemic(I) == 2 for every a in 0..0.5", model).status == "proved"
    found = verdict("endemic(I) == 2 for every a in 0..1", model)
    assert found.status == "undecided"
    assert "not shown to be the same one" in found.reason


def test_a_failure_after_the_proof_leaves_the_proof_its_reason(verdict, monkeypatch):
    decide, reason = Decision.decide, verdict("x > 0").reason

    def then_fail(self):
        decide(self)
        raise Inexact("a number is too large")

    monkeypatch.setattr(Decision, "decide", then_fail)
    found = verdict("x > 0")
    assert (found.status, found.reason) == ("proved", reason)
    assert found.notes == ("a number is too large",)
