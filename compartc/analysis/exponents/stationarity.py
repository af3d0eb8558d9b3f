"""Whether simulated states are still moving away, and so have no stationary law.

It is a sign test of late against early states, in which each path has one vote. A lone orbit is
judged by its last quarter against its first.
"""

from __future__ import annotations

import math

import numpy as np

from compartc.analysis.exponents.linear_sde import Experiment
from compartc.runtime.types import Array

# The phases of a cycle alone can sway this share of the votes. A random walk sways 0.46.
_SWAYED = 0.3


def has_no_law(experiment: Experiment, run: Array) -> bool:
    """Judge the driving states of a run, which are by state, time and path."""
    if experiment.is_orbit:
        count = len(experiment.origins)
        return any(_departs(run[..., n::count]) for n in range(count))
    return _spreads(run, _SWAYED * experiment.is_restless)


def fading(run: Array) -> tuple[int, ...]:
    """The positions of the states that are on their way to zero."""
    shrunk = np.abs(run[:, -1]) <= 0.1 * np.abs(run[:, 0])
    return tuple(np.flatnonzero(shrunk.mean(axis=1) > 0.75).tolist())


def _spreads(run: Array, share: float) -> bool:
    """Whether some state is still moving away, or moving apart across the paths."""
    early, late = run[:, 0], run[:, -1]
    middle = np.median(early, axis=1, keepdims=True)
    pairs = ((late, early), (np.abs(late - middle), np.abs(early - middle)))
    scale = 1e-3 * np.abs(early)
    votes = [np.where(np.abs(a - b) > scale, np.sign(a - b), 0).sum(axis=1) for a, b in pairs]
    # A state that falls towards zero does settle, so only a rise in size counts.
    rising = votes[0] * np.sign(np.median(late, axis=1))
    limit = max(5 * math.sqrt(run.shape[-1]), share * run.shape[-1])
    return bool(((rising > limit) | ((votes[1] > limit) & (rising > -limit / 2))).any())


def _departs(run: Array) -> bool:
    """Whether some state of an orbit ends up well beyond all that it met at first."""
    quarters = np.array_split(np.abs(run[:, 0]), 4, axis=1)
    first, last = quarters[0].max(axis=1), quarters[-1]
    return bool(((last.min(axis=1) > 1.001 * first) | (np.median(last, axis=1) > 2 * first)).any())
