"""Proves that the model without infection goes from its start to one point, for all freed values.

That point is what `disease_free` means, so a formula for it holds only within its basin. The states
are taken in blocks, each after those that it reads. A block that no freed parameter reaches settles
as it did in the numerical search. Any other must be linear and stable, or be one state that moves
straight to the point.
"""

from __future__ import annotations

from collections.abc import Sequence

import networkx as nx
import sympy as sp
from sympy.polys.matrices import DomainMatrix

from compartc.calculus.conservation import conserved
from compartc.calculus.derivatives import STEPS, partial
from compartc.calculus.terms import Vector
from compartc.claims.core import domain
from compartc.claims.core.region import Fact, Range, Region
from compartc.claims.prover.portfolio import Ladder
from compartc.system.algebra import free, in_order, parts, substitution
from compartc.system.system import Expr, Symbol

_LARGEST_BLOCK = 8


def attracts(field: Vector, start: Vector, point: Vector, region: Region, ladder: Ladder) -> bool:
    """True only if the path of `field` from `start` tends to `point`, all over the region."""
    freed = frozenset(region.ranges).difference(point)
    field = _without_totals(_without_resting(field, start, point), start)
    reads = nx.DiGraph((y, x) for x in field for y in in_order(free(field[x]) & field.keys()))
    reads.add_nodes_from(field)
    blocks, moved = nx.condensation(reads), set(freed)
    for number in nx.topological_sort(blocks):
        block = in_order(blocks.nodes[number]["members"])
        if all(moved.isdisjoint(free(field[x]) | free(start[x])) for x in block):
            continue
        moved.update(block)
        rates = [field[x] for x in block]
        if _jumps(rates, frozenset(field)):
            return False
        alone = len(block) == 1 and not blocks.in_degree(number)
        if not (
            _is_stable(rates, block, point, region, ladder)
            or (alone and _leads(block[0], rates[0], start, point, region, ladder))
        ):
            return False
    return True


def _without_resting(field: Vector, start: Vector, point: Vector) -> Vector:
    """The field without the states that start at the point, and that nothing moves."""
    resting = {x: point[x] for x in field if sp.cancel(start[x] - point[x]) == 0}
    while True:
        rates = {x: substitution(resting)(rate) for x, rate in field.items()}
        still = {x: value for x, value in resting.items() if sp.cancel(rates[x]) == 0}
        if len(still) == len(resting):
            return {x: rate for x, rate in rates.items() if x not in still}
        resting = still


def _without_totals(field: Vector, start: Vector) -> Vector:
    """The field with one state of each conserved total written in the others."""
    solved = {
        own: start[own] + sp.Add(*(w * (start[x] - x) for x, w in total.items() if x != own))
        for own, total in conserved([field], list(field)).items()
    }
    return {x: substitution(solved)(rate) for x, rate in field.items() if x not in solved}


def _jumps(rates: Sequence[Expr], states: frozenset[Symbol]) -> bool:
    steps = (part for part in parts(rates) if isinstance(part, (*STEPS, sp.Rel)))
    return any(not states.isdisjoint(free(step)) for step in steps)


def _is_stable(
    rates: Sequence[Expr], block: Sequence[Symbol], point: Vector, region: Region, ladder: Ladder
) -> bool:
    """Whether a block is linear in its own states, and stable once those before it have settled.

    The test is Routh's; see Gantmacher, "The Theory of Matrices", chapter 15.
    """
    if len(block) > _LARGEST_BLOCK:
        return False
    slopes = sp.Matrix([[partial(x)(rate) for x in block] for rate in rates]).applyfunc(sp.cancel)
    if not slopes.free_symbols.isdisjoint(block):
        return False
    there = substitution(point)
    needs = (Fact(there(e), relation) for rate in rates for e, relation in domain.needs(rate))
    if not all(ladder.establishes(need, region) for need in needs):
        return False
    matrix = DomainMatrix.from_Matrix(slopes.applyfunc(there))
    coefficients = [matrix.domain.to_sympy(c) for c in matrix.charpoly()]
    upper, lower = coefficients[::2], coefficients[1::2]
    while lower:
        if not ladder.establishes(Fact(lower[0], ">"), region):
            return False
        pairs = zip(upper[1:], [*lower[1:], 0], strict=False)
        upper, lower = lower, [sp.cancel(a - upper[0] * b / lower[0]) for a, b in pairs]
    return True


def _leads(
    x: Symbol, rate: Expr, start: Vector, point: Vector, region: Region, ladder: Ladder
) -> bool:
    """Whether a lone state moves toward the point, all the way from its start."""
    line = Region({**region.ranges, x: Range()}, region.facts, series=region.series)
    for side in (1, -1):
        way = line.given(Fact(side * (x - start[x])), Fact(side * (point[x] - x), ">"))
        if way and not ladder.establishes(Fact(side * rate, ">"), way):
            return False
    return True
