"""Infers the infected classes of a model that does not name them.

They are a smallest set of compartments that stays empty once it is empty, and that can multiply:
a minimal siphon, in the sense of Angeli, De Leenheer and Sontag, "A Petri net approach to the
study of persistence in chemical reaction networks".
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping, Sequence
from functools import cache

import sympy as sp

from compartc.analysis.linearisation.incidence import Incidence
from compartc.analysis.linearisation.signs import ZERO, Signs
from compartc.analysis.linearisation.structure import Piece, Structure, Unanswered, moved
from compartc.calculus.faces import on_face
from compartc.system.algebra import free, in_order
from compartc.system.system import Expr, Symbol

_MOST_TRIED, _MOST_LISTED, _MOST_WAYS = 100_000, 6, 8


def infer(structure: Structure, signs: Signs) -> tuple[Symbol, ...]:
    """The one set of classes that could be the infected."""
    order = structure.system.symbols
    # A rate of growth that is negative at these values still marks its class.
    candidates = _candidates(structure, signs, list(structure.pieces(signs)))
    candidates = candidates or _candidates(structure, signs, list(structure.pieces(None)))
    if len(candidates) == 1:
        return candidates[0]
    if not candidates:
        raise Unanswered(
            "no class is marked as infected, and none looks it; add an `infected` line"
        )
    candidates.sort(key=lambda classes: order.index(classes[0]))
    lines = [f"`infected {', '.join(map(str, classes))}`" for classes in candidates[:_MOST_LISTED]]
    raise Unanswered(
        f"the infected classes are ambiguous; add {' or '.join(lines)}, or list several together"
    )


def _candidates(
    structure: Structure, signs: Signs, pieces: Sequence[Piece]
) -> list[tuple[Symbol, ...]]:
    order = structure.system.symbols
    gains: dict[Symbol, list[Piece]] = defaultdict(list)
    for piece in pieces:
        for x in moved(piece, 1, signs):
            gains[x].append(piece)
    siphons = _siphons(structure.system.compartments, gains, signs)
    found = [s for s in siphons if _multiplies(s, gains)]
    incidences = {s: Incidence(structure, signs, pieces, s) for s in found}
    fed = [s for s in found if incidences[s].clear] or [s for s in found if incidences[s].new]
    return [tuple(x for x in order if x in siphon) for siphon in fed or found]


def _siphons(
    compartments: frozenset[Symbol], gains: Mapping[Symbol, Sequence[Piece]], signs: Signs
) -> list[frozenset[Symbol]]:
    @cache
    def stoppers(rate: Expr) -> list[frozenset[Symbol]]:
        """The smallest sets of compartments that stop a rate by being empty."""
        if not (states := free(rate) & compartments):
            return []
        if rate.is_Mul:
            return _smallest([option for factor in rate.args for option in stoppers(factor)])
        if rate.is_Add:
            options = [frozenset[Symbol]()]
            for term in rate.args:
                options = _smallest([a | b for a in options for b in stoppers(term)])[:_MOST_WAYS]
            if options:
                return options
        if rate.is_Pow and not rate.exp.is_negative and states.isdisjoint(free(rate.exp)):
            return stoppers(rate.base)
        alone = [frozenset([x]) for x in in_order(states)] if len(states) <= _MOST_WAYS else []
        return _smallest([option for option in (*alone, states) if _vanishes(rate, option, signs)])

    found: list[frozenset[Symbol]] = []
    done, tried = {x for x in gains if not all(stoppers(p.rate) for p in gains[x])}, 0
    for first in sorted(in_order(compartments), key=lambda x: x in gains):
        # What is empty so far, what has just joined it, and the ways to stop each open gain.
        pending = [(frozenset[Symbol](), frozenset([first]), list[list[frozenset[Symbol]]]())]
        while pending and (tried := tried + 1) < _MOST_TRIED:
            empty, new, ways = pending.pop()
            # A class that is done is in no siphon, or only in those that have been found.
            if not done.isdisjoint(new):
                continue
            ways = ways + [
                stoppers(p.rate) for x in in_order(new - empty) for p in gains.get(x, ())
            ]
            empty |= new
            ways = [options for options in ways if not any(option <= empty for option in options)]
            if not ways:
                found.append(empty)
            elif not any(siphon <= empty for siphon in found):
                pending += [(empty, option, ways) for option in min(ways, key=len)]
        done.add(first)
    if tried >= _MOST_TRIED:
        raise Unanswered("the model is too large to infer what is infected; add an `infected` line")
    return [siphon for siphon in dict.fromkeys(found) if not any(other < siphon for other in found)]


def _smallest(sets: Sequence[frozenset[Symbol]]) -> list[frozenset[Symbol]]:
    distinct = sorted(dict.fromkeys(sets), key=len)
    return [one for one in distinct if not any(other < one for other in distinct)]


def _vanishes(factor: Expr, states: frozenset[Symbol], signs: Signs) -> bool:
    for x in in_order(states):
        factor = on_face(factor, x)
    # SymPy leaves `min(S, 0)` standing. A parameter that is zero marks no class as uninfected.
    return bool(factor == 0) or (factor.has(sp.Min) and signs.of(factor) == ZERO)


def _multiplies(siphon: frozenset[Symbol], gains: Mapping[Symbol, Sequence[Piece]]) -> bool:
    """Whether the classes have a gain that is more than a move from one of them to another."""
    pieces = (piece for x in siphon for piece in gains.get(x, ()))
    return any(sp.Add(*(piece.change.get(x, 0) for x in siphon)) != 0 for piece in pieces)
