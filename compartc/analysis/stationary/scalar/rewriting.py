"""The same function of one state, in a form that has close bounds and does not overflow."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable
from functools import lru_cache

import sympy as sp

from compartc.system.algebra import extremum, free, parts, rebuilt
from compartc.system.system import Expr, Symbol

_MOST_TERMS = 12


@lru_cache(maxsize=1024)
def boundable(e: Expr, x: Symbol) -> Expr:
    """With each branch held to its condition, and with no quotient of like exponentials."""
    if x not in free(e) or not isinstance(e, sp.Expr):
        return e
    if isinstance(e, sp.Piecewise):
        return _guarded(e, x)
    e = rebuilt(e, (boundable(a, x) for a in e.args))
    return _cancelled(e) if e.is_Mul else e


@lru_cache(maxsize=256)
def exponentials(e: Expr, x: Symbol) -> dict[Expr, Expr]:
    """The factor of each exponential, by its exponent. One may overflow where it still counts."""
    whole = {sp.S.Zero: e}
    if x not in free(e):
        return whole
    if isinstance(e, sp.exp):
        return {e.args[0]: sp.S.One}
    if isinstance(e, sp.sinh | sp.cosh):
        return {e.args[0]: sp.S.Half, -e.args[0]: sp.S.Half * (1 if e.func is sp.cosh else -1)}
    if e.is_Pow and x not in free(e.base):
        return {e.exp * sp.log(e.base): sp.S.One}
    if isinstance(e, sp.Max | sp.Min) and len(e.args) == 2:
        leads = (sp.Ge if isinstance(e, sp.Max) else sp.Le)(*e.args, evaluate=False)
        return _by_branch([(e.args[0], leads), (e.args[1], sp.true)], x) or whole
    if isinstance(e, sp.Piecewise):
        return _by_branch([branch.args for branch in e.args], x) or whole
    squared = e.is_Pow and e.exp == 2
    if not (e.is_Add or e.is_Mul or squared):
        return whole
    operands = [exponentials(operand, x) for operand in ([e.base] * 2 if squared else e.args)]
    if all(each.keys() == {0} for each in operands):
        return whole
    terms = operands[0]
    for other in operands[1:]:
        products = [(u + v, c * d) for u, c in terms.items() for v, d in other.items()]
        pairs = [*terms.items(), *other.items()] if e.is_Add else products
        terms = defaultdict(lambda: sp.S.Zero)
        for u, c in pairs:
            terms[u] += c
        if len(terms) > _MOST_TERMS:
            return whole
    return dict(terms)


def _by_branch(branches: list[tuple[Expr, Expr]], x: Symbol) -> dict[Expr, Expr] | None:
    """The exponentials of each branch, as zero outside it. None if there are none."""
    found = [exponentials(value, x) for value, _ in branches]

    def joined(values: Iterable[Expr]) -> Expr:
        pairs = zip(values, (condition for _, condition in branches), strict=True)
        return sp.Piecewise(*pairs, evaluate=False)

    def only(value: Expr, place: int) -> Expr:
        return joined(value if n == place else sp.S.Zero for n in range(len(branches)))

    terms = {
        only(u, n): only(c, n) for n, each in enumerate(found) for u, c in each.items() if u != 0
    }
    plain = joined(each.get(sp.S.Zero, sp.S.Zero) for each in found)
    return terms | {sp.S.Zero: plain} if terms else None


def _cancelled(e: Expr) -> Expr:
    """`exp(u)/(1 + exp(u))` as `1/(exp(-u) + 1)`, and the same for its powers."""
    for above in (a for a in e.args if isinstance(a, sp.exp)):
        for below in (a for a in e.args if a.is_Pow and a.base.is_Add and a.exp.is_negative):
            shared = sp.exp(-above.args[0] / below.exp)
            if below.exp.is_Integer and any(shared in sp.Mul.make_args(t) for t in below.base.args):
                terms = (sp.powsimp(term / shared, combine="exp") for term in below.base.args)
                others = (a for a in e.args if a not in (above, below))
                return sp.Mul(*others, sp.Add(*terms) ** below.exp)
    return e


def _guarded(e: Expr, x: Symbol) -> Expr:
    """Or bounds would find no value for `sqrt(40 - x) if x < 40 else 0` in a cell about 40."""
    branches: list[tuple[Expr, Expr]] = []
    failed: list[Expr] = []
    for value, condition in e.args:
        value = boundable(value, x)
        if any(_has_edge(part) and x in free(part) for part in parts([value])):
            for test in (*sp.And.make_args(condition), *failed):
                value = _held(value, test, x)
        branches.append((value, condition))
        failed += [~test for test in sp.Or.make_args(condition)]
    return sp.Piecewise(*branches, evaluate=False)


def _has_edge(e: Expr) -> bool:
    return (e.is_Pow and not e.exp.is_Integer) or isinstance(e, sp.log | sp.asin | sp.acos)


def _held(value: Expr, test: Expr, x: Symbol) -> Expr:
    if not isinstance(test, sp.Lt | sp.Le | sp.Gt | sp.Ge):
        return value
    if x not in free(test.lts):
        return _replaced(value, test.gts, extremum(sp.Max, test.args))
    if x not in free(test.gts):
        return _replaced(value, test.lts, extremum(sp.Min, test.args))
    return value


def _replaced(e: Expr, old: Expr, new: Expr) -> Expr:
    return new if e == old else rebuilt(e, (_replaced(a, old, new) for a in e.args))
