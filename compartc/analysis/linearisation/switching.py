"""Linear systems whose matrices switch with the regime.

See Mao and Yuan, "Stochastic Differential Equations with Markovian Switching", chapter 5.
"""

from __future__ import annotations

import numpy as np

from compartc.analysis.linearisation.batch import Points
from compartc.runtime.types import Array, Mask

_ROUNDING = 1e-13


def coupled(points: Points, own: Array) -> Array:
    """The matrix that moves `E[x; regime r]`, where `dx = own x dt`, by point.

    A regime that the chain leaves for good is cut off, and decays.
    """
    (count, regimes), size = points.shape, own.shape[-1]
    lasting = points.probabilities > 0
    switching = np.where(lasting[:, :, None], points.generator, 0)
    decay = np.abs(own).max(axis=(1, 2, 3), keepdims=True) * np.eye(size)
    matrix = np.einsum(
        "prab,rs->prasb", np.where(lasting[..., None, None], own, -decay), np.eye(regimes)
    )
    matrix += np.einsum("psr,ab->prasb", switching, np.eye(size))
    return np.asarray(matrix.reshape(count, regimes * size, -1))


def stability_signs(matrices: Array) -> Array:
    """By matrix: -1 if all modes decay, 1 if one grows, 0 within rounding, NaN if not finite."""
    finite = np.asarray(np.isfinite(matrices).all(axis=(-2, -1)))
    values = np.linalg.eigvals(np.where(finite[..., None, None], matrices, 0))
    top, rounding = values.real.max(axis=-1), _ROUNDING * np.abs(values).max(axis=-1)
    return np.where(finite, np.sign(top) * (np.abs(top) > rounding), np.nan)


def mean_decays(points: Points, own: Array) -> Mask:
    """Whether the mean of x tends to zero, where `dx = own x dt`."""
    return np.asarray(stability_signs(coupled(points, own)) < 0)
