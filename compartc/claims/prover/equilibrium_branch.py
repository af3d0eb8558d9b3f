"""Checks that an equilibrium stays the same one while freed parameters run over their ranges.

Its formula was found at the current values. Elsewhere it could leave the orthant, or another
equilibrium could take over the name.
"""

from __future__ import annotations

import itertools
from dataclasses import replace
from fractions import Fraction

import sympy as sp

from compartc.claims.core.equilibria import Rest
from compartc.claims.core.intervals import Inexact, estimate
from compartc.claims.core.region import POSITIVE, Fact, Range, Region
from compartc.claims.core.statement import Statement
from compartc.claims.prover.portfolio import Ladder
from compartc.system.algebra import free, substitution

_MOST_CORNERS = 8


def confirm(statement: Statement, ladder: Ladder) -> None:
    """Raise `Inexact` unless each equilibrium that a claim has used is sure all over the ranges."""
    for (kind, place), rest in list(statement.exact.rests.items()):
        if all(free(equation).isdisjoint(statement.freed) for equation in rest.equations):
            continue
        name, region = f"the {kind.replace('_', '-')} state", statement.whole(place)
        amounts = [rest.point[x] for x in rest.point if x in statement.system.compartments]
        if not all(ladder.establishes(Fact(v, ">"), region) for v in amounts if v != 0):
            raise Inexact(f"{name} was not shown to exist for all the freed values")
        alone = _is_alone(statement, kind, rest, region, ladder)
        if not (alone and _agrees(statement, kind, place, region)):
            raise Inexact(f"{name} was not shown to be the same one for all the freed values")


def _is_alone(statement: Statement, kind: str, rest: Rest, region: Region, ladder: Ladder) -> bool:
    """Whether the equations have no other root that could bear the name."""
    system, ranges, closed = statement.system, dict(region.ranges), Range(Fraction(0))
    carriers = system.infected if kind == "endemic" else ()
    for x in system.compartments:
        ranges[x] = closed if carriers or rest.point[x] == 0 else POSITIVE
    facts = [Fact(sp.Add(*carriers), ">")] if carriers else []
    facts += [Fact(x, "==") for x in system.infected if kind == "disease_free"]
    roots = replace(region, ranges=ranges).given(*facts, *(Fact(e, "==") for e in rest.equations))
    gaps = (Fact(x - value, "==") for x, value in rest.point.items())
    return roots is not None and all(ladder.establishes(gap, roots) for gap in gaps)


def _agrees(statement: Statement, kind: str, place: int, region: Region) -> bool:
    """Whether the model's own solver finds that point just inside the corners of the ranges."""
    exact, ranges = statement.exact, {p: region.ranges.get(p, Range()) for p in statement.freed}
    ends = (
        [r.spread(z, Fraction) for z in (Fraction(1, 100), Fraction(100))] for r in ranges.values()
    )
    for corner in itertools.islice(itertools.product(*ends), _MOST_CORNERS):
        values = dict(zip(ranges, corner, strict=True))
        found = exact.using(values).equilibrium(kind, place)
        put = substitution({p: sp.Rational(value) for p, value in values.items()})
        if any(
            estimate(put(v)) != estimate(found[x])
            for x, v in exact.equilibrium(kind, place).items()
        ):
            return False
    return True
