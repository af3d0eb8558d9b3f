"""The limit of an expression as some states fall to zero from above, along any ray.

At a kink, such as a capped treatment `min(k*I, c)`, it takes the branch in force just above zero.
Where putting in zeros fails, the leading term on a ray decides. If that depends on the ray, as for
`I1/(I1 + I2)`, there is no limit. A rate whose slopes all have a limit is linear to first order.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import sympy as sp
from sympy.core.relational import Relational

from compartc.analysis.linearisation.signs import POSITIVE, ZERO, Signs
from compartc.analysis.linearisation.timeout import in_time
from compartc.calculus.derivatives import KINKS, along, partial
from compartc.system.algebra import extremum, free, in_order, rebuilt, size, substitution
from compartc.system.system import Expr, Symbol

_UNDEFINED = (sp.nan, sp.zoo, sp.oo, -sp.oo, sp.Limit, sp.AccumBounds)
_LARGEST_CANCELLED, _MOST_DERIVATIVES = 200, 2
# Each comparison as one that fails at a tie, and as one that holds there.
_AT_A_TIE = {each: pair for pair in ((sp.Gt, sp.Ge), (sp.Lt, sp.Le)) for each in pair}


class _Undecided(ValueError):
    """This way of taking the limit does not settle it."""


class _Leading(NamedTuple):
    """At h times the states, an expression is `form * h^order` and terms of higher order."""

    order: Expr
    form: Expr


class Limit:
    """Call it on an expression. NaN stands for no limit."""

    def __init__(self, signs: Signs, states: Iterable[Symbol]) -> None:
        small = {x: sp.Dummy(positive=True) for x in states}
        self._inside, self._small = substitution(small), frozenset(small.values())
        self._signs, self._done = signs, dict[Expr, Expr]()
        self._outward = along({x: x for x in self._small})

    def __call__(self, expression: Expr) -> Expr:
        value = self._on_rays(expression)
        if value is None and len(used := free(near := self._inside(expression)) & self._small) == 1:
            smooth = not near.has(*KINKS)
            value = in_time(lambda: sp.limit(near, *used, 0, "+"), 1.0) if smooth else None
            return sp.nan if value is None or value.has(*_UNDEFINED) else value
        return sp.nan if value is None or self._varies(value) else value

    def depends_on_mix(self, expression: Expr) -> bool:
        """Whether an expression has a limit on each ray, but not the same on all."""
        return (value := self._on_rays(expression)) is not None and self._varies(value)

    def _on_rays(self, expression: Expr) -> Expr | None:
        near = self._inside(expression)
        for find in (self._zero, self._value):
            try:
                return find(near)
            except (TypeError, ValueError):  # SymPy raises these if it compares with an infinity.
                continue
        return None

    def _varies(self, e: Expr) -> bool:
        return not self._small.isdisjoint(free(e))

    def _zero(self, e: Expr) -> Expr:
        """The limit from those of the parts, if each has one."""
        if e not in self._done and self._varies(e):
            if (value := self._at_zero(e)).has(*_UNDEFINED):
                raise _Undecided
            self._done[e] = value
        return self._done.get(e, e)

    def _at_zero(self, e: Expr) -> Expr:
        if isinstance(e, Relational):
            return self._holds(e.func, e.lhs - e.rhs)
        if isinstance(e, sp.Piecewise):
            live = _live((value, self._zero(test)) for value, test in e.args)
            return sp.Piecewise(*((self._zero(value), test) for value, test in live))
        if isinstance(e, sp.sign):
            above, below = (self._holds(compare, e.args[0]) for compare in (sp.Gt, sp.Lt))
            return sp.Piecewise((1, above), (-1, below), (0, True))
        args = list(map(self._zero, e.args))
        if isinstance(e, sp.floor | sp.ceiling):
            level, is_floor = args[0], isinstance(e, sp.floor)
            leaves = self._holds(sp.Lt if is_floor else sp.Gt, e.args[0] - level)
            beyond = sp.ceiling(level) - 1 if is_floor else sp.floor(level) + 1
            return sp.Piecewise((beyond, leaves), (e.func(level), True))
        if e.is_Pow and args[0] == 0:
            return self._power_of_zero(args[1])
        return sp.S.Zero if e.is_Symbol else self._rebuilt(e, args)

    def _power_of_zero(self, exponent: Expr) -> Expr:
        if -1 in (signs := self._signs.of(exponent)):
            raise _Undecided
        is_zero = signs == ZERO if len(signs) == 1 else sp.Eq(exponent, 0)
        return sp.Piecewise((1, is_zero), (0, True))

    def _rebuilt(self, e: Expr, args: Sequence[Expr]) -> Expr:
        if not isinstance(e, sp.Min | sp.Max):
            return rebuilt(e, args)
        way = 1 if isinstance(e, sp.Min) else -1
        for first in args:
            if all(-1 not in self._signs.of(way * (other - first)) for other in args):
                return first
        return extremum(e.func, args)

    def _holds(self, compare: type[Relational], gap: Expr) -> Expr:
        """A comparison just above zero. Where its sides are equal at zero, their slopes decide."""
        if (level := self._zero(gap)) == 0:
            if self._varies(side := self._side(gap)):
                raise _Undecided
            return compare(side, 0)
        if 0 not in self._signs.of(level):
            return compare(self._plain(level), 0)
        slopes = [self._zero(partial(x)(gap)) for x in in_order(free(gap) & self._small)]
        outcomes = {compare(self._plain(slope), 0) for slope in slopes if slope != 0}
        tied = sp.And(*outcomes) if outcomes else compare(0, 0)
        if tied in (sp.true, sp.false) and compare in _AT_A_TIE:
            return _AT_A_TIE[compare][bool(tied)](level, 0)
        return (sp.Ne(level, 0) & compare(level, 0)) | (sp.Eq(level, 0) & tied)

    def _plain(self, e: Expr) -> Expr:
        known = self._signs.of(e)
        return sp.Integer(*known) if len(known) == 1 else e

    def _side(self, gap: Expr) -> Expr:
        """Something with the sign that an expression has just above zero, on each ray."""
        if (form := self._leading(gap).form) == 0 and gap != 0:
            raise _Undecided
        factors = sp.Mul.make_args(sp.factor_terms(form))
        evened = substitution(dict.fromkeys(self._small, sp.S.One))
        is_even = (
            len(free(f) & self._small) < 2 or self._signs.way(f) is not None for f in factors
        )
        kept = (evened(f) if even else f for f, even in zip(factors, is_even, strict=True))
        return self._plain(sp.Mul(*kept))

    def _value(self, e: Expr) -> Expr:
        """The limit on each ray, in the states as its direction."""
        order, form = self._leading(e)
        if (signs := self._signs.of(order)) == POSITIVE:
            return sp.S.Zero
        if signs != ZERO or form.has(*_UNDEFINED):
            raise _Undecided
        if len(used := free(form) & self._small) == 1:
            return substitution(dict.fromkeys(used, sp.S.One))(form)
        return self._cancelled(form)

    def _cancelled(self, form: Expr) -> Expr:
        if not self._varies(form) or size(form) > _LARGEST_CANCELLED or form.has(*KINKS):
            return form
        return form if self._varies(shorter := sp.cancel(form)) else shorter

    def _leading(self, e: Expr, derivatives: int = 0) -> _Leading:
        try:
            if (level := self._zero(e)) != 0:
                return _Leading(sp.S.Zero, level)
        except _Undecided:
            pass
        if e.is_Symbol or e == 0:
            return _Leading(sp.S.One, e)
        found = self._from_parts(e, derivatives)
        if found == (0, 0) and derivatives < _MOST_DERIVATIVES:
            # As in `1 - exp(-I)`. The derivative along the ray multiplies each term by its order.
            order, form = self._leading(self._outward(e), derivatives + 1)
            if self._signs.of(order) == POSITIVE:
                return _Leading(order, form / order)
        return found

    def _from_parts(self, e: Expr, derivatives: int) -> _Leading:
        if isinstance(e, sp.sign):
            return _Leading(sp.S.Zero, sp.sign(self._side(e.args[0])))
        if isinstance(e, sp.Piecewise):
            live = _live((value, self._test(test)) for value, test in e.args)
            order, forms = self._lowest([self._leading(value, derivatives) for value, _ in live])
            return _Leading(order, sp.Piecewise(*zip(forms, (t for _, t in live), strict=True)))
        if isinstance(e, sp.floor | sp.ceiling):
            raise _Undecided
        each = [self._leading(part, derivatives) for part in e.args]
        if e.is_Mul:
            return _Leading(sp.Add(*(p.order for p in each)), sp.Mul(*(p.form for p in each)))
        if e.is_Pow and not self._varies(e.exp):
            if each[0].form == 0 and self._signs.of(e.exp) != POSITIVE:
                raise _Undecided
            return _Leading(each[0].order * e.exp, each[0].form and each[0].form ** e.exp)
        if e.is_Add or isinstance(e, sp.Abs | sp.Min | sp.Max):
            order, forms = self._lowest(each)
            return _Leading(order, self._cancelled(self._rebuilt(e, forms)))
        if (form := rebuilt(e, map(self._value, e.args))).has(*_UNDEFINED):
            raise _Undecided
        return _Leading(sp.S.Zero, form)

    def _test(self, test: Expr) -> Expr:
        """A condition just above zero, on each ray."""
        if not self._varies(test):
            return test
        if isinstance(test, Relational):
            return test.func(self._side(test.lhs - test.rhs), 0)
        return test.func(*map(self._test, test.args))

    def _lowest(self, each: Sequence[_Leading]) -> tuple[Expr, list[Expr]]:
        """The lowest order among some terms, and what each of them has of that order."""
        for lowest, _ in each:
            gaps = [self._signs.of(order - lowest) for order, _ in each]
            if all(gap in (ZERO, POSITIVE) for gap in gaps):
                pairs = zip(each, gaps, strict=True)
                return lowest, [term.form if gap == ZERO else sp.S.Zero for term, gap in pairs]
        raise _Undecided


def _live(branches: Iterable[tuple[Expr, Expr]]) -> list[tuple[Expr, Expr]]:
    """The branches that can be in force. The others need have no limit."""
    kept = []
    for value, test in branches:
        if test != sp.false:
            kept.append((value, test))
        if test == sp.true:
            break
    return kept
