"""Derivatives along a direction, and a test for expressions that are identically zero.

At a kink the derivative is that of the branch in force, with no delta function: a path spends no
time there.
"""

from __future__ import annotations

import random
from collections.abc import Callable, Mapping

import sympy as sp

from compartc.system.algebra import ByRegime, extremum, free, in_order, size, substitution
from compartc.system.system import REGIME, Expr, Symbol

STEPS = (sp.floor, sp.ceiling, sp.sign)
KINKS = (*STEPS, sp.Abs, sp.Max, sp.Min, sp.Piecewise)

# Beyond these sizes SymPy's rewriting costs seconds, and the cautious answer is given instead.
_EXPANDED, _SIMPLIFIED = 2000, 150


def along(direction: Mapping[Symbol, Expr]) -> Callable[[Expr], Expr]:
    """The operator `sum(direction[x] * d/dx)`. It remembers the subexpressions that it has met."""
    names = frozenset(direction)
    done: dict[Expr, Expr] = {}

    def apply(expression: Expr) -> Expr:
        if expression.is_Symbol:
            return direction.get(expression, sp.S.Zero)
        if names.isdisjoint(free(expression)):
            return sp.S.Zero
        if expression not in done:
            done[expression] = _chain_rule(expression, apply)
        return done[expression]

    return apply


def partial(x: Symbol) -> Callable[[Expr], Expr]:
    """The operator `d/dx`."""
    return along({x: sp.S.One})


def is_zero(expression: Expr) -> bool:
    """True only if the expression is shown to be zero for all values of its symbols."""
    if expression.is_number:
        return bool(expression == 0)
    if _is_nonzero_somewhere(expression) or size(expression) > _EXPANDED:
        return False
    numerator = sp.together(expression).as_numer_denom()[0]
    if sp.expand(numerator) == 0:
        return True
    return size(expression) <= _SIMPLIFIED and sp.simplify(sp.piecewise_fold(expression)) == 0


def _is_nonzero_somewhere(expression: Expr) -> bool:
    draws = random.Random(0)
    point = {x: sp.Float(draws.uniform(0.5, 1.5), 60) for x in in_order(free(expression))}
    try:
        value = substitution(point | {REGIME: sp.S.Zero})(expression)
    except (TypeError, ValueError):  # A comparison met a complex number.
        return False
    return bool(value.is_Number and value.is_finite and abs(value) > 1e-25)


def _chain_rule(e: Expr, d: Callable[[Expr], Expr]) -> Expr:
    args = e.args
    if e.is_Add:
        return sp.Add(*(slope for slope in map(d, args) if slope is not sp.S.Zero))
    if e.is_Mul:
        slopes = [(n, d(factor)) for n, factor in enumerate(args)]
        return sp.Add(*(sp.Mul(*args[:n], s, *args[n + 1 :]) for n, s in slopes if s != 0))
    if e.is_Pow:
        base, exponent = args
        in_base = exponent * base ** (exponent - 1) * d(base) if d(base) != 0 else 0
        return in_base + (e * sp.log(base) * d(exponent) if d(exponent) != 0 else sp.S.Zero)
    if isinstance(e, STEPS):
        return sp.S.Zero
    if isinstance(e, sp.Abs):
        return sp.sign(args[0]) * d(args[0])
    if isinstance(e, sp.Piecewise):
        return sp.Piecewise(*((d(value), condition) for value, condition in args))
    if isinstance(e, sp.Max | sp.Min):
        first, rest = args[0], extremum(e.func, args[1:])
        leads = (sp.Ge if isinstance(e, sp.Max) else sp.Le)(first, rest, evaluate=False)
        return sp.Piecewise((d(first), leads), (d(rest), True))
    if isinstance(e, ByRegime):
        return ByRegime(args[0], *map(d, args[1:]))
    return e.fdiff(1) * d(args[0])
