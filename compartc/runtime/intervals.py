"""Interval arithmetic on generated NumPy functions, to bound them over all states at once.

A bound may be infinite, but the numbers within are finite, so zero times anything is zero. A
condition is an interval too: 0 for false, 1 for true, and 0..1 where it may be either.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from types import FunctionType
from typing import TypeAlias

import numpy as np

from compartc.runtime import prelude
from compartc.runtime.generated import Function

Operand: TypeAlias = "Interval | float"


@dataclass(frozen=True, eq=False)
class Interval:
    """All numbers from `low` to `high`."""

    low: float
    high: float

    # Makes NumPy's numbers hand their operators over to these.
    __array_ufunc__ = None

    def __add__(self, other: Operand) -> Interval:
        return _hull(self.low + interval(other).low, self.high + interval(other).high)

    def __neg__(self) -> Interval:
        return Interval(-self.high, -self.low)

    def __sub__(self, other: Operand) -> Interval:
        return self + -interval(other)

    def __rsub__(self, other: Operand) -> Interval:
        return -self + interval(other)

    def __mul__(self, other: Operand) -> Interval:
        if other is self:
            return _absolute(self) * _absolute(self)
        ends = interval(other).low, interval(other).high
        return _hull(*(a * b if a and b else 0.0 for a in (self.low, self.high) for b in ends))

    def __truediv__(self, other: Operand) -> Interval:
        return self * (1.0 / interval(other))

    def __rtruediv__(self, other: Operand) -> Interval:
        if self.low < 0 < self.high or self.low == self.high == 0:
            return EVERYTHING * interval(other)
        ends = 1 / self.low if self.low else math.inf, 1 / self.high if self.high else -math.inf
        return _hull(*ends) * interval(other)

    def __lt__(self, other: Operand) -> Interval:
        return Interval(self.high < interval(other).low, self.low < interval(other).high)

    def __le__(self, other: Operand) -> Interval:
        return Interval(self.high <= interval(other).low, self.low <= interval(other).high)

    def __gt__(self, other: Operand) -> Interval:
        return interval(other) < self

    def __ge__(self, other: Operand) -> Interval:
        return interval(other) <= self

    def _either(self, other: object) -> Interval:
        return Interval(0, 1)

    __radd__, __rmul__ = __add__, __mul__
    __and__ = __rand__ = __mul__
    __or__ = __ror__ = __xor__ = __rxor__ = _either
    __eq__ = __ne__ = _either  # type: ignore[assignment]


EVERYTHING, NON_NEGATIVE = Interval(-math.inf, math.inf), Interval(0, math.inf)


def interval(value: Operand) -> Interval:
    """A number as an interval. NaN could be anything."""
    return value if isinstance(value, Interval) else _hull(float(value))


def on_intervals(function: Function) -> Callable[..., Sequence[Operand]]:
    """A generated function, with the prelude's names meaning their bounds."""
    return FunctionType(function.__code__, {**function.__globals__, **_FUNCTIONS})


def _hull(*ends: float) -> Interval:
    return EVERYTHING if any(map(math.isnan, ends)) else Interval(min(ends), max(ends))


def _absolute(x: Interval) -> Interval:
    return Interval(max(x.low, -x.high, 0), max(x.high, -x.low))


def _where(test: Interval, a: Interval, b: Interval) -> Interval:
    return a if test.low else _hull(a.low, a.high, b.low, b.high) if test.high else b


def _power(base: Interval, exponent: Interval) -> Interval:
    if base.low < 0:
        return EVERYTHING
    return _hull(
        *(np.power(b, e) for b in (base.low, base.high) for e in (exponent.low, exponent.high))
    )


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
_BOUNDS: dict[str, Callable[..., Interval]] = {name: _monotone(name) for name in _MONOTONE.split()}
_BOUNDS |= {
    "sqrt": lambda x: _hull(math.sqrt(max(x.low, 0)), math.sqrt(max(x.high, 0))),
    "sin": lambda _: Interval(-1, 1),
    "cos": lambda _: Interval(-1, 1),
    "tan": lambda _: EVERYTHING,
    "cosh": lambda x: _monotone("cosh")(_absolute(x)),
    "logical_not": lambda test: 1 - test,
    "absolute": _absolute,
    "where": _where,
    "power": _power,
}
_FUNCTIONS = {name: _lifted(name, bound) for name, bound in _BOUNDS.items()}
