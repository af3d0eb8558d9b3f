"""The best bound of a family, by cutting planes, with the subdivision that proves it.

Each constraint is the inequality at one point, or one Bernstein coefficient, over a positive gauge
that grows as fast as any column. A margin in that gauge lets the subdivision end at infinity too.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from compartc.claims.search.rates.inequality import Inequality, Part
from compartc.claims.search.rates.programs import Array, central_optimum
from compartc.claims.search.rates.sheets import Frame, Sheet, proof_of
from compartc.claims.search.rates.subdivision import WORK, cost_of_split, subdivide
from compartc.claims.search.rates.terms import rounded_down

_MOST_ROUNDS, _STEPS, _FAR = 45, 6, 30.0
_LEAST_MARGIN, _MARGIN_REWARD = 1e-11, 300.0


@dataclass(frozen=True)
class Proposal:
    """A bound, with the fields of its entry."""

    bound: Fraction
    entry: dict[str, object]


class Relaxation:
    """The program for one inequality, with the constraints that have been found so far."""

    def __init__(self, inequality: Inequality, frame: Frame) -> None:
        self._inequality, self._frame = inequality, frame
        self._rounds, self._scale, self._lacks_margin = 0, 1.0, False
        self._random = np.random.default_rng(0)
        self._sheets = [Sheet(f, frame) for own in inequality.columns for f in frame.cases(own)]
        sizes = np.mean([self._sizes(sheet) for sheet in self._sheets], axis=0)
        self._rate = float(sizes[0]) or 1.0
        # A weight is its unknown times its unit, and the inequality is divided by the rate.
        self._units = self._rate / np.where(sizes > 0, sizes, self._rate)
        self._gauges = []
        for sheet in self._sheets:
            sheet.matrix *= self._units / self._rate
            self._gauges.append(np.abs(sheet.matrix).mean(axis=1) - sheet.matrix[:, 1])
        self._points = [np.zeros((0, len(sheet.axes))) for sheet in self._sheets]
        self._rows = [np.zeros((0, len(sizes))) for _ in self._sheets]
        self._last = np.zeros(len(sizes))
        for n, sheet in enumerate(self._sheets):
            self._add(n, self._sample(sheet, 60 + 6 * len(sizes) // len(self._sheets)))
        # Columns may be nearly or wholly dependent, so the program is in orthonormal ones.
        self._unsigned = [j for j, u in enumerate(inequality.unknowns, 2) if not u.is_signed]
        signs = np.eye(len(sizes))[self._unsigned]
        rows = np.vstack([*self._rows, signs])[:, 2:]
        _, singular, basis = np.linalg.svd(rows / math.sqrt(len(rows)), full_matrices=False)
        kept = singular > 1e-11 * singular.max(initial=0)
        self._basis, self._signs = basis[kept].T / singular[kept], signs

    def idle_parts(self) -> set[Part]:
        """If no margin was to be had, the parts with no weight. Their growth may be to blame."""
        if not self._lacks_margin:
            return set()
        pairs = list(zip(self._inequality.unknowns, self._last[2:], strict=True))
        return {u.part for u, _ in pairs} - {u.part for u, x in pairs if abs(x) > 1e-4}

    def estimate(self, tolerance: float, to_beat: float) -> float:
        """About the bound that `proposal` would give, at less cost, if that beats another."""
        found = self._converged(tolerance, to_beat)
        return -math.inf if found is None else float(found[0][1]) * self._rate

    def proposal(self, tolerance: float, to_beat: float) -> Proposal | None:
        """A bound within about a share `tolerance` of the family's best, if that beats another."""
        while found := self._converged(tolerance, to_beat):
            x, margin = found
            weights = self._rounded(x, margin)
            x[2:] = np.array(weights, float) / self._units[2:]
            bound = rounded_down(x[1] * self._rate, margin * self._rate)
            if bound <= to_beat:
                return None
            x[1] = float(bound) / self._rate
            known = sum(map(len, self._rows))
            if self._is_shown(x, margin) and (
                proof := proof_of(self._inequality.gaps(bound, weights), self._frame)
            ):
                return Proposal(bound, self._inequality.entry(bound, weights) | proof)
            # With no fault to mend, it took too many splits, and a wider margin needs fewer.
            tolerance *= 4 if known == sum(map(len, self._rows)) else 1.3
            if tolerance > 1:
                break
        return None

    def _converged(self, tolerance: float, to_beat: float) -> tuple[Array, float] | None:
        """Multiples of the columns that keep half a margin at every point, and that margin."""
        while self._rounds < _MOST_ROUNDS:
            self._rounds += 1
            asked = max(tolerance * self._scale / 4, _LEAST_MARGIN)
            # While there are few constraints, a stiffer ridge keeps the solution from running away.
            ridge = max(asked / 1e4, 0.1 ** (self._rounds + 1))
            x, margin = self._solved(asked, ridge)
            gain = float(x[1]) - to_beat / self._rate
            self._scale = min(max(abs(float(x[1])), gain / 4 if gain < math.inf else 0, 1e-4), 1.0)
            # The margin that was asked for suits this bound, and the ridge has not held it back.
            is_settled = asked <= max(tolerance * self._scale / 2, _LEAST_MARGIN) and (
                ridge * float(x[2:] @ x[2:]) < asked or self._rounds > 5
            )
            self._lacks_margin = margin < asked / 10
            if not np.isfinite(x).all() or self._lacks_margin or (is_settled and gain < margin):
                return None
            for n in range(len(self._sheets)):
                self._explore(n, x, margin)
            rows = np.vstack(self._rows)
            lack = np.maximum(margin / 2 - rows @ x, 0) / np.maximum(-rows[:, 1], 1e-100)
            if is_settled and lack.max() < margin * (1 + self._rounds / 4):
                x[1] -= lack.max()
                return x, margin
        return None

    def _solved(self, asked: float, ridge: float) -> tuple[Array, float]:
        """The margin is an unknown with a high reward, so that there is always a solution."""
        rows = np.vstack([*self._rows, self._signs])
        gauge = np.arange(len(rows)) < len(rows) - len(self._signs)
        matrix = np.column_stack([gauge / _MARGIN_REWARD, rows[:, 1], rows[:, 2:] @ self._basis])
        count = matrix.shape[1]
        found = central_optimum(
            np.vstack([matrix, np.eye(1, count)]),
            np.append(rows[:, 0] - gauge * asked, 0),
            np.concatenate([[-1, 1], np.zeros(count - 2)]),
            np.concatenate([[0, 0], np.full(count - 2, ridge)]),
            asked,
        )
        x = np.concatenate([[1, found[1]], self._basis @ found[2:]])
        self._last = x.copy()
        return x, asked - float(found[0]) / _MARGIN_REWARD

    def _sizes(self, sheet: Sheet) -> Array:
        """Of each column's terms, at ordinary states."""
        points = self._random.normal(0, 0.7, (100, len(sheet.axes)))
        values = sheet.at(points, np.abs(sheet.matrix))
        return np.asarray((values / values[:, 1:2]).mean(axis=0))

    def _sample(self, sheet: Sheet, count: int) -> Array:
        """Logarithms at many scales, some of them as good as infinite."""
        random, shape = self._random, (count, len(sheet.axes))
        points = random.normal(size=shape) * random.choice([0.2, 1, 1, 2, 2, 4], (count, 1))
        is_member = [x in self._frame.block for x in sheet.axes]
        draws = random.random(shape)
        points -= _FAR * (draws < np.where(is_member, 0.2, 0.06))
        return np.asarray(points + _FAR * (draws > np.where(is_member, 0.98, 0.94)))

    def _add(self, n: int, points: Array, values: Array | None = None) -> None:
        """Constraints at points. `values` stands for the columns and the gauge there."""
        sheet = self._sheets[n]
        if values is None:
            values = sheet.at(points, np.column_stack([sheet.matrix, self._gauges[n]]))
        usable = values[:, -1] > 0
        self._points[n] = np.vstack([self._points[n], points[usable]])
        self._rows[n] = np.vstack([self._rows[n], values[usable, :-1] / values[usable, -1:]])

    def _explore(self, n: int, x: Array, margin: float) -> None:
        """Walks downhill from the tightest constraints and from new points, and adds what fails."""
        sheet, count = self._sheets[n], 12 + len(x) // len(self._sheets)
        columns = np.column_stack([sheet.matrix @ x, self._gauges[n]])

        def slack(points: Array) -> Array:
            values = sheet.at(points, columns)
            return np.asarray(np.nan_to_num(values[:, 0] / values[:, 1], nan=math.inf))

        fresh = self._sample(sheet, 12 * count)
        points = np.vstack(
            [
                self._points[n][np.argsort(self._rows[n] @ x)[: count + count // 2]],
                fresh[np.argsort(slack(fresh))[: count // 2]],
            ]
        )
        for _ in range(_STEPS):
            tried = np.stack([points, *(self._near(sheet, points) for _ in range(4))])
            slacks = slack(np.concatenate(tried)).reshape(len(tried), -1)
            points = tried[slacks.argmin(axis=0), np.arange(len(points))]
        self._add(n, points[slacks.min(axis=0) < margin * 0.75])

    def _near(self, sheet: Sheet, points: Array) -> Array:
        random, members = self._random, np.isin(sheet.axes, list(self._frame.block))
        steps = 10 ** random.uniform(-2, 0.2, (len(points), 1))
        near = points + steps * random.normal(size=points.shape)
        # A point on a side of the box can leave it only by a leap.
        level = members * near[:, members].max(axis=1, initial=-99, keepdims=True)
        leaps = level + (near - level).clip(-4, 4) + random.normal(0, 1.5, near.shape)
        return np.where(random.random(near.shape) < 0.1, leaps, near)

    def _rounded(self, x: Array, margin: float) -> list[Fraction]:
        """The shortest decimals that take little of the margin."""
        rows = np.vstack(self._rows)
        x[self._unsigned] = x[self._unsigned].clip(0)
        floor = np.minimum(rows @ x, margin) - margin / 8
        steps = margin * self._units[2:] / np.abs(rows[:, 2:]).max(axis=0).clip(1e-30)
        for share in 10 ** np.arange(3, -4, -0.5):
            units = [Fraction(10) ** math.floor(math.log10(step * share)) for step in steps]
            pairs = zip(x[2:] * self._units[2:], units, strict=True)
            weights = [round(Fraction(w) / unit) * unit for w, unit in pairs]
            near = np.concatenate([x[:2], np.array(weights, float) / self._units[2:]])
            if (rows @ near >= floor).all():
                break
        return weights

    def _is_shown(self, x: Array, margin: float) -> bool:
        """Whether a subdivision exists. Each fault that it meets becomes a constraint."""
        work, is_shown = WORK, True
        for n, sheet in enumerate(self._sheets):
            columns = np.column_stack([sheet.matrix, self._gauges[n]])
            for chart in sheet.charts:
                tensor = chart.tensor(sheet.matrix @ x - self._gauges[n] * margin / 100)
                cost = cost_of_split(tensor)
                outcome = subdivide(tensor, work / cost)
                work -= outcome.splits * cost
                is_shown &= outcome.tree is not None
                if faults := outcome.faults[:100]:
                    points = np.array([chart.point(fault) for fault in faults])
                    self._add(n, points, np.array([chart.functional(f) for f in faults]) @ columns)
                    self._explore(n, x, margin)
        return is_shown
