"""Bounds of expressions that hold all the way to an end of the state's range.

Let t run from 0 to infinity as the state nears the end: its distance from a finite end is
`D exp(-t)`, and its size towards an infinite one `D exp(t)`. A `Germ` bounds a function by a
multiple of a shape in t. That keeps the order of a sum such as `x - x^2`, which plain bounds lose,
and nothing overflows, since the shape is held as a logarithm.
"""

from __future__ import annotations

from functools import reduce
from typing import NamedTuple

import numpy as np
import sympy as sp

from compartc.analysis.linearisation.bounds import Part, operation, plan_of
from compartc.analysis.stationary.scalar.diffusion import SAME, Diffusion
from compartc.calculus.derivatives import STEPS, partial
from compartc.runtime.generated import Value
from compartc.runtime.intervals import BOUNDS, EVERYTHING, Interval, interval
from compartc.runtime.types import Array, Mask
from compartc.system.algebra import Root, free
from compartc.system.system import Expr

_ZERO, _ONE = interval(0.0), interval(1.0)
# Powers this close are the same power.
_ROUNDING = 1e-12
_HIGHEST_POWER, _HIGHEST_ZERO, _LARGEST_LOG = 64.0, 4, 700.0


class Germ(NamedTuple):
    """Within `size * exp(level + rate * (exp(speed t) - 1)/speed)`. A NaN level means no value.

    A power of the distance has a speed of zero, for which the exponent is `level + rate t`.
    """

    size: Interval
    level: Value = 0.0
    rate: Interval = _ZERO
    speed: Value = 0.0

    @property
    def defined(self) -> Mask:
        """Where the function is shown to have a value all the way."""
        return np.asarray(~np.isnan(self.level))

    @property
    def is_zero(self) -> Mask:
        """Where it is zero all the way."""
        return np.asarray((self.size.low == 0) & (self.size.high == 0) & self.defined)

    @property
    def sign(self) -> Array:
        """1 or -1 where it is shown to keep that sign, and otherwise 0."""
        return np.asarray(self.defined * (1.0 * (self.size.low > 0) - (self.size.high < 0)))

    @property
    def range(self) -> Interval:
        """Plain bounds."""
        return self._over(0.0)

    @property
    def converges(self) -> Mask:
        """Where its integral in t is shown to be finite."""
        bounded = np.isfinite(self.size.high - self.size.low) & self.defined
        return np.asarray(self.is_zero | (bounded & (self.rate.high < 0)))

    @property
    def diverges(self) -> Mask:
        """Where its integral in t is shown to be infinite."""
        return np.asarray((self.sign != 0) & (self.rate.low >= 0))

    def integral(self) -> tuple[Value, Interval]:
        """Its integral in t where that converges: the logarithm of a unit, and bounds in it."""
        least = np.where(self.speed == 0, self.rate.high / self.rate.low, 0)
        return self.level - np.log(-self.rate.high), self.size * Interval(least, 1.0)

    def accumulated(self) -> Germ:
        """The exponential of its integral from 0 to t."""
        size, power = self.as_power()
        return Germ(_ONE, 0 * self.level, size, power)

    def as_power(self) -> tuple[Interval, Value]:
        """Bounds c and a power p, as high as is certain, such that it is within `c exp(p t)`."""
        power = np.clip(self.rate.low, 0, _HIGHEST_POWER)
        return self._over(power), power

    def times(self, other: Germ) -> Germ:
        """A product."""
        speed = np.maximum(self.speed, other.speed)
        rate = _sum(_rate_at(self, speed), _rate_at(other, speed), speed)
        return Germ(self.size * other.size, self.level + other.level, rate, speed)

    def scaled(self, factor: Interval | Value) -> Germ:
        """A multiple."""
        return self._replace(size=self.size * factor)

    def _over(self, power: Value) -> Interval:
        grows = self.rate.high > np.where(self.speed == 0, power, 0)
        low = np.where(self.rate.low < 0, 0, np.exp(np.minimum(self.level, _LARGEST_LOG)))
        high = np.where(grows, np.inf, np.exp(np.maximum(self.level, -_LARGEST_LOG)))
        return _either(self.defined, self.size * Interval(low, high), EVERYTHING)


class Germs:
    """The germs of expressions from the `distance` D on, towards an end on the `side` -1 or 1."""

    def __init__(self, diffusion: Diffusion, end: Array, side: Array, distance: Array) -> None:
        self.diffusion, self.side, self.distance = diffusion, side, distance
        self.finite = np.isfinite(end)
        self.end = np.where(self.finite, end, 0)
        # It is also the length of a step in t.
        self.length = Germ(_ONE, np.log(distance), interval(np.where(self.finite, -1.0, 1.0)))
        place = Germ(Interval(1 - SAME, 1 + SAME) * self.end)
        away = self.length.scaled(np.where(self.finite, -side, side))
        self._known = {diffusion.x: _plus(place, away)}

    def __call__(self, expression: Expr, order: int = 0) -> Germ:
        """The germ of an expression, which is a derivative of that `order` of one asked for."""
        plan, known = plan_of((expression,), frozenset([self.diffusion.x])), self._known
        if expression in known:
            return known[expression]
        for e, value in zip(plan.constants, self.diffusion.values(plan.constants), strict=True):
            known[e] = Germ(interval(value), 0 * value)
        for e, operands in plan.operations.items():
            if e not in known:
                found = self._operation(e, [known[operand] for operand in operands])
                known[e] = self._vanishing(e, found, order)
        return known[expression]

    def potential(self) -> Germ:
        """The slope of the diffusion's potential in t."""
        return self(self.diffusion.slope).times(self.length).scaled(self.side)

    def weighted(self, expression: Expr) -> Germ:
        """An expression times the density in t, with a potential of zero at t = 0."""
        own = self(expression).times(self(1 / self.diffusion.variance)).times(self.length)
        return own.times(self.potential().accumulated())

    def _operation(self, e: Expr, operands: list[Germ]) -> Germ:
        first = operands[0] if operands else Germ(_ZERO)
        if e.is_Add or e.is_Mul:
            return reduce(_plus if e.is_Add else Germ.times, operands)
        if e.is_Pow and self.diffusion.x in free(e.exp):
            return _exp(operands[1].times(_log(first)))
        if e.is_Pow or isinstance(e, Root):
            power, size = operands[1].size.low, _applied(e, first, operands[1])
            return Germ(
                size.size, first.level * power + size.level, first.rate * power, first.speed
            )
        if isinstance(e, sp.exp | sp.log):
            return _exp(first) if isinstance(e, sp.exp) else _log(first)
        if isinstance(e, sp.sinh | sp.cosh):
            way = -0.5 if isinstance(e, sp.sinh) else 0.5
            return _plus(_exp(first).scaled(0.5), _exp(first.scaled(-1.0)).scaled(way))
        if isinstance(e, sp.Abs):
            return first._replace(size=BOUNDS["absolute"](first.size))
        if isinstance(e, sp.sign):
            return _applied(e, first)
        if isinstance(e, sp.Rel):
            return _applied(e, self(e.lhs - e.rhs), Germ(_ZERO))
        if isinstance(e, sp.Max | sp.Min):
            return reduce(lambda a, b: _extremum(a, b, isinstance(e, sp.Max)), operands)
        if isinstance(e, sp.Piecewise):
            result = Germ(EVERYTHING, np.nan)
            for value, condition in zip(operands[-2::-2], operands[::-2], strict=True):
                result = _branch(condition, value, result)
            return result
        plain = _applied(e, *(Germ(each.range, each.level) for each in operands))
        if isinstance(e, STEPS):
            return _chosen(first.rate.high > 0, _plus(first, Germ(Interval(-1, 1))), plain)
        return plain

    def _vanishing(self, e: Expr, found: Germ, order: int) -> Germ:
        """Where terms cancel at a finite end, as in `1 - x`, the slope tells how fast."""
        if e.is_Mul or e.is_Pow or not isinstance(e, sp.Expr) or order == _HIGHEST_ZERO:
            return found
        doubtful = self.finite & (found.sign == 0) & ~found.is_zero & (found.rate.high == 0)
        if not doubtful.any():
            return found
        diffusion, inner = self.diffusion, self.end - self.side * self.distance
        there = diffusion.around(e, self.end)
        doubtful &= there.continuous & (there.range.low <= 0) & (there.range.high >= 0)
        if not doubtful.any():
            return found
        doubtful &= diffusion.bounds([e], self.end, inner)[e].continuous
        step = self(partial(diffusion.x)(e), order + 1).times(self.length)
        doubtful &= step.defined & (step.speed == 0) & (step.rate.high < 0)
        return _chosen(doubtful, step.scaled(1 / step.rate * self.side), found)


def _applied(e: Expr, *operands: Germ) -> Germ:
    """An operation on the sizes alone."""
    found = operation(e, [Part(each.size) for each in operands])
    gaps = sum(0 * each.level for each in operands) + np.where(found.defined, 0, np.nan)
    return Germ(found.range, gaps)


def _either(mask: Mask | np.bool_ | bool, a: Interval, b: Interval) -> Interval:
    return Interval(np.where(mask, a.low, b.low), np.where(mask, a.high, b.high))


def _chosen(mask: Mask | np.bool_ | bool, a: Germ, b: Germ) -> Germ:
    level, speed = np.where(mask, a.level, b.level), np.where(mask, a.speed, b.speed)
    return Germ(_either(mask, a.size, b.size), level, _either(mask, a.rate, b.rate), speed)


def _rate_at(germ: Germ, speed: Value) -> Interval:
    """Its rate in a shape of a speed that may be higher."""
    slower = germ.speed < speed
    return germ.rate * Interval(np.where(slower, 0.0, 1.0), 1.0) if np.any(slower) else germ.rate


def _sum(a: Interval, b: Interval, speed: Value) -> Interval:
    """Powers that cancel within rounding do cancel. Of exponentials, rounding may hide a power."""

    def end(one: Value, other: Value, way: int) -> Value:
        total, doubt = one + other, _ROUNDING * np.minimum(np.abs(one), np.abs(other))
        return np.where(np.abs(total) < doubt, np.where(speed == 0, 0, way * doubt), total)

    return Interval(end(a.low, b.low, -1), end(a.high, b.high, 1)) + 0.0


def _common(a: Germ, b: Germ) -> tuple[Germ, Interval]:
    """The first in the shape of whichever grows faster, and the size of the second in it."""
    speed = np.maximum(a.speed, b.speed)
    one, other = _rate_at(a, speed), _rate_at(b, speed)
    lead = _sum(one, -other, speed)
    first = b.is_zero | ((lead.low >= 0) & ~a.is_zero)
    second = ~b.is_zero & ((lead.high <= 0) | a.is_zero)
    level = np.where(first ^ second, np.where(first, a.level, b.level), np.fmax(a.level, b.level))
    rate = _either(first, a.rate, _either(second, b.rate, interval(np.fmax(one.high, other.high))))
    speed = np.where(first, a.speed, np.where(second, b.speed, speed))

    def size(germ: Germ, leads: Mask) -> Interval:
        share = np.exp(germ.level - level)
        return germ.size * Interval(np.where(leads, share, 0), share)

    return Germ(size(a, first), level + 0 * (a.level + b.level), rate, speed), size(b, second)


def _plus(a: Germ, b: Germ) -> Germ:
    first, second = _common(a, b)
    return first._replace(size=first.size + second)


def _extremum(a: Germ, b: Germ, greatest: bool) -> Germ:
    first, second = _common(a, b)
    lead = (first.size - second) * (1.0 if greatest else -1.0)
    both = first._replace(size=BOUNDS["maximum" if greatest else "minimum"](first.size, second))
    return _chosen(
        first.defined & (lead.low >= 0), a, _chosen(first.defined & (lead.high <= 0), b, both)
    )


def _branch(condition: Germ, a: Germ, b: Germ) -> Germ:
    (first, second), test = _common(a, b), condition.size
    both = first._replace(size=BOUNDS["where"](test, first.size, second))
    found = _chosen(test.low > 0, a, _chosen(test.high > 0, both, b))
    return found._replace(level=found.level + condition.level)


def _exp(germ: Germ) -> Germ:
    size, power = germ.as_power()
    spread = size.high - size.low
    spread = np.where(spread < _ROUNDING * np.abs(size.high), 0, spread)
    shaped = Germ(Interval(np.exp(-spread), 1.0), size.high, size * power, power)
    plain = _applied(sp.exp(sp.Dummy()), Germ(germ.range, germ.level))
    return _chosen((power > 0) & np.isfinite(size.high), shaped, plain)


def _log(germ: Germ) -> Germ:
    first = BOUNDS["log"](germ.size) + germ.level
    gaps = np.where(germ.sign > 0, 0, np.nan)
    # A logarithm that moves away from zero grows, but more slowly than any power.
    growth = germ.rate / first
    slow = Germ(
        _either(growth.low >= 0, first, EVERYTHING), gaps, Interval(0.0, np.fmax(growth.high, 0))
    )
    fast = BOUNDS["where"](Interval(0, 1), first, germ.rate / germ.speed)
    return _chosen(germ.speed > 0, Germ(fast, gaps, interval(germ.speed)), slow)
