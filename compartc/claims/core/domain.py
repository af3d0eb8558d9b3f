"""What must hold for an expression to have a value, and for it to be twice differentiable."""

from __future__ import annotations

from collections.abc import Iterator

import sympy as sp

from compartc.claims.core.region import Fact
from compartc.system.algebra import parts
from compartc.system.system import Expr


def needs(expression: Expr, smooth: bool = False) -> list[Fact]:
    """The conditions of each division, root and log. If `smooth`, of their derivatives too."""
    found = (fact for part in parts([expression]) for fact in _needs(part, smooth))
    return [f for f in dict.fromkeys(found) if not (f.expression.is_Rational and f.expression > 0)]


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
