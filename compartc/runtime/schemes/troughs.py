"""Tells whether an amount that fell below the smallest double could have come back."""

from __future__ import annotations

import numpy as np

from compartc.runtime import fields
from compartc.runtime.engine.worker import Saved
from compartc.runtime.features import INPUTS, TIME
from compartc.runtime.instance import Instance
from compartc.runtime.types import Array

_SEED = 1e-200
_MOST_POINTS, _MOST_PATHS, _TIMES_BETWEEN = 12, 4, 16


def revivable(instance: Instance, times: Array, sample: Saved) -> list[str]:
    """The states that have become zero, if together they would grow at some time after that."""
    count, found = len(instance.info.states), set[int]()
    gone = (sample.states[:count] == 0) & (
        (instance.initial != 0)[:, None, None]
        | np.logical_or.accumulate(sample.states[:count] != 0, axis=1)
    )
    for path in np.flatnonzero(gone.any(axis=(0, 1)))[:_MOST_PATHS]:
        slots = np.flatnonzero(gone[:, :, path].any(axis=0))
        slots = slots[np.linspace(0, len(slots) - 1, min(len(slots), _MOST_POINTS)).astype(int)]
        t = times[slots]
        if instance.features & {TIME, INPUTS}:
            earlier = np.append(times[max(slots[0] - 1, 0)], t[:-1])
            t = np.linspace(earlier, t, _TIMES_BETWEEN).T.ravel()
            slots = slots.repeat(_TIMES_BETWEEN)
        x, lost = sample.states[:, slots, path], gone[:, slots, path]
        for regime in range(len(instance.active)):
            found |= _growing(instance, regime, t, x, lost)
    return [instance.info.states[row] for row in sorted(found)]


def _growing(instance: Instance, regime: int, t: Array, x: Array, lost: Array) -> set[int]:
    """The Jacobian of the empty states is taken by differences, which are exact so near zero."""
    count = len(lost)
    rows = np.flatnonzero((x[:count] == 0).any(axis=1))
    seeded = np.repeat(x[:, :, None], len(rows) + 1, axis=2)
    seeded[rows, :, np.arange(len(rows))] += _SEED
    rates = fields.drift(instance.at(regime), t[:, None], seeded, noise_free=True)[rows]
    slopes = np.nan_to_num((rates[..., :-1] - rates[..., -1:]) / _SEED).swapaxes(0, 1)
    empty = (x[rows] == 0).T
    slopes = np.clip(slopes, -1e100, 1e100) * empty[:, :, None] * empty[:, None, :]
    # Growth counts only where something lost has a share in it, from either side.
    found: set[int] = set()
    for matrix, there in zip(slopes, lost[rows].T, strict=True):
        if (matrix.sum(axis=0) <= 0).all() and (matrix - np.diag(matrix.diagonal()) >= 0).all():
            continue
        values, vectors = np.linalg.eig(matrix.T)
        grows = values.real > 1e-9 * np.abs(values).max()
        found |= set(rows[there & (np.abs(vectors[:, grows]) > 1e-9).any(axis=1)].tolist())
    return found
