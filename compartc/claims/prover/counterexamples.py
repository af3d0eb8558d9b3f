"""Chooses the points that a verdict shows. Nothing here takes part in a proof."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from compartc.claims.core.intervals import Enclosure, Inexact, estimate
from compartc.claims.core.region import Point
from compartc.claims.core.statement import Part, Statement
from compartc.claims.core.verdict import Counterexample
from compartc.claims.prover.portfolio import Attempt

Case = tuple[Part, Attempt]

_VISIBLE = 1e-4
_MOST_POINTS = 150


def clearest(case: Case, point: Point) -> Point:
    """A failing point at which the two sides differ visibly, or else the given one."""
    attempt, landscape = case[1], case[1].landscape
    with suppress(Inexact, OverflowError, ValueError):
        best = _contrast(case, point)
        rows = landscape.samples(2500 if best < _VISIBLE else 0)
        rows = rows[landscape.relative(rows) < -1e-6] if len(rows) else rows
        rows = rows[:_MOST_POINTS]
        for row in rows[np.argsort(np.abs(rows).sum(axis=1))]:
            other = attempt.filled(landscape.point(row, 1))
            if best < _VISIBLE and (contrast := _contrast(case, other)) > 10 * best:
                best, point = (contrast, other) if attempt.fails_at(other) else (best, point)
    return point


def _contrast(case: Case, point: Point) -> float:
    """The difference of the sides, as a share of their size."""
    part, region = case[0], case[1].goal.region
    at = Enclosure({x: (estimate(value),) * 2 for x, value in point.items()}, lenient=True)
    left, right = (at(region.at(side)) for side in (part.left, part.right))
    size = (abs(left) + abs(right)).b
    return float((abs(left - right).a / size).a) if size else 0.0


def worst(statement: Statement, cases: Sequence[Case]) -> Counterexample | None:
    """The point that a search finds nearest to failing."""
    found: list[tuple[float, int, Counterexample]] = []
    for part, attempt in cases:
        with suppress(Inexact, OverflowError, ValueError):
            landscape = attempt.landscape
            point = attempt.filled(landscape.point(landscape.dip, 6))
            example = statement.example(part, attempt.goal.region, point)
            found.append((landscape.value(landscape.dip[None])[0], len(found), example))
    return min(found)[2] if found else None
