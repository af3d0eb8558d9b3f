"""The leading term of an expression along a curve, as its parameter `s` grows.

Terms are compared on the scales `log log s`, `log s`, `s` and `exp(s^k)`. There is no series: where
the leading terms cancel, there is no answer.
"""

from __future__ import annotations

from fractions import Fraction
from typing import NamedTuple

import sympy as sp

from compartc.claims.core.intervals import Inexact, fraction
from compartc.claims.core.normal_form import Ring
from compartc.claims.core.region import Point, Range
from compartc.claims.core.signomials import (
    ONE,
    Exponent,
    Monomial,
    Signomial,
    merged,
    product,
    scaled,
    total,
)
from compartc.system.algebra import substitution
from compartc.system.system import Expr

ALONG = sp.Dummy("s", real=True)

# The scales of growth, in order: -2 is log log s, -1 is log s, 0 is s, and k > 0 is exp(s^k).
_POWER = Fraction(0)


class Leading(NamedTuple):
    """The leading term of an expression in `s`: its coefficient, and its power of each scale."""

    coefficient: Signomial
    powers: dict[Fraction, Exponent]

    @property
    def trend(self) -> int:
        """1 if it grows, -1 if it tends to zero, and 0 if it tends to another number."""
        return _trend(self.powers)


class Asymptote:
    """An expression along a curve. `Inexact` is raised where the leading terms do not decide."""

    def __init__(self, expression: Expr, curve: Point) -> None:
        self.expression = substitution(curve)(expression)
        self.ring = Ring({ALONG: Range(Fraction(2**200))})
        self.leading = self._quotient(self.ring(self.expression))
        self.sign = self._sign(self.leading.coefficient) if self.leading.coefficient else 0

    @property
    def power(self) -> Exponent:
        """The power of `s` in the leading term."""
        return self.leading.powers.get(_POWER, 0)

    def _sign(self, coefficient: Signomial) -> int:
        if sign := self.ring.sign(coefficient):
            return sign
        raise Inexact("the leading terms cancel")

    def _quotient(self, terms: Signomial) -> Leading:
        """Over a common denominator, fewer leading terms cancel."""
        cleared, factor = self.ring.ratio(terms)
        if not cleared:
            return Leading({}, {})
        top, divisor = self._lead(cleared), self._term(merged((), factor, -1))
        coefficient = product(top.coefficient, divisor.coefficient)
        return Leading(coefficient, _combined(top.powers, divisor.powers, 1))

    def _lead(self, terms: Signomial) -> Leading:
        groups = self.ring.coefficients(terms).items()
        leads = [(c, self._term(monomial)) for monomial, c in groups if self.ring.sign(c) != 0]
        top: dict[Fraction, Exponent] = leads[0][1].powers if leads else {}
        for _, lead in leads:
            top = lead.powers if _trend(_combined(lead.powers, top, -1)) > 0 else top
        coefficient = total(product(c, e.coefficient) for c, e in leads if e.powers == top)
        self._sign(coefficient)
        return Leading(coefficient, top)

    def _term(self, monomial: Monomial) -> Leading:
        coefficient, powers = ONE, dict[Fraction, Exponent]()
        for atom, exponent in monomial:
            lead = self._atom(atom)
            if exponent % 1 and self._sign(lead.coefficient) < 0:
                raise Inexact("a root is not real")
            coefficient = product(coefficient, self.ring.power(lead.coefficient, exponent))
            powers = _combined(powers, lead.powers, exponent)
        return Leading(coefficient, powers)

    def _atom(self, number: int) -> Leading:
        ring, atom = self.ring, self.ring.atoms[number]
        if atom.constant:
            return Leading({((number, 1),): Fraction(1)}, {})
        if atom.expression == ALONG:
            return Leading(ONE, {_POWER: 1})
        inner = self._quotient(atom.argument)
        self._sign(inner.coefficient)
        if atom.kind == "base":
            return inner
        if atom.kind == "log" and inner.powers:
            scale = max(inner.powers)
            slower, power = (_POWER, scale) if scale > _POWER else (scale - 1, Fraction(1))
            return Leading(scaled(ONE, inner.powers[scale]), {slower: power})
        if atom.kind == "exp" and inner.trend < 0:
            return Leading(ONE, {})
        if atom.kind == "exp" and inner.trend > 0:
            scale, rest = atom.expression.args[0].as_coeff_exponent(ALONG)
            if scale == 1 and rest.is_Rational:
                return Leading(ONE, {fraction(rest): 1})
        if atom.kind in ("log", "exp") and not inner.powers:
            limit = (ring.log if atom.kind == "log" else ring.exp)(inner.coefficient)
            # Near 1, log(u) is u - 1 to leading order.
            near_one = atom.kind == "log" and not limit
            lead = (
                self._quotient(total([atom.argument, scaled(ONE, -1)]))
                if near_one
                else Leading(limit, {})
            )
            self._sign(lead.coefficient)
            return lead
        raise Inexact("a function has no leading term")


def _combined(
    first: dict[Fraction, Exponent], second: dict[Fraction, Exponent], times: Exponent
) -> dict[Fraction, Exponent]:
    powers = {k: first.get(k, 0) + times * second.get(k, 0) for k in first | second}
    return {scale: power for scale, power in powers.items() if power}


def _trend(powers: dict[Fraction, Exponent]) -> int:
    return 0 if not powers else 1 if powers[max(powers)] > 0 else -1
