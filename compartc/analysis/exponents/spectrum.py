"""The exponent of constant matrices that commute: an eigenvalue, checked for rounding.

A solver's error goes by the largest entry, and by a root of that where a matrix is defective. If no
entry off the diagonal is negative, the leading eigenvalue lies between the least and the greatest
of `(A v)/v` for any positive v (Collatz and Wielandt), which no scaling of the classes changes.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence

import mpmath
import numpy as np

from compartc.analysis.assumptions import COMMUTING
from compartc.analysis.linearisation.batch import alike
from compartc.analysis.stationary.equations import Estimate
from compartc.runtime.types import Array, Mask

_ROUNDING, _ACCURACY = 8 * np.finfo(float).eps, 1e-10
_MOST_ITERATIONS, _MOST_IN_HIGH_PRECISION = 200, 24


def commuting(drift: Array, noises: Sequence[Array], average: Callable[[Array], Array]) -> Estimate:
    """The exponent at the points where noise and regimes only scale all the classes together."""
    # Where entries have both signs, a change in the last place can move an eigenvalue far.
    slack = _ROUNDING * np.reshape(is_cooperative(drift).all(axis=1), (-1, 1, 1, 1))
    change = drift - drift[:, :1]
    verified = _is_scalar(change, slack * (np.abs(drift) + np.abs(drift[:, :1])))
    for noise in noises:
        verified &= _is_scalar(noise, slack * np.abs(noise))
    value = np.full(len(drift), np.nan)
    value[verified] = leading(drift[verified, 0])
    value += average(change[..., 0, 0] - sum(noise[..., 0, 0] ** 2 for noise in noises) / 2)
    # A matrix that is not finite has no exponent by any method.
    verified &= ~np.isnan(value)
    verified |= ~np.isfinite([drift, *noises]).all(axis=(0, 2, 3, 4))
    return Estimate.exact(value, "eigenvalue", {COMMUTING: verified})


def is_cooperative(matrices: Array) -> Mask:
    """Whether no entry off the diagonal is negative."""
    return np.asarray(((matrices >= 0) | np.eye(matrices.shape[-1], dtype=bool)).all(axis=(-2, -1)))


def leading(matrices: Array) -> Array:
    """The largest real part of an eigenvalue of each matrix, or NaN if it cannot be vouched for."""
    value, finite = np.full(len(matrices), np.nan), np.isfinite(matrices).all(axis=(1, 2))
    if not finite.any():
        return value
    from scipy.sparse.csgraph import connected_components

    places = np.flatnonzero(finite)
    for chosen in (places[n] for n in alike(matrices[finite].reshape(len(places), -1) != 0)):
        some, value[chosen] = matrices[chosen], -np.inf
        count, labels = connected_components(some[0] != 0, connection="strong")
        for members in (labels == n for n in range(count)):
            value[chosen] = np.maximum(value[chosen], _irreducible(some[:, members][:, :, members]))
    return value


def _is_scalar(matrices: Array, slack: Array) -> Mask:
    """By point: whether the matrix of every regime is a multiple of the identity."""
    identity = np.eye(matrices.shape[-1])
    rest = matrices - matrices[..., :1, :1] * identity
    return np.asarray((np.abs(rest) <= slack + slack[..., :1, :1] * identity).all(axis=(1, 2, 3)))


def _irreducible(matrices: Array) -> Array:
    if matrices.shape[-1] == 1:
        return matrices[:, 0, 0]
    value, cooperative = np.empty(len(matrices)), is_cooperative(matrices)
    value[cooperative] = _perron(matrices[cooperative])
    value[~cooperative] = list(map(_signed, matrices[~cooperative]))
    return value


def _perron(matrices: Array) -> Array:
    """The solver's value if the bounds confirm it. Otherwise Noda's iteration closes them."""
    values, vectors = np.linalg.eig(matrices)
    best, identity = values.real.argmax(axis=1), np.eye(matrices.shape[-1])
    value, pending = values.real.max(axis=1), np.arange(len(matrices))
    vector = np.maximum(np.abs(vectors[pending, :, best]), 1e-30)
    for _ in range(_MOST_ITERATIONS):
        matrices = matrices * vector[:, None, :] / vector[:, :, None]
        sums, rounding = matrices.sum(axis=2), 4 * _ROUNDING * np.abs(matrices).sum(axis=2)
        low, high = (sums + rounding).min(axis=1), (sums - rounding).max(axis=1)
        # The row with the least rounding knows the value best.
        sharpest = sums[range(len(sums)), rounding.argmin(axis=1)]
        kept = np.abs(value[pending] - sharpest) <= rounding.min(axis=1)
        value[pending] = np.where(kept, value[pending], sharpest)
        wide = high - low > _ACCURACY * np.abs(sharpest)
        shift = (sums + rounding).max(axis=1)[wide, None, None]
        matrices, pending = matrices[wide], pending[wide]
        if not len(pending):
            break
        vector = np.abs(np.linalg.solve(shift * identity - matrices, np.ones(len(identity))))
    value[pending] = np.nan
    return np.asarray(value)


def _signed(matrix: Array) -> float:
    """The solver's value if it is well conditioned, and otherwise one from many more digits."""
    from scipy.linalg import eig, matrix_balance

    balanced = matrix_balance(matrix)[0]
    values, left, right = eig(balanced, left=True)
    overlap = np.abs((left.conj() * right).sum(axis=0)) + 1e-100
    value = float(values.real.max())
    reach = (values.real + _ROUNDING * np.linalg.norm(balanced) / overlap).max()
    if reach - value <= _ACCURACY * max(abs(value), 1e-3 * np.abs(values).min()):
        return value
    if len(matrix) > _MOST_IN_HIGH_PRECISION:
        return np.nan
    context = mpmath.mp.clone()
    context.dps = 20 * len(matrix)
    try:
        found = context.eig(context.matrix(balanced.tolist()), right=False)
    except RuntimeError:
        return np.nan
    return float(max(each.real for each in found))
