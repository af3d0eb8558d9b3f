"""Whether the random hosts that a rate divides by last.

`S/(S + R)` tends to 1 as R fades only if S does not fade too. Hosts last if something feeds them,
if they grow when they are rare, or if their exact stationary law is not all at zero.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import sympy as sp

from compartc.analysis.exponents import lyapunov
from compartc.analysis.host_invasion import groups, slopes
from compartc.analysis.linearisation.batch import abscissa
from compartc.analysis.linearisation.disease_free import Boundary, Case, boundary_of
from compartc.analysis.linearisation.system import Block
from compartc.analysis.stationary import moments, quadrature
from compartc.runtime.types import Mask
from compartc.system.system import Expr, Symbol


class Survival(NamedTuple):
    """The points at which a divisor is shown to last, and those at which it is shown to fade."""

    lasts: Mask
    fades: Mask


def survival(case: Case, divisor: Expr) -> Survival:
    """What becomes of one of the `divisors` of a case's boundary."""
    boundary, (lasts, fades) = case.boundary, np.zeros((2, case.points.count), bool)
    size = boundary.reduce(divisor)
    amounts = case.linear.system.compartments.intersection(case.random([size]))
    if not amounts or _without(boundary, amounts).reduce(size) != 0:
        return Survival(~lasts, fades)
    for block in groups(boundary, amounts):
        if not lasts.all() and _without(boundary, amounts.difference(block)).reduce(size) != 0:
            lasts |= _grows_when_rare(case, block)
    if not lasts.all() and (mean := moments.mean(case, size)):
        lasts |= (mean.error == 0) & np.isfinite(mean.value) & (mean.value != 0)
    if not lasts.all() and (mean := quadrature.mean(case, size**2 / (1 + size**2))):
        lasts |= (mean.error == 0) & (mean.value > 0)
        fades |= (mean.error == 0) & (mean.value == 0) & ~lasts
    return Survival(lasts, fades)


def _without(boundary: Boundary, amounts: frozenset[Symbol]) -> Boundary:
    return boundary_of(boundary.linear, boundary.empty | amounts)


def _grows_when_rare(case: Case, block: Block) -> Mask:
    """Where a lower bound on the growth rate of a rare group is positive.

    By the inequality of the means, a weighted mean of the logarithms rises at least at the leading
    eigenvalue of this matrix: the mean growth of each logarithm on the diagonal, and the geometric
    mean of each transfer beside it.
    """
    never, without = np.zeros(case.points.count, bool), _without(case.boundary, frozenset(block))
    drift, *noises = slopes(case.boundary, without, block)
    entries = [entry for matrix in (drift, *noises) for entry in matrix.values()]
    transfers = {(row, x): entry for (row, x), entry in drift.items() if row != x}
    if (
        any(entry is sp.nan for entry in entries)
        or any(row != x for noise in noises for row, x in noise)
        or not set(block).isdisjoint(case.random(entries))
        or case.random(transfers.values())
    ):
        return never
    rates, law = case.dense(transfers, block), case.points.probabilities[..., None, None]
    matrix = np.prod(np.abs(rates) ** law, axis=1)
    for n, x in enumerate(block):
        own, *spreads = (each.get((x, x), sp.S.Zero) for each in (drift, *noises))
        growth = lyapunov.mean(case, own - sp.Add(*(b**2 / 2 for b in spreads)), None)
        matrix[:, n, n] = np.where(growth.error == 0, growth.value, np.nan)
    known = np.isfinite(matrix).all(axis=(1, 2)) & (rates >= 0).all(axis=(1, 2, 3))
    matrix[~known] = 0
    return np.asarray(abscissa(matrix) > 1e-13 * np.abs(matrix).max(axis=(1, 2)))
