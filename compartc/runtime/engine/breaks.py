"""Finds the times at which a model's coefficients jump or kink, by interval bisection."""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import ArrayLike

from compartc.errors import fault, warn
from compartc.runtime.engine.enclosures import Regime, distinct_regimes, subdivided
from compartc.runtime.features import TIME
from compartc.runtime.instance import Instance
from compartc.runtime.types import Array

_MOST_JUMPS, _MOST_CELLS, _BATCH = 5_000_000, 2**20, 2**15
# Cells in doubt may outnumber by this much the jumps that they are known to hold.
_DOUBT = 8
# Doubles crowd around zero, so a jump there is placed only to this share of the run.
_FINEST = 1e-40


def breaks(instance: Instance, start: float, end: float) -> Array:
    """The knots of the inputs, and the first time of each new value of a condition or a floor."""
    if not instance.info.inputs and TIME not in instance.features:
        return np.empty(0)

    def find() -> Array:
        tables = (instance.tables[table.name][0] for table in instance.info.inputs)
        knots = np.unique(np.concatenate([[], *tables]))
        found = [knots[(knots > start) & (knots < end)]]
        edges = np.concatenate([[start], found[0], [end]])
        if TIME in instance.features and start < end:
            found += [_bisected(regime, edges) for regime in distinct_regimes(instance)]
        return np.unique(np.concatenate(found))

    return instance.remembered(("breaks", start, end), find)


def pieces(
    instance: Instance, start: float, end: float, cuts: ArrayLike = ()
) -> tuple[Array, Array]:
    """The ends of the stretches between the breaks and any `cuts`, clear of them by `blur`."""
    edges = np.union1d(np.append([start, end], breaks(instance, start, end)), cuts)
    low, high = edges[:-1] + blur(start, end), edges[1:] - blur(start, end)
    return low[low < high], high[low < high]


def blur(start: float, end: float) -> float:
    """How far rounding may move a jump, from one way of writing it to another."""
    return 16 * math.ulp(max(abs(start), abs(end)))


def _bisected(regime: Regime, edges: Array) -> Array:
    """A cell is dropped only once its bounds show that nothing changes within it."""
    low, high, found = edges[:-1], edges[1:], [np.empty(0)]
    finest = _FINEST * (edges[-1] - edges[0])
    if not len(regime.results(regime.program.code.breakpoints, edges[:1])):
        return found[0]
    while len(low):
        low, high, _ = subdivided(low, high)
        batches = (slice(n, n + _BATCH) for n in range(0, len(low), _BATCH))
        doubtful, differs = np.hstack([_judged(regime, low[b], high[b]) for b in batches])
        jumps = int(differs.sum())
        if jumps > _MOST_JUMPS:
            remedy = "make the conditions and floors in `t` change less often"
            raise fault("E206", "the rates jump millions of times in this run", remedy=remedy)
        if np.count_nonzero(doubtful) > max(_MOST_CELLS, _DOUBT * jumps):
            warn(
                f"a condition or a floor in time cannot be decided from t = {low[doubtful][0]:.6g} "
                f"on, so a window shorter than {(high - low)[doubtful].max():.2g} may be missed. "
                "Its two sides stay equal, or it changes millions of times: simplify it, or "
                "shorten the run."
            )
            doubtful = differs
        located = high <= np.maximum(np.nextafter(low, np.inf), low + finest)
        found.append(high[differs & located])
        low, high = low[doubtful & ~located], high[doubtful & ~located]
    return np.concatenate(found)


def _judged(regime: Regime, low: Array, high: Array) -> Array:
    """Whether something may change in each cell, and whether it differs between the ends."""
    function = regime.program.code.breakpoints
    least, most = regime.bounds(function, low, high)
    first, last = (regime.results(function, t) for t in (low, high))
    # A floor that is NaN at both ends has no bounds, and no jumps to find.
    defined = ~(np.isnan(first) & np.isnan(last))
    doubtful = ((least != most) & defined).any(axis=0)
    return np.array([doubtful, doubtful & ((first != last) & defined).any(axis=0)])
