"""Certificates that are written out here, for models whose thresholds have closed forms."""

import math
from fractions import Fraction

import numpy as np
import pytest

from compartc.claims.certificate import bernstein
from compartc.claims.certificate.algebra import Rejected
from compartc.claims.certificate.theorems import check


def term(*factors):
    return ["*", *factors]


def exact(value, side, **fields):
    logs = [{"weight": "1", "of": "I"}]
    return {"block": 0, "side": side, "value": value, "logs": logs, "splits": [[]]} | fields


def sir(beta, noise_of_s=None, order="1.5"):
    """With inflow 1, death 1/2 and removal 1/2, the threshold is 2*beta - 1 - 0.02."""
    drift = {
        "S": ["+", "1", term("-1/2", "S"), term(f"-{beta}", "S", "I")],
        "I": ["+", term(beta, "S", "I"), term("-1", "I")],
    }
    noise = [{"S": noise_of_s or term("0.1", "S")}, {"I": term("0.2", "I")}]
    value, total = str(2 * Fraction(beta) - Fraction("1.02")), {"S": "1", "I": "1"}
    pieces = [{"weights": [str(2 * Fraction(beta))], "function": "S"}]
    return {
        "equations": {
            "compartments": ["S", "I"],
            "infected": ["I"],
            "regimes": [{"drift": drift, "noise": noise}],
            "switching": [["0"]],
        },
        "global": total,
        "moments": {"totals": [{"total": total, "order": order, "weights": ["1"]}]},
        "blocks": [["I"]],
        "bounds": [exact(value, side, pieces=pieces) for side in ("low", "high")],
        "weights": {"ergodic": ["1"]},
    }


@pytest.mark.parametrize(
    ("beta", "theorems"),
    [
        ("0.5100000005", {"persistence", "ergodic"}),
        ("0.51", set()),
        ("0.5099999995", {"local_extinction", "extinction"}),
    ],
)
def test_either_side_of_the_threshold(beta, theorems):
    found = check(sir(beta))
    assert found.proved == {"global", "moments"} | theorems
    assert found.low == found.high == 2 * Fraction(beta) - Fraction("1.02")


def test_a_strict_local_martingale_is_not_taken_for_a_martingale():
    """Under noise in S^2 the mean of S is below inflow over death, though `L S` suggests that."""
    certificate = sir("1", term("0.1", "S", "S"), order="0.9")
    certificate["equations"]["regimes"][0]["noise"][1] = {"I": term("0.2", "I", "I")}
    for bound in certificate["bounds"]:
        bound["value"] = "1"
    with pytest.raises(Rejected, match="moves too fast"):
        check(certificate)


def test_a_moment_that_does_not_exist():
    """That of order p exists for S if (p - 1)*0.01/2 < 1/2, and for I up to 51."""
    assert check(sir("1", order="50.9")).moments.order == Fraction("50.9")
    with pytest.raises(Rejected, match="nothing holds `I` down"):
        check(sir("1", order="51"))


@pytest.mark.parametrize(("value", "holds"), [("-0.2701", True), ("-0.2699", False)])
def test_a_bound_that_needs_subdivision(value, holds):
    """With no other function, H = S^2 - S - 0.02, whose least value is at S = 1/2."""
    certificate = sir("1", order="4")
    drift = certificate["equations"]["regimes"][0]["drift"]
    drift["S"] = ["+", "1", term("-1/2", "S"), term("-1", "S", "S", "I")]
    drift["I"] = ["+", term("S", "S", "I"), term("-1", "S", "I")]
    drift["I"].append(term("-1", "I", "I"))
    certificate["bounds"] = [exact(value, "low", scales={"S": "1/2"}, splits=[["0.0.."]])]
    if holds:
        assert check(certificate).low == Fraction(value)
    else:
        with pytest.raises(Rejected, match="not shown on some box"):
            check(certificate)


@pytest.mark.parametrize(("step", "holds"), [(1e-12, True), (-1e-12, False)])
def test_a_driver_is_averaged(step, holds):
    """The contact rate exp(x) has the mean 0.3*exp(1/8), and S is pinned at 2."""
    certificate, threshold = sir("1"), 0.6 * math.exp(1 / 8) - 1.02
    equations = certificate["equations"]
    contact = term(["exp", "x"], "S", "I")
    equations["drivers"] = ["x"]
    equations["regimes"][0] = {
        "drift": {
            "S": ["+", "1", term("-1/2", "S"), term("-1", contact)],
            "I": ["+", contact, term("-1", "I")],
            "x": term("1/2", ["+", ["log", "0.3"], term("-1", "x")]),
        },
        "noise": [{"x": "1/2"}, {"I": term("0.2", "I")}],
    }
    fields = {"settled": [{"pin": "S", "value": "2"}], "averaged": ["x"]}
    certificate["bounds"] = [exact(f"{threshold + step:.15f}", "high", **fields)]
    if holds:
        assert "extinction" in check(certificate).proved
    else:
        with pytest.raises(Rejected, match="negative term"):
            check(certificate)


def test_bernstein_coefficients_on_the_simplex():
    """In the basis of degree 2 on [0, 1], 1 - 3t + 5t^2 has the coefficients 1, -1/2 and 3."""
    terms = {(("a", 2),): 1, (("a", 1), ("b", 1)): -3, (("b", 2),): 5}
    first, second = bernstein.tensors(terms, ["a", "b"], {}, {})
    np.testing.assert_allclose(first.ravel() / first.flat[0], [1, -0.5, 3])
    np.testing.assert_allclose(second.ravel() / second.flat[0] * 5, [5, 3.5, 3])
    lower, upper = bernstein.halves(first / first.flat[0], 1)
    np.testing.assert_allclose([lower.ravel(), upper.ravel()], [[1, 0.25, 0.75], [0.75, 1.25, 3]])
