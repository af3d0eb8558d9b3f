"""How an expression behaves as one state goes to infinity, read from its form and not from values.

Each part is `size * x^power + O(x^rest)`, so nothing overflows and no far bend is missed.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from functools import reduce
from typing import NamedTuple

import sympy as sp

from compartc.system.algebra import ByRegime, Root, free
from compartc.system.system import Expr, Symbol

# A logarithm is below every power, and this one stands for them.
_SLOW = 0.01
_SATURATING = {sp.tanh: 1.0, sp.atan: math.pi / 2, sp.sign: 1.0}


class Far(NamedTuple):
    """`size * x^power + O(x^rest)`. The size is 0 where no leading term is known."""

    size: float
    power: float
    rest: float = -math.inf

    @property
    def bound(self) -> float:
        """A power that the expression does not outgrow."""
        return max(self.power, self.rest)


def within(power: float) -> Far:
    """Anything that is `O(x^power)`."""
    return Far(0.0, -math.inf, power)


_UNKNOWN = within(math.inf)


def far_out(expression: Expr, x: Symbol, values: Mapping[Symbol, Expr], way: int = 1) -> Far:
    """The expression as `way * x` grows, with numbers for the other symbols."""

    def visit(e: Expr) -> Far:
        if x not in free(e):
            return _constant(e.xreplace(values))
        if e == x:
            return Far(way, 1)
        if e.is_Add or e.is_Mul:
            return reduce(_sum if e.is_Add else _product, map(visit, e.args))
        if isinstance(e, ByRegime):
            return visit(e.args[1 + int(e.args[0].xreplace(values))])
        if isinstance(e, sp.Piecewise):
            for n, (value, condition) in enumerate(e.args):
                if (known := holds(condition)) is None:
                    return _any_of(visit(pair.expr) for pair in e.args[n:])
                if known:
                    return visit(value)
            return _UNKNOWN
        if e.is_Pow or isinstance(e, Root):
            base, exponent = e.args
            if x in free(exponent):
                return _function(sp.exp, _product(visit(exponent), visit(sp.log(base))))
            return _raised(visit(base), visit(exponent).size, isinstance(e, Root))
        if isinstance(e, sp.Max | sp.Min):
            return reduce(lambda a, b: _extreme(a, b, isinstance(e, sp.Max)), map(visit, e.args))
        return _function(e.func, visit(e.args[0])) if len(e.args) == 1 else _UNKNOWN

    def holds(condition: Expr) -> bool | None:
        if x not in free(condition):
            return bool(condition.xreplace(values))
        if isinstance(condition, sp.Rel):
            gap = visit(condition.lhs - condition.rhs).size
            return bool(condition.func(gap, 0)) if gap else None
        inner = list(map(holds, condition.args))
        return None if None in inner else bool(condition.func(*inner))

    return visit(sp.sympify(expression))


def _constant(number: Expr) -> Far:
    return _far(float(number), 0) if number.is_real and number.is_number else _UNKNOWN


def _far(size: float, power: float, rest: float = -math.inf) -> Far:
    if not math.isfinite(size) or math.isnan(rest):
        return _UNKNOWN
    return Far(size, power, rest) if size and power > rest else within(rest)


def _any_of(parts: Iterable[Far]) -> Far:
    return within(max(part.bound for part in parts))


def _sum(a: Far, b: Far) -> Far:
    if not math.isclose(a.power, b.power, abs_tol=1e-12):
        high, low = (a, b) if a.power > b.power else (b, a)
        return _far(high.size, high.power, max(high.rest, low.bound))
    if a.size != -b.size and math.isclose(a.size, -b.size, rel_tol=1e-12):
        return _any_of([a, b])  # Rounding hides whether they cancel.
    return _far(a.size + b.size, a.power, max(a.rest, b.rest))


def _product(a: Far, b: Far) -> Far:
    return _far(a.size * b.size, a.power + b.power, max(a.bound + b.rest, a.rest + b.bound))


def _raised(base: Far, exponent: float, is_root: bool) -> Far:
    if not base.size:
        return within(base.rest * exponent) if exponent > 0 else _UNKNOWN
    if base.size < 0 and (is_root or exponent % 1):
        return within(-math.inf) if is_root else _UNKNOWN
    size, power = _constant(sp.Float(base.size) ** sp.Rational(exponent)), base.power * exponent
    return _product(size, Far(1, power, power + base.rest - base.power))


def _extreme(a: Far, b: Far, greatest: bool) -> Far:
    gap = _sum(a, b._replace(size=-b.size)).size
    return (a if (gap > 0) == greatest else b) if gap else _any_of([a, b])


def _function(function: sp.FunctionClass, inner: Far) -> Far:
    if function is sp.Abs:
        return inner._replace(size=abs(inner.size))
    if function in (sp.floor, sp.ceiling):
        return _sum(inner, within(0))
    if inner.power > 0 and function in _SATURATING:
        return Far(math.copysign(_SATURATING[function], inner.size), 0, -inner.power)
    if function is sp.exp and inner.power > 0 and inner.size < 0:
        return within(-math.inf)
    if function in (sp.log, sp.asinh) and inner.size and inner.power:
        return within(_SLOW)
    if function in (sp.exp, sp.log, sp.tanh) and inner.power <= 0 > inner.rest:
        # These are smooth at the limit of their argument.
        limit, gap = (inner.size, inner.rest) if inner.power == 0 else (0.0, inner.bound)
        return _sum(_constant(function(sp.Float(limit))), within(gap))
    bounded = inner.bound <= 0 and function in (sp.exp, sp.sinh, sp.cosh, sp.asinh)
    return within(0) if bounded or function in (sp.sin, sp.cos, *_SATURATING) else _UNKNOWN
