"""Gaussian elimination in fractions, to check weights and forms that floating point proposed."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from fractions import Fraction
from typing import TypeVar

import sympy as sp
from sympy.polys.matrices import DomainMatrix

from compartc.claims.core.intervals import ends, fraction
from compartc.claims.core.normal_form import Ring
from compartc.claims.core.signomials import Exponent, Signomial, degree, grouped

_K = TypeVar("_K", bound=Hashable)
_Row = TypeVar("_Row", bound=Hashable)


def basic_solution(
    columns: Sequence[Mapping[_Row, Exponent]], sides: Mapping[_K, Mapping[_Row, Exponent]]
) -> list[dict[_K, Fraction]] | None:
    """Each column's weight in each of several right sides. The earliest columns are preferred."""
    rows: dict[_Row, dict[int, object]] = {}
    for n, column in enumerate([*columns, *sides.values()]):
        for row, entry in column.items():
            if entry:
                rows.setdefault(row, {})[n] = sp.QQ(entry.numerator, entry.denominator)
    count, keys = len(columns), list(sides)
    matrix = DomainMatrix(dict(enumerate(rows.values())), (len(rows), count + len(keys)), sp.QQ)
    reduced, pivots = matrix.rref(method="GJ")
    if any(pivot >= count for pivot in pivots):
        return None
    weights: list[dict[_K, Fraction]] = [{} for _ in columns]
    for (row, n), entry in reduced.to_dok().items():
        if n >= count:
            # The type of an entry's parts depends on whether python-flint or gmpy2 is installed.
            weights[pivots[row]][keys[n - count]] = fraction(sp.QQ.to_sympy(entry))
    return weights


def is_definite(matrix: list[list[Fraction]], semi: bool = False) -> bool:
    """Whether a symmetric matrix is positive definite, or semidefinite, by elimination."""
    while matrix:
        (pivot, *row), *rest = matrix
        if pivot < 0 or (pivot == 0 and (any(row) or not semi)):
            return False
        matrix = [
            [
                entry - first * top / pivot if first else entry
                for entry, top in zip(r, row, strict=True)
            ]
            for first, *r in rest
        ]
    return True


def quadratic_form(ring: Ring, terms: Signomial, atoms: list[int]) -> list[list[Fraction]] | None:
    """A matrix whose form in `atoms` and 1 is at most `terms`, if that is a quadratic in them.

    A coefficient that is only enclosed costs the diagonal its radius, as in Gershgorin's theorem.
    """
    matrix = [[Fraction(0)] * (len(atoms) + 1) for _ in range(len(atoms) + 1)]
    for monomial, coefficient in grouped(terms, atoms).items():
        if degree(monomial) > 2 or any(e not in (1, 2) for _, e in monomial):
            return None
        exact = coefficient.get(()) if len(coefficient) == 1 else None
        low, high = (exact, exact) if exact else ends(ring.enclose(coefficient))
        if low is None or high is None:
            return None
        i, j = [*(atoms.index(a) for a, e in monomial for _ in range(int(e))), -1, -1][:2]
        for row, column in ((i, j), (j, i)):
            matrix[row][column] += (low + high) / 4
            matrix[row][row] -= (high - low) / 4
    return matrix
