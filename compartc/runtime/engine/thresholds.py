"""Finds thresholds, windows and pulses in the states that paths cross, by interval bisection.

Two runs can both step over such a thing and agree. So the drift and the noise are bounded along
straight lines between the saved states.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from compartc.runtime.engine.breaks import pieces
from compartc.runtime.engine.enclosures import Regime, subdivided
from compartc.runtime.engine.time_terms import bends_in_states
from compartc.runtime.engine.worker import Saved
from compartc.runtime.generated import Function
from compartc.runtime.instance import Instance
from compartc.runtime.intervals import Interval
from compartc.runtime.types import Array, Integers

# The change of the drift within a step may move a state by this share of its largest size.
_SHARE = 0.01
_PATHS, _MOST_PIECES, _MOST_CELLS, _LEVELS = 4, 1024, 128, 20


class Crossing(NamedTuple):
    """The longest step that follows the sharpest change of a rate, and where that is."""

    step: float
    row: int
    time: float


def sharpest(instance: Instance, times: Array, saved: Saved, dt: float) -> Crossing | None:
    """What `dt` is too long for on the first few paths, if anything."""
    code, states = instance.program.code, saved.states[: len(instance.info.states)]
    sizes, found = np.abs(states).mean(axis=2).max(axis=1), []
    if bends_in_states(instance, code.drift):
        found.append(_sharpest(_Lines(instance, times, saved, code.drift), sizes, dt))
    if bends_in_states(instance, code.diffusion):
        # The squared noise is to the variance what the drift is to the mean.
        rows = [row for row, _ in instance.info.diffusion_entries]
        variances = sizes * np.maximum(states.std(axis=2).max(axis=1), _SHARE * sizes)
        met = _sharpest(_Lines(instance, times, saved, code.diffusion, 2), variances[rows], dt)
        found.append(met._replace(row=rows[met.row]))
    return min((met for met in found if met.step < dt), default=None)


def _sharpest(lines: _Lines, sizes: Array, dt: float) -> Crossing:
    """`sizes` are those of what each of the function's results is the rate of."""
    instance, times, saved = lines.instance, lines.times, lines.saved
    low, high = pieces(instance, float(times[0]), float(times[-1]), times)
    stride, paths = len(low) // _MOST_PIECES + 1, min(_PATHS, saved.states.shape[2])
    low, high = np.repeat(low[::stride], paths), np.repeat(high[::stride], paths)
    path, sizes = np.arange(len(low)) % paths, sizes[:, None]
    # A state that never moved is as large as what it may have missed.
    still, seen = sizes == 0, []
    with np.errstate(all="ignore"):
        for _ in range(_LEVELS):
            first, last, spread = lines.rates(low, high, path)
            seen.append((low, high - low, np.abs(last - first)))
            excess = np.fmax.reduce(spread / sizes, initial=0) * np.minimum(high - low, dt) / _SHARE
            worst = np.argsort(-excess, kind="stable")[: min(_MOST_CELLS, (excess > 1).sum())]
            areas = np.minimum(np.abs(first), np.abs(last)) * (high - low) / paths
            sizes = sizes + still * np.nansum(
                np.delete(areas, worst, axis=1), axis=1, keepdims=True
            )
            low, high, parents = subdivided(low[worst], high[worst])
            if not len(low):
                break
            path = path[worst][parents]
        starts, widths, changes = map(np.hstack, zip(*seen, strict=True))
        steps = np.maximum(widths, _SHARE * sizes / changes)
    steps[~(np.isfinite(changes) & (steps < dt) & (sizes > 0))] = math.inf
    row, cell = np.unravel_index(steps.argmin(), steps.shape)
    return Crossing(float(steps[row, cell]), int(row), float(starts[cell]))


@dataclass(frozen=True)
class _Lines:
    """A generated function to a power, along straight lines between the saved states."""

    instance: Instance
    times: Array
    saved: Saved
    function: Function
    power: int = 1

    def rates(self, low: Array, high: Array, path: Integers) -> tuple[Array, Array, Array]:
        """By (row, cell): the rates at both ends, and the distance between their bounds."""
        times, (states, regimes) = self.times, self.saved
        slot = np.minimum(times.searchsorted(low, "right"), len(times) - 1) - 1
        start = states[:, slot, path]
        slope = (states[:, slot + 1, path] - start) / (times[slot + 1] - times[slot])
        a, b = (start + slope * (t - times[slot]) for t in (low, high))
        regime = Regime(self.instance, 0 if regimes is None else regimes[slot, path].astype(int))
        function, power = self.function, self.power
        box = [*map(Interval, np.minimum(a, b), np.maximum(a, b))]
        least, most = regime.bounds(function, low, high, box)
        first, last = regime.results(function, low, a), regime.results(function, high, b)
        spread = (most - least) * (np.abs(most) + np.abs(least)) ** (power - 1)
        return first**power, last**power, np.where(np.isnan(first) & np.isnan(last), 0, spread)
