"""How closely a polynomial can follow an expression over a cell, by bounds and not by samples.

A function that is analytic and bounded on a complex disc about the cell is followed by polynomials
with an error that falls geometrically in their degree (Trefethen, "Approximation Theory and
Approximation Practice", chapters 8 and 19). A narrow peak makes that bound huge, wherever the nodes
fall. A part with a kink, a step or a pole nearby counts as a constant plus a remainder.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from functools import reduce
from typing import NamedTuple

import numpy as np
import sympy as sp

from compartc.analysis.linearisation.bounds import Part, Plan
from compartc.runtime.generated import Value
from compartc.runtime.intervals import Interval
from compartc.system.algebra import Root, free
from compartc.system.system import Expr, Symbol

# The disc's radius, in half widths of the cell, and the largest Bernstein ellipse within it.
NODES, RADIUS = 24, 2.0
_ELLIPSE = RADIUS + (RADIUS**2 - 1) ** 0.5
# The errors of the mean over a cell, for a bound of 1: by interpolation, and by Gauss's rule.
INTERPOLATED, GAUSS = 10 * _ELLIPSE**-NODES, 10 * _ELLIPSE ** (-2 * NODES)


class Disc(NamedTuple):
    """An analytic function within `radius` of `centre`, plus a real `remainder` of that size."""

    centre: Value
    radius: Value = 0.0
    remainder: Value = 0.0


_UNKNOWN = Disc(np.nan, np.nan, np.nan)


def _inverse(room: Value) -> Value:
    return 1 / np.maximum(room, 0)


def _tanh_slope(m: Value, r: Value) -> Value:
    least = np.hypot(np.sinh(np.maximum(np.abs(m) - r, 0)), np.cos(np.minimum(r, np.pi / 2)))
    return np.where(r < np.hypot(m, np.pi / 2), least**-2, np.inf)


# Each function, with a bound on its slope within r of m. It is infinite if a singularity may be.
_FUNCTIONS: dict[type, tuple[np.ufunc, Callable[[Value, Value], Value]]] = {
    sp.exp: (np.exp, lambda m, r: np.exp(m + r)),
    sp.log: (np.log, lambda m, r: _inverse(m - r)),
    sp.sin: (np.sin, lambda _, r: np.cosh(r)),
    sp.cos: (np.cos, lambda _, r: np.cosh(r)),
    sp.tan: (np.tan, lambda m, r: _inverse(np.abs(np.cos(m)) - r * np.cosh(r)) ** 2),
    sp.sinh: (np.sinh, lambda m, r: np.cosh(np.abs(m) + r)),
    sp.cosh: (np.cosh, lambda m, r: np.sinh(np.abs(m) + r)),
    sp.tanh: (np.tanh, _tanh_slope),
    sp.atan: (np.atan, lambda m, r: _inverse(np.hypot(m, 1) - r) ** 2),
    sp.asinh: (np.asinh, lambda m, r: _inverse(np.hypot(m, 1) - r)),
    sp.acosh: (np.acosh, lambda m, r: _inverse(m - 1 - r)),
    sp.asin: (np.asin, lambda m, r: _inverse(1 - np.abs(m) - r) ** 0.5),
    sp.acos: (np.acos, lambda m, r: _inverse(1 - np.abs(m) - r) ** 0.5),
    sp.atanh: (np.atanh, lambda m, r: _inverse(1 - np.abs(m) - r)),
}
_RECIPROCALS = {sp.cot: sp.tan, sp.coth: sp.tanh, sp.sec: sp.cos, sp.csc: sp.sin}


def discs(plan: Plan, x: Symbol, parts: Mapping[Expr, Part]) -> dict[Expr, Disc]:
    """The disc of every part of a plan, from their bounds over some cells."""
    cell = parts[x].range
    known = {e: Disc(parts[e].range.low) for e in plan.constants}
    known[x] = Disc((cell.low + cell.high) / 2, RADIUS * (cell.high - cell.low) / 2)
    for e, operands in plan.operations.items():
        found = _operation(e, x, [known[o] for o in operands], [parts[o].range for o in operands])
        if not (e.is_Add or e.is_Mul):
            low, high = parts[e].range.low, parts[e].range.high
            flat = Disc((low + high) / 2, 0.0, (high - low) / 2)
            found = _chosen(found.remainder + GAUSS * found.radius < flat.remainder, found, flat)
        known[e] = found
    return known


def _operation(e: Expr, x: Symbol, operands: list[Disc], ranges: list[Interval]) -> Disc:
    if e.is_Add:
        return Disc(*map(sum, zip(*operands, strict=True)))
    if e.is_Mul:
        return reduce(_product, operands)
    if e.is_Pow and x in free(e.exp):
        return _function(sp.exp, _product(operands[1], _function(sp.log, operands[0])))
    if e.is_Pow:
        return _power(operands[0], operands[1].centre)
    if isinstance(e, Root):
        return _chosen(ranges[0].low > 0, _power(operands[0], operands[1].centre), _UNKNOWN)
    if e.func in _FUNCTIONS:
        return _function(e.func, operands[0])
    if e.func in _RECIPROCALS:
        return _power(_function(_RECIPROCALS[e.func], operands[0]), -1.0)
    found = _UNKNOWN
    if isinstance(e, sp.Abs):
        size = operands[0]._replace(centre=np.where(ranges[0].low >= 0, 1, -1) * operands[0].centre)
        found = _chosen((ranges[0].low >= 0) | (ranges[0].high <= 0), size, found)
    elif isinstance(e, sp.Max | sp.Min):
        ranges = ranges if isinstance(e, sp.Max) else [-each for each in ranges]
        for operand, own in zip(operands, ranges, strict=True):
            rival = reduce(np.maximum, (each.high for each in ranges if each is not own))
            found = _chosen(own.low >= rival, operand, found)
    elif isinstance(e, sp.Piecewise):
        for value, test in zip(operands[-2::-2], ranges[::-2], strict=True):
            found = _chosen(test.low, value, _chosen(test.high, _UNKNOWN, found))
    return found


def _chosen(mask: object, a: Disc, b: Disc) -> Disc:
    return Disc(*(np.where(np.asarray(mask), p, q) for p, q in zip(a, b, strict=True)))


def _product(a: Disc, b: Disc) -> Disc:
    one, other = np.abs(a.centre) + a.radius, np.abs(b.centre) + b.radius
    remainder = one * b.remainder + a.remainder * (other + b.remainder)
    return Disc(a.centre * b.centre, one * b.radius + a.radius * np.abs(b.centre), remainder)


def _function(name: type, a: Disc) -> Disc:
    function, slope = _FUNCTIONS[name]
    steepest = slope(a.centre, a.radius + a.remainder)
    radius = steepest * (-np.expm1(-a.radius) if name is sp.exp else a.radius)
    return Disc(function(a.centre), radius, steepest * a.remainder)


def _power(a: Disc, power: Value) -> Disc:
    """By the slope, or by the binomial series where its terms can all have one sign."""
    size, reach = np.abs(a.centre), a.radius + a.remainder
    whole = (power >= 0) & (power % 1 == 0)
    worst = np.where(whole, size + reach, np.where(reach < size, size - reach, np.nan))
    steepest = np.abs(power) * np.maximum(worst ** (power - 1), (size + reach) ** (power - 1))
    # The series is the closer bound, but is lost in rounding on a narrow cell.
    summed = (whole | (power < 1)) & (a.radius > 1e-6 * size)
    radius = np.where(summed, np.abs(worst**power - size**power), steepest * a.radius)
    return Disc(a.centre**power, radius, steepest * a.remainder)
