"""One inequality on one region, and its exact sign at a point.

The `gap` is the side that should be larger less the other, so a goal is `gap >= 0` or `gap > 0`.
"""

from __future__ import annotations

from functools import cached_property

from compartc.claims.core.intervals import Enclosure, Inexact, fraction
from compartc.claims.core.normal_form import Ring, is_constant
from compartc.claims.core.region import Fact, Point, Region
from compartc.claims.core.signomials import Signomial
from compartc.system.algebra import free, substitution
from compartc.system.system import Expr, Symbol


class Goal:
    """A fact to be decided on a region, with no kinks.

    `centres` are likely points of equality. Those that move with a freed parameter are `tracks`.
    """

    def __init__(self, fact: Fact, region: Region, centres: tuple[Point, ...] = ()) -> None:
        self.gap, self.strict = fact.expression, fact.relation == ">"
        self.fact, self.region, self.ring = fact, region, Ring(region.ranges)
        self.centres = [c for c in centres if all(map(is_constant, c.values()))]
        self.tracks = [centre for centre in centres if centre not in self.centres]

    @cached_property
    def terms(self) -> Signomial:
        """A cleared signomial with the sign of the gap."""
        return self.ring.cleared(self.ring(self.gap))

    @cached_property
    def facts(self) -> list[tuple[Signomial, str]]:
        """The region's facts, cleared likewise."""
        return [(self.ring.cleared(self.ring(e)), relation) for e, relation in self.region.facts]

    @cached_property
    def unknowns(self) -> list[Symbol]:
        """The variables that matter."""
        used = free(self.gap).union(*(free(fact.expression) for fact in self.region.facts))
        return [x for x in self.region.ranges if x in used]


def sign_at(expression: Expr, point: Point) -> int | None:
    """The sign of an expression at a point, or None if it has no value or is too near zero."""
    try:
        if all(value.is_Rational for value in point.values()):
            bounds = Enclosure({x: (fraction(v), fraction(v)) for x, v in point.items()})(
                expression
            )
            if 0 not in bounds:
                return 1 if bounds.a > 0 else -1
    except Inexact:
        pass
    try:
        value, ring = substitution(point)(expression), Ring({})
        Enclosure()(value)
        return ring.sign(ring(value))
    except (Inexact, TypeError, ValueError):
        return None


def holds_at(fact: Fact, point: Point) -> bool:
    """True only if a fact is shown to hold at a point."""
    sign = sign_at(fact.expression, point)
    return sign is not None and fact.allows(sign)
