"""The equations that go on without infection, and the points at which they have one form.

The `Boundary` is the model on the face of the orthant where the infected classes are empty. A
`Case` adds the numbers: some points, and where the noise-free drift rests at each.
"""

from __future__ import annotations

from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

import networkx as nx
import numpy as np
import sympy as sp

from compartc.analysis.linearisation.batch import Choice, Points
from compartc.analysis.linearisation.bounds import Bounds, bounds
from compartc.analysis.linearisation.structure import Unanswered
from compartc.analysis.linearisation.system import Block, Linearisation, Matrix
from compartc.calculus.kinks import kinks
from compartc.calculus.terms import Channel, Vector, combined
from compartc.errors import listing
from compartc.runtime.types import Array, Mask
from compartc.system.algebra import free, parts
from compartc.system.system import Expr, Symbol, symbol

_PRECISION = 1e-9


class Boundary:
    """The equations of the states that go on without infection, less those that die away."""

    def __init__(self, linear: Linearisation, fading: frozenset[Symbol]) -> None:
        self.linear = linear
        while True:
            self.empty, self._limit = fading, linear.vanishing(fading)
            drift = [Channel(piece.change, piece.rate) for piece in linear.pieces]
            self.flows, self.corrections = self._left(drift), self._left(linear.corrections)
            self.noises = [self._left(channels) for channels in linear.columns]
            self.drift = combined(self.flows + self.corrections)
            self.columns = [combined(channels) for channels in self.noises]
            # A class that noise or one regime refills is not empty after all.
            fading = fading.difference(self.drift, *self.columns)
            if fading == self.empty:
                break
        self.states = tuple(x for x in linear.others if x not in self.empty)

    def reduce(self, expression: Expr) -> Expr:
        """An expression without infection."""
        return self._limit(self.linear.emptied(expression))

    def matrix(self, entries: Matrix) -> Matrix:
        """A matrix of the linearisation, without the classes that die away."""
        reduced = {place: self._limit(entry) for place, entry in entries.items()}
        self.require_hosts(any(entry is sp.nan for entry in reduced.values()))
        return {place: entry for place, entry in reduced.items() if entry != 0}

    def require_hosts(self, undefined: bool = False) -> None:
        """Refuse rates that have no meaning without the classes that die away."""
        if undefined or self._is_hostless:
            raise Unanswered(self.hostless())

    def hostless(self, gone: Collection[Symbol] = ()) -> str:
        """Why there is no rate without the classes that die away, and some more that are `gone`."""
        empty = listing(x for x in self.linear.others if x in self.empty or x in gone)
        return f"without infection nothing is left of {empty}, so a rate is 0/0"

    def drivers(self, expressions: Iterable[Expr]) -> Block:
        """The states in some expressions, with all the states that those depend on."""
        used = frozenset().union(*map(free, expressions)).intersection(self.states)
        reached = used.union(*(nx.ancestors(self.graph, x) for x in used))
        return tuple(x for x in self.states if x in reached)

    def followers(self, states: Collection[Symbol]) -> frozenset[Symbol]:
        """Some states, with all the states that depend on them."""
        return frozenset[Symbol]().union(*nx.bfs_layers(self.graph, list(states)))

    def coefficients(self, x: Symbol) -> list[Expr]:
        """The drift of a state, and its noise."""
        return [vector[x] for vector in (self.drift, *self.columns) if x in vector]

    @cached_property
    def divisors(self) -> list[Expr]:
        """What the rates of the infected divide by, or are capped by."""
        carriers = set(self.linear.carriers)
        rates = [p.rate for p in self.linear.pieces if not carriers.isdisjoint(p.change)]
        edges = [e.base for e in parts(rates) if e.is_Pow and e.exp.is_negative]
        return list(dict.fromkeys([*edges, *kinks(rates, frozenset(carriers))]))

    @cached_property
    def _is_hostless(self) -> bool:
        gone = (e for e in self.divisors if not self.empty.isdisjoint(free(e)))
        return any(self.reduce(e) == 0 for e in gone)

    @cached_property
    def graph(self) -> nx.DiGraph:
        """An edge from each state to those whose equations read it."""
        graph = nx.DiGraph()
        graph.add_nodes_from(self.states)
        for x in self.states:
            used = frozenset().union(*map(free, self.coefficients(x)))
            graph.add_edges_from((source, x) for source in used if source in graph)
        return graph

    def _left(self, channels: Iterable[Channel]) -> list[Channel]:
        others, kept = set(self.linear.others), []
        for channel in channels:
            change = {x: self.linear.fix(a) for x, a in channel.change.items() if x in others}
            if change and (rate := self.reduce(channel.rate)) != 0:
                kept.append(Channel(change, rate))
        return kept


@dataclass(frozen=True, eq=False)
class Case:
    """Points with one `boundary`, on which the same states are `still` and the others random.

    `rest` is the state, by point, at which the noise-free drift comes to rest without infection.
    With several regimes that drift is their average. `start` is the model's own start without
    infection, and stands in where there is no rest. What is still or empty is only proposed, until
    the case has been through `rests.verified`.
    The `killed` classes die out by noise alone. If `eventful`, one-off events have moved the rest.
    A `refusal` says why the points have no threshold.
    """

    points: Points
    boundary: Boundary
    rest: Array
    start: Array
    still: frozenset[Symbol] = frozenset()
    killed: frozenset[Symbol] = frozenset()
    eventful: bool = False
    refusal: str = ""

    @property
    def linear(self) -> Linearisation:
        """The linear equation of a rare infection."""
        return self.boundary.linear

    @cached_property
    def centre(self) -> dict[Symbol, Array]:
        """A typical value of each state without infection, by point."""
        values = np.where(np.isfinite(self.rest), self.rest, self.start)
        centre = {x: values[:, [n]] for n, x in enumerate(self.linear.system.symbols)}
        return centre | {resting(x): value for x, value in centre.items()}

    def random(self, expressions: Iterable[Expr]) -> Block:
        """The random states on which some expressions depend, directly or not."""
        return tuple(x for x in self.boundary.drivers(expressions) if x not in self.still)

    def values(self, expressions: Iterable[Expr], moved: Vector | None = None) -> Array:
        """Expressions at the centre or with some states moved, on the last axis."""
        return self.points.values(expressions, self.centre | (moved or {}))

    def dense(self, matrix: Matrix, block: Sequence[Symbol], moved: Vector | None = None) -> Array:
        """The part of a matrix within a block: by point, regime, row and column."""
        place = {x: n for n, x in enumerate(block)}
        entries = within(matrix, place)
        values = self.values(entries.values(), moved)
        dense = np.zeros((*values.shape[:-1], len(block), len(block)))
        dense[..., [place[x] for x, _ in entries], [place[x] for _, x in entries]] = values
        return dense

    def subset(self, chosen: Choice) -> Case:
        """Some of the points."""
        rest, start = self.rest[chosen], self.start[chosen]
        return replace(self, points=self.points.subset(chosen), rest=rest, start=start)


def resting(x: Symbol) -> Symbol:
    """The symbol of a state's value at the centre, where the state itself is random."""
    return symbol(f"<rest {x.name}>")


def within(matrix: Matrix, block: Collection[Symbol]) -> Matrix:
    """The entries whose row and column are both in a block."""
    return {(row, x): entry for (row, x), entry in matrix.items() if row in block and x in block}


def vanish(points: Points, expressions: Sequence[Expr], at: Mapping[Symbol, Array]) -> Mask:
    """By point and expression: whether it is zero at or right beside a state, in all regimes."""
    near = bounds(points, expressions, around(at, _PRECISION))
    zero = (points.values(expressions, at) == 0) | (straddles(near) & near.continuous)
    return np.asarray(zero.all(axis=1))


def around(at: Mapping[Symbol, Array], share: float) -> dict[Symbol, tuple[Array, Array]]:
    """The box within some share of a state."""
    return {x: (v - share * np.abs(v), v + share * np.abs(v)) for x, v in at.items()}


def straddles(found: Bounds) -> Mask:
    """Whether some bounds have zero between them."""
    return np.asarray((found.low <= 0) & (found.high >= 0))


boundary_of = lru_cache(maxsize=256)(Boundary)
