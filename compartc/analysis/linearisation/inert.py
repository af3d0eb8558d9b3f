"""What a model has in its text that does nothing at its values."""

from __future__ import annotations

from collections.abc import Callable, Collection, Mapping

import sympy as sp

from compartc.analysis.linearisation.signs import ZERO, Signs
from compartc.analysis.linearisation.structure import Structure
from compartc.system.algebra import free, parts, size, substitution
from compartc.system.system import Event, Expr, Symbol, initial_symbol


def silent_terms(structure: Structure, signs: Signs) -> dict[Expr, Expr]:
    """The plain value of each part that reads the time to no effect.

    That is a product with a factor such as `high - low` at zero, a power of one, or a choice among
    equal values.
    """
    clocks, found = structure.system.clocks, dict[Expr, Expr]()
    for e in (e for e in parts(structure.coefficients) if not clocks.isdisjoint(free(e))):
        if e.is_Mul and any(f.is_Add and signs.of(f) == ZERO for f in e.args):
            found[e] = sp.S.Zero
        elif e.is_Pow and signs.of(e.base - 1) == ZERO:
            found[e] = sp.S.One
    # Inner choices come first, so that an outer one takes their plain values.
    for choice in sorted(structure.steps, key=size):
        if all(signs.of(gap) == ZERO for gap in structure.steps[choice]):
            found[choice] = choice.args[-1].expr.xreplace(found)
    return found


def is_idle(event: Event, signs: Signs) -> bool:
    """Whether an event leaves every state as it was, as a pulse that reaches nobody does."""
    changes = (sp.expand_mul(new - x) for x, new in event.assignments.items())
    return all(signs.of(change) == ZERO for change in changes)


def settled_guards(
    structure: Structure,
    signs: Signs,
    fixed: Mapping[Symbol, Expr],
    infected: Collection[Symbol],
) -> dict[Expr, Expr]:
    """The outcome of each guard, as in `I/N if N > 0 else 0`, of a group that never has members.

    The infection cannot enter such a group, so its share there is never taken.
    """
    system, void = structure.system, _never_filled(structure, signs, substitution(fixed))
    emptied, found = substitution(dict.fromkeys(void, sp.S.Zero)), {}
    for guard in structure.guards:
        states = free(guard) & system.moving
        if states <= void and not states.issubset(infected):
            found[guard] = emptied(guard)
    return found


def _never_filled(structure: Structure, signs: Signs, fix: Callable[[Expr], Expr]) -> set[Symbol]:
    """The largest set of compartments that start empty, and that nothing changes while they are."""
    system, terms = structure.system, structure.terms
    void = {x for x in system.compartments if signs.of(initial_symbol(x)) == ZERO}
    vectors = [terms.drift, *terms.columns, *(event.assignments for event in system.events)]
    while True:
        emptied = substitution(dict.fromkeys(void, sp.S.Zero))
        try:
            filled = {x for v in vectors for x in void.intersection(v) if emptied(fix(v[x])) != 0}
        except (TypeError, ValueError):  # A comparison met 0/0.
            return set()
        if not filled:
            return void
        void -= filled
