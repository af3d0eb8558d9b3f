"""Rewrites expressions to read as a modeller writes them: `beta S I / N`, not `I S beta / ...`."""

from __future__ import annotations

from collections.abc import Callable

import sympy as sp

from compartc.system.algebra import size
from compartc.system.system import Expr, System, symbol


class _State(sp.Symbol):  # type: ignore[misc]
    """A symbol that SymPy prints after the other factors, and by its place among the states."""

    __slots__ = ("place",)

    def _hashable_content(self) -> tuple[object, ...]:
        return (*super()._hashable_content(), self.place)

    def sort_key(self, order: str | None = None) -> tuple[object, ...]:
        return (3, 2, "State"), (1, (f"{self.place:05}",)), sp.S.One.sort_key(), sp.S.One


def named_sums(system: System) -> dict[Expr, Expr]:
    """The symbol that stands for each sum which has a `let`."""
    return {e: sp.Symbol(n) for n, e in [*system.lets.items()][::-1] if e.is_Add and size(e) > 2}


def states_last(system: System) -> Callable[[Expr], Expr]:
    """A rewriting, for printing alone, after which the states come last in each product."""
    marked = {}
    for place, x in enumerate(system.symbols):
        for name in (x.name, x.name.partition("[")[0]):
            state = marked[symbol(name)] = sp.Symbol.__xnew__(_State, name, real=True)
            state.place = place
    return lambda expression: expression.xreplace(marked)
