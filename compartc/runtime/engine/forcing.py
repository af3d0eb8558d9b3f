"""How quickly each term in time alone changes, from a bisection that no pulse can hide from."""

from __future__ import annotations

from typing import cast

import numpy as np

from compartc.runtime import stopping
from compartc.runtime.engine.breaks import blur, pieces
from compartc.runtime.engine.enclosures import subdivided
from compartc.runtime.engine.time_terms import Term, time_terms
from compartc.runtime.features import TIME
from compartc.runtime.instance import Instance
from compartc.runtime.intervals import Interval, interval
from compartc.runtime.types import Array

# A cell is resolved once a term's bounds there span no more than this share of its range.
_RESOLVED = 1 / 8
# Beyond this many cells in doubt, a random choice of them stands for the rest.
_MOST_CELLS, _BATCH = 2**10, 2**15


def paces(instance: Instance, start: float, end: float) -> list[float]:
    """For each term, its total variation over the area between it and its median, jumps aside.

    That is the angular frequency of a wave, and about one over the width of a pulse.
    """
    if TIME not in instance.features or start == end:
        return []

    def measure() -> list[float]:
        low, high = pieces(instance, start, end)
        with np.errstate(all="ignore"):
            return [_pace(term, low, high, blur(start, end)) for term in time_terms(instance)]

    return instance.remembered(("paces", start, end), measure)


def _pace(term: Term, low: Array, high: Array, finest: float) -> float:
    weight, least, most, leaves = 1.0, np.inf, -np.inf, [np.empty((4, 0))]
    while len(low):
        low, high, _ = subdivided(low, high)
        batches = (slice(n, n + _BATCH) for n in range(0, len(low), _BATCH))
        first, last, spread = np.hstack([_enclosed(term, low[b], high[b]) for b in batches])
        ends = np.concatenate([first, last])
        ends = ends[np.isfinite(ends)]
        least, most = ends.min(initial=least), ends.max(initial=most)
        allowed = max(_RESOLVED * (most - least), 1e-12 * abs(most) if len(ends) else 0)
        defined = np.isfinite(first) | np.isfinite(last)
        doubtful = defined & (spread > allowed) & (high - low > finest)
        done = ~doubtful & np.isfinite(last - first)
        leaves.append(np.array([first, last, high - low, np.full(len(low), weight)])[:, done])
        low, high = low[doubtful], high[doubtful]
        if len(low) > _MOST_CELLS:
            weight *= len(low) / _MOST_CELLS
            kept = np.random.default_rng(0).choice(len(low), _MOST_CELLS, replace=False)
            low, high = low[kept], high[kept]
    if not most - least > 1e-9 * abs(most):
        return 0.0
    first, last, widths, weights = np.hstack(leaves)
    return _variation_over_area(first, last, widths, weights) if len(first) else 0.0


def _enclosed(term: Term, low: Array, high: Array) -> Array:
    """The values at the ends of each cell, and the distance between the bounds."""
    stopping.check()
    bounds, found = interval(term(Interval(low, high))), np.empty((3, len(low)))
    found[0], found[1] = cast(Array, term(low)), cast(Array, term(high))
    found[2] = bounds.high - bounds.low
    return found


def _variation_over_area(first: Array, last: Array, widths: Array, weights: Array) -> float:
    middles, lengths = (first + last) / 2, widths * weights
    order = np.argsort(middles)
    median = middles[order[np.cumsum(lengths[order]).searchsorted(lengths.sum() / 2)]]
    # The geometric mean gives no area to a wide cell that only ends on the flank of a pulse.
    area = lengths @ (np.sqrt(np.abs(first - median)) * np.sqrt(np.abs(last - median)))
    return float((weights / area) @ np.abs(last - first)) if area else 0.0
