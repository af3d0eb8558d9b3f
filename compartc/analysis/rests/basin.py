"""Nonlinear states that no chance moves, whose path has been followed close to their rest.

Around the rest, the largest of the modes of the Jacobian, each in its own unit, is a Lyapunov
function if every mode decays faster than the change of the Jacobian over that region can feed it.
The change is bounded by intervals.
"""

from __future__ import annotations

import numpy as np

from compartc.analysis.linearisation.bounds import bounds
from compartc.analysis.linearisation.disease_free import boundary_of
from compartc.analysis.linearisation.system import Block
from compartc.analysis.rests import extinction
from compartc.analysis.rests.affine import without_totals
from compartc.analysis.rests.outlook import Outlook
from compartc.runtime.equilibria.continuation import FADED, NEAR
from compartc.runtime.types import Array, Mask
from compartc.system.system import Symbol


def attracts(outlook: Outlook, states: Block) -> Mask:
    """Where some states, among which are all their moving drivers, cannot leave their rest."""
    whole = outlook.whole
    zeros = (x for x in states if x in outlook.layout.amounts and not outlook.rest[x].any())
    face = boundary_of(whole.linear, whole.empty.union(zeros))
    gone, kept = (tuple(x for x in states if (x in face.empty) == way) for way in (True, False))
    sizes = [np.abs(each[x]) for each in (outlook.start, outlook.rest) for x in states]
    trace, found = 1e3 * FADED * np.max(sizes, axis=0), outlook.is_certain(states)
    box = {x: (value, value) for x, value in outlook.at_rest().items()}
    if kept and found.any():
        found &= _contracts(outlook, kept, outlook.totals(face, kept), trace, box)
    if gone and found.any():
        box |= dict.fromkeys(gone, (0 * trace[:, None], trace[:, None]))
        found &= extinction.shrinks(outlook, gone, box)
    return found


def _contracts(
    outlook: Outlook,
    states: Block,
    totals: Array,
    trace: Array,
    box: dict[Symbol, tuple[Array, Array]],
) -> Mask:
    """Whether the modes shrink on a region that holds the end of the path. `box` widens to it."""
    slopes, rest = outlook.jacobians(states)[0][:, 0], np.array([outlook.rest[x] for x in states]).T
    fine = np.isfinite(slopes).all(axis=(1, 2)) & np.isfinite(rest).all(axis=1)
    slopes = np.where(fine[:, None, None], slopes, 0)
    unit = np.where(fine[:, None], np.where(rest == 0, trace[:, None] / NEAR, np.abs(rest)), 1)
    unit = np.where(unit > 0, unit, 1)
    scaling = unit[:, None, :] / unit[:, :, None]
    rates, modes = np.linalg.eig(without_totals(slopes, totals) * scaling)
    fine &= np.linalg.cond(modes) < 1e10
    inverse = np.abs(np.linalg.inv(np.where(fine[:, None, None], modes, np.eye(len(states)))))
    radii = 2 * NEAR * inverse.sum(axis=2, keepdims=True)
    reach = np.abs(modes) @ radii
    for n, x in enumerate(states):
        box[x] = (
            rest[:, [n]] - unit[:, [n]] * reach[:, n],
            rest[:, [n]] + unit[:, [n]] * reach[:, n],
        )
    place = {x: n for n, x in enumerate(states)}
    entries = [(r, x, e) for r in states for n, x, e in outlook.layout.slopes[r] if x in place]
    rows, columns = [place[r] for r, *_ in entries], [place[x] for _, x, _ in entries]
    drifts = [outlook.whole.drift[x] for x in states if x in outlook.whole.drift]
    over = bounds(outlook.points, [*(e for *_, e in entries), *drifts], box)
    low, high = (each[:, 0, : len(entries)] for each in (over.low, over.high))
    change, middle = np.zeros_like(slopes), slopes[:, rows, columns]
    change[:, rows, columns] = np.maximum(high - middle, middle - low)
    fed = (inverse @ (change * scaling) @ reach)[..., 0]
    decay = -rates.real - 1e-13 * np.abs(rates).max(axis=1, keepdims=True)
    smooth = over.continuous[:, 0, len(entries) :].all(axis=1)
    return np.asarray(fine & smooth & (fed < decay * radii[..., 0]).all(axis=1))
