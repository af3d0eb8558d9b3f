"""Roots that SymPy merges as it multiplies, as when `sqrt(x)*sqrt(x)` becomes `x`.

In a noise each of them is zero below zero, so the product must be too.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator

import sympy as sp

from compartc.system.algebra import Cut, are_whole
from compartc.system.system import Expr


def lost(operands: Iterable[Expr], result: Expr) -> list[Expr]:
    """The roots among the factors of some operands that their product or power no longer shows."""
    written = [root for operand in operands for root in _roots(operand)]
    kept = list(_roots(result)) if written else []
    return [root for root in written if not any(_cut_alike(root, other) for other in kept)]


def as_conditions(expression: Expr) -> Expr:
    """The expression with each `Cut` as an `if`."""
    return expression.replace(
        Cut, lambda x, p: sp.Piecewise((1, sp.Ge(x, 0, evaluate=False) | are_whole([p])), (0, True))
    )


def _roots(expression: Expr) -> Iterator[Expr]:
    for factor in sp.Mul.make_args(expression):
        if factor.is_Pow and not (factor.exp.is_integer or factor.base.is_number):
            yield factor
            yield from _roots(factor.base)


def _cut_alike(root: Expr, other: Expr) -> bool:
    both_fractions = root.exp.is_integer is False and other.exp.is_integer is False
    return bool(root.base == other.base and (both_fractions or (root.exp - other.exp).is_integer))
