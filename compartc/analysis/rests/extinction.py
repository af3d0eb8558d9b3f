"""Compartments that die out from any size, whatever the other states do within their ranges.

One class does if its logarithm falls on average. Several do if they lie below a linear system whose
mean decays. See Hening and Nguyen, "Coexistence and extinction for stochastic Kolmogorov systems".
"""

from __future__ import annotations

from collections.abc import Mapping
from functools import lru_cache

import numpy as np
import sympy as sp

from compartc.analysis.exponents import lyapunov
from compartc.analysis.linearisation.bounds import bounds
from compartc.analysis.linearisation.disease_free import Boundary, Case, boundary_of
from compartc.analysis.linearisation.switching import mean_decays
from compartc.analysis.linearisation.system import Block
from compartc.analysis.rests.outlook import TRACE, Outlook
from compartc.analysis.rests.signs import highest
from compartc.calculus.derivatives import partial
from compartc.calculus.faces import collected, on_face, separated
from compartc.runtime.types import Array, Mask
from compartc.system.algebra import free
from compartc.system.system import Expr, Symbol

_EDGES = np.concatenate([[0], np.geomspace(1e-9, 1e9, 240)])


def dies_out(outlook: Outlook, block: Block) -> Mask:
    """Where a group of compartments that turn into each other is shown to tend to zero."""
    whole, points = outlook.whole, outlook.points
    drifts = [whole.drift.get(x, sp.S.Zero) for x in block]
    box = outlook.box([*block, *(e for x in block for e in whole.coefficients(x))])
    empty = dict.fromkeys(block, (np.zeros((1, 1)),) * 2)
    inflow = bounds(points, drifts, box | empty).high
    unfed = np.asarray((inflow <= TRACE**0.7).all(axis=(1, 2)))
    if not unfed.any():
        return unfed
    found = unfed & shrinks(outlook, block, box)
    if len(block) == 1 and (unfed & ~found).any():
        found |= unfed & _logarithm_falls(outlook, block[0], box)
    if len(block) == 1 and (unfed & ~found).any():
        found |= unfed & _falls_on_average(outlook, block[0])
    return np.asarray(found)


def shrinks(outlook: Outlook, block: Block, box: Mapping[Symbol, tuple[Array, Array]]) -> Mask:
    """Whether the greatest slopes of the drift within a box make the mean of a block decay."""
    place, slopes = {x: n for n, x in enumerate(block)}, outlook.layout.slopes
    entries = [(r, x, e) for r in block for n, x, e in slopes[r] if x in place and not n]
    drifts = [outlook.whole.drift.get(x, sp.S.Zero) for x in block]
    over = bounds(outlook.points, [*drifts, *(e for *_, e in entries)], box)
    matrix = np.zeros((*outlook.points.shape, len(block), len(block)))
    rows, columns = [place[r] for r, *_ in entries], [place[x] for _, x, _ in entries]
    matrix[..., rows, columns] = over.high[..., len(block) :]
    matrix = np.where(np.eye(len(block), dtype=bool), matrix, np.maximum(matrix, 0))
    smooth = over.continuous[..., : len(block)].all(axis=(1, 2))
    return np.asarray(smooth & mean_decays(outlook.points, matrix))


def _logarithm_falls(
    outlook: Outlook, x: Symbol, box: Mapping[Symbol, tuple[Array, Array]]
) -> Mask:
    points, growth = outlook.points, _log_growth(outlook.whole, x)
    size = np.where(outlook.start[x] > 0, outlook.start[x], 1)
    edges = np.minimum(_EDGES[:, None] * size, outlook.high[x])
    inner = highest(points, growth, {x: edges}, box, np.ones((points.count, 1))).max(axis=0)
    tail = bounds(points, [growth], {**box, x: (edges[-1][:, None], outlook.high[x][:, None])})
    return np.asarray(points.average(np.maximum(inner, tail.high[..., 0])) < 0)


def _falls_on_average(outlook: Outlook, x: Symbol) -> Mask:
    """Whether a class grows best when it is rare, and then has a negative exact growth rate.

    It may lower one of its drivers, if that only slows it. That driver then stays below its path
    without the class, by the comparison theorem of Ikeda and Watanabe.
    """
    whole, points, never = outlook.whole, outlook.points, np.zeros(outlook.points.count, bool)
    moving, growth = whole.linear.system.moving, _log_growth(whole, x)
    without = boundary_of(whole.linear, whole.empty | {x})
    if x not in without.empty or (rare := without.reduce(growth)) is sp.nan:
        return never
    drivers, harms = without.drivers([rare]), [collected(growth - rare, moving)]
    pairs = zip(whole.columns, without.columns, strict=True)
    if not drivers or any(a.get(y) != b.get(y) for a, b in pairs for y in drivers):
        return never
    for y in (y for y in drivers if whole.drift.get(y) != without.drift.get(y)):
        if not set(without.graph.successors(y)).intersection(drivers) <= {y}:
            return never
        change = whole.drift.get(y, sp.S.Zero) - without.drift.get(y, sp.S.Zero)
        rise = partial(y)(rare)
        harms += [collected(change, moving), -rise, -sp.factor(rise)]
    # The comparison runs from the start, so the states have their whole ranges.
    amounts = outlook.layout.amounts
    box = {y: (0.0 if y in amounts else -np.inf, np.inf) for y in whole.states}
    signs = np.asarray((bounds(points, harms, box).high <= 0).all(axis=1))
    found = signs[:, 0] & signs[:, 1::3].all(axis=1) & (signs[:, 2::3] | signs[:, 3::3]).all(axis=1)
    found &= bounds(points, [rare], box).continuous.all(axis=(1, 2)) | (len(harms) == 1)
    if not found.any():
        return never
    start = np.array([outlook.start.get(y, 0 * never) for y in whole.linear.system.symbols]).T
    fixed = frozenset(drivers).difference(outlook.moving(drivers))
    rate = lyapunov.mean(Case(points, without, start + np.nan, start, fixed), rare, None)
    return np.asarray(found & (rate.value < 0))


@lru_cache(maxsize=256)
def _log_growth(whole: Boundary, x: Symbol) -> Expr:
    """The drift of the logarithm of a class, apart from what flows into it from others."""

    def per_head(e: Expr) -> Expr:
        terms = separated(e, whole.linear.system.moving).items()
        own = ((p, c) for p, c in terms if x in free(p))
        return sp.Add(*(c * (p - on_face(p, x)) / x for p, c in own))

    noises = [per_head(column[x]) ** 2 / 2 for column in whole.columns if x in column]
    growth = per_head(whole.drift.get(x, sp.S.Zero)) - sp.Add(*noises)
    return sp.oo if growth.has(sp.nan) else growth
