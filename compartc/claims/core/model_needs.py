"""Picks out the operations of a model that a claim reads, and that so must have a value."""

from __future__ import annotations

from collections.abc import Iterable, Iterator

import sympy as sp

from compartc.calculus import roots
from compartc.claims.core.constants import Exact
from compartc.system.algebra import free
from compartc.system.system import REGIME, Claim, Expr, Need, Symbol


def read_by(claim: Claim, exact: Exact, place: int) -> Iterator[Need]:
    """The needs of the rates and the noise under each `L`, and of the parameters in use."""
    terms, written = exact.terms, claim.model_needs
    functions = [need.arguments[0] for need in claim.needs if need.operation == "L"]
    moved = _symbols(functions) & terms.system.moving | ({REGIME} if functions else set())
    rates = [c.rate for c in terms.channels if not moved.isdisjoint(c.change)]
    shaken = moved | _behind(rates, exact) - terms.system.moving
    found = [need for rows, needs in written.rates if rows & moved for need in needs]
    for need in (need for rows, needs in written.noises if rows & shaken for need in needs):
        # A root in the noise has a value everywhere.
        power = need.operation == "^" and not exact(need.arguments[1], place).is_integer
        if not (power or need.operation == "sqrt"):
            arguments = tuple(roots.guarded(terms.system, a) for a in need.arguments)
            found.append(need._replace(arguments=arguments))
    yield from found

    read = [side for left, _, right in claim.relations for side in (left, right)]
    read += [claim.condition, *rates, *([] if claim.expression is None else [claim.expression])]
    read += [g for column in terms.raw_columns for x, g in column.items() if x in moved]
    read += [a for need in (*claim.needs, *found) for a in need.arguments]
    used = _behind(read, exact)
    for parameter, needs in written.parameters:
        yield from needs if parameter in used and exact.follows(parameter) else ()


def _symbols(expressions: Iterable[Expr]) -> frozenset[Symbol]:
    return frozenset().union(*map(free, expressions))


def _behind(expressions: Iterable[Expr], exact: Exact) -> set[Symbol]:
    """The symbols in some expressions, and those in the declarations that they follow."""
    found = set(_symbols(expressions))
    pending = list(found)
    for name in pending:
        constant = exact.constants.get(name)
        if constant and exact.follows(name):
            fresh = _symbols(a for a in constant.arguments if isinstance(a, sp.Basic)) - found
            found |= fresh
            pending += fresh
    return found
