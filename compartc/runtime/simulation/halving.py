"""The error of a step, from pilot paths that are run again with every step cut in two."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from compartc.runtime.types import Array

# No state is held to a size below this share of its largest.
_FLOOR = 0.01
_STRETCHES = 8


@dataclass(frozen=True)
class StepError:
    """The worst error in a mean or a spread, as a share of the state's size, and where it is.

    `share` stands clear of the pilot's sampling noise, which could hide up to `noise` more.
    """

    share: float
    noise: float = 0.0
    row: int = 0
    time: float = math.nan

    def attributes(self) -> dict[str, float]:
        """As a result records it."""
        return {"step_error": self.share, "step_error_noise": self.noise}


def sizes(states: Array) -> Array:
    """By (row, time), the largest mean size from then on, so that passing zero does not count."""
    ahead = np.maximum.accumulate(np.abs(states).mean(axis=2)[:, ::-1], axis=1)[:, ::-1]
    last_stretch = ahead[:, [-max(1, ahead.shape[1] // _STRETCHES)]]
    return np.maximum(np.maximum(ahead, last_stretch), _FLOOR * ahead[:, :1] + 1e-300)


def compared(times: Array, whole: Array, halved: Array, averaged: bool) -> StepError:
    """The gap between two runs of states by (row, time, path), at each time and over stretches.

    Averages over a stretch of time show a steady bias through noise that hides it at one time.
    If `averaged`, only they count.
    """
    broken = [~np.isfinite(x) for x in (whole, halved)]
    lost, lost_halved = (each.any(axis=(0, 1)) for each in broken)
    if lost.all() or (lost != lost_halved).any():
        slot, row = np.argwhere((broken[0] | broken[1]).any(axis=2).T)[0]
        return StepError(math.inf, 0.0, int(row), float(times[slot]))
    if lost.any():  # A few paths that fail at both steps are the model's doing.
        whole, halved = whole[..., ~lost], halved[..., ~lost]
    starts = np.unique(np.arange(_STRETCHES) * len(times) // _STRETCHES)
    lengths, paths = np.diff(starts, append=len(times))[:, None], whole.shape[2]
    scale = sizes(halved)[..., None]
    whole, halved = whole / scale, halved / scale
    worst, highest = StepError(0.0), 0.0
    for gaps in (whole - halved, _spread_gaps(whole, halved)):
        pooled = times[starts], np.add.reduceat(gaps, starts, axis=1) / lengths
        for moments, each in [pooled] if averaged else [pooled, (times, gaps)]:
            gap, error = np.abs(each.mean(axis=2)), each.std(axis=2) / math.sqrt(paths - 1 or 1)
            clear = gap - _beyond_chance(gap.size, paths - 1 or 1) * error
            row, slot = np.unravel_index(clear.argmax(), clear.shape)
            if clear[row, slot] > worst.share:
                worst = StepError(float(clear[row, slot]), 0.0, int(row), float(moments[slot]))
            highest = max(highest, float((gap + error).max()))
    return StepError(worst.share, highest - worst.share, worst.row, worst.time)


def _spread_gaps(first: Array, second: Array) -> Array:
    """Each path's part in the difference between two standard deviations."""
    squares = [(x - x.mean(axis=2, keepdims=True)) ** 2 for x in (first, second)]
    deviations = [np.sqrt(each.mean(axis=2, keepdims=True)) for each in squares]
    return np.asarray((squares[0] - squares[1]) / (deviations[0] + deviations[1] + 1e-300))


def _beyond_chance(count: int, freedom: int) -> float:
    """The standard errors that the largest of `count` Student's t exceeds about once in 100."""
    return math.sqrt(freedom * math.expm1(2 * math.log(20 * count) / freedom))
