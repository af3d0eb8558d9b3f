"""Signomials: sums of monomials with rational coefficients and rational exponents.

The variables are numbered atoms. `normal_form.Ring` knows what each stands for.
"""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterable
from fractions import Fraction
from typing import TypeAlias

from compartc.claims.core.intervals import Inexact

Exponent: TypeAlias = Fraction | int
# Pairs of an atom's number and its exponent, in order of the atoms.
Monomial: TypeAlias = tuple[tuple[int, Exponent], ...]
Signomial: TypeAlias = dict[Monomial, Fraction]

ONE: Signomial = {(): Fraction(1)}

_MOST_PRODUCTS = 400_000


def single(atom: int, exponent: Exponent = 1) -> Signomial:
    """A power of one atom."""
    return {((atom, exponent),): Fraction(1)} if exponent else ONE


def merged(first: Monomial, second: Monomial, times: Exponent = 1) -> Monomial:
    """The monomial `first * second^times`."""
    exponents = dict(first)
    for atom, exponent in second:
        exponents[atom] = exponents.get(atom, 0) + exponent * times
    return tuple(
        sorted((a, int(e) if e.denominator == 1 else e) for a, e in exponents.items() if e)
    )


def total(terms: Iterable[Signomial]) -> Signomial:
    """A sum."""
    result: Signomial = {}
    for term in terms:
        for monomial, coefficient in term.items():
            result[monomial] = result[monomial] + coefficient if monomial in result else coefficient
    return {monomial: coefficient for monomial, coefficient in result.items() if coefficient}


def scaled(terms: Signomial, factor: Fraction | int, by: Monomial = ()) -> Signomial:
    """The product with one term."""
    return {merged(m, by) if by else m: c * factor for m, c in terms.items()} if factor else {}


def product(*factors: Signomial) -> Signomial:
    """A product, multiplied out."""
    result = factors[0] if factors else ONE
    for factor in factors[1:]:
        if len(result) * len(factor) > _MOST_PRODUCTS:
            raise Inexact("it has too many terms once it is multiplied out")
        result = total([scaled(result, c, monomial) for monomial, c in factor.items()])
    return result


def raised(base: Signomial, exponent: int) -> Signomial:
    """A power that is a whole number, not negative."""
    if exponent < 2:
        return base if exponent else ONE
    half = raised(base, exponent // 2)
    return product(half, half, *[base] * (exponent % 2))


def atoms_of(*signomials: Signomial) -> list[int]:
    """The atoms that occur."""
    return sorted({atom for terms in signomials for monomial in terms for atom, _ in monomial})


def grouped(terms: Signomial, atoms: Collection[int]) -> dict[Monomial, Signomial]:
    """Each monomial in some of the atoms, with its coefficient in the others."""
    groups: dict[Monomial, Signomial] = {}
    for monomial, coefficient in terms.items():
        inner = tuple(pair for pair in monomial if pair[0] not in atoms)
        groups.setdefault(tuple(p for p in monomial if p[0] in atoms), {})[inner] = coefficient
    return groups


def exponents_of(terms: Signomial, atom: int) -> set[Exponent]:
    """The exponents with which an atom occurs, 0 included."""
    return {dict(monomial).get(atom, 0) for monomial in terms}


def rewritten(terms: Signomial, atom: int, power: Callable[[Exponent], Signomial]) -> Signomial:
    """The signomial with each power of an atom, the zeroth too, replaced."""
    groups = grouped(terms, [atom]).items()
    return total(product(rest, power(own[0][1] if own else 0)) for own, rest in groups)


def degree(monomial: Monomial) -> Exponent:
    """The sum of the exponents."""
    return sum(exponent for _, exponent in monomial)
