"""Changes of variable that turn a goal into signomials on the positive orthant.

A variable is split by its sign or measured from an end of its range, and a linear condition gets
a slack variable.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator
from fractions import Fraction
from typing import NamedTuple

from compartc.claims.core.goal import Goal
from compartc.claims.core.normal_form import Ring
from compartc.claims.core.signomials import (
    ONE,
    Monomial,
    Signomial,
    atoms_of,
    degree,
    exponents_of,
    grouped,
    merged,
    product,
    raised,
    rewritten,
    scaled,
    single,
    total,
)

_MOST_SIGNS = 4
_MOST_TERMS = 3000
_SLIVER = Fraction(1, 2**80)


class Orthant(NamedTuple):
    """A signomial to be shown not negative, or if `strict` positive, for positive variables.

    Each of `limits` is a monomial and a number that it does not exceed.
    """

    terms: Signomial
    strict: bool
    limits: tuple[tuple[Monomial, Fraction], ...] = ()


def translations(goal: Goal, terms: Signomial) -> Iterator[list[Orthant]]:
    """Lists of problems, any one of which is enough for the cleared `terms` to meet the goal."""
    ring = goal.ring
    if plain := _plain(goal, terms):
        yield plain
    ends = [ring.atoms[a].range for a in ring.variables(terms, *(t for t, _ in goal.facts))]
    if goal.facts or any(r.low or r.high is not None for r in ends):
        closed = any(relation != ">" for _, relation in goal.facts)
        closed |= any(not r.open_low or (r.high is not None and not r.open_high) for r in ends)
        if (settled := _settled(goal, terms, closed)) and (moved := _from_ends(goal, *settled)):
            yield moved


def rescalable(goal: Goal, terms: Signomial) -> list[Orthant]:
    """Problems that use only the signs of the variables, and so are right in any units."""
    return [each._replace(limits=()) for each in _plain(goal, terms)]


def has_no_negative_term(ring: Ring, orthant: Orthant) -> bool:
    """Whether the signs of the coefficients are enough."""
    signs = [ring.sign(c) for c in ring.coefficients(orthant.terms).values()]
    return set(signs) <= {0, 1} and (1 in signs or not orthant.strict)


def _settled(goal: Goal, terms: Signomial, closed: bool) -> tuple[Signomial, bool] | None:
    """Only `>=` passes to the boundary by continuity, so there `>` must give up a sliver."""
    if not (goal.strict and closed):
        return terms, goal.strict
    ring = goal.ring
    slivers = [
        scaled(coefficient, -_SLIVER, monomial)
        for monomial, coefficient in ring.coefficients(terms).items()
        if all(ring.atoms[a].range.positive for a, _ in monomial) and ring.sign(coefficient) == 1
    ]
    return (total([terms, *slivers]), False) if slivers else None


def _plain(goal: Goal, terms: Signomial) -> list[Orthant]:
    closed = not all(goal.ring.atoms[a].range.positive for a in goal.ring.variables(terms))
    settled = _settled(goal, terms, closed)
    return _by_signs(goal, *settled) if settled else []


def _by_signs(goal: Goal, terms: Signomial, strict: bool) -> list[Orthant]:
    ring, limits = goal.ring, list[tuple[Monomial, Fraction]]()
    for atom in ring.variables(terms):
        low, high = ring.atoms[atom].range.bounds
        if low is not None and high is not None and (low or high):
            limits.append((((atom, 1),), max(-low, high)))
        if nearest := max(low or 0, -(high or 0), 0):
            limits.append((((atom, -1),), 1 / Fraction(nearest)))
    for fact, relation in goal.facts:
        gains = [monomial for monomial, c in fact.items() if c > 0]
        plain = all(
            ring.atoms[a].range.positive and not ring.atoms[a].constant for a in atoms_of(fact)
        )
        if plain and len(gains) == 1 and relation != "!=":
            top = gains[0]
            limits += [(merged(m, top, -1), fact[top] / -c) for m, c in fact.items() if c < 0]
    signs: dict[int, tuple[int, ...]] = {}
    for atom in ring.variables(terms):
        extent = ring.atoms[atom].range
        if not extent.nonnegative:
            signs[atom] = (-1,) if extent.high is not None and extent.high <= 0 else (1, -1)
    return [Orthant(each, strict, tuple(limits)) for each in _flipped(terms, signs)]


def _flipped(terms: Signomial, signs: dict[int, tuple[int, ...]]) -> list[Signomial]:
    """The signomial in absolute values, for each choice of signs; none if there are too many."""
    odd = {a: s for a, s in signs.items() if any(e % 2 for e in exponents_of(terms, a))}
    if math.prod(map(len, odd.values())) > 2**_MOST_SIGNS:
        return []
    choices = (dict(zip(odd, choice, strict=True)) for choice in itertools.product(*odd.values()))
    return [
        {m: c * math.prod(choice.get(a, 1) for a, e in m if e % 2) for m, c in terms.items()}
        for choice in choices
    ]


def _from_ends(goal: Goal, terms: Signomial, strict: bool) -> list[Orthant]:
    """Measure each variable from an end of its range, and give each linear fact a slack.

    On an interval or a simplex, the coefficients that result are Bernstein's.
    """
    ring, free_signs = goal.ring, dict[int, tuple[int, ...]]()
    everything = [terms, *(fact for fact, relation in goal.facts if relation != "!=")]
    widths = []
    for atom in ring.variables(*everything):
        low, high = ring.atoms[atom].range.bounds
        whole = all(e.denominator == 1 for each in everything for e in exponents_of(each, atom))
        if low is None and high is None:
            free_signs[atom] = (1, -1)
        elif whole:
            step = total([scaled(ONE, high or 0), scaled(single(atom), -1)])
            step = step if low is None else total([scaled(ONE, low), single(atom)])
            everything = [_replaced(each, atom, step) for each in everything]
        if low is not None and high is not None and low < high:
            widths.append(total([scaled(ONE, high - low * whole), scaled(single(atom), -1)]))
    terms, used = everything[0], set(free_signs)
    for fact in [*everything[1:], *widths]:
        atoms = atoms_of(fact)
        linear = all(len(m) < 2 and degree(m) == len(m) for m in fact)
        if linear and used.isdisjoint(atoms) and atoms == ring.variables(fact):
            terms, used = _with_slack(ring, terms, fact), used.union(atoms)
        if len(terms) > _MOST_TERMS:
            return []
    return [Orthant(each, strict) for each in _flipped(terms, free_signs)]


def _replaced(terms: Signomial, atom: int, value: Signomial) -> Signomial:
    return rewritten(terms, atom, lambda e: raised(value, int(e)))


def _with_slack(ring: Ring, terms: Signomial, fact: Signomial) -> Signomial:
    """The same quantity, where a linear `fact` is called by a new variable."""
    gains = [monomial for monomial, c in fact.items() if c > 0]
    if len(gains) != 1:
        return terms
    losses = {monomial: -c for monomial, c in fact.items() if c < 0}
    gain = scaled(total([losses, single(ring.slack())]), 1 / fact[gains[0]])
    if gains[0]:
        atom = gains[0][0][0]
        whole = all(e.denominator == 1 for e in exponents_of(terms, atom))
        return _replaced(terms, atom, gain) if whole else terms
    groups = grouped(terms, atoms_of(fact))
    top = max(map(degree, groups), default=0)
    return total(
        product(scaled(rest, 1, own), raised(gain, math.floor(top - degree(own))))
        for own, rest in groups.items()
    )
