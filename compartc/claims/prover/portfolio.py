"""Decides one inequality on one region, by a portfolio of methods of rising cost.

An `Attempt` climbs the list of methods as far as an `Effort` allows, and can go on later. The
attempts on one claim share a `Ladder`, which keeps the time.
"""

from __future__ import annotations

import itertools
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from enum import IntEnum
from functools import cached_property

import sympy as sp

from compartc.calculus.derivatives import partial
from compartc.claims.core import domain
from compartc.claims.core.goal import Goal, holds_at, sign_at
from compartc.claims.core.intervals import Inexact, estimate
from compartc.claims.core.linalg import is_definite, quadratic_form
from compartc.claims.core.outcome import Open, Outcome, Proved, Refuted
from compartc.claims.core.region import POSITIVE, Fact, Point, Range, Region, cases
from compartc.claims.core.signomials import Signomial
from compartc.claims.prover import relaxations, smt
from compartc.claims.prover.amgm import BY_MEANS, Means
from compartc.claims.prover.branch_and_bound import Boxes
from compartc.claims.prover.minimise import Landscape
from compartc.claims.prover.orthant import has_no_negative_term, translations
from compartc.system.algebra import free, substitution
from compartc.system.system import Symbol

_MOST_DERIVATIVES = 3
_MOST_BOXED = 4


class Effort(IntEnum):
    """How far up the ladder to go."""

    QUICK, SOLVER, BRIEF, FULL = range(4)


class OutOfTime(Exception):
    """The time for a claim is used up."""


class Ladder:
    """The clock, and the record of what was tried, that the attempts on one claim share."""

    def __init__(self, seconds: float, starting: Callable[[str], None] = lambda _: None) -> None:
        self.deadline, self.starting = time.monotonic() + seconds, starting
        self._established: dict[object, bool] = {}

    @property
    def remaining(self) -> float:
        """The seconds that are left. With none, `OutOfTime` is raised."""
        left = self.deadline - time.monotonic()
        if left <= 0:
            raise OutOfTime
        return left

    def attempts(self, fact: Fact, region: Region, centres: Sequence[Point] = ()) -> list[Attempt]:
        """An attempt on each case of an inequality. Whether it has a value is not looked at."""
        return [
            Attempt(Goal(Fact(gap, fact.relation), part, tuple(centres)), self)
            for gap, part in cases(fact.expression, region)
        ]

    def establishes(self, fact: Fact, region: Region, effort: Effort = Effort.BRIEF) -> bool:
        """Whether a fact is proved to have a value, and to be true, all over a region."""
        key = fact, tuple(region.ranges.items()), region.facts, tuple(region.solved.items()), effort
        if key not in self._established:
            self._established[key] = False
            with suppress(Inexact):
                self._established[key] = self._establishes(fact, region, effort)
        return self._established[key]

    def undefined(self, goal: Goal) -> Fact | None:
        """A condition for the goal to have a value that could not be proved, if there is one."""
        facts = sorted(goal.region.facts, key=lambda fact: len(domain.needs(fact.expression)))
        for n, fact in enumerate([*facts, goal.fact]):
            region = replace(goal.region, facts=tuple(facts[:n]))
            for need in domain.needs(fact.expression):
                if not self.establishes(need, region):
                    return need
        return None

    def _establishes(self, fact: Fact, region: Region, effort: Effort) -> bool:
        gap, relation = fact
        if relation == "==":
            return all(self.establishes(Fact(side), region, effort) for side in (gap, -gap))
        if relation == "!=":
            return any(self.establishes(Fact(e, ">"), region, effort) for e in (gap, -gap, gap**2))
        attempts = self.attempts(fact, region)
        if any(self.undefined(attempt.goal) for attempt in attempts):
            return False
        return all(isinstance(attempt.climb(effort), Proved) for attempt in attempts)


class Attempt:
    """The work on one goal so far. `outcome` is `Open` until a method settles it."""

    def __init__(self, goal: Goal, ladder: Ladder, depth: int = 0) -> None:
        self.goal, self.ring, self.ladder, self.depth = goal, goal.ring, ladder, depth
        self.outcome: Outcome = Open()
        self.landscape, self._means = Landscape(goal), Means(goal, lambda: ladder.remaining)
        self._steps: list[tuple[Effort, str, Callable[[], Outcome]]] = [
            (Effort.QUICK, "signs of the coefficients", self._signs),
            (Effort.QUICK, "a search for counterexamples", self._search),
            (Effort.QUICK, "a search for counterexamples", self._notable_points),
            (Effort.QUICK, "weighted AM-GM", self._weighted_means),
            (Effort.QUICK, "weighted AM-GM", self._tracking),
            (Effort.QUICK, "a search for counterexamples", self._balances),
            (Effort.SOLVER, "z3", lambda: self._z3(smt.BRIEFLY)),
            (Effort.BRIEF, "a search for counterexamples", self._closer_search),
            (Effort.BRIEF, "weighted AM-GM", self._tight),
            (Effort.BRIEF, "signs of derivatives", self._slopes),
            (Effort.BRIEF, "interval branch and bound", lambda: self._intervals(1.0)),
            (Effort.FULL, "z3", lambda: self._z3(ladder.remaining / 8, seed=1)),
            (
                Effort.FULL,
                "interval branch and bound",
                lambda: self._intervals(ladder.remaining / 3),
            ),
            (Effort.FULL, "z3", lambda: self._z3(ladder.remaining / 2)),
        ]

    def climb(self, effort: Effort) -> Outcome:
        """Try each method up to some effort that has not been tried yet."""
        while isinstance(self.outcome, Open) and self._steps and self._steps[0][0] <= effort:
            _, name, step = self._steps.pop(0)
            if self.ladder.remaining:
                self.ladder.starting(name)
            with suppress(Inexact, OverflowError):
                self.outcome = step()
        return self.outcome

    def filled(self, point: Point) -> Point:
        """A point with a plain value for each variable that it leaves out."""
        region = self.goal.region
        return region.completed({x: _plain(r) for x, r in region.ranges.items()} | point)

    def contains(self, point: Point) -> bool:
        """Whether a point is shown to be in the region."""
        region, point = self.goal.region, self.filled(point)
        ends = (fact for x, extent in region.ranges.items() for fact in extent.facts(x))
        return all(holds_at(fact, point) for fact in (*ends, *region.facts))

    def fails_at(self, point: Point) -> bool:
        """Whether a point is shown to be in the region, and the goal to be false there."""
        sign = sign_at(self.goal.gap, self.filled(point))
        return sign is not None and not self.goal.fact.allows(sign) and self.contains(point)

    def _first_failing(self, points: Iterable[Point]) -> Refuted | Open:
        return next((Refuted(self.filled(p)) for p in points if self.fails_at(p)), Open())

    def _signs(self) -> Outcome:
        goal, ring = self.goal, self.ring
        if not goal.terms and not goal.strict:
            return Proved("identity", "the two sides are the same expression")
        if self._by_signs(goal.terms):
            if not goal.unknowns:
                return Proved("arithmetic", "the two sides are numbers, compared exactly")
            return Proved("signs", "with denominators cleared, no term has the wrong sign")
        form = quadratic_form(ring, goal.terms, ring.variables(goal.terms))
        if form and is_definite(form, semi=not goal.strict):
            return Proved("squares", "the difference of the sides is a sum of squares")
        for centre in self._means.centres if self._means.transcendental else ():
            if self._by_signs(relaxations.with_tangents(ring, goal.terms, centre, 1)):
                reason = (
                    "with logs and exponentials bounded by tangents, no term has the wrong sign"
                )
                return Proved("signs", reason)
        return Open()

    def _by_signs(self, terms: Signomial) -> bool:
        ways = translations(self.goal, terms)
        return any(all(has_no_negative_term(self.ring, each) for each in way) for way in ways)

    def _search(self) -> Outcome:
        rows = self.landscape.lowest[:3]
        low = rows[self.landscape.relative(rows) < 1e-9]
        rounded = itertools.chain(*zip(*map(self.landscape.roundings, low), strict=True))
        return self._first_failing(rounded)

    def _notable_points(self) -> Outcome:
        return self._first_failing([*self._means.centres, *self.landscape.marked()])

    def _balances(self) -> Outcome:
        return self._first_failing(itertools.chain(*map(_simplest_first, self._means.balances)))

    def _closer_search(self) -> Outcome:
        landscape = self.landscape
        return self._first_failing([*landscape.roundings(landscape.dip), *landscape.touching])

    def _weighted_means(self) -> Outcome:
        return BY_MEANS if self._means.proves() else Open()

    def _tracking(self) -> Outcome:
        """In units of a centre that moves with the freed parameters, it is tight at 1 for all."""
        goal, region = self.goal, self.goal.region
        for track in goal.tracks:
            units = {x: region.at(c) for x, c in track.items() if region.ranges.get(x) == POSITIVE}
            scaled = {
                x: unit * x
                for x, unit in units.items()
                if free(unit).isdisjoint(track) and self.ladder.establishes(Fact(unit, ">"), region)
            }
            # The region's facts are dropped, since they would be wrong in these units.
            inner = Goal(
                Fact(substitution(scaled)(goal.gap), goal.fact.relation), Region(region.ranges)
            )
            if not self.ladder.undefined(inner) and Means(inner, self._means.clock).tight_at_one():
                return BY_MEANS
        return Open()

    def _tight(self) -> Outcome:
        means, centre = self._means, self.landscape.point(self.landscape.dip, 3)
        near = means.lower_bounds([centre], (1, 4, 128)) if means.transcendental else ()
        proved = means.tight_at(self.landscape.touching) or means.with_room(near)
        return BY_MEANS if proved else Open()

    def _z3(self, seconds: float, seed: int = 0) -> Outcome:
        centres = self._means.centres + (
            self.landscape.touching[:1] if self._means.transcendental else []
        )
        found = smt.solve(self.goal, centres, min(seconds, self.ladder.remaining), seed)
        if isinstance(found, Open) and found.candidate is not None:
            return self._first_failing(_simplest_first(found.candidate))
        return found

    @cached_property
    def _boxes(self) -> Boxes:
        bounds = []
        with suppress(Inexact):
            bounds += [self.goal.terms] * self._means.transcendental
            bounds += self._means.lower_bounds(self._means.centres[-1:], (16,))
        return Boxes(self.goal, bounds)

    def _intervals(self, seconds: float) -> Outcome:
        if len(self.goal.unknowns) > _MOST_BOXED:
            return Open()
        found = self._boxes.run(min(seconds, self.ladder.remaining), self.fails_at)
        return Refuted(self.filled(found.point)) if isinstance(found, Refuted) else found

    def _slopes(self) -> Outcome:
        """With one variable: the gap is least at a point, since it slopes upward from there."""
        goal = self.goal
        algebraic = not relaxations.of_kind(self.ring, goal.terms, "log", "exp", "other", "base")
        if algebraic or len(goal.unknowns) != 1 or self.depth >= _MOST_DERIVATIVES:
            return Open()
        x = goal.unknowns[0]
        low = goal.region.ranges[x].low
        anchors = [
            *[sp.Rational(low or 0)] * (low is not None),
            *(p[x] for p in self.landscape.touching),
        ]
        if not goal.gap.has(sp.floor, sp.ceiling) and any(
            self._rises(x, a) for a in dict.fromkeys(anchors)
        ):
            return Proved("slopes", "it holds at one point, and the margin grows away from there")
        return Open()

    def _rises(self, x: Symbol, anchor: sp.Rational) -> bool:
        goal, whole = self.goal, Region({x: self.goal.region.ranges[x]})
        inside = all(holds_at(fact, {x: anchor}) for fact in whole.ranges[x].facts(x))
        at_end = estimate(anchor) == whole.ranges[x].low
        sign = sign_at(goal.gap, {x: anchor})
        if (
            sign is None
            or sign < 0
            or not (inside or at_end)
            or (goal.strict and inside and not sign)
        ):
            return False
        continuous = all(holds_at(need, {x: anchor}) for need in domain.needs(goal.gap))
        if not continuous or self.ladder.undefined(Goal(goal.fact, whole)):
            return False
        for side in (1, -1):
            slope = Fact(side * partial(x)(goal.gap), ">" if goal.strict and not sign else ">=")
            if half := whole.given(Fact(side * (x - anchor), ">")):
                inner = Attempt(Goal(slope, half), self.ladder, self.depth + 1)
                if self.ladder.undefined(inner.goal) or not isinstance(
                    inner.climb(Effort.BRIEF), Proved
                ):
                    return False
        return True


def _simplest_first(point: Point) -> Iterator[Point]:
    """An exact point rounded to ever more digits, and then as it is."""
    near = {x: float(estimate(value)) for x, value in point.items()}
    for digits in (2, 4, 8, 15):
        yield {x: sp.Rational(f"{value:.{digits}g}") for x, value in near.items()}
    yield point


def _plain(extent: Range) -> sp.Rational:
    if extent.low is not None and not extent.open_low:
        return sp.Rational(extent.low)
    return extent.spread(sp.S.One, sp.Rational)
