"""The normal form of an expression on a region: a signomial in atoms.

An atom is a variable, a sum that is divided by or has a root taken, a log, an exponential, or any
other function. The rules hold wherever the expression has a value, which `domain` checks.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import Literal

import sympy as sp

from compartc.claims.core.intervals import Enclosed, Enclosure, Inexact, Interval, ends, fraction
from compartc.claims.core.region import POSITIVE, Range
from compartc.claims.core.signomials import (
    ONE,
    Exponent,
    Monomial,
    Signomial,
    atoms_of,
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
from compartc.system.algebra import free
from compartc.system.system import Expr, Symbol

Kind = Literal["variable", "base", "log", "exp", "other"]

_PRECISIONS = (100, 1000, 8000)
_LARGEST_TRIAL_DIVISOR = 10_000


@dataclass(frozen=True)
class Atom:
    """`argument` is the sum that a base stands for, or what a function is applied to."""

    expression: Expr
    kind: Kind
    argument: Signomial
    range: Range
    constant: bool


class Ring:
    """Turns expressions into signomials. An atom refers only to atoms of lower number."""

    def __init__(self, ranges: Mapping[Symbol, Range]) -> None:
        self.ranges = ranges
        self.atoms: list[Atom] = []
        self._bounds = Enclosure({x: r.bounds for x, r in ranges.items()}, 100, lenient=True)
        self._numbers: dict[tuple[Kind, Expr], int] = {}
        self._done: dict[Expr, Signomial] = {}

    def __call__(self, expression: Expr) -> Signomial:
        if expression not in self._done:
            self._done[expression] = self._convert(expression)
        return self._done[expression]

    def expression(self, terms: Signomial) -> Expr:
        """A signomial as an expression."""
        return sp.Add(*(sp.Rational(c) * self._monomial(m) for m, c in terms.items()))

    def variables(self, *signomials: Signomial) -> list[int]:
        """The atoms that occur and are not constant."""
        return [atom for atom in atoms_of(*signomials) if not self.atoms[atom].constant]

    def coefficients(self, terms: Signomial) -> dict[Monomial, Signomial]:
        """Each monomial in the variables, with its constant coefficient."""
        return grouped(terms, set(self.variables(terms)))

    def slack(self) -> int:
        """A new positive variable."""
        return self._atom(sp.Dummy(real=True), "variable", {}, POSITIVE)

    def enclose(self, terms: Signomial, at: Enclosure | None = None) -> Interval:
        """Bounds on a signomial."""
        at = at or self._bounds
        result = at.number(0)
        for monomial, coefficient in terms.items():
            powers = (at.power(at(self.atoms[a].expression), e) for a, e in monomial)
            result += math.prod(powers, start=at.number(coefficient))
        return result

    def lower(self, constant: Signomial) -> Fraction:
        """A rational that is not above a constant, and is very near it."""
        if not atoms_of(constant):
            return constant.get((), Fraction(0))
        low = ends(self.enclose(constant, Enclosure(bits=400)))[0]
        if low is None:
            raise Inexact("a number is too large")
        return low

    def sign(self, constant: Signomial) -> int | None:
        """The sign of a constant, or None if it is too near zero to tell."""
        if not atoms_of(constant):
            return 0 if not constant else 1 if constant[()] > 0 else -1
        for bits in _PRECISIONS:
            bounds = self.enclose(constant, Enclosure(bits=bits, lenient=True))
            if 0 not in bounds:
                return 1 if bounds.a > 0 else -1
            if not self.cleared(constant):
                return 0
        return None

    def cleared(self, terms: Signomial) -> Signomial:
        """A signomial of the same sign, with no divisor and no whole power of a base left."""
        return self.ratio(terms)[0]

    def ratio(self, terms: Signomial) -> tuple[Signomial, Monomial]:
        """The cleared signomial, and the positive monomial that it is `terms` times."""
        factor: Monomial = ()
        for number in range(len(self.atoms) - 1, -1, -1):
            exponents, extent = exponents_of(terms, number), self.atoms[number].range
            if exponents <= {0}:
                continue
            shift = -min(exponents)
            if not extent.positive:
                shift = max(shift, 0) if extent.nonnegative else 2 * math.ceil(max(shift, 0) / 2)
            terms = self.reduced(scaled(terms, 1, ((number, shift),)), number)
            factor = merged(factor, ((number, shift),))
        return terms, factor

    def reduced(self, terms: Signomial, number: int) -> Signomial:
        """The signomial with whole powers of a base, or high powers of a root, written out."""
        atom = self.atoms[number]
        if atom.kind == "base":
            return rewritten(
                terms,
                number,
                lambda e: product(raised(atom.argument, math.floor(e)), single(number, e % 1)),
            )
        *lower, top = getattr(atom.expression, "polynomial", ()) or (1,)
        rest = total(scaled(single(number, n), -c / top) for n, c in enumerate(lower))
        while lower and max(exponents_of(terms, number), default=0) >= len(lower):
            terms = rewritten(
                terms,
                number,
                lambda e: (
                    product(rest, single(number, e - len(lower)))
                    if e >= len(lower)
                    else single(number, e)
                ),
            )
        return terms

    def power(self, terms: Signomial, exponent: Exponent) -> Signomial:
        """A rational power."""
        whole = exponent.denominator == 1
        if whole and exponent >= 0:
            return raised(terms, int(exponent))
        if not terms and exponent > 0:
            return {}
        number, monomial = self._as_term(terms, None if whole else Range(Fraction(0)))
        result = {merged((), monomial, exponent): number ** int(exponent) if whole else Fraction(1)}
        for prime, times in () if whole else self._primes(number):
            share = times * exponent
            value = self.atoms[prime].argument[()] ** math.floor(share)
            result = product(result, scaled(single(prime, share % 1), value))
        return result

    def log(self, terms: Signomial) -> Signomial:
        """A log, split over the factors of its argument."""
        number, monomial = self._as_term(terms, POSITIVE)
        logs = []
        for inner, times in (*monomial, *self._primes(number)):
            atom = self.atoms[inner]
            if atom.kind == "exp":
                logs.append(scaled(atom.argument, times))
            else:
                function = sp.log(atom.expression, evaluate=False)
                logs.append(scaled(single(self._atom(function, "log", single(inner))), times))
        return total(logs)

    def exp(self, terms: Signomial) -> Signomial:
        """An exponential, split over the terms of its argument."""
        factors = []
        for monomial, coefficient in terms.items():
            first = self.atoms[monomial[0][0]] if monomial else None
            if first and first.kind == "log" and monomial == ((monomial[0][0], 1),):
                factors.append(self.power(first.argument, coefficient))
            else:
                function = sp.exp(self._monomial(monomial), evaluate=False)
                atom = self._atom(function, "exp", {monomial: Fraction(1)}, POSITIVE)
                factors.append(single(atom, coefficient))
        return product(*factors)

    def _monomial(self, monomial: Monomial) -> Expr:
        return sp.Mul(*(self.atoms[a].expression ** sp.Rational(e) for a, e in monomial))

    def _convert(self, e: Expr) -> Signomial:
        if e.is_Rational:
            return scaled(ONE, fraction(e))
        if e.is_Add:
            return total(map(self, e.args))
        if e.is_Mul:
            return product(*map(self, e.args))
        if e.is_Pow and e.exp.is_Rational:
            return self.power(self(e.base), fraction(e.exp))
        if e.is_Pow:
            return self.exp(product(self(e.exp), self.log(self(e.base))))
        if isinstance(e, sp.exp) or e == sp.E:
            return self.exp(self(e.args[0]) if e.args else ONE)
        if isinstance(e, sp.log):
            return self.log(self(e.args[0]))
        if isinstance(e, sp.sinh | sp.cosh | sp.tanh):
            return self(e.rewrite(sp.exp))
        if isinstance(e, sp.asinh | sp.acosh | sp.atanh):
            return self(e.rewrite(sp.log))
        if e.is_Symbol and not isinstance(e, Enclosed):
            return single(self._atom(e, "variable", {}, self.ranges.get(e, Range())))
        unary = len(e.args) == 1 and not isinstance(e, sp.Piecewise)
        return single(self._atom(e, "other", self(e.args[0]) if unary else {}))

    def _as_term(self, terms: Signomial, known: Range | None) -> tuple[Fraction, Monomial]:
        """A signomial as one term. If a range is `known` for it, each factor lies in that too."""
        if not terms:
            raise Inexact("it divides by zero, or takes the log of zero")
        first = min(terms)
        if len(terms) == 1:
            ranges = [self.atoms[atom].range for atom, _ in first]
            fits = (r.positive if known == POSITIVE else r.nonnegative for r in ranges)
            if known is None or (terms[first] > 0 and all(fits)):
                return terms[first], first
        content = abs(terms[first])
        if known is None and (self._signed(scaled(terms, -1)) or self.enclose(terms).b < 0):
            content = -content
        base = scaled(terms, 1 / content)
        extent = self._signed(base) or known or Range()
        return content, ((self._atom(self.expression(base), "base", base, extent, known), 1),)

    def _signed(self, terms: Signomial) -> Range | None:
        """The range that the signs of a sum's terms show, if they show it is not negative."""
        ranges = [[(self.atoms[a].range, e % 2 == 0) for a, e in monomial] for monomial in terms]
        if min(terms.values()) < 0 or not all(r.nonnegative or e for t in ranges for r, e in t):
            return None
        return (
            POSITIVE if any(all(r.positive for r, _ in t) for t in ranges) else Range(Fraction(0))
        )

    def _primes(self, number: Fraction) -> list[tuple[int, int]]:
        # With a limit, SymPy 1.14 raises if one of Pollard's methods finds a composite factor.
        factors = sp.factorrat(
            sp.Rational(number), _LARGEST_TRIAL_DIVISOR, use_rho=False, use_pm1=False
        )
        return [
            (self._atom(sp.Integer(prime), "base", scaled(ONE, int(prime))), int(times))
            for prime, times in factors.items()
        ]

    def _atom(self, e: Expr, kind: Kind, argument: Signomial, *known: Range | None) -> int:
        if (kind, e) not in self._numbers:
            self._numbers[kind, e] = len(self.atoms)
            extent = Range() if kind == "variable" else Range(*ends(self._bounds(e)))
            self.atoms.append(Atom(e, kind, argument, extent, is_constant(e)))
        number = self._numbers[kind, e]
        for other in filter(None, known):
            extent = self.atoms[number].range
            extent = extent if other.low is None else extent.above(other.low, other.open_low)
            extent = extent if other.high is None else extent.below(other.high, other.open_high)
            self.atoms[number] = replace(self.atoms[number], range=extent)
        return number


def is_constant(expression: Expr) -> bool:
    """Whether an expression is a number, be it only enclosed."""
    return all(isinstance(x, Enclosed) for x in free(expression))
