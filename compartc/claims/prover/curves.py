"""Curves along which a goal provably keeps failing, as their parameter `s` grows.

Each coordinate is `c*s^w`, mapped into its range. A search proposes the sizes `c` and the weights
`w`, and `asymptotes` confirms the signs for all large `s`.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from fractions import Fraction

import numpy as np
import sympy as sp

from compartc.claims.core import domain
from compartc.claims.core.asymptotes import ALONG, Asymptote
from compartc.claims.core.intervals import Inexact, estimate
from compartc.claims.core.normal_form import Ring
from compartc.claims.core.outcome import Refuted
from compartc.claims.core.region import Fact, Point, Range, Region
from compartc.claims.core.signomials import Exponent, Monomial, Signomial
from compartc.claims.prover.amgm import logarithm
from compartc.claims.prover.minimise import Score
from compartc.claims.prover.portfolio import Attempt, Effort
from compartc.runtime.types import Array
from compartc.system.algebra import free, substitution
from compartc.system.system import TIME, Expr, Symbol

_MOST_AXES = 8
_FAR, _DIRECTIONS, _STARTS, _TRIES = 40.0, 150, 40, 6


def stays_within(attempt: Attempt, curve: Point) -> bool:
    """Whether a curve ends up in the goal's region, with the goal having a value there."""
    region = attempt.goal.region
    facts = [*(f for x, extent in region.ranges.items() for f in extent.facts(x)), *region.facts]
    needs = [need for e, _ in (*facts, attempt.goal.fact) for need in domain.needs(e)]
    return all(fact.allows(Asymptote(fact.expression, curve).sign) for fact in (*needs, *facts))


def example_on(attempt: Attempt, curve: Point, start: int, growing: bool = False) -> Point | None:
    """The first point of a curve, among powers of ten, that is shown to fail.

    If it is the `growing` that fails, any point of the region will do.
    """
    powers = (sp.S(10) ** digits for digits in (*range(start, 13), 16, 24, 32, 64, 128))
    points = [{x: substitution({ALONG: s})(e) for x, e in curve.items()} for s in powers]
    inside = filter(attempt.contains, points if growing else ())
    return next(itertools.chain(filter(attempt.fails_at, points), inside), None)


def without_bound(attempt: Attempt, fixed: Collection[Symbol], effort: Effort) -> Point | None:
    """A curve along which the gap tends to minus infinity, while the `fixed` variables stay."""
    landscape = attempt.landscape

    def score(rows: Array) -> Array:
        near, far = (landscape.value(_moved(rows, distance)) for distance in (_FAR / 2, _FAR))
        falling = (far - 1.3 * near) / (np.abs(far) + 1.3 * np.abs(near) + 1e-300)
        return np.maximum(landscape.relative(_moved(rows, _FAR)), np.nan_to_num(falling, nan=2))

    for curve in _candidates(attempt, fixed, effort, score):
        with suppress(Inexact):
            gap = Asymptote(attempt.goal.gap, curve)
            if gap.sign < 0 and gap.leading.trend > 0 and stays_within(attempt, curve):
                return curve
    return None


def escaping(
    attempt: Attempt, fixed: Collection[Symbol], states: Mapping[Symbol, bool], effort: Effort
) -> Point | None:
    """A curve that leaves every compact set, and along which the goal keeps failing.

    `states` tells of each whether it is an amount, which leaves by tending to zero too.
    """
    goal, landscape = attempt.goal, attempt.landscape

    def score(rows: Array) -> Array:
        return np.maximum(*(landscape.relative(_moved(rows, d)) for d in (_FAR / 2, _FAR))) - 1e-13

    def leaves(x: Symbol, curve: Point) -> bool:
        trend = Asymptote(goal.region.at(x), curve).leading.trend
        return trend > 0 or (trend < 0 and states[x])

    idle = [x for x in states if x in goal.region.ranges and x not in landscape.axes]
    for curve in _candidates(attempt, fixed, effort, score, idle):
        with suppress(Inexact):
            failing = not goal.fact.allows(Asymptote(goal.gap, curve).sign)
            if failing and stays_within(attempt, curve) and any(leaves(x, curve) for x in states):
                return curve
    return None


def atoms_among(ring: Ring, terms: Signomial, variables: Collection[Symbol]) -> list[int]:
    """The atoms of a signomial that are some of the given variables."""
    atoms = ((n, ring.atoms[n]) for n in ring.variables(terms))
    return [n for n, atom in atoms if atom.kind == "variable" and atom.expression in variables]


def by_leading_forms(
    attempt: Attempt, gap: Expr, weightings: Iterable[Mapping[Symbol, int]], effort: Effort
) -> Iterator[tuple[Mapping[Symbol, int], Point]]:
    """Curves `c/s^w`, where `c` breaks the terms that lead under the weights `w`."""
    goal, ring = attempt.goal, Ring(attempt.goal.region.ranges)
    facts = [(ring.cleared(ring(e)), relation) for e, relation in ((gap, ""), *goal.region.facts)]
    for weights in weightings:
        # Of a weighted variable's range, only the sign is the same at every scale.
        ranges = {x: _cone(r) if x in weights else r for x, r in goal.region.ranges.items()}
        form, *limits = (Fact(_lowest(ring, terms, weights), relation) for terms, relation in facts)
        region = Region(ranges, series=goal.region.series).given(*limits)
        for relation in dict.fromkeys([">=", goal.fact.relation]):
            for each in (
                attempt.ladder.attempts(form._replace(relation=relation), region) if region else ()
            ):
                if isinstance(found := each.climb(min(effort, Effort.SOLVER)), Refuted):
                    start = {x: substitution(found.point)(each.goal.region.at(x)) for x in ranges}
                    speed = ALONG * _unit(start, weights)
                    yield (
                        weights,
                        attempt.filled(
                            start | {x: start[x] / speed**w for x, w in weights.items()}
                        ),
                    )


def _cone(extent: Range) -> Range:
    if extent.nonnegative:
        return Range(Fraction(0), open_low=extent.positive)
    return Range(high=Fraction(0), open_high=extent.open_high) if extent.high == 0 else Range()


def _lowest(ring: Ring, terms: Signomial, weights: Mapping[Symbol, int]) -> Expr:
    weighted = atoms_among(ring, terms, weights)

    def order(monomial: Monomial) -> Exponent:
        return sum(weights[ring.atoms[a].expression] * e for a, e in monomial if a in weighted)

    least = min(map(order, terms), default=0)
    return ring.expression({m: c for m, c in terms.items() if order(m) == least})


def _unit(start: Point, weights: Mapping[Symbol, int]) -> Expr:
    """A power of ten for `s`, after which the largest coordinate is about 1."""
    sizes = ((abs(estimate(start[x])), w) for x, w in weights.items())
    digits = [logarithm(size) / math.log(10) / w for size, w in sizes if size]
    return sp.S(10) ** round(max(digits, default=0))


def _candidates(
    attempt: Attempt,
    fixed: Collection[Symbol],
    effort: Effort,
    score: Score,
    idle: Sequence[Symbol] = (),
) -> Iterator[Point]:
    """Curves to try. Exact ones find what floating point misses: slow growth, narrow cones."""
    ranges, held = attempt.goal.region.ranges, _held(attempt, fixed)
    axes = [x for x in attempt.landscape.axes if x not in held][:_MOST_AXES]
    if effort == Effort.QUICK:
        sizes = dict.fromkeys([1, len(axes) - 1, len(axes)])
        groups = (g for n in sizes if n > 0 for g in itertools.combinations(axes, n))
        for group, way in itertools.product(groups, (1, -1)):
            yield attempt.filled({x: ranges[x].spread(ALONG**way, sp.Rational) for x in group})
        yield from _searched(attempt, held, score, idle)
    else:
        endless = [x for x in axes if ranges[x].high is None]
        groups = (g for n in {len(endless), 2} if n for g in itertools.combinations(endless, n))
        weightings = (dict.fromkeys(group, -1) for group in groups)
        yield from (c for _, c in by_leading_forms(attempt, attempt.goal.gap, weightings, effort))


def _held(attempt: Attempt, fixed: Collection[Symbol]) -> set[Symbol]:
    """An input or an oscillation has no leading term, so what it depends on stands still."""
    waves = attempt.goal.gap.atoms(sp.sin, sp.cos, sp.tan)
    return {*fixed, *[TIME] * bool(attempt.goal.region.series)}.union(*map(free, waves))


def _moved(rows: Array, distance: float) -> Array:
    """Each row holds a start and then a direction."""
    starts, directions = np.split(rows, 2, axis=1)
    return np.clip(starts, -25, 25) + distance * directions


def _searched(
    attempt: Attempt, held: Collection[Symbol], score: Score, idle: Sequence[Symbol]
) -> Iterator[Point]:
    """Curves `c*s^w` that look as if they fail, the plainest first. `idle` states do not matter."""
    landscape, ranges = attempt.landscape, attempt.goal.region.ranges
    axes, count = landscape.axes, len(landscape.axes)
    directions = _directions(landscape.draws, count) * [x not in held for x in axes]
    directions = directions[directions.any(axis=1) | bool(idle)].repeat(_STARTS, axis=0)
    if not len(directions):
        return
    starts = landscape.draws.permutation(landscape.samples(len(directions)))
    starts[::_STARTS] = 0
    rows = np.concatenate([np.clip(starts, -25, 25), directions], axis=1)
    failing = score(rows) < 0
    if not failing.any():
        rows = landscape.descend(score, rows, 25, moving=count)
        failing = score(rows) < 0
    rows = rows[failing]
    clear = score(rows) < -0.01
    rows = rows[clear] if clear.any() else rows
    rows = rows[np.argsort(np.abs(rows) @ np.repeat([1, 5], count), kind="stable")]
    distinct = {row[count:].tobytes(): row for row in rows[::-1]}
    plainest = sorted(distinct.values(), key=lambda row: np.abs(row) @ np.repeat([1, 5], count))
    for row, digits in itertools.product(plainest[:_TRIES], (1, 3, 8)):
        sizes = (sp.Rational(f"{np.exp(np.clip(u, -25, 25)):.{digits}g}") for u in row[:count])
        paths = {x: c * ALONG ** int(w) for x, c, w in zip(axes, sizes, row[count:], strict=True)}
        for way in (1, -1) if idle and not row[count:].any() else (0,):
            paths |= dict.fromkeys(idle, ALONG**way)
            curve = {x: ranges[x].spread(z, sp.Rational) for x, z in paths.items()}
            if not attempt.goal.region.series or not free(curve.get(TIME, sp.S.Zero)):
                yield attempt.filled(curve)


def _directions(draws: np.random.Generator, count: int) -> Array:
    plain = [np.zeros((1, count)), np.eye(count), -np.eye(count)]
    plain += [np.ones((1, count)), -np.ones((1, count))]
    drawn = [draws.integers(-top, top + 1, (_DIRECTIONS // 2, count)) for top in (1, 3)]
    return np.unique(np.concatenate([*plain, *drawn]), axis=0) if count else plain[0]
