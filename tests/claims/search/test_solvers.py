"""The parts of the search for bounds, each against an independent program."""

from fractions import Fraction

import numpy as np
import pytest
import scipy.optimize
import sympy as sp

from compartc.claims.certificate import bernstein, reading
from compartc.claims.certificate.algebra import Rejected
from compartc.claims.search.rates import terms
from compartc.claims.search.rates.dynamics import read_dynamics
from compartc.claims.search.rates.programs import central_optimum, least_cost
from compartc.claims.search.rates.sheets import Frame, Sheet, proof_of
from compartc.claims.search.rates.subdivision import Fault, subdivide
from compartc.claims.search.rates.terms import variable


@pytest.mark.parametrize("seed", range(12))
def test_the_simplex_method_agrees_with_highs(seed):
    random = np.random.default_rng(seed)
    matrix, offsets = random.integers(-3, 6, (14, 5)), random.integers(-6, 4, 14)
    costs = random.integers(1, 9, 5)
    rows = [(dict(enumerate(r)), b) for r, b in zip(matrix.tolist(), offsets.tolist(), strict=True)]
    found, other = least_cost(costs.tolist(), rows), scipy.optimize.linprog(costs, -matrix, offsets)
    assert (found is not None) == other.success
    if found:
        assert (matrix @ np.array(found) + offsets >= 0).all()
        assert float(costs @ np.array(found)) == pytest.approx(other.fun, rel=1e-9)


def test_the_simplex_method_sees_what_doubles_cannot():
    hair = Fraction(1, 10**30)
    assert least_cost([1], [({0: 1}, -1), ({0: -1}, 1)]) == [1]
    assert least_cost([1], [({0: 1}, -1), ({0: -1}, 1 - hair)]) is None


def test_the_interior_point_method_agrees_with_highs():
    random = np.random.default_rng(1)
    rows, offsets, reward = (
        random.normal(size=(300, 12)),
        random.random(300),
        random.normal(size=12),
    )
    found = central_optimum(rows, offsets, reward, np.zeros(12), 1e-8)
    other = scipy.optimize.linprog(-reward, -rows, offsets, bounds=(None, None))
    assert reward @ found == pytest.approx(-other.fun, abs=1e-7)
    assert (rows @ found + offsets).min() > -1e-8


def test_the_generator_agrees_with_sympy():
    regime = {
        "drift": {"S": ["+", "1", ["*", "-1", ["exp", "x"], "S"]], "x": ["*", "-2", "x"]},
        "noise": [{"S": ["^", "S", "3/2"]}, {"x": "1/2", "S": "S"}],
        "correlation": [[0, 1, "0.3"]],
    }
    data = {"compartments": ["S"], "drivers": ["x"], "regimes": [regime], "switching": [["0"]]}
    divisor = ["+", "2", ["*", "S", ["exp", ["*", "1/2", "x"]]]]
    f = terms.read(["*", "S", ["^", "x", "2"], ["^", divisor, "-2"]], ["S", "x"])
    assert terms.read(terms.written(f), ["S", "x"]) == f
    s, x = states = sp.symbols("S x")
    g = s * x**2 / (2 + s * sp.exp(x / 2)) ** 2
    noise = sp.Matrix([[s**1.5, s], [0, 0.5]])
    covariance = noise * sp.Matrix([[1, 0.3], [0.3, 1]]) * noise.T
    expected = (1 - sp.exp(x) * s) * g.diff(s) - 2 * x * g.diff(x)
    expected += (covariance * sp.hessian(g, states)).trace() / 2
    found = read_dynamics(data, []).regimes[0].generator(f)
    point = {"S": 0.7, "x": -0.4, "exp(x)": np.exp(-0.4)}
    assert found.at(point) == pytest.approx(float(expected.subs({s: 0.7, x: -0.4})), rel=1e-12)


FRAME = Frame(["b", "a"], [], {"S": Fraction(3), "a": Fraction(1, 2)}, {})


def valley(height):
    """Its least value is `height`, along a curve."""
    a, b, s = map(variable, "abS")
    return (a * s - b * 2) ** 2 * (a + b) ** -2 * (s + 1) ** -2 + height


def test_the_checker_accepts_a_subdivision_and_needs_it():
    gap = valley(Fraction(1, 1000))
    proof = proof_of([gap], FRAME)
    same = reading.expression(terms.written(gap), {x: x for x in "abS"})
    bernstein.check_non_negative(same, FRAME.block, proof["scales"], {}, proof["splits"][0])
    with pytest.raises(Rejected, match="not shown"):
        bernstein.check_non_negative(same, FRAME.block, proof["scales"], {}, [".", "."])


def test_a_fault_is_a_point_where_the_sum_is_negative():
    gap = valley(Fraction(-1, 1000))
    sheet = Sheet([gap], FRAME)
    for chart in sheet.charts:
        outcome = subdivide(chart.tensor(sheet.matrix[:, 0]), 1000)
        assert outcome.tree is None
        assert outcome.faults
        for fault in outcome.faults:
            point = dict(zip(sheet.axes, np.exp(chart.point(fault)), strict=True))
            assert gap.at({x: v * float(FRAME.units.get(x, 1)) for x, v in point.items()}) < 0


def test_a_constraint_is_the_coefficient_that_halving_gives():
    sheet = Sheet([valley(1)], FRAME)
    chart, column = sheet.charts[0], sheet.matrix[:, 0]
    box = bernstein.halves(bernstein.halves(chart.tensor(column), 0)[1], 1)[0]
    low, high = np.array([0.5, 0, 0]), np.array([1, 0.5, 1])
    for place in np.ndindex(box.shape):
        functional = chart.functional(Fault(low, high, np.array(place)))
        assert functional @ column == pytest.approx(box[place], rel=1e-12)
