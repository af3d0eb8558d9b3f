"""The random states without infection as a closed set of equations, and averages over their law."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property, lru_cache
from typing import Any, TypeAlias

import numpy as np
import sympy as sp

from compartc.analysis.linearisation.disease_free import Boundary, resting
from compartc.analysis.linearisation.system import Block
from compartc.calculus.terms import Vector
from compartc.runtime.types import Array
from compartc.system.algebra import free, size, substitution
from compartc.system.system import Expr, Symbol

# The constant coefficient of each monomial.
Polynomial: TypeAlias = dict[Expr, Expr]

_LARGEST_EXPANDED, _HIGHEST_POWER = 4000, 16


@dataclass
class Estimate:
    """A number at each point, how it was found, and what the user should know of it.

    A NaN `error` marks a point that the method could not settle, and that another one may.
    """

    value: Array
    error: Array
    method: str
    notes: list[str] = field(default_factory=list)

    @classmethod
    def exact(cls, value: Array, method: str, settled: Any = True) -> Estimate:
        """An estimate with no error at the `settled` points, and no value at the others."""
        unknown = np.where(settled, np.zeros(len(value)), np.nan)
        return cls(value + unknown, unknown, method)


class Equations:
    """The equations of some random states, with one state less for each total that they conserve.

    `eliminate` writes an expression in the states that are left.
    """

    def __init__(self, boundary: Boundary, random: Block) -> None:
        self.compartments = boundary.linear.system.compartments
        vectors = [boundary.drift, *boundary.columns]
        given = {}
        for total in conserved(vectors, random):
            *rest, last = total
            moved = sp.Add(*(total[x] * (x - resting(x)) for x in rest))
            given[last] = resting(last) - moved / total[last]
        self.eliminate = substitution(given)
        self.states = tuple(x for x in random if x not in given)
        self.drift, *columns = (
            {x: self.eliminate(vector[x]) for x in self.states if x in vector} for vector in vectors
        )
        self.columns = [column for column in columns if column]

    @cached_property
    def covariance(self) -> dict[tuple[Symbol, Symbol], Expr]:
        """The non-zero entries of the noise's covariance."""
        entries: dict[tuple[Symbol, Symbol], Expr] = defaultdict(lambda: sp.S.Zero)
        for column in self.columns:
            for x, y in ((x, y) for x in column for y in column):
                entries[x, y] += column[x] * column[y]
        return dict(entries)


equations_of = lru_cache(maxsize=256)(Equations)


def conserved(vectors: Sequence[Vector], states: Sequence[Symbol]) -> list[dict[Symbol, Expr]]:
    """The weights of the totals that no vector changes, whatever the parameters.

    The last state of each total is in no other.
    """
    entries = [(n, x, v[x]) for n, v in enumerate(vectors) for x in states if x in v]
    if sum(size(entry) for *_, entry in entries) > _LARGEST_EXPANDED:
        return []
    rows: dict[tuple[int, Expr], list[Expr]] = defaultdict(lambda: [sp.S.Zero] * len(states))
    for n, x, entry in entries:
        for term, weight in sp.expand_mul(entry).as_coefficients_dict().items():
            rows[n, term][states.index(x)] = weight
    matrix = sp.Matrix(len(rows), len(states), [w for row in rows.values() for w in row])
    return [{x: w for x, w in zip(states, v, strict=True) if w != 0} for v in matrix.nullspace()]


def polynomial(expression: Expr, states: frozenset[Symbol]) -> Polynomial | None:
    """An expression by powers of some states, or None if it is no polynomial in them."""
    if states.isdisjoint(free(expression)):
        return {sp.S.One: expression} if expression != 0 else {}
    if expression.is_Symbol:
        return {expression: sp.S.One}
    if expression.is_Pow and expression.exp.is_Integer and 0 < expression.exp <= _HIGHEST_POWER:
        operands = [expression.base] * int(expression.exp)
    elif expression.is_Add or expression.is_Mul:
        operands = list(expression.args)
    else:
        return None
    result: Polynomial = {} if expression.is_Add else {sp.S.One: sp.S.One}
    for operand in operands:
        if (inner := polynomial(operand, states)) is None:
            return None
        products = ((m * n, c * d) for m, c in result.items() for n, d in inner.items())
        result = _gathered([*result.items(), *inner.items()] if expression.is_Add else products)
    return result


def powers(monomial: Expr) -> Mapping[Symbol, int]:
    """The exponent of each state in a monomial."""
    return {x: int(n) for x, n in monomial.as_powers_dict().items() if x != 1}


def degree(monomial: Expr) -> int:
    """The sum of a monomial's exponents."""
    return sum(powers(monomial).values())


def _gathered(terms: Any) -> Polynomial:
    sums: Polynomial = defaultdict(lambda: sp.S.Zero)
    for monomial, coefficient in terms:
        sums[monomial] += coefficient
    return {monomial: total for monomial, total in sums.items() if total != 0}
