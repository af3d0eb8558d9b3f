"""Means and deviations that can be merged, for many cells at once."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from compartc.runtime.statistics import rows
from compartc.runtime.types import Array


@dataclass(frozen=True)
class Moments:
    """Of `count` values in each cell. A cell that met NaN is NaN throughout.

    The deviation is kept rather than its square, which would leave the range of doubles for a
    state that has decayed to 1e-200.
    """

    count: int
    mean: Array
    std: Array
    least: Array
    most: Array

    @classmethod
    def of(cls, values: Array) -> Moments:
        """The moments of values by (cell, sample)."""
        return cls(values.shape[1], *rows.moments(values))

    def __add__(self, other: Moments) -> Moments:
        """Chan, Golub and LeVeque, "Algorithms for computing the sample variance"."""
        count = self.count + other.count
        first, second = self.count / count, other.count / count
        least, most = np.minimum(self.least, other.least), np.maximum(self.most, other.most)
        with np.errstate(all="ignore"):
            mean = np.clip(first * self.mean + second * other.mean, least, most)
            within = np.hypot(math.sqrt(first) * self.std, math.sqrt(second) * other.std)
            std = np.hypot(within, math.sqrt(first * second) * (self.mean - other.mean))
        return Moments(count, mean, std, least, most)


def merged(total: Moments | None, more: Moments) -> Moments:
    """A running total, which starts as None."""
    return more if total is None else total + more
