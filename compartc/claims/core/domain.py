"""What must hold for an expression to have a value, and for it to be twice differentiable."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence

import sympy as sp

from compartc.claims.core.region import Fact
from compartc.system.algebra import substitution
from compartc.system.arithmetic import FUNCTIONS
from compartc.system.system import Expr

_ARGUMENT = sp.Dummy(real=True)


def needs(expression: Expr, smooth: bool = False) -> list[Fact]:
    """The conditions of each division, root and log. If `smooth`, of their derivatives too.

    A branch of an `if` needs them only where it is taken.
    """
    found, seen, pending = list[Fact](), set[Expr](), [expression]
    while pending:
        if (part := pending.pop()) in seen:
            continue
        seen.add(part)
        if isinstance(part, sp.Piecewise):
            reached = sp.true
            for value, condition in part.args:
                found += only_where(reached, needs(condition, smooth))
                found += only_where(reached & condition, needs(value, smooth))
                reached &= ~condition
        else:
            found += _needs(part, smooth)
            pending += part.args
    return _distinct(found)


def of_operation(operation: str, arguments: Sequence[Expr]) -> list[Fact]:
    """The conditions of `^`, or of one of the language's functions, whatever its result is."""
    if operation == "^":
        return _distinct(_needs(sp.Pow(*arguments, evaluate=False), smooth=False))
    put = substitution({_ARGUMENT: arguments[0]})
    general = needs(FUNCTIONS[operation](_ARGUMENT))
    return _distinct(Fact(put(e), relation) for e, relation in general)


def only_where(condition: Expr, facts: Iterable[Fact]) -> list[Fact]:
    """Facts that are to hold under a condition, as facts that are true everywhere else."""
    return [Fact(sp.Piecewise((e, condition), (1, True)), relation) for e, relation in facts]


def unconditional(fact: Fact) -> Fact:
    """A fact without the conditions that `only_where` gave it, for a message."""
    e = fact.expression
    while isinstance(e, sp.Piecewise) and len(e.args) == 2 and e.args[1].expr == 1:
        e = e.args[0].expr
    return Fact(e, fact.relation)


def _distinct(facts: Iterable[Fact]) -> list[Fact]:
    return [f for f in dict.fromkeys(facts) if not (f.expression.is_Rational and f.expression > 0)]


def _needs(e: Expr, smooth: bool) -> Iterator[Fact]:
    edge = ">" if smooth else ">="
    if e.is_Pow and e.exp.is_Integer:
        yield from [Fact(e.base, "!=")] * bool(e.exp < 0)
    elif e.is_Pow:
        harmless = e.exp.is_Rational and e.exp > (2 if smooth else 0)
        yield Fact(e.base, ">=" if harmless else ">")
    elif isinstance(e, sp.log):
        yield Fact(e.args[0], ">")
    elif isinstance(e, sp.tan):
        yield Fact(sp.cos(e.args[0]), "!=")
    elif isinstance(e, sp.asin | sp.acos | sp.atanh):
        yield Fact(1 - e.args[0] ** 2, ">" if isinstance(e, sp.atanh) else edge)
    elif isinstance(e, sp.acosh):
        yield Fact(e.args[0] - 1, edge)
