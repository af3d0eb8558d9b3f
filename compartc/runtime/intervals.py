"""Interval arithmetic, on numbers or on arrays of them, and on generated NumPy functions.

A bound may be infinite, but the numbers within are finite, so zero times anything is zero. A
condition is an interval too: 0 for false, 1 for true, and 0..1 where it may be either. Nothing is
rounded outward here, and NumPy's warnings are for the caller to silence.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import reduce
from types import FunctionType
from typing import TypeAlias

import numpy as np

from compartc.runtime import prelude
from compartc.runtime.generated import Function, Value
from compartc.runtime.types import Mask

Operand: TypeAlias = "Interval | Value"


@dataclass(frozen=True, eq=False)
class Interval:
    """All numbers from `low` to `high`."""

    low: Value
    high: Value

    # Makes NumPy's numbers hand their operators over to these.
    __array_ufunc__ = None

    def __add__(self, other: Operand) -> Interval:
        other = interval(other)
        return _between(self.low + other.low, self.high + other.high)

    def __neg__(self) -> Interval:
        return Interval(-self.high, -self.low)

    def __sub__(self, other: Operand) -> Interval:
        return self + -interval(other)

    def __rsub__(self, other: Operand) -> Interval:
        return -self + interval(other)

    def __mul__(self, other: Operand) -> Interval:
        if other is self:
            return _absolute(self) * _absolute(self)
        other = interval(other)
        ends = (other.low,) if other.low is other.high else (other.low, other.high)
        products = [a * b for a in (self.low, self.high) for b in ends]
        low, high = reduce(np.fmin, products), reduce(np.fmax, products)
        if np.isnan(low).any():  # Nothing but zero times infinity.
            low, high = (np.where(np.isnan(end), 0.0, end) for end in (low, high))
        return Interval(low, high)

    def __truediv__(self, other: Operand) -> Interval:
        return self * (1.0 / interval(other))

    def __rtruediv__(self, other: Operand) -> Interval:
        low = np.where((self.low < 0) & (self.high >= 0), -np.inf, np.divide(1, self.high))
        high = np.where((self.high > 0) & (self.low <= 0), np.inf, np.divide(1, self.low))
        zero = (self.low == 0) & (self.high == 0)
        return Interval(np.where(zero, -np.inf, low), np.where(zero, np.inf, high)) * other

    def __lt__(self, other: Operand) -> Interval:
        other = interval(other)
        return Interval(_truth(self.high < other.low), _truth(self.low < other.high))

    def __le__(self, other: Operand) -> Interval:
        other = interval(other)
        return Interval(_truth(self.high <= other.low), _truth(self.low <= other.high))

    def __gt__(self, other: Operand) -> Interval:
        return interval(other) < self

    def __ge__(self, other: Operand) -> Interval:
        return interval(other) <= self

    def __eq__(self, other: Operand) -> Interval:  # type: ignore[override]
        return (self <= other) & (self >= other)

    def __ne__(self, other: Operand) -> Interval:  # type: ignore[override]
        return (self < other) | (self > other)

    def __or__(self, other: Operand) -> Interval:
        return BOUNDS["maximum"](self, interval(other))

    __radd__, __rmul__, __ror__ = __add__, __mul__, __or__
    __and__ = __rand__ = __mul__
    __xor__ = __rxor__ = __ne__


EVERYTHING, NON_NEGATIVE = Interval(-math.inf, math.inf), Interval(0, math.inf)


def interval(value: Operand) -> Interval:
    """A number as an interval. NaN could be anything."""
    if isinstance(value, Interval):
        return value
    value = 1.0 * value
    return _between(value, value) if np.isnan(value).any() else Interval(value, value)


def on_intervals(function: Function) -> Callable[..., Sequence[Operand]]:
    """A generated function, with the prelude's names meaning their bounds."""
    return FunctionType(function.__code__, {**function.__globals__, **FUNCTIONS})


def _truth(holds: Mask | bool) -> Value:
    return np.asarray(holds, float)


def _between(low: Value, high: Value) -> Interval:
    """An end that is NaN could be anywhere."""
    return Interval(np.fmax(low, -np.inf), np.fmin(high, np.inf))


def _hull(*ends: Value) -> Interval:
    return _between(reduce(np.minimum, ends), reduce(np.maximum, ends))


def _absolute(x: Interval) -> Interval:
    least = np.maximum(np.maximum(x.low, -x.high), 0)
    return Interval(np.abs(least), np.abs(np.maximum(x.high, -x.low)))


def _where(test: Interval, a: Interval, b: Interval) -> Interval:
    return Interval(
        np.minimum(np.where(test.high, a.low, np.inf), np.where(test.low, np.inf, b.low)),
        np.maximum(np.where(test.high, a.high, -np.inf), np.where(test.low, -np.inf, b.high)),
    )


def _power(base: Interval, exponent: Interval) -> Interval:
    ends = (exponent.low,) if exponent.low is exponent.high else (exponent.low, exponent.high)
    size = _absolute(base)
    found = _hull(*(np.power(b, e) for b in (size.low, size.high) for e in ends))
    if np.all(base.low >= 0):
        return found
    fixed, parity = exponent.low == exponent.high, np.mod(exponent.low, 2)
    rising = Interval(*(np.power(b, np.abs(exponent.low)) for b in (base.low, base.high)))
    odd = _where(exponent > 0, rising, 1 / rising)
    signed = _where(interval(fixed & (parity == 1)), odd, EVERYTHING)
    return _where(interval((base.low >= 0) | (fixed & (parity == 0))), found, signed)


def _holds(x: Interval, place: float, period: float) -> Value:
    """Whether `place`, or a whole number of periods from it, may lie within."""
    slack = 1e-15 * (1 + np.maximum(np.abs(x.low), np.abs(x.high)))
    first, last = (x.low - slack - place) / period, (x.high + slack - place) / period
    return _truth(~(np.ceil(first) > last))


def _wave(function: np.ufunc, crest: float) -> Callable[[Interval], Interval]:
    def bound(x: Interval) -> Interval:
        ends = _hull(function(x.low), function(x.high))
        lowest, highest = (_holds(x, crest + shift, math.tau) for shift in (math.pi, 0))
        return Interval(np.where(lowest, -1, ends.low), np.where(highest, 1, ends.high))

    return bound


def _tangent(x: Interval) -> Interval:
    return _where(interval(_holds(x, math.pi / 2, math.pi)), EVERYTHING, _monotone("tan")(x))


def _monotone(name: str) -> Callable[..., Interval]:
    function = getattr(prelude, name)
    return lambda *xs: _hull(function(*(x.low for x in xs)), function(*(x.high for x in xs)))


def _lifted(name: str, bound: Callable[..., Interval]) -> Callable[..., Operand]:
    plain: Callable[..., float] = getattr(prelude, name)

    def apply(*arguments: Operand) -> Operand:
        if any(isinstance(argument, Interval) for argument in arguments):
            return bound(*map(interval, arguments))
        return plain(*arguments)

    return apply


_MONOTONE = "exp log sign floor ceil sinh tanh asin acos atan asinh acosh atanh maximum minimum"
# The bounds of the prelude's functions, by name.
BOUNDS: dict[str, Callable[..., Interval]] = {name: _monotone(name) for name in _MONOTONE.split()}
BOUNDS |= {
    "sqrt": lambda x: Interval(np.sqrt(np.maximum(x.low, 0)), np.sqrt(np.maximum(x.high, 0))),
    "sin": _wave(np.sin, math.pi / 2),
    "cos": _wave(np.cos, 0),
    "tan": _tangent,
    "cosh": lambda x: _monotone("cosh")(_absolute(x)),
    "logical_not": lambda test: 1 - test,
    "absolute": _absolute,
    "where": _where,
    "power": _power,
}
# The same for numbers and intervals alike.
FUNCTIONS = {name: _lifted(name, bound) for name, bound in BOUNDS.items()}
