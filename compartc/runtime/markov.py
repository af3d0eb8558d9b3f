"""Linear algebra of the regime chain, and of correlated noise."""

from __future__ import annotations

import math

import numpy as np

from compartc.runtime.types import Array

_ROUNDING = 1e-12


def stationary_law(generator: Array) -> Array | None:
    """The chain's stationary probabilities, or None if it has more than one closed class."""
    count = len(generator)
    reach = (generator > 0) | np.eye(count, dtype=bool)
    for _ in range(count.bit_length()):
        reach = reach.astype(float) @ reach > 0
    closed = np.flatnonzero(reach.all(axis=0))
    if not len(closed):
        return None
    # Grassmann, Taksar and Heyman's elimination subtracts nothing, so rare regimes stay accurate.
    rates = generator[np.ix_(closed, closed)].copy()
    for n in range(len(closed) - 1, 0, -1):
        rates[:n, n] /= rates[n, :n].sum()
        rates[:n, :n] += np.outer(rates[:n, n], rates[n, :n])
    weights = np.ones(len(closed))
    for n in range(1, len(closed)):
        weights[n] = weights[:n] @ rates[:n, n]
    law = np.zeros(count)
    law[closed] = weights / weights.sum()
    return law


def centred_solution(generator: Array, law: Array, values: Array) -> Array:
    """The `w` of mean zero with `generator @ w = mean(values) - values`."""
    scale = np.abs(generator).max() or 1.0
    solution = np.linalg.solve(generator - scale * law[None, :], law @ values - values)
    return np.asarray(solution, dtype=np.float64)


def transitions(generator: Array, time: float) -> Array:
    """The chance of each regime after some time, by the first regime, from repeated squaring."""
    halvings = 30 + max(0, math.frexp(np.abs(generator).max() * time)[1])
    chances = np.eye(len(generator)) + generator * math.ldexp(time, -halvings)
    for _ in range(halvings):
        chances = chances @ chances
        chances /= chances.sum(axis=1, keepdims=True)
    return chances


def cholesky(matrix: Array) -> Array | None:
    """The lower factor of a correlation matrix, which may be singular. None if there is none."""
    factor = np.zeros_like(matrix)
    for j in range(len(matrix)):
        rest = matrix[j:, j] - factor[j:, :j] @ factor[j, :j]
        if rest[0] > _ROUNDING:
            factor[j:, j] = rest / np.sqrt(rest[0])
        elif not (rest[0] >= -_ROUNDING and np.abs(rest).max() <= np.sqrt(_ROUNDING)):
            return None
    return factor
