"""Rigorous bounds on expressions, by mpmath's interval arithmetic with outward rounding.

An interval `x` has the ends `x.a` and `x.b`. A box gives each symbol its `Bounds`.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from fractions import Fraction
from functools import cache, lru_cache, reduce
from typing import TypeAlias

import sympy as sp
from mpmath.ctx_iv import MPIntervalContext, ivmpf
from mpmath.libmp import to_rational

from compartc.system.system import Expr, Symbol

Interval: TypeAlias = ivmpf
# None stands for no bound.
Bounds: TypeAlias = tuple[Fraction | None, Fraction | None]

_LARGEST_EXPONENT = 10**15
_MOST_BITS = 20_000


class Inexact(Exception):
    """A value that exact arithmetic cannot reach. The message says why, for the user."""


class Enclosed(sp.Dummy):  # type: ignore[misc]
    """A real number known by its bounds, and if it is algebraic by a polynomial that it solves."""

    low: Fraction
    high: Fraction
    polynomial: tuple[Fraction, ...]

    @classmethod
    def between(
        cls, low: Fraction, high: Fraction, polynomial: tuple[Fraction, ...] = ()
    ) -> Enclosed:
        """A new number. The polynomial's coefficients start with the constant."""
        number = cls("root", real=True)
        number.low, number.high, number.polynomial = low, high, polynomial
        return number


def fraction(number: Expr) -> Fraction:
    """A SymPy rational as a Python one."""
    return Fraction(int(number.p), int(number.q))


@cache
def arithmetic(bits: int) -> MPIntervalContext:
    """Interval arithmetic of one precision, apart from mpmath's global one."""
    context = MPIntervalContext()
    context.prec = bits
    return context


@lru_cache(maxsize=1024)
def _rational(context: MPIntervalContext, numerator: int, denominator: int) -> Interval:
    return context.mpf(numerator) / denominator


@cache
def _slack(bits: int) -> Interval:
    return 1 + arithmetic(bits).mpf([-16, 16]) / 2**bits


def ends(interval: Interval) -> Bounds:
    """The ends of an interval, moved outward if they are too long to write."""

    def end(point: Interval, outward: int) -> Fraction | None:
        negative, mantissa, exponent, _ = raw = point._mpi_[0]
        if not mantissa:
            return None if exponent else Fraction(0)
        if abs(exponent) < _MOST_BITS:
            return Fraction(*map(int, to_rational(raw)))
        sign = -1 if negative else 1
        if sign == outward:
            return None if exponent > 0 else Fraction(sign, 2**1000)
        return Fraction(sign * 2**1000 if exponent > 0 else 0)

    return end(interval.a, -1), end(interval.b, 1)


class Enclosure:
    """Bounds on expressions while their symbols range over a box.

    Where a box reaches outside the domain of a function, `Inexact` is raised. If `lenient`, the
    bounds are instead those of the part where the expression has a value.
    """

    def __init__(
        self, box: Mapping[Symbol, Bounds] | None = None, bits: int = 200, lenient: bool = False
    ) -> None:
        self.iv, self.lenient = arithmetic(bits), lenient
        self._done = {x: self.span(*bounds) for x, bounds in (box or {}).items()}
        self._slack = _slack(bits)

    def __call__(self, expression: Expr) -> Interval:
        if expression not in self._done:
            self._done[expression] = self._value(expression)
        return self._done[expression]

    def number(self, value: Fraction | int) -> Interval:
        """A rational number."""
        return _rational(self.iv, value.numerator, value.denominator)

    def span(self, low: Fraction | None, high: Fraction | None) -> Interval:
        """All between two ends."""
        first = "-inf" if low is None else self.number(low).a
        return self.iv.mpf([first, "inf" if high is None else self.number(high).b])

    def power(self, base: Interval, exponent: Fraction | int) -> Interval:
        """A rational power."""
        if exponent < 0:
            return self._inverse(self.power(base, -exponent))
        if exponent.denominator == 1:
            return base**exponent.numerator
        return self.exp(self.number(exponent) * self._log(self._within(base, base.a >= 0, 0)))

    def exp(self, x: Interval) -> Interval:
        """The exponential, whose argument is cut off where mpmath would not finish."""
        low = "-inf" if x.a < -_LARGEST_EXPONENT else min(x.a, _LARGEST_EXPONENT)
        high = "inf" if x.b > _LARGEST_EXPONENT else max(x.b, -_LARGEST_EXPONENT)
        return self._rising(self.iv.exp, self.iv.mpf([low, high]), exact_at=0)

    def log(self, x: Interval) -> Interval:
        """The natural logarithm."""
        return self._log(self._within(x, x.a > 0, 0))

    def _log(self, x: Interval) -> Interval:
        return self._rising(self.iv.log, x, exact_at=1)

    def _rising(
        self, function: Callable[[Interval], Interval], x: Interval, exact_at: int
    ) -> Interval:
        # mpmath rounds an approximation outward, which could still miss by part of the last bit.
        low, high = (function(e) * (1 if e == exact_at else self._slack) for e in (x.a, x.b))
        return self.iv.mpf([low.a, high.b])

    def _within(self, x: Interval, inside: bool, low: int) -> Interval:
        if inside:
            return x
        if not self.lenient:
            raise Inexact("a function is taken outside its domain")
        return self.iv.mpf([low, x.b if x.b > low else "inf"])

    def _inverse(self, x: Interval) -> Interval:
        if x.a > 0 or x.b < 0:
            return 1 / x
        if not self.lenient:
            raise Inexact("a divisor may be zero")
        if x.a == 0 and x.b > 0:
            return self.iv.mpf([(1 / x.b).a, "inf"])
        return -self._inverse(-x) if x.a < 0 and x.b == 0 else self.span(None, None)

    def _value(self, e: Expr) -> Interval:
        if e.is_Rational:
            return self.number(fraction(e))
        if isinstance(e, Enclosed):
            return self.span(e.low, e.high)
        if e in (sp.pi, sp.E):
            return self.iv.pi * self._slack if e == sp.pi else self.exp(self.iv.mpf(1))
        if e.is_Add or e.is_Mul:
            return reduce(self.iv.fadd if e.is_Add else self.iv.fmul, map(self, e.args))
        if e.is_Pow and e.exp.is_Rational:
            return self.power(self(e.base), fraction(e.exp))
        if e.is_Pow:
            return self.exp(self(e.exp) * self.log(self(e.base)))
        if isinstance(e, sp.Max | sp.Min):
            pick, each = max if isinstance(e, sp.Max) else min, list(map(self, e.args))
            return self.iv.mpf([pick(x.a for x in each), pick(x.b for x in each)])
        if isinstance(e, sp.Piecewise):
            return self._branch(e)
        if isinstance(e, sp.Function) and len(e.args) == 1:
            return self._function(e, self(e.args[0]))
        return self._unknown(e)

    def _branch(self, e: Expr) -> Interval:
        """The value of a choice, if each comparison in it comes out the same all over the box."""
        for value, condition in e.args:
            gaps = {test: self(test.lhs - test.rhs) for test in condition.atoms(sp.Rel)}
            if any(0 in gap for gap in gaps.values()):
                break
            if condition.xreplace(
                {t: t.func(1 if gap.a > 0 else -1, 0) for t, gap in gaps.items()}
            ):
                return self(value)
        return self._unknown(e)

    def _function(self, e: Expr, x: Interval) -> Interval:
        iv = self.iv
        match e.func.__name__:
            case "exp":
                return self.exp(x)
            case "log":
                return self.log(x)
            case "Abs":
                return abs(x)
            case "sign":
                return iv.mpf([int(end > 0) - int(end < 0) for end in (x.a, x.b)])
            case "floor" | "ceiling":
                low, high = (None if v is None else fraction(e.func(v)) for v in ends(x))
                return self.span(low, high)
            case "sin" | "cos" as name:
                return getattr(iv, name)(x) if abs(x).b < 2**iv.prec else iv.mpf([-1, 1])
            case "tan":
                return self(sp.sin(e.args[0])) * self._inverse(self(sp.cos(e.args[0])))
            case "atan":
                return self._rising(self._arctangent, x, exact_at=0)
            case "sinh" | "cosh" | "tanh":
                return self(e.rewrite(sp.exp))
            case "asinh" | "acosh" | "atanh":
                return self(e.rewrite(sp.log))
            case "asin" | "acos" as name:
                angle = 2 * sp.atan(e.args[0] / (1 + sp.sqrt(1 - e.args[0] ** 2)))
                return self(angle if name == "asin" else sp.pi / 2 - angle)
        return self._unknown(e)

    def _arctangent(self, x: Interval) -> Interval:
        if self.iv.isinf(x):
            return self.iv.pi / (2 if x > 0 else -2)
        return self.iv.atan2(x, self.iv.mpf(1))

    def _unknown(self, e: Expr) -> Interval:
        if self.lenient:
            return self.span(None, None)
        raise Inexact(f"`{e}` has no exact value")


def estimate(number: Expr, bits: int = 200) -> Fraction:
    """A rational that is very near a constant."""
    if number.is_Rational:
        return fraction(number)
    low, high = ends(Enclosure(bits=bits)(number))
    if low is None or high is None:
        raise Inexact("a number is too large")
    return (low + high) / 2
