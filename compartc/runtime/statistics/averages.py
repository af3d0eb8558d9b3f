"""The standard error of a time average, and signs that it cannot be trusted."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from compartc.runtime.statistics.moments import Moments
from compartc.runtime.types import Array

# With this many paths, their own averages are enough to show the error.
ENOUGH_PATHS = 32
_BATCHES = 256
_FEWEST_INDEPENDENT, _DRIFT_DEVIATIONS = 20, 4.5
# Changes that are not worth a warning, as shares of the mean and of the deviation.
_NEGLIGIBLE, _SLIGHT = 1e-4, 0.02


def batch_count(paths: int, samples: int) -> int:
    """Into how many stretches of time each path is cut."""
    return min(2 if paths >= ENOUGH_PATHS else _BATCHES, samples)


@dataclass(frozen=True)
class Averages:
    """What is kept of the means over stretches of time.

    That is the moments, over paths, of each path's mean and of the change between its halves.
    Few paths also keep the means themselves, by (quantity, path, stretch).
    """

    means: Moments
    changes: Moments
    batches: Array | None

    @classmethod
    def of(cls, batches: Array, paths: int) -> Averages:
        """From the means by (quantity, path, stretch) of some of a run's `paths`."""
        half = batches.shape[2] // 2
        with np.errstate(all="ignore"):
            means = batches.mean(axis=2)
            changes = batches[..., half:].mean(axis=2) - batches[..., :half].mean(axis=2)
        return cls(
            Moments.of(means), Moments.of(changes), batches if paths < ENOUGH_PATHS else None
        )

    def __add__(self, other: Averages) -> Averages:
        batches = None
        if self.batches is not None and other.batches is not None:
            batches = np.concatenate([self.batches, other.batches], axis=1)
        return Averages(self.means + other.means, self.changes + other.changes, batches)

    def stderr(self) -> Array:
        """The standard error of the mean over all paths and times."""
        if self.batches is not None:
            return _correlated(self.batches)
        # A trend or a season is common to all paths. It shows between their halves instead.
        with np.errstate(all="ignore"):
            common = np.maximum(np.abs(self.changes.mean) - 2 * _independent(self.changes), 0)
        return np.asarray(np.hypot(_independent(self.means), common / 2))

    def unsettled(self, overall: Moments) -> NDArray[np.bool_]:
        """Which quantities still drift, or have hardly forgotten where they were."""
        least, freedom = _NEGLIGIBLE * np.abs(overall.mean), self.changes.count - 1
        found = self.stderr() > np.maximum(overall.std / math.sqrt(_FEWEST_INDEPENDENT), least)
        if freedom:
            least = np.maximum(least, _SLIGHT * overall.std)
            # About the quantile of Student's t that is as rare as so many normal deviations.
            errors = math.sqrt(freedom * math.expm1(_DRIFT_DEVIATIONS**2 / freedom))
            found |= np.abs(self.changes.mean) > np.maximum(
                errors * _independent(self.changes), least
            )
        return np.asarray(found)


def _independent(moments: Moments) -> Array:
    return np.asarray(moments.std / np.sqrt(moments.count - 1))


def _correlated(batches: Array) -> Array:
    """The initial positive sequence of Geyer, "Practical Markov chain Monte Carlo".

    All paths are centred on one mean, so that those which disagree for good raise the error.
    """
    _, paths, count = batches.shape
    pooled = Moments.of(batches.reshape(len(batches), -1))
    with np.errstate(all="ignore"):
        scale = np.where(pooled.std > 0, pooled.std, 1)[:, None, None]
        spectrum = np.fft.rfft((batches - pooled.mean[:, None, None]) / scale, 2 * count)
        lagged = np.fft.irfft(np.abs(spectrum) ** 2).mean(axis=1)[:, : count // 2 * 2] / count
        pairs = lagged[:, ::2] + lagged[:, 1::2]
        time = 2 * (pairs * np.cumprod(pairs > 0, axis=1)).sum(axis=1) - 1
        # Estimating the mean uses up one independent value.
        independent = np.maximum(paths * count / np.maximum(time, 1) - 1, 1)
        return np.asarray(pooled.std / np.sqrt(independent))
