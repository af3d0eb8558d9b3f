"""Densities on bins that suit them, from the fine histograms that a run gathers."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from compartc.runtime.statistics.counts import Counts
from compartc.runtime.types import Array

# The share of time that the bins leave out at either end.
_TAIL = 2e-4
_MEMBERS_CONSULTED, _MOST_BINS = 32, 20


@dataclass(frozen=True)
class Law:
    """A distribution function, linear between rising `points`. `counts` is how many lie below."""

    points: Array
    counts: Array
    is_whole: bool

    @classmethod
    def of(cls, buckets: Counts) -> Law:
        """From the buckets of one cell."""
        low, high = buckets.spans()
        reached = np.cumsum(buckets.counts, dtype=np.float64)
        points, counts = (
            np.ravel([low, high], "F"),
            np.ravel([reached - buckets.counts, reached], "F"),
        )
        return cls(points, counts, bool((low == high).all() and (low % 1 == 0).all()))

    def quantiles(self, *levels: float) -> Array:
        """The values below which these shares of the time are spent."""
        if not len(self.points):
            return np.full(len(levels), np.nan)
        return np.asarray(np.interp(np.multiply(levels, self.counts[-1]), self.counts, self.points))

    def within(self, edges: Array) -> Array:
        """How many values lie in each bin."""
        if not len(self.points):
            return np.zeros(len(edges) - 1)
        return np.diff(np.interp(edges, self.points, self.counts, left=0))

    @property
    def has_heavy_tail(self) -> bool:
        """Whether the tail falls more slowly than x^-2, so that the variance may be infinite."""
        near, far = np.abs(self.quantiles(0.01, 0.99, 0.001, 0.999)).reshape(2, 2).max(axis=1)
        return bool(0 < near * math.sqrt(10) < far)


def shared_edges(laws: Sequence[Law], bins: int) -> Array:
    """Bins for the members of one family: at each place, as fine as any member needs there."""
    laws = sorted((law for law in laws if len(law.points)), key=lambda law: law.quantiles(0.5)[0])
    if not laws:
        return np.array([-0.5, 0.5])
    own = [_edges(law, bins) for law in laws]
    ends = [min(edges[0] for edges in own), max(edges[-1] for edges in own)]
    if len(own) > 1:
        own = own[: -1 : math.ceil(len(own) / _MEMBERS_CONSULTED)] + own[-1:]
        points = np.unique(np.concatenate([ends, *own]))
        crossed = [np.diff(np.interp(points, edges, np.arange(len(edges)))) for edges in own]
        # A gap between members takes one bin.
        needed = np.max(crossed, axis=0)
        reached = np.append(0, np.cumsum(np.where(needed > 0, needed, 1)))
        count = min(round(reached[-1]), _MOST_BINS * bins)
        own = [np.interp(np.linspace(0, reached[-1], count + 1), reached, points)]
    if all(law.is_whole for law in laws) and np.abs(ends).max() < 2**50:
        return np.unique(np.floor(own[0] + 1e-6) + 0.5)
    return np.unique(own[0])


def suits_log_scale(edges: Array) -> bool:
    """Whether the bins are positive and widen greatly."""
    return bool(edges[0] > 0 and edges[-1] - edges[-2] > 20 * (edges[1] - edges[0]))


def _edges(law: Law, bins: int) -> Array:
    """Even bins if they resolve the bulk of the law, and otherwise ones that widen in its tails."""
    low, first, middle, third, high = law.quantiles(_TAIL, 0.25, 0.5, 0.75, 1 - _TAIL)
    # The margin keeps a value at which much time is spent, such as zero, inside the bins.
    margin = 0.5 if law.is_whole else 1e-9 * (high - low) + 4 * math.ulp(abs(low) + abs(high))
    if high - low <= 1e-12 * abs(middle) and not law.is_whole:
        reach = max(1e-6 * abs(middle), 1e-300)
        return np.array([middle - reach, middle + reach])
    if min(2 * (third - first), 4 * (middle - low)) > 20 * (high - low) / bins or high == low:
        if law.is_whole:
            width = math.ceil((high - low + 1) / bins)
            return np.arange(math.floor(low) - 0.5, high + width, width, dtype=np.float64)
        return np.linspace(low - margin, high + margin, bins + 1)
    if low > 0 and high > 10 * low and not law.is_whole:
        return np.geomspace(max(low * (1 - 1e-9), 1e-300), max(high, 1e-299) * (1 + 1e-9), bins + 1)
    scale = max(third - first, 1e-6 * (high - low), 1e-300)
    ends = np.arcsinh((np.array([low - margin, high + margin]) - middle) / scale)
    return np.asarray(middle + scale * np.sinh(np.linspace(ends[0], ends[1], bins + 1)))
