"""Poisson draws: by inversion for small means, and otherwise by transformed rejection.

The latter is PTRS, from Hörmann, "The transformed rejection method for generating Poisson random
variables".
"""

from __future__ import annotations

import math
from typing import Any

from compartc.runtime.native.jit.elementary import absolute, exp, floor, log, sqrt
from compartc.runtime.native.jit.pointers import shared
from compartc.runtime.native.random.streams import normal, uniform

# Beyond the second, doubles cannot evaluate the test for rejection, and the skew is under 1e-6.
_SMALL, _NORMAL = 10.0, 1e12


@shared
def poisson(streams: Any, at: int, mean: float) -> Any:
    """One draw from the stream at `stream + lane`. A mean that is not positive gives 0."""
    if not mean > 0.0:
        return 0.0
    if mean < _SMALL:
        return _inverted(uniform(streams, at), mean)
    if mean > _NORMAL:
        return floor(mean + sqrt(mean) * normal(streams, at) + 0.5)
    b = 0.931 + 2.53 * sqrt(mean)
    a = 0.02483 * b - 0.059
    while True:
        u, v = uniform(streams, at) - 0.5, uniform(streams, at)
        edge = 0.5 - absolute(u)
        k = floor((2 * a / edge + b) * u + mean + 0.43)
        if edge >= 0.07 and v * (b - 2) <= 0.9277 * (b - 2) - 3.6224:
            return k
        if k >= 0.0 and (edge >= 0.013 or v <= edge):
            height = v * (1.1239 + 1.1328 / (b - 3.4)) / (a / (edge * edge) + b)
            if _accepts(height, k, mean):
                return k


@shared
def _inverted(draw: float, mean: float) -> float:
    if draw <= 1.0 - mean:
        return 0.0
    k, term = 0.0, exp(-mean)
    while draw > term and term > 1e-18:
        draw -= term
        k += 1.0
        term *= mean / k
    return k


@shared
def _accepts(height: float, k: float, mean: float) -> Any:
    """Whether a height is under the probability of k. Stirling's series stands for a large k!."""
    if k < _SMALL:
        probability = exp(-mean)
        for n in range(int(k)):
            probability *= mean / (n + 1)
        return height <= probability
    series = (1 / 12 - (1 / 360 - 1 / (1260 * k * k)) / (k * k)) / k
    return log(height * sqrt(2 * math.pi * k)) <= k - mean - k * log(k / mean) - series
