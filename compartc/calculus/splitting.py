"""Cuts a model into the parts that the splitting scheme solves one at a time."""

from __future__ import annotations

from collections import defaultdict
from dataclasses import dataclass

import sympy as sp

from compartc.calculus.faces import on_face, separated, stops, subtracts
from compartc.calculus.terms import Channel, Terms, Vector
from compartc.system.algebra import free, in_order
from compartc.system.system import Expr, Symbol


@dataclass(frozen=True)
class NoiseParts:
    """The independent motions by how they are solved.

    Those in `proportional` act as `c*x` and those in `additive` depend on no state, so each list
    is solved exactly and at once. The motions of one group in `general` do not meet.
    """

    proportional: list[int]
    additive: list[int]
    general: list[list[int]]


def noise_parts(terms: Terms) -> NoiseParts:
    """Sort the noise."""
    parts, states = NoiseParts([], [], []), frozenset(terms.system.symbols)
    reads: list[set[Symbol]] = []
    writes: list[set[Symbol]] = []
    for j, column in enumerate(terms.columns):
        read = states & frozenset().union(*map(free, column.values()))
        if not column:
            continue
        if all(terms.intensity(g, x) is not None for x, g in column.items()):
            parts.proportional.append(j)
        elif not read and j not in terms.rooted:
            parts.additive.append(j)
        else:
            moved = states & column.keys()
            clear = (
                n
                for n in range(len(reads))
                if moved.isdisjoint(reads[n]) and writes[n].isdisjoint(read | moved)
            )
            group = next(clear, len(reads))
            if group == len(reads):
                parts.general.append([])
                reads.append(set())
                writes.append(set())
            parts.general[group].append(j)
            reads[group] |= read
            writes[group] |= moved
    return parts


def vanishes(terms: Terms, rate: Expr, x: Symbol) -> bool:
    """Whether `x` is a compartment at whose zero the rate stops."""
    return x in terms.system.compartments and x in free(rate) and on_face(rate, x) == 0


def stopping(terms: Terms, rates: Vector) -> dict[Symbol, Expr]:
    """The compartments at whose zero their rate stops, and at which constants it does."""
    tests = {x: stops(rate, x) for x, rate in rates.items() if vanishes(terms, rate, x)}
    return {x: t if terms.system.moving.isdisjoint(free(t)) else sp.true for x, t in tests.items()}


def guarded(terms: Terms, motion: int) -> dict[Symbol, Expr]:
    """The compartments that a motion must not take below zero, and at which constants.

    They are those at whose zero it vanishes. Demographic noise stands for counts, so it guards all.
    """
    column, compartments = terms.columns[motion], terms.system.compartments
    if motion in terms.demographic:
        return {x: sp.true for x in column if x in compartments}
    return stopping(terms, column)


def drift_pieces(terms: Terms) -> list[Channel]:
    """The Itô drift as channels whose losses stop at zero wherever the model's do.

    A rate such as `k*(A - B)` is two such channels. The terms of `drift` statements are matched
    across equations, so that a loss and the gain that it feeds move together.
    """
    system, pieces = terms.system, []
    matched: dict[Expr, Vector] = defaultdict(lambda: defaultdict(lambda: sp.S.Zero))
    written = {n for n, flow in enumerate(system.flows) if flow.kind == "drift"}
    for n, channel in enumerate(terms.ito_channels):
        free_ends = [
            x
            for x in channel.change
            if x in system.compartments and not vanishes(terms, channel.rate, x)
        ]
        gains_only = all(not subtracts(channel.change[x]) for x in free_ends)
        if n not in written and gains_only and not (free_ends and subtracts(channel.rate)):
            pieces.append(channel)
            continue
        for part, coefficient in _anchored(terms, channel).items():
            if n not in written:
                pieces.append(Channel(channel.change, sp.Mul(coefficient, part)))
                continue
            for x, amount in channel.change.items():
                matched[part][x] += amount * coefficient
    return pieces + [Channel(dict(change), part) for part, change in matched.items()]


def _anchored(terms: Terms, channel: Channel) -> Vector:
    """A rate's parts and their coefficients, with each loss in a part that stops at zero.

    `1 - exp(-X)` vanishes with X though neither of its terms does, so `exp(-X)` is written as
    `(exp(-X) - 1) + 1`.
    """
    moving, amounts = terms.system.moving, terms.system.compartments
    found: Vector = defaultdict(lambda: sp.S.Zero)
    for part, coefficient in separated(channel.rate, moving).items():
        # In a ratio such as S*I/N, the many states of N do not matter.
        inner = frozenset().union(*(free(f) for f in sp.Mul.make_args(part) if not f.is_Symbol))
        for x in in_order(
            inner & (amounts if len(inner & amounts) == 1 else channel.change.keys() & amounts)
        ):
            face = on_face(part, x)
            if face not in (0, sp.nan):
                found[part - face] += coefficient
                part = face
        for rest, factor in separated(part, moving).items():
            found[rest] += coefficient * factor
    return {part: coefficient for part, coefficient in found.items() if coefficient != 0}


def has_single_sources(terms: Terms, pieces: list[Channel]) -> bool:
    """Whether each piece takes from one compartment at most, whichever way it runs."""
    for piece in pieces:
        signs = [subtracts(a) for x, a in piece.change.items() if vanishes(terms, piece.rate, x)]
        if signs.count(True) > 1 or (subtracts(piece.rate) and signs.count(False) > 1):
            return False
    return True
