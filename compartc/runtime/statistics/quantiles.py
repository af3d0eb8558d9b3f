"""One quantile of many cells, in one pass and in memory that does not grow with the paths.

Paths come in random order, so the first of them show roughly where a quantile of all will lie.
Only a window around that place is kept, and it narrows as more arrive: Munro and Paterson,
"Selection and sorting with limited storage". Values outside it are only counted.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from compartc.runtime.statistics.counts import Counts
from compartc.runtime.types import Array, Integers

# By Bernstein's inequality, a quantile leaves its window less than once in a million times. That
# costs a second run, and no accuracy.
DEVIATIONS = 5.5


class Window:
    """The values near one quantile of `total` paths, in about so many `buckets` a cell.

    `pilot` holds the first paths, sorted in each cell, and `bounds` are the window's ends there.
    With infinite `deviations` it keeps the whole range.
    """

    def __init__(
        self, level: float, total: int, pilot: Array, buckets: int, deviations: float
    ) -> None:
        self._level, self._total = level, total
        self._buckets, self._deviations = buckets, deviations
        seen = pilot.shape[1]
        first, last = self._ranks(seen)
        # NaN is sorted last. A cell that holds it has no quantile, so its window is empty.
        void = np.isnan(pilot[:, -1])
        self.bounds = (
            np.where(void, np.inf, pilot[:, first] if first >= 0 else -np.inf),
            np.where(void, -np.inf, pilot[:, last] if last < seen else np.inf),
        )
        self._below, self._kept = Counts.sift(pilot, *self.bounds)
        self._pending: list[Counts] = []
        self._backlog = 0

    def add(self, below: Integers, inside: Counts) -> None:
        """Take in what `Counts.sift` found with these `bounds`."""
        self._below += below
        self._pending.append(inside)
        self._backlog += len(inside.keys) + len(below)
        if self._backlog > len(below) * self._buckets:
            self._merge()
            self._kept = self._kept.limited(2 * self._buckets)

    def narrow(self, seen: int) -> None:
        """Let go of the values that cannot be needed, now that `seen` paths have been added."""
        self._merge()
        if not len(self._kept.keys):
            return
        kept, (low, high) = self._kept, self.bounds
        first, last = (rank - self._below for rank in self._ranks(seen))
        start, end = kept.locate(first)[0], kept.locate(last)[0]
        rises, falls = self._holds(first), self._holds(last)
        self.bounds = (
            np.where(rises, np.fmax(low, kept.edges(start)[0]), low),
            np.where(falls, np.fmin(high, kept.edges(end)[1]), high),
        )
        cells, places = kept.cells, np.arange(len(kept.keys))
        under = places < np.where(rises, start, 0)[cells]
        over = places > np.where(falls, end, len(places))[cells]
        self._below += kept.select(under).sizes
        self._kept = kept.select(~(under | over)).limited(self._buckets)

    def quantile(self) -> tuple[Array, NDArray[np.bool_]]:
        """The quantile once all paths are added, and whether it lay within the window."""
        self._merge()
        rank = self._level * (self._total - 1)
        if not len(self._kept.keys):
            return np.full(len(self._below), np.nan), np.zeros(len(self._below), bool)
        ranks = math.floor(rank) - self._below, math.ceil(rank) - self._below
        found = self._holds(ranks[0]) & self._holds(ranks[1])
        return _between(self._value(ranks[0]), self._value(ranks[1]), rank % 1), found

    def _ranks(self, seen: int) -> tuple[int, int]:
        """Between which of the first `seen` paths, in sorted order, the quantile of all lies."""
        variance = seen * self._level * (1 - self._level) * (1 - seen / self._total)
        margin = min(seen + 1, self._deviations * (math.sqrt(variance) + self._deviations / 3) + 2)
        return math.floor(self._level * seen - margin), math.ceil(self._level * seen + margin)

    def _holds(self, ranks: Integers) -> NDArray[np.bool_]:
        return (ranks >= 0) & (ranks < self._kept.sizes)

    def _value(self, ranks: Integers) -> Array:
        buckets, shares = self._kept.locate(ranks)
        return _between(*self._kept.spans(buckets), shares)

    def _merge(self) -> None:
        if self._pending:
            self._kept = Counts.total([self._kept, *self._pending])
        self._pending, self._backlog = [], 0


def exact(levels: Sequence[float], values: Array) -> list[Array]:
    """Quantiles of sorted values by (cell, path), as `numpy.quantile` defines them."""
    ranks = [level * (values.shape[1] - 1) for level in levels]
    return [_between(values[:, math.floor(r)], values[:, math.ceil(r)], r % 1) for r in ranks]


def _between(low: Array, high: Array, share: Array | float) -> Array:
    with np.errstate(all="ignore"):
        return np.where((low == high) | np.isinf(low), low, low + share * (high - low))
