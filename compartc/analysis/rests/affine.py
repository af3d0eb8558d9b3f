"""States with an affine drift and noise, which reach their rest from anywhere or not at all.

The distance z from the rest follows `dz = A z dt + sum(B_j z dW_j)`. It tends to zero almost surely
if its logarithm falls, or its mean where it keeps its sign, or its mean square. See Khasminskii,
"Stochastic Stability of Differential Equations", chapter 6.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from compartc.analysis.linearisation.batch import Points
from compartc.analysis.linearisation.disease_free import Boundary
from compartc.analysis.linearisation.switching import mean_decays, stability_signs
from compartc.analysis.linearisation.system import Block
from compartc.analysis.rests.outlook import Outlook
from compartc.analysis.stationary.equations import degree, polynomial
from compartc.runtime.types import Array, Mask
from compartc.system.algebra import free

# The most equations for the second moments, and the entries of theirs held at one time.
_MOST_MOMENTS, _ROOM = 600, 5_000_000


@lru_cache(maxsize=4096)
def is_affine(boundary: Boundary, states: Block, noise: bool = True) -> bool:
    """Whether the drift of some states, and perhaps their noise, is affine in them."""
    members, vectors = frozenset(states), [boundary.drift, *boundary.columns * noise]
    found = (polynomial(vector[x], members) for vector in vectors for x in states if x in vector)
    return all(terms is not None and max(map(degree, terms), default=0) <= 1 for terms in found)


def forgets(outlook: Outlook, group: Block) -> Mask:
    """Where any two paths of an affine group merge, since its slopes settle and are stable."""
    if not is_affine(outlook.whole, group):
        return np.zeros(outlook.points.count, bool)
    own = (e for row in group for _, x, e in outlook.layout.slopes[row] if x in group)
    read = outlook.layout.ordered(set().union(*map(free, own)))
    drift, *noises = outlook.jacobians(group)
    totals = np.zeros((len(drift), len(group), len(group)))
    return outlook.all(outlook.settled, read) & _decays(outlook.points, drift, noises, totals)


def alone(outlook: Outlook, group: Block, above: Block) -> Mask:
    """Where a group follows its settled drivers to its rest."""
    ready = outlook.all(outlook.settled, above) & outlook.all(outlook.smooth, group)
    return ready & forgets(outlook, group) if ready.any() else ready


def with_totals(outlook: Outlook, states: Block) -> Mask:
    """Where some states, among which are all their moving drivers, reach their rest together."""
    if not is_affine(outlook.whole, states):
        return np.zeros(outlook.points.count, bool)
    totals = outlook.totals(outlook.whole, states)
    drift, *noises = outlook.jacobians(states)
    return outlook.on_leaf(totals, states) & _decays(outlook.points, drift, noises, totals)


def without_totals(drift: Array, totals: Array) -> Array:
    """A Jacobian in which the totals decay, and whose other modes are as they were."""
    pace = np.abs(np.einsum("...ii->...i", drift)).max(axis=-1)[..., None, None]
    return np.asarray(drift - np.where(pace > 0, pace, 1) * totals)


def _decays(points: Points, drift: Array, noises: Sequence[Array], totals: Array) -> Mask:
    """Whether every z that changes no total tends to zero almost surely."""
    size = drift.shape[-1]
    free_modes = np.rint(size - np.trace(totals, axis1=1, axis2=2))
    # With one mode, the trace of each matrix is its eigenvalue.
    rate, *spreads = (np.trace(matrix, axis1=2, axis2=3) for matrix in (drift, *noises))
    growth = rate - sum(spread**2 for spread in spreads) / 2
    found = (free_modes == 1) & (points.average(growth) < -1e-13 * points.average(np.abs(rate)))
    found |= free_modes == 0
    if not (left := free_modes > 1).any():
        return np.asarray(found)
    apart, drift = 1 - np.eye(size), without_totals(drift, totals[:, None])
    constant = (drift == drift[:, :1]).all(axis=(1, 2, 3))
    keeps_signs = (drift * apart >= 0).all(axis=(1, 2, 3))
    for noise in noises:
        constant &= ~noise.any(axis=(1, 2, 3))
        keeps_signs &= ~(noise * apart).any(axis=(1, 2, 3))
    if (left & constant).any():
        found |= constant & (stability_signs(drift[:, 0]) < 0)
    if (left & keeps_signs & ~constant).any():
        found |= keeps_signs & mean_decays(points, drift)
    chosen, rows = np.flatnonzero(left & ~constant & ~found), len(points.active) * size**2
    step = _ROOM // rows**2
    for n in range(0, len(chosen), step) if rows <= _MOST_MOMENTS else ():
        some = chosen[n : n + step]
        squares = second_moments(drift[some], [noise[some] for noise in noises])
        found[some] = mean_decays(points.subset(some), squares)
    return np.asarray(found)


def second_moments(drift: Array, noises: Sequence[Array]) -> Array:
    """The matrix that moves `z z'`, which is `A M + M A' + sum(B_j M B_j')`."""
    identity = np.broadcast_to(np.eye(size := drift.shape[-1]), drift.shape)
    pairs = [(drift, identity), (identity, drift), *((noise, noise) for noise in noises)]
    total = sum(np.einsum("...ab,...cd->...acbd", left, right) for left, right in pairs)
    return np.reshape(total, (*drift.shape[:-2], size**2, size**2))
