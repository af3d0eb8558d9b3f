"""Bounds of expressions over boxes of states, at each point and regime.

The bounds are rounded outward, and hold for all the values that an expression takes in the box. A
part without any of the box's ranges is taken as `Points.values` computes it. Each operation is
bounded by itself, so a state that occurs twice makes the bounds wider than the range, in proportion
to the box's width (Moore, Kearfott and Cloud, "Introduction to Interval Analysis"). Split the box,
or factor the expression if an end is infinite.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from functools import lru_cache, reduce
from typing import NamedTuple, TypeAlias

import numpy as np
import sympy as sp
from numpy.typing import NDArray
from sympy.logic.boolalg import BooleanAtom

from compartc.analysis.linearisation.batch import Points
from compartc.runtime.generated import Value
from compartc.runtime.intervals import BOUNDS, EVERYTHING, Interval, interval
from compartc.runtime.types import Array, Mask
from compartc.system.algebra import ByRegime, Root, free
from compartc.system.system import Expr, Symbol

# Each state at one value, or between two, which may be infinite.
Box: TypeAlias = Mapping[Symbol, Array | tuple[Value, Value]]
_Flaws: TypeAlias = NDArray[np.integer] | np.integer

_KINK, _STEP, _GAP = np.uint8(1), np.uint8(3), np.uint8(7)  # Each includes those before it.
_SMOOTH = np.uint8(0)
_SLACK, _TINY, _HUGE = 2.0**-50, np.finfo(float).tiny, np.finfo(float).max

_DOMAINS = {sp.log: (0, np.inf), sp.acosh: (1, np.inf)}
_DOMAINS |= dict.fromkeys((sp.asin, sp.acos, sp.atanh), (-1, 1))
_RECIPROCALS = {sp.cot: "tan", sp.coth: "tanh", sp.sec: "cos", sp.csc: "sin"}
_STEPS = {sp.floor: "floor", sp.ceiling: "ceil", sp.sign: "sign"}
_COMPARISONS = {"<": "lt", "<=": "le", ">": "gt", ">=": "ge", "==": "eq", "!=": "ne"}
_CONNECTIVES = {sp.And: Interval.__and__, sp.Or: Interval.__or__, sp.Xor: Interval.__xor__}


class Bounds(NamedTuple):
    """The least and the greatest value, and what an expression is shown to be all over its box.

    It is `defined` if it has a finite value, and `continuous` if it has no step either. If it is
    `smooth` it has no kink either, and derivatives of all orders, the box's edges included.
    """

    low: Array
    high: Array
    defined: Mask
    continuous: Mask
    smooth: Mask


def bounds(points: Points, expressions: Iterable[Expr], box: Box) -> Bounds:
    """Like `Points.values`: by any axes of the box, then by point, regime and expression."""
    ranges = {x: Interval(*ends) for x, ends in box.items() if isinstance(ends, tuple)}
    fixed = {x: value for x, value in box.items() if not isinstance(value, tuple)}
    plan = plan_of(tuple(map(sp.sympify, expressions)), frozenset(ranges))
    constants = np.moveaxis(points.values(plan.constants, fixed), -1, 0)
    known = enclose(plan, constants, ranges)
    sizes = (np.shape(end) for each in ranges.values() for end in (each.low, each.high))
    shape = (*np.broadcast_shapes(constants.shape[1:], *sizes), len(plan.results))
    low, high, flaws = np.empty(shape), np.empty(shape), np.empty(shape, np.uint8)
    for n, e in enumerate(plan.results):
        found, flaws[..., n] = known[e]
        low[..., n], high[..., n] = found.low, found.high
    return Bounds(low, high, flaws < _GAP, flaws < _STEP, flaws < _KINK)


class Part(NamedTuple):
    """The bounds of a part of an expression, and the worst flaw that it may have."""

    range: Interval
    flaws: _Flaws = _SMOOTH

    @property
    def defined(self) -> Mask:
        """Where it has a finite value all over its box."""
        return np.asarray(self.flaws < _GAP)

    @property
    def continuous(self) -> Mask:
        """Where it has no step either."""
        return np.asarray(self.flaws < _STEP)


class Plan(NamedTuple):
    """The parts without a range, and the operands of the others, in the order of their use."""

    constants: tuple[Expr, ...]
    operations: dict[Expr, tuple[Expr, ...]]
    results: tuple[Expr, ...]


def enclose(
    plan: Plan, constants: Iterable[Array], ranges: Mapping[Symbol, Interval]
) -> dict[Expr, Part]:
    """The bounds of every part of a plan, from the values of its constants."""
    known = {x: Part(each) for x, each in ranges.items()}
    with np.errstate(all="ignore"):
        for e, value in zip(plan.constants, constants, strict=True):
            known[e] = Part(interval(value), _where(~np.isfinite(value), _GAP))
        for e, operands in plan.operations.items():
            known[e] = operation(e, [known[operand] for operand in operands])
    return known


@lru_cache(maxsize=512)
def plan_of(expressions: tuple[Expr, ...], states: frozenset[Symbol]) -> Plan:
    """The steps that bound some expressions, where only `states` have a range."""
    constants: dict[Expr, None] = {}
    operations: dict[Expr, tuple[Expr, ...]] = {}

    def visit(e: Expr) -> None:
        if e in states or e in operations:
            return
        if isinstance(e, sp.Expr) and states.isdisjoint(free(e)):
            constants[e] = None
            return
        operands = e.args
        if e.is_Add or e.is_Mul:
            varying = [a for a in operands if not states.isdisjoint(free(a))]
            others = [a for a in operands if states.isdisjoint(free(a))]
            operands = (*varying, e.func(*others)) if others else operands
        elif isinstance(e, sp.Piecewise):
            operands = tuple(part for pair in operands for part in pair.args)
        for operand in operands:
            visit(operand)
        operations[e] = operands

    for expression in expressions:
        visit(expression)
    return Plan(tuple(constants), operations, expressions)


def operation(e: Expr, parts: list[Part]) -> Part:
    """The outermost operation of an expression, on the bounds of its operands."""
    if isinstance(e, sp.Piecewise):
        result = Part(EVERYTHING, _GAP)
        for value, condition in zip(parts[-2::-2], parts[::-2], strict=True):
            result = _choice(condition, value, result)
        return result
    if isinstance(e, sp.ITE):
        return _choice(*parts)
    if isinstance(e, ByRegime):
        result = parts[1]
        for n, choice in enumerate(parts[2:], start=1):
            result = _choice(Part(parts[0].range == n, _SMOOTH), choice, result)
        return result
    if isinstance(e, sp.Max | sp.Min):
        return reduce(lambda a, b: _extremum(a, b, isinstance(e, sp.Max)), parts)
    found, flaws = _function(e, *(part.range for part in parts))
    if isinstance(e, (*_STEPS, sp.Rel)):
        # What is the same all over the box is smooth, whatever goes on inside it.
        inner = (_where(part.flaws == _GAP, _GAP) for part in parts)
        return Part(found, reduce(np.bitwise_or, inner, _where(found.low != found.high, _STEP)))
    return Part(found, reduce(np.bitwise_or, (part.flaws for part in parts), flaws))


def _function(e: Expr, *operands: Interval) -> Part:
    """The range of one operation, and the flaws that it adds."""
    if isinstance(e, BooleanAtom):
        return Part(interval(float(bool(e))), _SMOOTH)
    x = operands[0]
    if e.is_Add:
        return Part(reduce(lambda a, b: _outward(a + b), operands), _SMOOTH)
    if e.is_Mul and e.args[0] == -1 and len(e.args) == 2:
        return Part(-x)  # Exactly, or `1 - x` would reach below zero on 0..1.
    if e.is_Mul:
        return Part(reduce(_product, operands), _SMOOTH)
    if e.is_Pow or isinstance(e, Root):
        return _power(x, operands[1], isinstance(e, Root))
    if isinstance(e, sp.Rel):
        return Part(getattr(x, f"__{_COMPARISONS[e.rel_op]}__")(operands[1]), _SMOOTH)
    if e.func in _CONNECTIVES:
        return Part(reduce(_CONNECTIVES[e.func], operands), _SMOOTH)
    if isinstance(e, sp.Not):
        return Part(1 - x, _SMOOTH)
    if isinstance(e, sp.re | sp.im):
        return Part(x if isinstance(e, sp.re) else interval(0.0), _SMOOTH)
    if isinstance(e, sp.Abs):
        return Part(BOUNDS["absolute"](x), _where((x.low < 0) & (x.high > 0), _KINK))
    if e.func in _STEPS:
        return Part(BOUNDS[_STEPS[e.func]](x), _SMOOTH)
    if e.func in _RECIPROCALS:
        return _power(_outward(BOUNDS[_RECIPROCALS[e.func]](x)), interval(-1.0), False)
    return _elementary(e, x)


def _elementary(e: Expr, x: Interval) -> Part:
    name, flaws = e.func.__name__, _where(False, _GAP)
    if name not in BOUNDS:
        return Part(EVERYTHING, _GAP)
    if e.func in _DOMAINS:
        least, most = _DOMAINS[e.func]
        edge = (x.low <= least) | ((x.high >= most) & (most < np.inf))
        flaws = _where(edge, _GAP if e.func in (sp.log, sp.atanh) else _KINK)
        flaws = flaws | _where((x.low < least) | (x.high > most), _GAP)
        x = Interval(np.clip(x.low, least, most), np.clip(x.high, least, most))
    found = _outward(BOUNDS[name](x))
    if name == "exp":
        found = Interval(found.low, np.maximum(found.high, _TINY))
    elif name in ("sin", "cos", "tanh"):
        found = Interval(np.maximum(found.low, -1), np.minimum(found.high, 1))
    elif name == "tan":
        flaws = _where(np.isinf(found.high), _GAP)
    return Part(found, flaws)


def _power(base: Interval, exponent: Interval, is_root: bool) -> Part:
    """A `Root` is zero where its base is not positive. Any other fraction has no value below."""
    whole = (exponent.low == exponent.high) & (np.mod(exponent.low, 1) == 0) & (not is_root)
    touches = (base.low <= 0) & (base.high >= 0)
    flaws = _where(touches & ~whole, _KINK) | _where(touches & (exponent.low < 0), _GAP)
    flaws = flaws | _where(touches & ~whole & (exponent.low <= 0), _STEP)
    kept = base
    if not np.all(whole):
        kept = Interval(*(np.where(whole, e, np.maximum(e, 0)) for e in (base.low, base.high)))
        flaws = flaws | _where(~whole & (base.low < 0) & (not is_root), _GAP)
    found = _outward(BOUNDS["power"](kept, exponent))
    if is_root:
        flaws = np.where(base.high <= 0, _SMOOTH, flaws)
        found = BOUNDS["where"](base <= 0, interval(0.0), found)
    elif np.any(varied := (exponent.low != exponent.high) & (base.low < 0)):
        found = BOUNDS["where"](interval(np.asarray(varied, float)), EVERYTHING, found)
    if np.any(found.high == 0) or np.any(found.low == 0):
        odd = whole & (np.mod(exponent.low, 2) == 1)
        positive = (base.high > 0) | ((base.low < 0) & whole & ~odd)
        found = _beyond_underflow(found, (base.low < 0) & odd, positive)
    return Part(found, flaws)


def _product(a: Interval, b: Interval) -> Interval:
    found = _outward(a * b)
    if not (np.any(found.high == 0) or np.any(found.low == 0)):
        return found
    negative = ((a.low < 0) & (b.high > 0)) | ((a.high > 0) & (b.low < 0))
    positive = ((a.low < 0) & (b.low < 0)) | ((a.high > 0) & (b.high > 0))
    return _beyond_underflow(found, negative, positive)


def _beyond_underflow(x: Interval, negative: Mask | bool, positive: Mask | bool) -> Interval:
    """An interval that reaches past zero on each side where it is known to."""
    low = np.where(negative, np.minimum(x.low, -_TINY), x.low)
    return Interval(low, np.where(positive, np.maximum(x.high, _TINY), x.high))


def _extremum(a: Part, b: Part, greatest: bool) -> Part:
    found = BOUNDS["maximum" if greatest else "minimum"](a.range, b.range)
    above, below = a.range.low >= b.range.high, b.range.low >= a.range.high
    first, second = (above, below) if greatest else (below, above)
    flaws = np.where(first, a.flaws, np.where(second, b.flaws, a.flaws | b.flaws | _KINK))
    return Part(found, flaws | _where((a.flaws | b.flaws) == _GAP, _GAP))


def _choice(condition: Part, a: Part, b: Part) -> Part:
    test = condition.range
    flaws = a.flaws * (test.high != 0) | b.flaws * (test.low == 0)
    flaws = flaws | _where(test.low != test.high, _STEP) | _where(condition.flaws == _GAP, _GAP)
    return Part(BOUNDS["where"](test, a.range, b.range), flaws)


def _outward(x: Interval) -> Interval:
    """Wider by a few units in the last place. Zero stays zero, and overflow is not infinity."""
    low, high = np.minimum(x.low, _HUGE), np.maximum(x.high, -_HUGE)
    return Interval(low - _SLACK * np.abs(low), high + _SLACK * np.abs(high))


def _where(found: Mask | np.bool_ | bool, flaw: np.uint8) -> _Flaws:
    return np.multiply(found, flaw, dtype=np.uint8)
