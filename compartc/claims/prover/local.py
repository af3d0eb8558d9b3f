"""Claims near a point, which are questions about the terms of lowest order.

Each state stands for its displacement from the point, and gets a weight that gives its lowest pure
power order 1. The claim holds nearby if the terms of order 1 are positive definite and none is
lower. A gap that is not rational is replaced by its Taylor polynomial.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Collection, Iterator, Mapping
from contextlib import suppress
from fractions import Fraction

import sympy as sp

from compartc.calculus.derivatives import along
from compartc.claims.core import domain
from compartc.claims.core.asymptotes import Asymptote
from compartc.claims.core.goal import Goal
from compartc.claims.core.intervals import Inexact, estimate
from compartc.claims.core.linalg import is_definite, quadratic_form
from compartc.claims.core.normal_form import Ring
from compartc.claims.core.outcome import Open, Proved
from compartc.claims.core.region import Fact, Point, Range, Region
from compartc.claims.core.signomials import Monomial, Signomial, degree, grouped
from compartc.claims.prover import curves
from compartc.claims.prover.portfolio import Effort, Ladder
from compartc.system.algebra import free, substitution
from compartc.system.system import Expr, Symbol

RADIUS = Fraction(1, 10**24)

_ORDERS = (2, 4)
_PROOF = Proved("lowest order", "the terms of lowest order at the point have the right sign")


def shifted(expression: Expr, point: Point) -> Expr:
    """An expression in the displacements from a point."""
    return substitution({x: value + x for x, value in point.items()})(expression)


def around(region: Region, point: Point, radius: Fraction | None) -> Region | None:
    """The displacements that stay in a region, each up to a radius if one is given."""
    facts = [Fact(x - value, "==") for x, value in region.solved.items()]
    facts += [f for x, extent in region.ranges.items() if x in point for f in extent.facts(x)]
    ranges = {x: Range() for x in region.solved} | dict(region.ranges)
    ranges |= dict.fromkeys(point, Range(-radius, radius) if radius else Range())
    moved = (Fact(shifted(e, point), relation) for e, relation in (*facts, *region.facts))
    return Region(ranges, series=region.series).given(*moved)


def within_sight(region: Region, point: Point) -> Region | None:
    """The states of a region that are about 1% from a point at most, or 0.01 from a zero."""
    facts = []
    for x, value in point.items():
        centre = sp.Rational(f"{float(estimate(value)):.6g}")
        reach = (abs(centre) or sp.S.One) / 100
        facts += [Fact(x - centre + reach), Fact(centre + reach - x)]
    return region.given(*facts)


def punctured(region: Region | None, states: Collection[Symbol]) -> Region | None:
    """The region without the point itself."""
    if region is None or any(_is_open(region, x) for x in states):
        return region
    return region.given(Fact(sp.Add(*(x**2 for x in states)), ">"))


def _is_open(region: Region, x: Symbol) -> bool:
    extent = region.ranges.get(x, Range())
    return extent.positive or (extent.high == 0 and extent.open_high)


class Local:
    """One case of a goal, on a tiny box about the point."""

    def __init__(self, goal: Goal, states: Collection[Symbol], ladder: Ladder) -> None:
        self.goal, self.ladder, self.states = goal, ladder, states
        self.small = [x for x in goal.region.ranges if x in states]

    def proof(self) -> Proved | Open:
        """A proof for some neighbourhood, from the exact terms or from a Taylor polynomial."""
        goal = self.goal
        with suppress(Inexact):
            if self._is_positive(goal.ring, goal.terms, ()):
                return _PROOF
            # On closed sides nothing small is divided out, so the remainder keeps its order.
            ring = Ring({x: Range(*r.bounds) for x, r in goal.region.ranges.items()})
            for _, polynomial in self.taylor():
                if self._is_positive(ring, ring.cleared(ring(polynomial)), free(goal.gap)):
                    return _PROOF
        return Open()

    def taylor(self) -> Iterator[tuple[int, Expr]]:
        """Taylor polynomials with their orders, if the gap is smooth and is not rational."""
        goal, steps = self.goal, {x: sp.Dummy(real=True) for x in self.small}
        atoms = [goal.ring.atoms[a] for a in goal.ring.variables(goal.terms)]
        if all(a.kind == "variable" or free(a.expression).isdisjoint(steps) for a in atoms):
            return
        closed = {x: Range(*goal.region.ranges[x].bounds) for x in goal.unknowns}
        if goal.gap.has(sp.floor, sp.ceiling) or any(None in r.bounds for r in closed.values()):
            return
        for need, relation in domain.needs(goal.gap, smooth=True):
            if not self.ladder.establishes(Fact(need, relation.replace(">=", ">")), Region(closed)):
                return
        at_point = substitution(dict.fromkeys(steps, sp.S.Zero) | {d: x for x, d in steps.items()})
        derivative, polynomial = goal.gap, at_point(goal.gap)
        for order in range(1, max(_ORDERS) + 1):
            derivative = along(steps)(derivative)
            polynomial += at_point(derivative) / math.factorial(order)
            if order in _ORDERS and self.ladder.remaining:
                yield order, polynomial

    def _is_positive(self, ring: Ring, terms: Signomial, required: Collection[Symbol]) -> bool:
        """Whether the lowest part is definite, under weights that give each pure power order 1."""
        small = curves.atoms_among(ring, terms, self.small)
        groups = grouped(terms, small)
        others = set(ring.variables(terms)) - set(small)
        if not terms or any(None in ring.atoms[atom].range.bounds for atom in others):
            return False
        if () in groups:
            return bool(ring.enclose(groups[()]).a > 0) or self._is_definite(ring, groups[()], [])
        weights = _pure_weights(groups)
        involved = {ring.atoms[atom].expression for atom in weights}
        orders = {m: sum(weights.get(atom, 0) * e for atom, e in m) for m in groups}
        if min(orders.values()) < 1 or not involved >= set(required) & set(self.small):
            return False
        region = self.goal.region
        tied = all(free(region.at(x)) <= involved for x in self.states) and all(
            substitution(dict.fromkeys(involved, sp.S.Zero))(region.at(x)) == 0 for x in self.states
        )
        if self.goal.strict and not (tied or any(_is_open(region, x) for x in involved)):
            return False
        lowest = {m for m, order in orders.items() if order == 1 and set(dict(m)) <= set(weights)}
        form = {m: c for m, c in terms.items() if tuple(p for p in m if p[0] in small) in lowest}
        return self._is_definite(ring, form, list(weights))

    def _is_definite(self, ring: Ring, form: Signomial, atoms: list[int]) -> bool:
        """Whether a form is positive on the surface of the unit cube, faces of the orthant too."""
        if atoms and all(degree(own) == 2 for own in grouped(form, atoms)):
            matrix = quadratic_form(ring, form, atoms)
            if matrix and is_definite([row[:-1] for row in matrix[:-1]]):
                return True
        names, ranges = {atom: sp.Dummy(real=True) for atom in ring.variables(form)}, {}
        for atom, name in names.items():
            low, high = ring.atoms[atom].range.bounds
            sides = Range(Fraction(-1 if low else 0), Fraction(1 if high else 0))
            ranges[name] = sides if atom in atoms else Range(low, high)
        expression = sp.Add(
            *(
                ring.expression(c) * sp.Mul(*(names[a] ** sp.Rational(e) for a, e in monomial))
                for monomial, c in ring.coefficients(form).items()
            )
        )
        faces = [
            {names[a]: sp.S(int(end))} for a in atoms for end in ranges[names[a]].bounds if end
        ]
        return all(
            self.ladder.establishes(Fact(substitution(face)(expression), ">"), Region(ranges))
            for face in (faces if atoms else [{}])
        )

    def failing_curve(self, effort: Effort) -> Point | None:
        """A curve into the point, along which the goal keeps failing."""
        goal, attempt = self.goal, self.ladder.attempts(self.goal.fact, self.goal.region)[0]
        for order, polynomial in itertools.chain(self.taylor(), [(None, goal.gap)]):
            ring = Ring(goal.region.ranges)
            weightings = self._weightings(ring, ring.cleared(ring(polynomial)))
            for weights, curve in curves.by_leading_forms(attempt, polynomial, weightings, effort):
                with suppress(Inexact):
                    gap = Asymptote(polynomial, curve)
                    # A Taylor polynomial speaks for the gap only above its remainder.
                    leads = not order or (
                        gap.sign and -gap.power < (order + 1) * min(weights.values())
                    )
                    if (
                        leads
                        and not goal.fact.allows(gap.sign)
                        and curves.stays_within(attempt, curve)
                    ):
                        return curve
        return None

    def _weightings(self, ring: Ring, terms: Signomial) -> Iterator[dict[Symbol, int]]:
        pure = _pure_weights(grouped(terms, curves.atoms_among(ring, terms, self.small)))
        scale = math.lcm(*(weight.denominator for weight in pure.values()))
        balanced = {ring.atoms[atom].expression: int(w * scale) for atom, w in pure.items()}
        choices: list[Mapping[Symbol, int]] = [{}, balanced]
        for x, (own, other) in itertools.product(self.small[:8], ((1, 3), (3, 1), (2, 1), (1, 6))):
            choices.append(dict.fromkeys(self.small, other) | {x: own})
        for weights in dict.fromkeys(tuple(c.get(x, 1) for x in self.small) for c in choices):
            yield dict(zip(self.small, weights, strict=True))


def _pure_weights(monomials: Collection[Monomial]) -> dict[int, Fraction]:
    """For each variable that has a term to itself, one over its lowest such power."""
    pure = sorted((m[0] for m in monomials if len(m) == 1), reverse=True)
    return {atom: 1 / Fraction(exponent) for atom, exponent in pure}
