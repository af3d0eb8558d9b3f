"""The sets of points that claims are about, and their division into cases.

A region is a box with further inequalities. Linear ones tighten the box, by interval arithmetic.
"""

from __future__ import annotations

import bisect
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from fractions import Fraction
from typing import NamedTuple, TypeAlias, overload

import sympy as sp

from compartc.calculus.derivatives import partial
from compartc.claims.core.constants import finite
from compartc.claims.core.intervals import Bounds, Enclosure, Inexact, ends, estimate, fraction
from compartc.runtime.types import Array
from compartc.system.algebra import free, in_order, parts, substitution
from compartc.system.system import TIME, Expr, Symbol

Point: TypeAlias = dict[Symbol, Expr]

_BRANCHING = (sp.Piecewise, sp.Abs, sp.Max, sp.Min, sp.sign)
_MOST_CASES = 512


class Fact(NamedTuple):
    """`expression relation 0`, where the relation is `>`, `>=`, `==` or `!=`."""

    expression: Expr
    relation: str = ">="

    def allows(self, sign: int) -> bool:
        """Whether the fact is true of a value with this sign."""
        return {">": sign > 0, ">=": sign >= 0, "==": sign == 0, "!=": sign != 0}[self.relation]


def compared(left: Expr, operator: str, right: Expr) -> Fact:
    """A comparison as a fact."""
    if operator in ("<", "<="):
        return Fact(right - left, operator.replace("<", ">"))
    return Fact(left - right, operator)


@dataclass(frozen=True)
class Range:
    """An interval of the real line. None stands for no end."""

    low: Fraction | None = None
    high: Fraction | None = None
    open_low: bool = False
    open_high: bool = False

    @property
    def bounds(self) -> Bounds:
        """The two ends."""
        return self.low, self.high

    @property
    def empty(self) -> bool:
        """Whether no number is in it."""
        if self.low is None or self.high is None:
            return False
        return self.low > self.high or (self.low == self.high and (self.open_low or self.open_high))

    @property
    def nonnegative(self) -> bool:
        """Whether nothing in it is below zero."""
        return self.low is not None and self.low >= 0

    @property
    def positive(self) -> bool:
        """Whether all of it is above zero."""
        return self.nonnegative and (self.open_low or self.low != 0)

    def above(self, low: Fraction, strict: bool) -> Range:
        """The part above a number."""
        tighter = self.low is None or (low, strict) > (self.low, self.open_low)
        return replace(self, low=low, open_low=strict) if tighter else self

    def below(self, high: Fraction, strict: bool) -> Range:
        """The part below a number."""
        tighter = self.high is None or (-high, strict) > (-self.high, self.open_high)
        return replace(self, high=high, open_high=strict) if tighter else self

    def facts(self, x: Expr) -> Iterator[Fact]:
        """What it means for `x` to be in the range."""
        if self.low is not None:
            yield Fact(x - sp.Rational(self.low), ">" if self.open_low else ">=")
        if self.high is not None:
            yield Fact(sp.Rational(self.high) - x, ">" if self.open_high else ">=")

    @overload
    def spread(self, z: Array, number: type[float]) -> Array: ...
    @overload
    def spread(self, z: Expr, number: Callable[[Fraction], Expr]) -> Expr: ...
    def spread(self, z: Array | Expr, number: Callable[[Fraction], float | Expr]) -> Array | Expr:
        """A map of the positive numbers onto the inside of the range, for floats or for SymPy."""
        if self.low is None:
            return z - 1 / z if self.high is None else number(self.high) - z
        if self.high is None:
            return number(self.low) + z
        return (number(self.low) + number(self.high) * z) / (1 + z)


POSITIVE = Range(Fraction(0), open_low=True)


@dataclass(frozen=True)
class Series:
    """An input, or its slope: from each knot onward, a value and a rate of change."""

    knots: tuple[Fraction, ...]
    pieces: tuple[tuple[Fraction, Fraction], ...]
    before: Fraction

    @property
    def range(self) -> Range:
        """All the values that it takes."""
        values = [self.before, *(value for value, _ in self.pieces)]
        return Range(min(values), max(values))

    def __call__(self, time: Fraction) -> Fraction:
        place = bisect.bisect_right(self.knots, time) - 1
        if place < 0:
            return self.before
        value, slope = self.pieces[place]
        return value + slope * (time - self.knots[place])


@dataclass(frozen=True)
class Region:
    """The points where each variable is in its range and every fact holds.

    An equality is used to remove a variable, which is then `solved` in terms of the others. For a
    proof an input may be anywhere in its range; at a point it has the value of its `series`.
    """

    ranges: Mapping[Symbol, Range]
    facts: tuple[Fact, ...] = ()
    solved: Mapping[Symbol, Expr] = field(default_factory=dict)
    series: Mapping[Symbol, Series] = field(default_factory=dict)

    @property
    def box(self) -> dict[Symbol, Bounds]:
        """The ends of every range."""
        return {x: extent.bounds for x, extent in self.ranges.items()}

    def at(self, expression: Expr) -> Expr:
        """The expression in the variables that are left."""
        try:
            return finite(substitution(self.solved)(expression))
        except (TypeError, ValueError) as error:
            raise Inexact("it compares something that is not a real number") from error

    def completed(self, point: Point) -> Point:
        """A point with its inputs read from their tables."""
        if not self.series:
            return point
        time = estimate(substitution(point)(self.at(TIME)))
        return point | {x: sp.Rational(series(time)) for x, series in self.series.items()}

    def where(self, condition: Expr, faces: frozenset[Symbol] = frozenset()) -> list[Region]:
        """The parts where a condition holds. An equality may put a state of `faces` at zero."""
        regions = []
        for facts in _alternatives(sp.to_nnf(condition, simplify=False)):
            regions += self._on_faces(facts, faces)
        return regions

    def given(self, *facts: Fact) -> Region | None:
        """The part where some facts hold too, or None if there is plainly none."""
        region: Region | None = self
        for fact in facts:
            region = region and region._with(Fact(region.at(fact.expression), fact.relation))
        return region

    def _on_faces(self, facts: list[Fact], faces: frozenset[Symbol]) -> list[Region]:
        for fact in (fact for fact in facts if fact.relation == "=="):
            terms = sp.Add.make_args(self.at(fact.expression))
            signs = {term.as_coeff_Mul()[0] > 0 for term in terms}
            factors = [sp.Mul.make_args(term.as_coeff_Mul()[1]) for term in terms]
            if len(signs) == 1 and all(x in faces for each in factors for x in each):
                # A sum of products of amounts is zero only if some factor of the first one is.
                pinned = (self._solve(x, sp.S.Zero, Range()) for x in factors[0])
                return [r for face in pinned if face for r in face._on_faces(facts, faces)]
        region = self.given(*facts)
        return [region] if region else []

    def _with(self, fact: Fact) -> Region | None:
        gap, relation = fact
        bounds = Enclosure(self.box, lenient=True)(gap)
        signs = [s for s, can in ((-1, bounds.a < 0), (0, 0 in bounds), (1, bounds.b > 0)) if can]
        if not any(map(fact.allows, signs)):
            return None
        if all(map(fact.allows, signs)):
            # Where it may have no value, it still narrows the region.
            with suppress(Inexact):
                Enclosure(self.box)(gap)
                return self
        variables = in_order(free(gap) & self.ranges.keys())
        linear = {x: k for x in variables if (k := partial(x)(gap)).is_Rational and k != 0}
        rests = {x: sp.expand_mul(x - gap / k) for x, k in linear.items()}
        rests = {x: rest for x, rest in rests.items() if x not in free(rest)}
        removable = [x for x in rests if x not in self.series]
        if relation == "==" and removable:
            x = max(removable, key=lambda x: (x != TIME, self.ranges[x].high is None))
            return self._solve(x, rests[x], self.ranges[x])
        ranges, implied = dict(self.ranges), False
        for x, rest in rests.items() if relation in (">", ">=") else ():
            low, high = ends(Enclosure(self.box, 64, lenient=True)(rest))
            if rest.is_Rational:
                low, high, implied = fraction(rest), fraction(rest), True
            if linear[x] > 0 and low is not None:
                ranges[x] = ranges[x].above(low, relation == ">")
            if linear[x] < 0 and high is not None:
                ranges[x] = ranges[x].below(high, relation == ">")
        if any(extent.empty for extent in ranges.values()):
            return None
        return replace(self, ranges=ranges, facts=self.facts if implied else (*self.facts, fact))

    def _solve(self, x: Symbol, value: Expr, within: Range) -> Region | None:
        put = substitution({x: value})
        ranges = {y: extent for y, extent in self.ranges.items() if y != x}
        solved = {y: put(old) for y, old in self.solved.items()} | {x: value}
        return Region(ranges, (), solved, self.series).given(*self.facts, *within.facts(value))


def cases(expression: Expr, region: Region) -> list[tuple[Expr, Region]]:
    """Parts that cover a region, on each of which no `abs`, `max` or `if` is left."""
    pending, done = [(expression, region)], list[tuple[Expr, Region]]()
    while pending:
        if len(pending) + len(done) > _MOST_CASES:
            raise Inexact(f"it splits into more than {_MOST_CASES} cases")
        expression, region = pending.pop()
        expression = region.at(expression)
        everything = [*(fact.expression for fact in region.facts), expression]
        found = [part for part in parts(everything) if isinstance(part, _BRANCHING)]
        if not found:
            done.append((expression, region))
            continue
        for value, condition in _branches(found[0]):
            chosen = {found[0]: value}
            facts = [Fact(f.expression.xreplace(chosen), f.relation) for f in region.facts]
            for part in replace(region, facts=()).where(condition):
                if narrowed := part.given(*facts):
                    pending.append((expression.xreplace(chosen), narrowed))
    return done


def _branches(kink: Expr) -> Iterator[tuple[Expr, Expr]]:
    def test(left: Expr, operator: str, right: Expr = sp.S.Zero) -> Expr:
        return sp.Rel(left, right, operator, evaluate=False)

    first = kink.args[0]
    if isinstance(kink, sp.Piecewise):
        for n, (value, condition) in enumerate(kink.args):
            yield value, sp.And(condition, *(sp.Not(other) for _, other in kink.args[:n]))
    elif isinstance(kink, sp.Abs):
        yield from ((first, test(first, ">=")), (-first, test(first, "<")))
    elif isinstance(kink, sp.sign):
        yield from ((sp.S(s), test(first, op)) for s, op in ((1, ">"), (0, "=="), (-1, "<")))
    else:
        operator = ">=" if isinstance(kink, sp.Max) else "<="
        for value in kink.args:
            yield value, sp.And(*(test(value, operator, b) for b in kink.args if b != value))


def _alternatives(condition: Expr) -> list[list[Fact]]:
    """A condition without `not`, as alternatives that are each a list of facts."""
    if condition in (sp.true, sp.false):
        return [[]] if condition else []
    if isinstance(condition, sp.Or):
        return [facts for part in condition.args for facts in _alternatives(part)]
    if isinstance(condition, sp.And):
        joined: list[list[Fact]] = [[]]
        for part in condition.args:
            joined = [[*old, *new] for old in joined for new in _alternatives(part)]
            if len(joined) > _MOST_CASES:
                raise Inexact(f"it splits into more than {_MOST_CASES} cases")
        return joined
    operators = "<>" if condition.rel_op == "!=" else [condition.rel_op]
    return [[compared(condition.lhs, operator, condition.rhs)] for operator in operators]
