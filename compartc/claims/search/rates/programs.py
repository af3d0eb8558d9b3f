"""Two solvers for programs with many more constraints than unknowns: one exact, one fast."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from fractions import Fraction
from typing import TypeAlias

import numpy as np
import scipy.linalg
import scipy.sparse
from numpy.typing import NDArray

from compartc.claims.search.rates.terms import Rational
from compartc.runtime import stopping

Array: TypeAlias = NDArray[np.float64]
# The coefficients of some unknowns, and a constant. Their sum must not be negative.
Row: TypeAlias = tuple[Mapping[int, Rational], Rational]

_PIVOTS_PER_UNKNOWN, _MOST_NEWTON_STEPS = 30, 70


def least_cost(costs: Sequence[Rational], rows: Sequence[Row]) -> list[Fraction] | None:
    """The cheapest unknowns that are not negative and satisfy the rows, by the dual simplex method.

    Costs are positive, so zero is a start. It is exact: a closed form needs terms that cancel.
    """
    count = len(costs)
    rows = [*(({j: 1}, 0) for j in range(count)), *rows]
    entries = [(float(c), i, j) for i, (row, _) in enumerate(rows) for j, c in row.items()]
    data, *places = zip(*entries, strict=True)
    rough = scipy.sparse.csr_array((data, places), shape=(len(rows), count))
    offsets = np.array([float(offset) for _, offset in rows])
    # Each unknown is its value plus multiples of the slacks of the `count` rows that are tight.
    values, prices = [Fraction(0)] * count, [Fraction(c) for c in costs]
    slopes: list[dict[int, Fraction]] = [{j: Fraction(1)} for j in range(count)]

    def slack(row: Row) -> Rational:
        return row[1] + sum(c * values[j] for j, c in row[0].items() if values[j])

    for _ in range(_PIVOTS_PER_UNKNOWN * (count + 5)):
        stopping.check()
        near = np.array(values, float)
        slacks = (rough @ near + offsets) / (abs(rough) @ abs(near) + abs(offsets) + 1e-300)
        suspects = (rows[i] for i in np.argsort(slacks)[: np.count_nonzero(slacks < 1e-12)])
        broken = next((row for row in suspects if slack(row) < 0), None)
        if broken is None:
            return values
        gains: dict[int, Fraction] = {}
        for j, c in broken[0].items():
            for k, slope in slopes[j].items():
                gains[k] = gains.get(k, 0) + c * slope
        helpful = [k for k, gain in gains.items() if gain > 0]
        if not helpful:
            break
        freed = min(helpful, key=lambda k: prices[k] / gains[k])
        pivot, lack = gains.pop(freed), -slack(broken)
        prices[freed] /= pivot
        for k, gain in gains.items():
            prices[k] -= prices[freed] * gain
        for j, own in enumerate(slopes):
            if freed in own:
                own[freed] = share = own[freed] / pivot
                values[j] += share * lack
                own.update({k: own.get(k, 0) - share * gain for k, gain in gains.items()})
                slopes[j] = {k: slope for k, slope in own.items() if slope}
    return None


def central_optimum(rows: Array, offsets: Array, reward: Array, ridge: Array, gap: float) -> Array:
    """Maximises `reward@x - ridge@x**2/2` with `rows@x + offsets >= 0`, to within `gap`.

    This is Mehrotra's interior point method. Stopped early, it stays well inside the constraints
    that do not matter, so that cutting planes need far fewer rounds than from vertices.
    """
    count = len(rows)
    x, slacks, duals = np.zeros(len(reward)), np.maximum(offsets, 10), np.full(count, 300 / count)
    for _ in range(_MOST_NEWTON_STEPS):
        stopping.check()
        primal, dual = rows @ x + offsets - slacks, rows.T @ duals + reward - ridge * x
        left = float(slacks @ duals)
        if max(left, 30 * np.abs(primal).max(), abs(dual @ x), np.abs(dual).max() / 1e3) < gap:
            break
        weighted = rows * np.sqrt(duals / slacks)[:, None]
        normal = weighted.T @ weighted
        normal[np.diag_indices(len(x))] += ridge + 1e-14 * normal.diagonal()
        try:
            factor = scipy.linalg.cho_factor(normal)
        except (np.linalg.LinAlgError, ValueError):
            break
        aim = -slacks * duals
        for is_trial in (True, False):
            step = scipy.linalg.cho_solve(factor, dual + rows.T @ ((aim - duals * primal) / slacks))
            more = rows @ step + primal
            dearer = (aim - duals * more) / slacks
            forward, upward = _reach(slacks, more), _reach(duals, dearer)
            if is_trial:
                then = (slacks + forward * more) @ (duals + upward * dearer)
                aim += max((then / left) ** 2 * left, gap / 2) / count - more * dearer
        x, slacks, duals = x + forward * step, slacks + forward * more, duals + upward * dearer
    return x


def _reach(values: Array, change: Array) -> float:
    """The share of a step that keeps some values positive."""
    return 1 / max(1.0, float((-change / values).max()) / 0.95)
