"""Interval branch and bound, with the leading terms deciding the unbounded ends.

A box is settled if it misses the region, or if the gap has the right sign on it: by plain interval
arithmetic, by the mean value form, or once divided by its leading term. Any other box is halved.
"""

from __future__ import annotations

import math
import time
from collections import deque
from collections.abc import Callable, Sequence
from contextlib import suppress
from fractions import Fraction

import sympy as sp

from compartc.calculus.derivatives import partial
from compartc.claims.core.goal import Goal
from compartc.claims.core.intervals import Bounds, Enclosure, Inexact
from compartc.claims.core.outcome import Open, Outcome, Proved, Refuted
from compartc.claims.core.region import Point
from compartc.claims.core.signomials import Signomial, merged, scaled
from compartc.system.system import Symbol

_BITS = 120
_FARTHEST = 2**2000


class Boxes:
    """A search that can be resumed. `bounds` are signomials whose being positive meets the goal."""

    def __init__(self, goal: Goal, bounds: Sequence[Signomial]) -> None:
        self.goal, self.bounds, self.count = goal, bounds, 0
        self._pending = deque([({x: goal.region.ranges[x].bounds for x in goal.unknowns}, 0)])
        smooth = not goal.gap.has(sp.floor, sp.ceiling)
        self._slopes = {x: partial(x)(goal.gap) for x in goal.unknowns} if smooth else None

    def run(self, seconds: float, fails_at: Callable[[Point], bool]) -> Outcome:
        """Go on until every box is settled, a point fails, or the time is up."""
        unknowns, end = self.goal.unknowns, time.monotonic() + seconds
        while self._pending and unknowns and time.monotonic() < end:
            box, depth = self._pending[0]
            middle = {x: _middle(*bounds) for x, bounds in box.items()}
            if any(abs(v) > _FARTHEST or 0 < abs(v) * _FARTHEST < 1 for v in middle.values()):
                return Open()
            centre = Enclosure({x: (v, v) for x, v in middle.items()}, _BITS, lenient=True)
            if not self._settled(box, centre):
                point = {x: sp.Rational(value) for x, value in middle.items()}
                if centre(self.goal.gap).a <= 0 and fails_at(point):
                    return Refuted(point)
                x = unknowns[depth % len(unknowns)]
                for half in ((box[x][0], middle[x]), (middle[x], box[x][1])):
                    self._pending.append((box | {x: half}, depth + 1))
            self._pending.popleft()
            self.count += 1
        reason = f"interval arithmetic confirms it on {self.count} boxes that cover all"
        return Open() if self._pending else Proved("intervals", reason)

    def _settled(self, box: dict[Symbol, Bounds], centre: Enclosure) -> bool:
        goal, over = self.goal, Enclosure(box, _BITS, lenient=True)
        for expression, relation in goal.region.facts:
            values = over(expression)
            if (values.b < 0 and relation != "!=") or (values.a > 0 and relation == "=="):
                return True
        least = over(goal.gap).a
        if least > 0 or (least == 0 and not goal.strict):
            return True
        if self._slopes and not any(None in bounds for bounds in box.values()):
            # The mean value theorem needs a value and slopes on the whole box.
            with suppress(Inexact):
                whole = Enclosure(box, _BITS)
                whole(goal.gap)
                changes = (whole(s) * (whole(x) - centre(x)) for x, s in self._slopes.items())
                if sum(changes, start=centre(goal.gap)).a > 0:
                    return True
        wide = any(
            not low or not high or 16 * (high - low) > abs(low) for low, high in box.values()
        )
        return wide and any(self._led(terms, over, centre) for terms in self.bounds)

    def _led(self, terms: Signomial, over: Enclosure, centre: Enclosure) -> bool:
        """Whether the terms are positive once divided by the one that leads in this box."""
        ring = self.goal.ring
        sizes = {
            monomial: ring.enclose(scaled(coefficient, 1, monomial), centre).a
            for monomial, coefficient in ring.coefficients(terms).items()
            if all(ring.atoms[atom].range.positive for atom, _ in monomial)
        }
        leader = max(sizes, key=sizes.__getitem__, default=())
        return bool(ring.enclose(scaled(terms, 1, merged((), leader, -1)), over).a > 0)


def _middle(low: Fraction | None, high: Fraction | None) -> Fraction:
    """Where to cut an interval: on a logarithmic scale until it is narrow."""
    if low is None or low < 0:
        if high is None or high > 0:
            return Fraction(0)
        return -_middle(-high, None if low is None else -low)
    if high is None:
        return max(Fraction(1), 4 * low, Fraction(math.floor(low)) ** 2)
    if low == 0:
        return min(Fraction(1), high / 4, high**2)
    if high > 16 * low:
        return low * Fraction(2 ** (math.floor(high / low).bit_length() // 2))
    return (low + high) / 2
