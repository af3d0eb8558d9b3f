"""Bounds of expressions over boxes hold every value, and tell where there may be a flaw."""

import numpy as np
import pytest
import sympy as sp

import compartc
from compartc.analysis.linearisation.batch import Points
from compartc.analysis.linearisation.bounds import bounds
from compartc.system.algebra import ByRegime, Root
from compartc.system.system import REGIME, symbol

x, y, a, n = map(symbol, "xyan")
FUNCTIONS = "exp log Abs sign floor ceiling sin cos tan sec csc cot sinh cosh tanh coth"
FUNCTIONS += " asin acos atan asinh acosh atanh sqrt"
EXPRESSIONS = [getattr(sp, name)(a * x - y) for name in FUNCTIONS.split()] + [
    x**n, x**-n, x**3 - y**2, x**-3, y / x, a**x, x**y, Root(x, a), sp.Max(x, y, a), sp.Min(x, 1),
    sp.Piecewise((x, (x > 0) & (y < 1)), (-y, (x < -1) | (y > a)), (a, True)),
    sp.Piecewise((1, sp.Eq(sp.floor(x), 0)), (x, sp.Ne(sp.floor(y), 1)), (0, True)),
    ByRegime(REGIME, x, y**2), sp.exp(-(x**2)) * sp.exp(x**2), a, sp.S.One,
]  # fmt: skip


@pytest.fixture(scope="module")
def points():
    text = "regimes u, v\nswitch u -> v @ 1\nswitch v -> u @ 1\nparam a = {u: 0.5, v: 2}, n = 2\n"
    model = compartc.loads(text + "variable x = 0, y = 0\ndrift x = a*x^n")
    return Points(model.instance, {"n": np.array([2.0, 3.0, 0.5])})


def test_every_value_in_a_box_lies_within_its_bounds(points):
    draws = np.random.default_rng(1)
    low = np.round(draws.normal(size=(2, 300, 1, 1)) * 2, 1)
    high = low + draws.choice([0, 0.1, 1, 30], size=low.shape)
    found = bounds(points, EXPRESSIONS, {x: (low[0], high[0]), y: (low[1], high[1])})
    assert found.low.shape == (300, 3, 2, len(EXPRESSIONS))
    for shares in [(0, 0), (0, 1), (1, 0), (1, 1), *draws.random((20, 2))]:
        at = np.clip(low + (high - low) * np.reshape(shares, (2, 1, 1, 1)), low, high)
        values = points.values(EXPRESSIONS, {x: at[0], y: at[1]})
        assert not (np.isfinite(values) & ((values < found.low) | (values > found.high))).any()
        # The last but two overflows, though it has a value.
        assert np.isfinite(np.delete(np.where(found.defined, values, 0), -3, axis=-1)).all()


@pytest.mark.parametrize(
    ("expression", "low", "high", "least", "most", "shown"),
    [
        (x * (1 - x), 2, np.inf, -np.inf, -2, "smooth"),
        (1 / (1 + x**2), -np.inf, np.inf, 0, 1, "smooth"),
        (sp.sin(x), 0, 2, 0, 1, "smooth"),
        (sp.Abs(x), 0, 1, 0, 1, "smooth"),
        (sp.Abs(x), -1, 2, 0, 2, "continuous"),
        (sp.Max(0, sp.floor(x) - 5), 0, 3, 0, 0, "smooth"),
        (sp.Min(x, 1), 0, 2, 0, 1, "continuous"),
        (sp.sqrt(x), 0, 4, 0, 2, "continuous"),
        (Root(x, sp.S.Half), -1, 4, 0, 2, "continuous"),
        (sp.sqrt(1 - x), 0, 1, 0, 1, "continuous"),
        (sp.floor(x), 0.5, 1.5, 0, 1, "defined"),
        (sp.Piecewise((10, (x > 25) & (x < 25.3)), (0, True)), 0, 99, 0, 10, "defined"),
        (sp.Piecewise((sp.log(x), x > 0), (0, True)), -2, -1, 0, 0, "smooth"),
        (sp.sqrt(x), -1, 4, 0, 2, "nothing"),
        (1 / x, 0, 2, 0.5, np.inf, "nothing"),
        (sp.log(x), 0, 1, -np.inf, 0, "nothing"),
    ],
)
def test_ranges_and_flaws(points, expression, low, high, least, most, shown):
    found = [each.flat[0] for each in bounds(points, [expression], {x: (low, high)})]
    assert found[:2] == pytest.approx([least, most], rel=1e-13)
    assert sum(found[2:]) == ["nothing", "defined", "continuous", "smooth"].index(shown)


def test_rounding_underflow_and_overflow_go_outward(points):
    expressions = [x + y - 1, sp.exp(-1e4 * x) * y**40, sp.exp(1e4 * x)]
    found = bounds(points, expressions, {x: (1.0, 1.0), y: (1e-20, 1e-20)})
    assert (found.high[..., :2] > 0).all()
    assert np.isfinite(found.low).all()
