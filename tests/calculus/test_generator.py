"""The generator and conserved totals of equations that are given as vectors."""

import sympy as sp

import compartc
from compartc.calculus.conservation import conserved
from compartc.calculus.generator import Dynamics, generator

x, y, z, a, b = sp.symbols("x y z a b", real=True)


def test_roots_cancel_in_the_generator_of_a_polynomial():
    # Individuals pass from x to y at the rate a*x, with the noise of their count.
    noise = sp.sqrt(a * x)
    dynamics = Dynamics.of_columns({x: -a * x, y: a * x}, [{x: -noise, y: noise}])
    result = generator(dynamics, x**2 * y)
    assert result.is_polynomial(x, y)
    assert sp.expand(result - a * x * (x**2 - 2 * x * y + y - 2 * x)) == 0


def test_correlated_and_independent_motions_give_one_generator():
    terms = compartc.loads(
        "variable u = 1, v = 1\ndrift u = -u\nnoise A: u @ v\nnoise B: v @ u\n"
        "correlate A, B @ 3/5\n"
    ).compilation.terms
    u, v = terms.system.symbols
    columns = [{u: v, v: 3 * u / 5}, {v: 4 * u / 5}]
    for dynamics in (Dynamics.of_model(terms), Dynamics.of_columns({u: -u}, columns)):
        result = generator(dynamics, u * v)
        assert sp.expand(result - (-u * v + 3 * u * v / 5)) == 0


def test_a_total_is_conserved_only_if_every_field_keeps_it():
    drift = {x: -2 * a * x * y, y: a * x * y}
    assert conserved([drift], [x, y, z]) == {y: {x: sp.S.Half, y: 1}, z: {z: 1}}
    assert conserved([drift, {x: b * x}], [x, y, z]) == {z: {z: 1}}
    assert conserved([{x: -a * x, y: b * x}], [x, y]) == {}


def test_a_quick_search_passes_over_large_fields():
    rate = sp.Add(*(x**n for n in range(2, 1500)))
    assert conserved([{x: -rate, y: rate}], [x, y], quick=True) == {}
    assert conserved([{x: -rate, y: rate}], [x, y]) == {y: {x: 1, y: 1}}
