"""What has been shown so far of where each state ends up without infection.

Each argument in this package narrows the range that a state stays in at last, given the ranges of
the states that drive it. A state is `settled` once its range is its proposed rest.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Collection, Iterable, Sequence
from functools import cached_property, lru_cache, reduce

import networkx as nx
import numpy as np
import sympy as sp

from compartc.analysis.linearisation.batch import Points
from compartc.analysis.linearisation.bounds import bounds
from compartc.analysis.linearisation.disease_free import Boundary, around, straddles
from compartc.analysis.linearisation.system import Block
from compartc.calculus.derivatives import partial
from compartc.calculus.faces import on_face, separated
from compartc.runtime.types import Array, Mask
from compartc.system.algebra import free
from compartc.system.system import Expr, Symbol

# A class that fades is never quite empty, which a condition or a ratio can tell.
TRACE = 1e-30
_ROUNDING = 1e-13


class Layout:
    """The dependencies among the states of a boundary, which all points share."""

    def __init__(self, whole: Boundary) -> None:
        self.whole, self.vectors = whole, [whole.drift, *whole.columns]
        self.noisy = frozenset[Symbol]().union(*whole.columns)
        self._order = {x: n for n, x in enumerate(whole.states)}

    @cached_property
    def groups(self) -> dict[Block, Block]:
        """The groups of states that all drive each other, upstream first, with their ancestors."""
        condensed, above = nx.condensation(self.whole.graph), dict[int, set[Symbol]]()
        members = nx.get_node_attributes(condensed, "members")
        for n in nx.topological_sort(condensed):
            above[n] = set().union(*(above[m] | members[m] for m in condensed.predecessors(n)))
        return {self.ordered(members[n]): self.ordered(each) for n, each in above.items()}

    @cached_property
    def slopes(self) -> dict[Symbol, list[tuple[int, Symbol, Expr]]]:
        """By row: the vector, the column and the entry of each Jacobian. The drift is vector 0."""
        found = defaultdict[Symbol, list[tuple[int, Symbol, Expr]]](list)
        by = {x: partial(x) for x in self.whole.states}
        for n, vector in enumerate(self.vectors):
            for row, e in vector.items():
                found[row] += [(n, x, by[x](e)) for x in self.ordered(free(e))]
        return found

    @cached_property
    def amounts(self) -> frozenset[Symbol]:
        """The compartments that noise cannot take below zero."""
        return frozenset(
            x
            for x in self.whole.linear.system.compartments.intersection(self.whole.states)
            if all(on_face(column[x], x) == 0 for column in self.whole.columns if x in column)
        )

    def ordered(self, states: Iterable[Symbol]) -> Block:
        """Those of some symbols that are states here, in the model's order."""
        return tuple(sorted(self._order.keys() & set(states), key=self._order.__getitem__))

    def constants(self, states: Iterable[Symbol]) -> list[Symbol]:
        """The constants in the equations of some states."""
        used = set().union(*(free(e) for x in states for e in self.whole.coefficients(x)))
        return sorted(used - self.whole.linear.system.moving, key=str)


layout_of = lru_cache(maxsize=64)(Layout)


class Outlook:
    """The states of a boundary at some points, each with its `start` and its proposed `rest`.

    Unless `sure`, chance has had a hand in the start, as after an event. A `fixed` state never
    moves. Nothing moves a `quiet` state from its rest, and a `smooth` one has no jump there.
    """

    def __init__(
        self, points: Points, whole: Boundary, start: Array, rest: Array, sure: bool
    ) -> None:
        self.points, self.whole, self.layout, self.sure = points, whole, layout_of(whole), sure
        places = {x: n for n, x in enumerate(whole.linear.system.symbols) if x in whole.graph}
        self.start, self.rest = ({x: a[:, n] for x, n in places.items()} for a in (start, rest))
        self.low = {x: self.filled(0 if x in self.layout.amounts else -np.inf) for x in places}
        self.high = {x: self.filled(np.inf) for x in places}
        self.settled = {x: np.zeros(points.count, bool) for x in places}
        self.fixed = self._fixed()
        for x, chosen in self.fixed.items():
            self.rest[x] = np.where(chosen, self.start[x], self.rest[x])
            self.settle([x], chosen)
        self.quiet, self.smooth = self._at_rest()

    def filled(self, value: float) -> Array:
        """One value at every point."""
        return np.full(self.points.count, value, float)

    def all(self, masks: dict[Symbol, Mask], states: Iterable[Symbol]) -> Mask:
        """The points at which all of some states have a property."""
        return reduce(np.logical_and, (masks[x] for x in states), np.ones(self.points.count, bool))

    def moving(self, states: Iterable[Symbol]) -> Block:
        """Those of some states that are not fixed at every point."""
        return self.layout.ordered(x for x in states if not self.fixed[x].all())

    def settle(self, states: Iterable[Symbol], chosen: Mask) -> None:
        """Record that some states tend to their rest, at the chosen points."""
        for x in states if chosen.any() else ():
            low, high = self.close(x, _ROUNDING)
            self.low[x] = np.where(chosen, low, self.low[x])
            self.high[x] = np.where(chosen, high, self.high[x])
            self.settled[x] = self.settled[x] | chosen

    def close(self, x: Symbol, share: float) -> tuple[Array, Array]:
        """The range of a state that has all but reached its rest."""
        reach = np.where(self.fixed[x], 0, share * np.abs(self.rest[x]) + TRACE)
        least = 0 if x in self.whole.linear.system.compartments else -np.inf
        return np.maximum(self.rest[x] - reach, least), self.rest[x] + reach

    def box(self, expressions: Iterable[Expr]) -> dict[Symbol, tuple[Array, Array]]:
        """The range at last of each state in some expressions."""
        used = self.layout.ordered(set().union(*map(free, expressions)))
        return {x: (self.low[x][:, None], self.high[x][:, None]) for x in used}

    def at_rest(self) -> dict[Symbol, Array]:
        """The proposed rest, as `Points.values` takes it."""
        return {x: value[:, None] for x, value in self.rest.items()}

    def jacobians(self, states: Block) -> list[Array]:
        """The slopes at the rest of the drift and of each noise: by point, regime, row, column."""
        place, shape = {x: n for n, x in enumerate(states)}, (len(states), len(states))
        found = defaultdict[int, Array](lambda: np.zeros((*self.points.shape, *shape)))
        _ = found[0]
        for row in states:
            for (n, x, _), value in zip(self.layout.slopes[row], self._slopes[row], strict=True):
                if x in place:
                    found[n][..., place[row], place[x]] = value
        return list(found.values())

    def is_certain(self, states: Collection[Symbol]) -> Mask:
        """Where neither noise nor the regime appears in the equations of some states."""
        if not self.layout.noisy.isdisjoint(states) or len(self.points.active) == 1:
            return np.full(self.points.count, self.layout.noisy.isdisjoint(states))
        values = self.points.throughout.values(self.layout.constants(states), {})
        return np.asarray((values == values[:, :1]).all(axis=(1, 2)))

    def totals(self, boundary: Boundary, states: Block) -> Array:
        """The projection onto the totals of some states that no term changes, at each point.

        Any other state that they read counts as a constant, at its rest.
        """
        places, weights = _terms(boundary, states)
        parts = [sp.Add.make_args(weight) for weight in weights]
        sizes = [sp.Add(*(sp.Abs(part, evaluate=False) for part in each)) for each in parts]
        values = self.points.throughout.values([*weights, *sizes], self.at_rest())
        value, size = np.split(np.nan_to_num(values, nan=1), 2, axis=-1)
        width = max((n for _, n in places), default=0) + len(states)
        matrix = np.zeros((*self.points.shape, width, len(states)))
        chosen = ..., [n for _, n in places], [row for row, _ in places]
        matrix[chosen] = np.where(np.abs(value) <= 1e-15 * size, 0, value)
        matrix /= np.abs(matrix).max(axis=-1, keepdims=True) + 1e-300
        stacked = matrix.reshape(self.points.count, -1, len(states))
        _, singular, right = np.linalg.svd(stacked, full_matrices=False)
        kept = right * (singular <= _ROUNDING)[..., None]
        return np.asarray(kept.swapaxes(1, 2) @ kept)

    def on_leaf(self, totals: Array, states: Block) -> Mask:
        """Whether the rest has the totals of the start."""
        start, rest = (np.array([each[x] for x in states]).T for each in (self.start, self.rest))
        gap = np.abs(totals @ (start - rest)[..., None]).max(axis=(1, 2))
        sure = self.sure | ~totals.any(axis=(1, 2))
        return np.asarray(sure & (gap <= 1e-8 * (np.abs(start) + np.abs(rest)).max(axis=1)))

    @cached_property
    def _slopes(self) -> dict[Symbol, Array]:
        rows = [self.layout.slopes[x] for x in self.whole.states]
        values = self.points.values((e for row in rows for *_, e in row), self.at_rest())
        parts = np.split(np.moveaxis(values, -1, 0), np.cumsum(list(map(len, rows)))[:-1])
        return dict(zip(self.whole.states, parts, strict=True))

    @cached_property
    def _entries(self) -> tuple[list[Symbol], list[Expr]]:
        pairs = [(x, e) for x in self.whole.states for e in self.whole.coefficients(x)]
        return [x for x, _ in pairs], [e for _, e in pairs]

    def _by_state(self, holds: Mask) -> dict[Symbol, Mask]:
        found = {x: np.ones(self.points.count, bool) for x in self.whole.states}
        for x, each in zip(self._entries[0], np.asarray(holds.all(axis=1)).T, strict=True):
            found[x] &= each
        return found

    def _fixed(self) -> dict[Symbol, Mask]:
        points, entries = self.points.throughout, self._entries[1]
        at = {x: value[:, None] for x, value in self.start.items()}
        near = bounds(points, entries, around(at, 1e-15))
        zero = (points.values(entries, at) == 0) | (straddles(near) & near.continuous)
        own = self._by_state(zero & self.sure)
        groups = self.layout.groups.items()
        return {x: self.all(own, (*group, *above)) for group, above in groups for x in group}

    def _at_rest(self) -> tuple[dict[Symbol, Mask], dict[Symbol, Mask]]:
        box, known = {}, {x: np.isfinite(rest) for x, rest in self.rest.items()}
        for x in self.whole.states:
            ends = zip(self.close(x, 1e-9), (self.low[x], self.high[x]), strict=True)
            low, high = (np.where(known[x], near, far)[:, None] for near, far in ends)
            box[x] = low, high
        near = bounds(self.points, self._entries[1], box)
        quiet = {x: each & known[x] for x, each in self._by_state(straddles(near)).items()}
        return quiet, self._by_state(near.continuous)


@lru_cache(maxsize=256)
def _terms(boundary: Boundary, states: Block) -> tuple[Sequence[tuple[int, int]], list[Expr]]:
    """The row and the number of each distinct term in the drift and the noise, and its weight."""
    numbers, found = dict[tuple[int, Expr], int](), {}
    for n, vector in enumerate([boundary.drift, *boundary.columns]):
        for row, x in enumerate(states):
            for part, weight in separated(vector.get(x, sp.S.Zero), frozenset(states)).items():
                found[row, numbers.setdefault((n, part), len(numbers))] = weight
    return list(found), list(found.values())
