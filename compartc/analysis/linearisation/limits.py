"""The limit of an expression as some states fall to zero from above.

At a kink, such as a capped treatment `min(k*I, c)`, it takes the branch in force just above zero.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping

import sympy as sp
from sympy.core.relational import Relational

from compartc.analysis.linearisation.structure import Structure, lapse, sign
from compartc.analysis.linearisation.timeout import in_time
from compartc.calculus.derivatives import partial
from compartc.system.algebra import free, in_order, rebuilt, substitution
from compartc.system.system import Expr, Symbol

_UNDEFINED = (sp.nan, sp.zoo, sp.oo, -sp.oo, sp.Limit, sp.AccumBounds)


class Limit:
    """Call it on an expression. NaN stands for no limit."""

    def __init__(
        self, structure: Structure, signs: Mapping[Expr, int], states: Iterable[Symbol]
    ) -> None:
        small = {x: sp.Dummy(positive=True) for x in states}
        self._inside, self._small = substitution(small), frozenset(small.values())
        self._structure, self._signs, self._done = structure, signs, dict[Expr, Expr]()

    def __call__(self, expression: Expr) -> Expr:
        try:
            value = self._zero(near := self._inside(expression))
        except (TypeError, ValueError):  # A comparison met an infinity, or has no single outcome.
            return sp.nan
        if value.has(sp.nan) and len(used := free(near) & self._small) == 1:
            value = in_time(lambda: sp.limit(near, *used, 0, "+"), 1.0)
        return sp.nan if value is None or value.has(*_UNDEFINED) else value

    def _zero(self, e: Expr) -> Expr:
        if e not in self._done and not self._small.isdisjoint(free(e)):
            self._done[e] = self._at_zero(e)
        return self._done.get(e, e)

    def _at_zero(self, e: Expr) -> Expr:
        if isinstance(e, Relational):
            return self._holds(e)
        args = list(map(self._zero, e.args))
        if e.is_Pow and args[0] == 0:
            return (sp.zoo, sp.S.One, sp.S.Zero)[sign(args[1], self._signs) + 1]
        if isinstance(e, sp.Min | sp.Max):
            way = 1 if isinstance(e, sp.Min) else -1
            for first in args:
                if all(self._signed(way * (other - first)).is_nonnegative for other in args):
                    return first
        return sp.S.Zero if e.is_Symbol else rebuilt(e, args)

    def _holds(self, relation: Expr) -> Expr:
        """A comparison just above zero. Where its sides are equal at zero, their slopes decide."""
        compare, gap = relation.func, relation.lhs - relation.rhs
        level = self._zero(gap)
        if (known := self._signed(level)).is_positive or known.is_negative:
            return compare(1 if known.is_positive else -1, 0)
        slopes = [self._zero(partial(x)(gap)) for x in in_order(free(gap) & self._small)]
        outcomes = {compare(self._plain(slope), 0) for slope in slopes if slope != 0}
        if level == 0 and len(outcomes) > 1:
            raise ValueError("the branch depends on the mix of classes")
        tied = sp.And(*outcomes) if outcomes else compare(0, 0)
        return (sp.Ne(level, 0) & compare(level, 0)) | (sp.Eq(level, 0) & tied)

    def _plain(self, e: Expr) -> Expr:
        known = self._signed(e)
        return sp.S.One if known.is_positive else sp.S.NegativeOne if known.is_negative else e

    def _signed(self, e: Expr) -> Expr:
        """An expression in symbols that carry what is known of their signs in every regime."""
        amounts = free(e) & self._structure.system.compartments
        known = {x: sp.Dummy(nonnegative=True) for x in amounts}
        for constant in self._structure.at_kinks:
            if not sign(lapse(constant), self._signs):
                known[constant] = sp.Dummy(positive=True)
            elif sign(-constant, self._signs) < 1:
                known[constant] = sp.Dummy(nonnegative=True)
        return e.xreplace(known)
