"""Checks that an equilibrium stays the same one while freed parameters run over their ranges.

Its formula was found at the current values. Elsewhere it could leave the orthant, another
equilibrium could take over the name, or the model's start could leave its basin.
"""

from __future__ import annotations

import itertools
from dataclasses import replace
from fractions import Fraction

import sympy as sp

from compartc.calculus.conservation import conserved
from compartc.calculus.derivatives import partial
from compartc.calculus.origins import origins
from compartc.claims.core.equilibria import Rest
from compartc.claims.core.intervals import Inexact, estimate
from compartc.claims.core.region import POSITIVE, Fact, Range, Region
from compartc.claims.core.statement import Statement
from compartc.claims.prover.attraction import attracts
from compartc.claims.prover.portfolio import Ladder
from compartc.system.algebra import free, substitution

_MOST_CORNERS = 8


class Strayed(Inexact):
    """For some freed values, the model may settle somewhere else."""


def confirm(statement: Statement, ladder: Ladder) -> None:
    """Raise `Inexact` unless each equilibrium that a claim has used is sure all over the ranges."""
    for (kind, place), rest in list(statement.exact.rests.items()):
        if statement.exact.freed:
            check = _confirm_endemic if kind == "endemic" else _confirm_disease_free
            check(statement, rest, place, ladder)


def _confirm_endemic(statement: Statement, rest: Rest, place: int, ladder: Ladder) -> None:
    """It is chosen among the roots, so the start matters only through the totals in `equations`."""
    if all(free(equation).isdisjoint(statement.freed) for equation in rest.equations):
        return
    name, region = "the endemic state", statement.whole(place)
    amounts = [rest.point[x] for x in rest.point if x in statement.system.compartments]
    if not all(ladder.establishes(Fact(v, ">"), region) for v in amounts if v != 0):
        raise Inexact(f"{name} was not shown to exist for all the freed values")
    if not (_is_alone(statement, rest, region, ladder) and _agrees(statement, place, region)):
        raise Inexact(f"{name} was not shown to be the same one for all the freed values")


def _confirm_disease_free(statement: Statement, rest: Rest, place: int, ladder: Ladder) -> None:
    """It is where the model goes from its start."""
    exact, system, region = statement.exact, statement.system, statement.whole(place)
    emptied, start = (
        substitution(dict.fromkeys(system.infected, sp.S.Zero)),
        exact.start(system.infected),
    )
    field = {x: emptied(rate) for x, rate in exact.field(place).items() if x not in system.infected}
    for x in field:
        for value in (v for v in (start[x], rest.point[x]) if not exact.freed.isdisjoint(free(v))):
            if not ladder.establishes(
                Fact(value if x in system.compartments else value**2), region
            ):
                raise Strayed(
                    "the disease-free state was not shown to exist for all the freed values"
                )
    # A linear model with no conserved total forgets its start.
    linear = all(
        free(partial(x)(rate)).isdisjoint(field)
        for rate in field.values()
        for x in free(rate) & field.keys()
    )
    alike = (linear and not conserved([field], list(field))) or _returns_alike(statement, ladder)
    if not (alike and attracts(field, start, rest.point, region, ladder)):
        raise Strayed(
            "the model was not shown to reach the same disease-free state for all the freed values"
        )


def _returns_alike(statement: Statement, ladder: Ladder) -> bool:
    """Whether the initially infected are returned to the same classes for all the freed values.

    `newton.origins` tells a step between infected classes from a burst by the size of its slopes.
    """
    exact, system, place = statement.exact, statement.system, statement.exact.instance.start
    start, field, region = exact.start(), exact.field(place), statement.whole(place)
    links = [pair for pair in origins(system) if set(pair) <= set(system.infected)]
    if not links or all(start[target] == 0 for target, _ in links):
        return True
    alone = start | {x: sp.Integer(int(x in system.infected)) for x in system.compartments}
    for target, source in links:
        gain, own = (substitution(alone)(partial(source)(field[x])) for x in (target, source))
        if not exact.freed.isdisjoint(free(gain) | free(own)):
            burst = [Fact(gain + 2 * own, ">"), Fact(-own, ">")]
            ways = [burst, *([Fact(-fact.expression)] for fact in burst)]
            if not any(all(ladder.establishes(fact, region) for fact in way) for way in ways):
                return False
    return True


def _is_alone(statement: Statement, rest: Rest, region: Region, ladder: Ladder) -> bool:
    """Whether the equations have no other root that could bear the name."""
    system, ranges, closed = statement.system, dict(region.ranges), Range(Fraction(0))
    carriers = system.infected
    for x in system.compartments:
        ranges[x] = closed if carriers or rest.point[x] == 0 else POSITIVE
    facts = [Fact(sp.Add(*carriers), ">")] if carriers else []
    roots = replace(region, ranges=ranges).given(*facts, *(Fact(e, "==") for e in rest.equations))
    gaps = (Fact(x - value, "==") for x, value in rest.point.items())
    return roots is not None and all(ladder.establishes(gap, roots) for gap in gaps)


def _agrees(statement: Statement, place: int, region: Region) -> bool:
    """Whether the model's own solver finds that point just inside the corners of the ranges."""
    exact, ranges = statement.exact, {p: region.ranges.get(p, Range()) for p in statement.freed}
    ends = (
        [r.spread(z, Fraction) for z in (Fraction(1, 100), Fraction(100))] for r in ranges.values()
    )
    for corner in itertools.islice(itertools.product(*ends), _MOST_CORNERS):
        values = dict(zip(ranges, corner, strict=True))
        found = exact.using(values).equilibrium("endemic", place)
        put = substitution({p: sp.Rational(value) for p, value in values.items()})
        if any(
            estimate(put(v)) != estimate(found[x])
            for x, v in exact.equilibrium("endemic", place).items()
        ):
            return False
    return True
