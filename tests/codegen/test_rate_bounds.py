"""Bounds hold the values that are sampled within their interval, and close in as it shrinks."""

import numpy as np
import pytest

from compartc.codegen.graph import Graph
from compartc.codegen.printing import numpy_function
from compartc.codegen.rate_bounds import Bounds, enclose
from compartc.runtime.native.jit.elementary import FUNCTIONS
from compartc.runtime.program import execute

GRAPH = Graph()
OP = GRAPH.apply
T, LOW, HIGH = (GRAPH.input(f"x[{n}]", "s") for n in range(3))
WAVE = OP("sin", 3 * T)
ABOVE, BELOW = OP(">", T, 0.3), OP("<=", WAVE, 0.1)

CONDITIONS = {
    **{op: OP(op, T, WAVE) for op in ("<", "<=", ">", ">=")},
    **{op: OP(op, OP("floor", T), 1) for op in ("==", "!=")},
    **{op: OP(op, ABOVE, BELOW) for op in "&|^"},
    "logical_not": OP("logical_not", ABOVE),
}
CASES = {
    **{name: OP(name, T) for name in [*FUNCTIONS, "square", "neg"]},
    **{name: OP(name, T, WAVE) for name in ("maximum", "minimum", "fmax", "fmin", "+", "/")},
    **{name: OP("where", test, 2, -1) for name, test in CONDITIONS.items()},
    **{f"t^{p}": OP("power", T, p) for p in (-3, -2, -0.7, 0, 1.3, 2, 3)},
    "*": -2.5 * T * WAVE * (T - 1),
    "over a constant": T / -3,
    "power": OP("power", OP("absolute", T), WAVE),
    "decay": OP("power", 0.5, T),
    "where": OP("where", ABOVE, OP("log", T), WAVE),
}


def evaluated(nodes, *rows):
    function = execute(numpy_function("f", "x", nodes, ""), "test")["f"]
    with np.errstate(all="ignore"):
        return function(rows)


@pytest.mark.parametrize("name", CASES)
def test_bounds_are_sound_and_tight(name):
    node, draws = CASES[name], np.random.default_rng(1)
    bounds = enclose([node], T, Bounds(LOW, HIGH))[0]
    start = draws.uniform(-4, 4, 2000)
    width = 10 ** draws.uniform(-3, 1, 2000)
    (values,) = evaluated([node], start + width * np.linspace(0, 1, 50)[:, None])
    low, high = evaluated(bounds, None, start, start + width)
    defined = np.isfinite(values)
    slack = 1e-12 * (1 + np.abs(np.where(defined, values, 0)))
    # A bound that is NaN is read as no bound.
    assert not ((values < low - slack) | (values > high + slack))[defined].any()
    low, high = evaluated(bounds, None, start, start + 1e-12)
    assert defined[0].sum() > 400
    for end in (low, high):
        np.testing.assert_allclose(end[defined[0]], values[0, defined[0]], rtol=1e-6, atol=1e-9)


def test_what_ignores_the_variable_is_its_own_bound():
    node = OP("exp", LOW) * HIGH
    assert enclose([node], T, Bounds(LOW, HIGH)) == [Bounds(node, node)]
