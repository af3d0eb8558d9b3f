"""The floating-point search for AM-GM weights. `amgm` checks whatever this proposes.

A linear program finds the gains that can cover each loss, and Newton's method finds the weights.
`steps[b, a]` holds the exponents of gain `a` over loss `b`; after the gains come the limits.
"""

from __future__ import annotations

import numpy as np
from scipy import sparse
from scipy.optimize import linprog

from compartc.runtime.types import Array, Mask

_ROUNDS, _NEWTON_STEPS, _HALVINGS = 120, 60, 14
_STIFFNESS = 50.0
_ABSENT = -1e9


def balancing(steps: Array) -> Mask:
    """For each loss, the steps that have a part in some positive combination that is zero."""
    blocks = sparse.block_diag([block.T for block in steps], format="csr")
    count = blocks.shape[1]
    # A weight is a part up to 1, which is maximised, and a rest.
    found = linprog(
        np.repeat([-1.0, 0.0], count),
        A_eq=sparse.hstack([blocks, blocks]),
        b_eq=np.zeros(blocks.shape[0]),
        bounds=[(0, 1)] * count + [(0, None)] * count,
    ).x
    return (np.zeros(count) if found is None else found[:count]).reshape(steps.shape[:2]) > 0.5


def allocate(
    steps: Array, usable: Mask, gains: Array, losses: Array, limits: Array
) -> tuple[Array, Array] | None:
    """Each loss's share of each gain, and its weights. The sizes given are logarithms.

    The losses bid for the gains in proportion to their weights, and one that is short of cover
    bids higher in the next round.
    """
    count = len(gains)
    allowed, limits = usable[:, :count], np.where(usable[:, count:], limits, -_ABSENT)
    bids, urgency = np.where(allowed, 0.0, _ABSENT), np.zeros(len(losses))
    touching, best, since = np.zeros((len(losses), steps.shape[2])), -np.inf, 0
    for _ in range(_ROUNDS):
        shares = np.maximum(bids - _log_sum(bids.T), -600) - 1e-12
        sizes = np.where(allowed, shares + gains, _ABSENT)
        touching, least, weights = _Minimum(steps, sizes, limits).found(touching)
        margin = least - losses
        if margin.min() > 1e-10:
            return np.where(allowed, np.exp(shares), 0), weights
        best, since = (margin.min(), 0) if margin.min() > best * 0.97 else (best, since + 1)
        if margin.max() < -1e-3 or since > 15 or not np.isfinite(margin).all():
            return None
        urgency -= np.clip(margin, -30, 30)
        logs = np.log(np.maximum(weights[:, :count], 1e-30))
        bids = np.where(allowed, urgency[:, None] + logs, _ABSENT)
    return None


def _log_sum(logs: Array) -> Array:
    top = logs.max(axis=-1)
    return np.asarray(top + np.log(np.exp(logs - top[..., None]).sum(axis=-1)))


class _Minimum:
    """The least log of each loss's cover over itself, with a penalty beyond the limits."""

    def __init__(self, steps: Array, sizes: Array, limits: Array) -> None:
        self.steps, self.sizes, self.limits, self.count = steps, sizes, limits, sizes.shape[1]

    def found(self, point: Array) -> tuple[Array, Array, Array]:
        """Newton's method for all the losses at once: the points, the values and the weights."""
        value, weights = self._at(point)
        radius, identity = np.full(len(point), 4.0), np.eye(point.shape[1])
        for _ in range(_NEWTON_STEPS):
            slope = np.einsum("ba,ban->bn", weights, self.steps)
            steep = np.abs(slope).max(axis=1)
            if steep.max() < 1e-9:
                break
            shares, pressure = weights[:, : self.count], weights[:, self.count :]
            mean = np.einsum("ba,ban->bn", shares, self.steps[:, : self.count])
            bends = np.concatenate([shares, _STIFFNESS * (pressure > 0)], axis=1)
            curvature = (self.steps * bends[..., None]).transpose(0, 2, 1) @ self.steps
            curvature -= mean[:, :, None] * mean[:, None]
            curvature += (steep / radius + 1e-11)[:, None, None] * identity
            move = -np.linalg.solve(curvature, slope[..., None])[..., 0]
            for halvings in range(_HALVINGS):
                after, after_weights = self._at(point + move)
                worse = after > value + 1e-12 * (1 + np.abs(value))
                radius = np.where(worse, radius / 2, radius if halvings else radius * 2)
                if not worse.any():
                    break
                move[worse] /= 2
            point = np.where(worse[:, None], point, point + move)
            value, weights = self._at(point) if worse.any() else (after, after_weights)
            radius = np.clip(radius, 1e-3, 1e4)
        return point, value, weights

    def _at(self, point: Array) -> tuple[Array, Array]:
        logs = (self.steps @ point[..., None])[..., 0]
        terms = logs[:, : self.count] + self.sizes
        excess = np.maximum(logs[:, self.count :] - self.limits, 0)
        whole = _log_sum(terms)
        weights = np.concatenate([np.exp(terms - whole[:, None]), _STIFFNESS * excess], axis=1)
        return whole + _STIFFNESS / 2 * (excess**2).sum(axis=1), weights
