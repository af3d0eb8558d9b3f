"""Goals as problems in nonlinear real arithmetic, for z3.

What is not algebraic becomes a variable, held only by true facts about it. So `unsat` is a proof,
while a model is only a point to try.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from fractions import Fraction

import sympy as sp
import z3

from compartc.claims.core.goal import Goal
from compartc.claims.core.intervals import Enclosed, Inexact
from compartc.claims.core.outcome import Open, Proved
from compartc.claims.core.region import Point
from compartc.claims.core.signomials import Exponent, Signomial, scaled, single, total
from compartc.claims.prover import relaxations
from compartc.system.system import Expr

# On roots of high order z3 often overruns its time, so a brief try takes only low ones.
_HIGHEST_ROOT, _HIGHEST_BRIEF_ROOT, BRIEFLY = 20, 6, 1.0
_DIGITS = 120
_PROOF = Proved("z3", "z3 shows in exact real arithmetic that no point breaks it")


def solve(goal: Goal, centres: Sequence[Point], seconds: float, seed: int = 0) -> Proved | Open:
    """A proof of the goal, or else perhaps a point at which it may fail."""
    problem = _Problem(goal, centres, _HIGHEST_ROOT if seconds > BRIEFLY else _HIGHEST_BRIEF_ROOT)
    gap = problem.term(goal.terms)
    values = {x: problem.term(goal.ring(x)) for x in goal.unknowns}
    facts = [gap <= 0 if goal.strict else gap < 0]
    for terms, relation in goal.facts:
        value = problem.term(terms)
        facts.append(
            {">": value > 0, ">=": value >= 0, "==": value == 0, "!=": value != 0}[relation]
        )
    solver = z3.Tactic("qfnra-nlsat", problem.context).solver()
    solver.set(timeout=max(1, int(1000 * seconds)), seed=seed, shuffle_vars=seed > 0)
    solver.add(*facts, *problem.facts)
    answer = solver.check()
    if answer != z3.sat:
        return _PROOF if answer == z3.unsat else Open()
    model = solver.model()
    return Open({x: _number(model.eval(v, model_completion=True)) for x, v in values.items()})


def _number(value: z3.ArithRef) -> Expr:
    if z3.is_rational_value(value):
        return sp.Rational(value.as_fraction())
    near, radius = value.approx(_DIGITS).as_fraction(), Fraction(1, 10**_DIGITS)
    polynomial = tuple(Fraction(c.as_fraction()) for c in value.poly())
    if len(polynomial) == 3:
        # Radicals keep what is known between numbers, such as that two of them are equal.
        c, b, a = map(sp.Rational, polynomial)
        middle = -b / (2 * a)
        return middle + sp.sign(sp.Rational(near) - middle) * sp.sqrt(middle**2 - c / a)
    return Enclosed.between(near - radius, near + radius, polynomial)


class _Problem:
    def __init__(self, goal: Goal, centres: Sequence[Point], highest_root: int) -> None:
        self.highest_root = highest_root
        self.ring, self.centres, self.context = goal.ring, centres, z3.Context()
        self.facts: list[z3.BoolRef] = []
        self._powers: dict[tuple[int, Exponent], z3.ArithRef] = {}
        self._orders: dict[int, int] = {}
        known = [goal.terms, *(t for t, _ in goal.facts), *(a.argument for a in self.ring.atoms)]
        for atom, exponent in (pair for terms in known for monomial in terms for pair in monomial):
            self._orders[atom] = math.lcm(self._orders.get(atom, 1), exponent.denominator)

    def term(self, terms: Signomial) -> z3.ArithRef:
        products = [
            math.prod((self._power(a, e) for a, e in monomial), start=self._rational(coefficient))
            for monomial, coefficient in terms.items()
        ]
        return z3.Sum(self._rational(Fraction(0)), *products)

    def _rational(self, number: Fraction) -> z3.ArithRef:
        return z3.RealVal(f"{number.numerator}/{number.denominator}", self.context)

    def _fresh(self) -> z3.ArithRef:
        return z3.FreshReal(ctx=self.context)

    def _power(self, atom: int, exponent: Exponent) -> z3.ArithRef:
        if (atom, exponent) in self._powers:
            return self._powers[atom, exponent]
        order = math.lcm(self._orders.get(atom, 1), exponent.denominator)
        if exponent == 1:
            return self._define(atom)
        if exponent < 0:
            value = self._fresh()
            self.facts.append(value * self._power(atom, -exponent) == 1)
        elif exponent.denominator == 1:
            value = self._power(atom, 1) ** int(exponent)
        elif order > self.highest_root:
            raise Inexact("a root is of too high an order")
        elif exponent == Fraction(1, order):
            value = self._fresh()
            self.facts += [value >= 0, value**order == self._power(atom, 1)]
        else:
            value = self._power(atom, Fraction(1, order)) ** int(exponent * order)
        self._powers[atom, exponent] = value
        return value

    def _define(self, number: int) -> z3.ArithRef:
        atom = self.ring.atoms[number]
        value = self.term(atom.argument) if atom.kind == "base" else self._fresh()
        self._powers[number, 1], extent = value, atom.range
        if extent.low is not None and atom.kind != "base":
            low = self._rational(extent.low)
            self.facts.append(value > low if extent.open_low else value >= low)
        if extent.high is not None and atom.kind != "base":
            high = self._rational(extent.high)
            self.facts.append(value < high if extent.open_high else value <= high)
        if polynomial := getattr(atom.expression, "polynomial", ()):
            powers = total(scaled(single(number, n), c) for n, c in enumerate(polynomial))
            self.facts.append(self.term(powers) == 0)
        if not atom.constant:
            self.facts.extend(list(self._known(number, value)))
        return value

    def _known(self, number: int, value: z3.ArithRef) -> Iterator[z3.BoolRef]:
        ring, atom = self.ring, self.ring.atoms[number]
        for centre in self.centres if atom.kind == "log" else ():
            for side in (1, -1):
                if bound := relaxations.log_bound(ring, atom.argument, centre, 1, side):
                    yield side * value <= side * self.term(bound)
        for centre, order in (
            [({}, 3), *((c, 1) for c in self.centres)] if atom.kind == "exp" else ()
        ):
            if above := relaxations.exp_bound(ring, number, 1, centre, order):
                yield value >= self.term(above)
            if below := relaxations.exp_bound(ring, number, -1, centre, order):
                yield value * self.term(below) <= 1
        if isinstance(atom.expression, sp.floor | sp.ceiling):
            part = (self.term(atom.argument) - value) * (
                1 if atom.expression.func == sp.floor else -1
            )
            yield z3.And(part >= 0, part < 1)
        if isinstance(atom.expression, sp.sin):
            cosine, angle = (
                self.term(ring(sp.cos(atom.expression.args[0]))),
                self.term(atom.argument),
            )
            yield self.term(single(number, 2)) + cosine * cosine == 1
            yield z3.If(angle >= 0, value <= angle, value >= angle)
