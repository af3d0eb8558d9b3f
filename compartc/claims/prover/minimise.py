"""An evolutionary search for low points of a goal. What floating point finds is a candidate."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterator
from fractions import Fraction
from functools import cached_property
from typing import NamedTuple, TypeAlias

import numpy as np
import sympy as sp

from compartc.calculus.derivatives import partial
from compartc.claims.core.equilibria import refined
from compartc.claims.core.goal import Goal
from compartc.claims.core.intervals import Inexact, estimate
from compartc.claims.core.region import Point
from compartc.claims.core.signomials import Signomial
from compartc.claims.prover.amgm import exponent_rows, logarithm
from compartc.runtime.types import Array, Mask
from compartc.system.algebra import free, parts
from compartc.system.system import TIME, Expr, Symbol

# A number for each row of points. Lower is nearer to failing.
Score: TypeAlias = Callable[[Array], Array]
# For each point and atom: 1 if the atom is negative, and the log of its size.
_Atoms: TypeAlias = tuple[Array, Array]

FARTHEST = 650.0
_SPREADS = (1.0, 3.0, 10.0, 25.0, 80.0)
_SAMPLES, _KEPT, _CHILDREN = 2500, 24, 10
_MOST_POLISHED, _MOST_MARKED = 6, 24
_FUNCTIONS = {"ceiling": "ceil", "atan": "arctan", "asin": "arcsin", "acos": "arccos"}


class _Table(NamedTuple):
    """A signomial in arrays. It holds on to `terms`, so that their `id` is not used again."""

    atoms: list[int]
    exponents: Array
    logs: Array
    negative: Mask
    terms: Signomial


class Landscape:
    """A goal's values at many points at once.

    A point is a row of coordinates on a logarithmic scale, which `Range.spread` maps into the
    ranges. Terms are kept as signs and logs, so that nothing overflows.
    """

    def __init__(self, goal: Goal) -> None:
        self.goal, self.ring, self.draws = goal, goal.ring, np.random.default_rng(0)
        region = goal.region
        self.timed = any(x in region.series for x in goal.unknowns)
        used = {*goal.unknowns, *[TIME] * self.timed}
        self.axes = [x for x in region.ranges if x in used and x not in region.series]
        self._tables: dict[int, _Table] = {}

    def samples(self, count: int = _SAMPLES) -> Array:
        """Points at all scales. Some are at, or near, values that stand out in the goal."""
        spread = self.draws.choice(_SPREADS, (count, 1))
        points = self.draws.normal(size=(count, len(self.axes))) * spread
        for n, x in enumerate(self.axes):
            marks = self._landmarks(x)
            chosen = self.draws.random(count) < np.linspace(0, 1.2, count) ** 3
            noise = self.draws.normal(size=count) * 10 ** self.draws.uniform(-14, 0.5, count)
            points[:, n] = np.where(chosen, self.draws.choice(marks, count) + noise, points[:, n])
        return np.asarray(points)

    def relative(self, points: Array) -> Array:
        """The gap over the size of its terms: from -1 to 1, and above that outside the region."""
        atoms = self._atoms(points)
        return self._penalised(self._sum(self.goal.terms, atoms)[0], atoms, 2)

    def value(self, points: Array) -> Array:
        """The gap, raised by what rounding may have cost it, and huge outside the region."""
        atoms = self._atoms(points)
        share, size = self._sum(self.ring(self.goal.gap), atoms)
        return self._penalised((share + 1e-14) * np.exp(np.minimum(size, 680)), atoms, 1e300)

    def descend(
        self, score: Score, points: Array, rounds: int = 40, moving: int | None = None
    ) -> Array:
        """The points of an evolutionary search, best first. Only `moving` columns change."""
        scores = score(points)
        order = np.argsort(scores, kind="stable")[:_KEPT]
        points, scores, rows = points[order], scores[order], np.arange(len(order))
        reach, shape = np.ones(len(order)), (len(order), _CHILDREN, points.shape[1])
        heading = np.zeros_like(points)
        for _ in range(rounds if self.axes else 0):
            sizes = reach[:, None, None] * np.exp(self.draws.normal(size=(*shape[:2], 1)))
            moves = self.draws.normal(size=shape) * sizes * (self.draws.random(shape) < 0.7)
            moves[:, ::2] += heading[:, None] * self.draws.exponential(size=(len(order), 1, 1))
            moves[..., len(self.axes) if moving is None else moving :] = 0
            children = np.clip(points[:, None] + moves, -FARTHEST, FARTHEST)
            results = score(children.reshape(-1, shape[2])).reshape(shape[:2])
            best = results.argmin(axis=1)
            better = results[rows, best] < scores
            reach = np.where(better, sizes[rows, best, 0] * 1.2, reach / 2)
            heading = 0.6 * heading + better[:, None] * moves[rows, best]
            points = np.where(better[:, None], children[rows, best], points)
            scores = np.minimum(scores, results[rows, best])
        return points[np.argsort(scores, kind="stable")]

    @cached_property
    def lowest(self) -> Array:
        """Low points, best first. Where the goal plainly fails, the mildest such point leads."""
        points = self.samples()
        scores = self.relative(points)
        if (failing := scores < -1e-6).any():
            oddness = np.abs(points).sum(axis=1) + 5 * (np.abs(points) < 0.01).sum(axis=1)
            oddness -= 3 * np.log10(np.abs(scores))
            return points[failing][np.argsort(oddness[failing])[:3]]
        return self.descend(self.relative, points)

    @cached_property
    def dip(self) -> Array:
        """The lowest point at a moderate scale, where a tight claim is likely to touch zero."""
        points = self.samples(_SAMPLES // 4)

        def score(at: Array) -> Array:
            distant: Mask = np.abs(at).max(axis=1, initial=0) > 30
            return self.value(at) + 1e300 * distant

        return self.descend(score, points)[0, :]

    def point(self, row: Array, digits: int = 17) -> Point:
        """A row of coordinates as an exact point, rounded to some significant digits."""
        values = self._coordinates(row[None])
        return {x: sp.Rational(f"{values[x][0]:.{digits}g}") for x in self.axes}

    def roundings(self, row: Array) -> Iterator[Point]:
        """A point with ever more digits."""
        return (self.point(row, digits) for digits in (1, 2, 3, 4, 6, 9, 13, 17))

    @cached_property
    def touching(self) -> list[Point]:
        """Stationary points of the gap, to many digits, or as plain fractions if they are."""
        found: list[Point] = []
        for row in (self.dip, self.lowest[0]) if len(self.axes) <= _MOST_POLISHED else ():
            start = {x: estimate(value) for x, value in self.point(row).items()}
            slopes = [partial(x)(self.goal.gap) for x in self.axes]
            root = None if self.timed else refined(slopes, start, 9)
            simple = {
                x: v.limit_denominator(10**40 if root else 100) for x, v in (root or start).items()
            }
            point = {x: sp.Rational(value) for x, value in simple.items()}
            found += [point] * (point not in found)
        return found

    @cached_property
    def marks(self) -> dict[Symbol, list[Expr]]:
        """Values that stand out for each variable: the zeros of linear parts and of logs."""
        goal, found = self.goal, {x: list[Expr]() for x in self.axes}
        for part in parts([goal.gap, *(fact.expression for fact in goal.region.facts)]):
            line = part.args[0] - 1 if isinstance(part, sp.log) else part
            for x in free(line) & found.keys() if line.is_Add and len(free(line)) == 1 else ():
                slope = partial(x)(line)
                if slope.is_Rational and slope and (mark := x - line / slope).is_Rational:
                    found[x] += [mark] * (mark not in found[x])
        return found

    def marked(self) -> Iterator[Point]:
        """Some points that are made of such values."""
        marks = {x: values for x, values in self.marks.items() if values}
        choices = itertools.islice(itertools.product(*marks.values()), _MOST_MARKED)
        return (dict(zip(marks, choice, strict=True)) for choice in choices)

    def _landmarks(self, x: Symbol) -> Array:
        """The coordinates of the marks, the centres, and the inputs' knots."""
        marks = [*self.marks[x], *(centre[x] for centre in self.goal.centres if x in centre)]
        values = [float(value) for value in map(estimate, marks) if abs(value) < 1e300]
        if x == TIME:
            values += [float(knot) for s in self.goal.region.series.values() for knot in s.knots]
        at, (low, high) = np.array(values), self.goal.region.ranges[x].bounds
        if low is None:
            logs = np.arcsinh(at / 2) if high is None else np.log(float(high) - at)
        else:
            logs = np.log(at - float(low)) - (0 if high is None else np.log(float(high) - at))
        return np.append(logs[np.isfinite(logs)], 0.0)

    def _coordinates(self, points: Array) -> dict[Symbol, Array]:
        region, spread = self.goal.region, np.exp(np.clip(points, -FARTHEST, FARTHEST))
        values = {x: region.ranges[x].spread(spread[:, n], float) for n, x in enumerate(self.axes)}
        for x, series in region.series.items() if self.timed else ():
            time = values.get(TIME, np.zeros(len(points)))
            knots, pieces = np.array(series.knots, float), np.array(series.pieces, float)
            place = np.searchsorted(knots, time, side="right") - 1
            within = pieces[place, 0] + pieces[place, 1] * (time - knots[place])
            values[x] = np.where(place < 0, float(series.before), within)
        return values

    def _atoms(self, points: Array) -> _Atoms:
        """Which atoms are negative, and the logs of their sizes."""
        _ = self.goal.terms, self.goal.facts
        values, count = self._coordinates(points), len(self.ring.atoms)
        negative, logs = np.zeros((2, len(points), count))
        atoms = negative, logs
        value: Array | float
        size: Array | float
        for n, atom in enumerate(self.ring.atoms):
            if atom.constant:
                continue
            if atom.kind == "variable":
                value, size = values.get(atom.expression, 1.0), 0.0
            else:
                value, size = self._sum(atom.argument, atoms)
            if atom.kind == "log":
                value, size = np.log(value) + size, 0.0
            elif atom.kind == "exp":
                value, size = 1.0, np.clip(value * np.exp(size), -1e12, 1e12)
            elif atom.kind == "other":
                name = atom.expression.func.__name__
                if not hasattr(np, _FUNCTIONS.get(name, name)):
                    raise Inexact(f"`{name}` cannot be evaluated")
                value, size = getattr(np, _FUNCTIONS.get(name, name))(value * np.exp(size)), 0.0
            negative[:, n], logs[:, n] = value < 0, np.maximum(np.log(np.abs(value)), -2000) + size
        return negative, logs

    def _sum(self, terms: Signomial, atoms: _Atoms) -> tuple[Array, Array]:
        """A sum as a share of the total size of its terms, and the log of that size."""
        if id(terms) not in self._tables:
            sizes = {m: self.ring.lower(c) for m, c in self.ring.coefficients(terms).items()}
            sizes = {m: size for m, size in sizes.items() if size} or {(): Fraction(1, 10**400)}
            used = self.ring.variables(sizes)
            logs = np.array([logarithm(abs(size)) for size in sizes.values()])
            signs = np.array([size < 0 for size in sizes.values()])
            exponents = exponent_rows(list(sizes), used).T
            self._tables[id(terms)] = _Table(used, exponents, logs, signs, terms)
        used, exponents, logs, signs, _ = self._tables[id(terms)]
        each = atoms[1][:, used] @ exponents + logs
        top = each.max(axis=1)
        weights = np.exp(each - top[:, None])
        if atoms[0][:, used].any():
            signs = (atoms[0][:, used] @ (exponents % 2 == 1) + signs) % 2
        whole = weights.sum(axis=1)
        return (weights * (1 - 2 * signs)).sum(axis=1) / whole, top + np.log(whole)

    def _penalised(self, scores: Array, atoms: _Atoms, outside: float) -> Array:
        breach = np.zeros(len(scores))
        for terms, relation in self.goal.facts:
            share = self._sum(terms, atoms)[0]
            if relation != "!=":
                breach += np.abs(share) if relation == "==" else np.maximum(-share, 0)
        scores = np.where(breach > 0, outside * (1 + breach), scores)
        return np.where(np.isnan(scores + breach), np.inf, scores)
