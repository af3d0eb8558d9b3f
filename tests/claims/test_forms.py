"""Claims whose truth is plain mathematics, in each of the four forms."""

import math
from fractions import Fraction

import pytest

import compartc
from compartc.claims.core.outcome import Obligation
from compartc.claims.prover import forms
from compartc.claims.prover.local import Local
from compartc.claims.prover.portfolio import OutOfTime

TRUE = [
    "x - 1 - log(x) >= 0",
    "x*log(x) - x + 1 >= 0",
    "x - 3 - 3*log(x/3) >= 0",
    "exp(w) >= 1 + w",
    "exp(x) > 1 + x + x^2/2",
    "log(1 + x) >= x/(1 + x)",
    "log(1 + x) >= x - x^2/2",
    "log(x) <= sqrt(x)",
    "x*exp(-x) <= 0.37",
    "x*exp(-x) <= exp(-1)",
    "x^0.3*y^0.7 <= 0.3*x + 0.7*y",
    "x/y + y/z + z/x >= 3",
    "x/(y + z) + y/(x + z) + z/(x + y) >= 3/2",
    "x^4*y^2 + x^2*y^4 + 1 >= 3*x^2*y^2",
    "sqrt(x + y) <= sqrt(x) + sqrt(y)",
    "x + 2/x >= 2*sqrt(2)",
    "x*y <= 1/4 where x + y <= 1",
    "x*y <= 1/4 where x + y == 1",
    "x*y <= 1/2 where x^2 + y^2 == 1",
    "abs(x - y) <= x + y",
    "max(x,y) >= (x + y)/2",
    "sin(t)*x <= x",
    "sin(x) <= x",
    "tanh(x) < 1",
    "L(exp(t)*x) == exp(t)*a",
    "L(x^2) bounded above for every s in 0..1.4",
    "L(x - log(x) + w^2) bounded above",
    "log(x) - x bounded above",
    "x^1.5 - x^1.6 + y - y*log(y) bounded above",
    "L(x - log(x)) <= -1 outside compact where y == 1 and z == 1 and w == 0",
    "L(abs(x - 1)) <= 1 where x > 1",
    "floor(x) <= x",
    "(x + y)^1.5 >= x^1.5 + y^1.5",
    "x^2 + 1 > 0 where x == 0",
    "x - 1 - log(x) >= (x - 1)^2/(2*max(1,x)^2)",
    "x*log(x/y) >= x - y",
    "exp(w) + 2*exp(-w/2) >= 2.9",
    "w^2 - 2*w*x + x^2 >= 0",
]
FALSE = [
    "x + 1/x >= 2 + 1e-18",
    "x + 2/x >= 2*sqrt(2) + 1e-18",
    "x + 2/x > 2*sqrt(2)",
    "x - 1 - log(x) > 0",
    "x - 3.7 - 3.7*log(x/3.7) >= 1e-18",
    "x*exp(-x) <= 0.3678794411714423",
    "x/y + y/z + z/x >= 3 + 1e-18",
    "x^0.3*y^0.7 <= 0.3*x + 0.7*y - 1e-18",
    "x <= 1e30",
    "(x - 1e9)^2 + (y - 1e-9)^2 >= 1e-30",
    "log(x) <= 500",
    "x > 0 where x == 0",
    "t > 0",
    "sin(t) <= 0.999999",
    "log(x) bounded above",
    "x^0.001 - 1e6 bounded above",
    "1e-18*x^2 - x bounded above",
    "t*x/(1 + x) bounded above",
    "L(x^2) bounded above for every s in 0..1.5",
    "x*y - x^2/4 - 0.999999*y^2 bounded above",
    "x + y >= 1 outside compact",
    "L(x - log(x)) <= -1 outside compact",
    "x*y <= 0.2499999 where x + y == 1",
    "exp(x) bounded above",
    "log(log(3 + x)) bounded above",
    "y - log(x) bounded above where x + y < 3",
    "x^2 == x",
    "1 - 2*exp(-((x - 1234.5)/0.01)^2) >= 0",
]

LOGISTIC = """
param r = 1, K = 10
compartment X = 1
flow -> X @ r*X*(1 - X/K)
noise demographic
"""
# The endemic state is (1, 1), and small displacements decay.
PAIR = """
compartment x = 2, y = 2
infected y
drift x = 2 - x - x*y, y = y*(x - y)
let u = x - 1, v = y - 1
"""


@pytest.mark.parametrize("claim", TRUE)
def test_true_claims_are_proved(verdict, claim):
    assert verdict(claim).status == "proved"


@pytest.mark.parametrize("claim", FALSE)
def test_false_claims_are_refuted(verdict, claim):
    found = verdict(claim)
    assert found.status == "refuted"
    assert {"x", "y", "z", "w"} <= found.counterexample.keys()


@pytest.mark.parametrize(
    ("claim", "words"),
    [
        ("log(x - 1) <= x", "no value unless x - 1 > 0"),
        ("1/(x - 1)^2 > 0", "no value unless x - 1 != 0"),
        ("sqrt(w)^3 >= 0", "no value unless w >= 0"),
        ("L(log(x - 1)) <= L(log(x - 1))", "no meaning unless x - 1 > 0"),
        ("log(x) <= 1 where x == 0", "not real"),
        ("x >= 1 where sqrt(x - 1) >= 0", "no value unless x - 1 >= 0"),
        ("x < 0 where x < 0", "says nothing"),
        ("x < 0 where x*y < -1", "says nothing"),
        ("x < 0 for every s in a..0", "says nothing"),
    ],
)
def test_a_claim_without_meaning_is_undecided(verdict, claim, words):
    found = verdict(claim)
    assert found.status == "undecided"
    assert words in found.reason


def test_an_obligation_blocks_a_proof_whatever_its_words(verdict, monkeypatch):
    monkeypatch.setattr(forms, "Obligation", lambda fact, _: Obligation(fact, ""))
    assert verdict("sqrt(x - y) >= 0").status == "undecided"


@pytest.mark.parametrize(
    ("claim", "words"), [("log(x - 1) < x", "no value unless"), ("x > 0", "time limit")]
)
def test_an_obligation_stays_the_reason_when_time_runs_out(verdict, monkeypatch, claim, words):
    def too_slow(*_):
        raise OutOfTime

    monkeypatch.setattr(forms, "_proofs", too_slow)
    assert words in verdict(claim).reason


def test_a_kink_is_never_crossed(verdict):
    across = verdict("L(abs(x - 1)) <= 1")
    assert (across.status, "kink" in across.reason) == ("undecided", True)
    assert "x - 1 == 0" in across.warnings[0]
    assert across.worst.left <= across.worst.right
    assert verdict("L(abs(x - 1)) <= -1").counterexample["x"] != 1


def test_a_counterexample_breaks_the_claim_in_exact_arithmetic(verdict):
    example = verdict("x + 2/x >= 2*sqrt(2) + 1e-18").counterexample
    x = Fraction(example.exact["x"])
    assert (x + 2 / x - Fraction(1, 10**18)) ** 2 < 8
    assert -1e-18 <= example.difference < 0


def test_the_constants_are_true_bounds(verdict):
    assert 1 / math.e <= verdict("-x*log(x) bounded above").constant < 0.38
    epsilon = verdict("x + y + z + w^2 - log(x*y*z) >= 20 outside compact").constant
    assert 2 + epsilon - math.log(epsilon) >= 20


def test_growth_in_a_freed_parameter_alone_is_not_unboundedness(verdict):
    assert verdict("s*x/(1 + x) bounded above for every s in 0..3").constant >= 3


def test_root_noise_is_cut_off_as_in_the_schemes(verdict):
    assert verdict("L(X^2) >= 2*X*L(X)", LOGISTIC).status == "proved"
    assert verdict("L(X^2) < 2*X*L(X) where X > K", LOGISTIC).status == "refuted"
    bounded = "compartment X = 0.5\ndrift X = X\nnoise X @ X*sqrt(1 - X)"
    assert verdict("L(X^2) bounded above", bounded).status == "refuted"


@pytest.mark.parametrize(
    ("claim", "status"),
    [
        ("L(u^2 + v^2) < 0", "proved"),
        ("L(x - log(x) + y - log(y)) < 0", "proved"),
        ("u - log(x) + v^4 > 0", "proved"),
        ("u^2 + v^4 - u*v^3 > 0", "proved"),
        ("(u + v)^2 >= 0", "proved"),
        ("abs(u) + abs(v) > u^2", "proved"),
        ("u^2 + v^2 > 1e30*u^3", "proved"),
        ("(u + v)^2 > 0", "refuted"),
        ("u^2 > 0", "refuted"),
        ("u^2 + v^2 >= 2.000000000000000001*u*v", "refuted"),
        ("u^2 + v^2 >= 1e-60", "refuted"),
        ("u^2 + v^2 + 1e-40*u >= 0", "refuted"),
        ("u^2 + v^3 >= 0", "refuted"),
        ("u^2 + v^4 >= 3*u*v^2", "refuted"),
        ("u - log(x) >= 0.5001*u^2", "refuted"),
    ],
)
def test_near_a_point(verdict, claim, status):
    assert verdict(f"{claim} near endemic", PAIR).status == status


def test_an_undecided_claim_near_a_point_shows_a_point_near_it(verdict, monkeypatch):
    def too_slow(*_):
        raise OutOfTime

    monkeypatch.setattr(Local, "failing_curve", too_slow)
    # The equilibrium is (1, 1). The sides are equal, by an identity that no method knows.
    found = verdict("sin(x)^2 + cos(x)^2 >= 1 near endemic", PAIR)
    assert found.status == "undecided"
    assert dict(found.worst) == pytest.approx({"x": 1, "y": 1}, abs=0.0101)
    assert (found.worst.left, found.worst.difference) == (1, 0)


def test_a_reason_near_a_point_is_in_the_states_and_not_their_displacements(verdict):
    assert "no value unless 1 - x > 0" in verdict("log(1 - x) < 0 near endemic", PAIR).reason


def test_near_a_point_on_the_boundary(verdict):
    assert verdict("y > 1e9*y^2 near disease_free", PAIR).status == "proved"
    assert verdict("sqrt(y) + (x - 2)^2 > y near disease_free", PAIR).status == "proved"
    assert verdict("L(y) <= 0 near disease_free", PAIR).status == "refuted"


def test_inputs_take_the_values_of_their_tables(verdict, tmp_path):
    (tmp_path / "c.csv").write_text("day,c\n0,1\n10,3\n20,2\n")
    text = 'input c = linear("c.csv", "day", "c")\ncompartment x = 1\ndrift x = -c*x'
    model = compartc.loads(text, folder=tmp_path)
    assert verdict("L(x) <= -x", model).status == "proved"
    assert verdict("L(c*x) <= -0.8*x", model).status == "proved"
    assert 9.9 < verdict("L(x) >= -2.99*x", model).counterexample["t"] < 10.1
