"""What the equations do where a compartment is zero, which decides whether it can go negative.

A compartment stays non-negative if, on its face of the orthant, its noise is zero and its drift is
not negative (Milian, "Stochastic viability and a comparison theorem"). The expressions are found
here; `runtime.positivity` bounds them at the current parameter values.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable
from functools import lru_cache

import sympy as sp

from compartc.calculus.terms import Channel, Terms
from compartc.system.algebra import free, substitution
from compartc.system.system import Expr, Symbol, System

_MOST_TERMS = 400


def on_face(expression: Expr, x: Symbol, keep_powers: bool = False) -> Expr:
    """The expression at `x = 0`, and NaN if it has no finite value there.

    `0^alpha` is taken as zero, unless it is kept so that the value of `alpha` can decide.
    """
    if x in sp.Mul.make_args(expression) and not any(_singular(f, x) for f in expression.args):
        return sp.S.Zero
    try:
        value = substitution({x: sp.S.Zero})(expression)
    except (TypeError, ValueError):
        return sp.nan
    if not keep_powers:
        value = _without_powers(value)
    return sp.nan if value.has(sp.nan, sp.zoo, sp.oo, -sp.oo) else value


def stops(expression: Expr, x: Symbol) -> Expr:
    """At which constants something that `on_face` takes as zero is so: `0^n` is not, for n = 0."""

    def is_zero(e: Expr) -> Expr:
        if e.is_Mul:
            return sp.Or(*(is_zero(f) for f in e.args if _without_powers(f) == 0))
        return sp.And(*(p.exp > 0 for p in e.atoms(sp.Pow) if p.base == 0))

    test = is_zero(on_face(expression, x, keep_powers=True))
    return sp.true if test is sp.false else test


def _without_powers(value: Expr) -> Expr:
    return value.replace(lambda e: e.is_Pow and e.base == 0, lambda e: sp.S.Zero)


def separated(expression: Expr, moving: frozenset[Symbol]) -> dict[Expr, Expr]:
    """An expression as a sum of moving parts, each with its constant coefficient."""
    coefficients: dict[Expr, list[Expr]] = defaultdict(list)
    for constant, part in _multiplied_out(expression, moving):
        coefficients[part].append(constant)
    return {part: total for part, each in coefficients.items() if (total := sp.Add(*each)) != 0}


def collected(expression: Expr, moving: frozenset[Symbol]) -> Expr:
    """The expression with like terms gathered, so that bounds on it are tight."""
    pairs = separated(expression, moving).items()
    return sp.Add(*(sp.Mul(constant, part, evaluate=part == 1) for part, constant in pairs))


def faces(terms: Terms) -> dict[Symbol, tuple[Expr, Expr]]:
    """For each compartment: its drift and the size of its noise where it is zero.

    Demographic noise is left out, since each scheme has a rule of its own for it at zero.
    """
    system = terms.system
    drift = _entries(terms.ito_channels, system)
    noise: dict[Symbol, list[Expr]] = defaultdict(list)
    for motion, channels in enumerate(terms.noise_channels):
        for x, entries in _entries([] if motion in terms.demographic else channels, system).items():
            noise[x].append(sp.Abs(sp.Add(*entries), evaluate=False))
    return {
        x: (_tidy(sp.Add(*drift.get(x, ())), system), sp.Add(*noise[x]))
        for x in system.symbols
        if x in system.compartments
    }


def _tidy(expression: Expr, system: System) -> Expr:
    # A sum of products is already as tight as it can be, unless something in it is subtracted.
    return collected(expression, system.moving) if subtracts(expression) else expression


def subtracts(expression: Expr) -> bool:
    """Whether a minus sign stands anywhere among the sums and products of an expression."""
    if expression.is_Add or expression.is_Mul:
        return any(map(subtracts, expression.args))
    return bool(expression.is_Number and expression.is_negative)


def _entries(channels: Iterable[Channel], system: System) -> dict[Symbol, list[Expr]]:
    entries: dict[Symbol, list[Expr]] = defaultdict(list)
    for channel in channels:
        for x, amount in channel.change.items():
            if x in system.compartments:
                rate = (
                    on_face(channel.rate, x, keep_powers=True)
                    if x in free(channel.rate)
                    else channel.rate
                )
                if rate != 0:
                    entries[x].append(amount * rate)
    return entries


def _singular(factor: Expr, x: Symbol) -> bool:
    """Whether a factor beside `x` needs a closer look at `x = 0`."""
    if factor == x or x not in free(factor):
        return False
    return x in _delicate(factor)


@lru_cache(maxsize=10_000)
def _delicate(factor: Expr) -> frozenset[Symbol]:
    """The symbols of a power of a sum that stand in every term, or not as a plain factor."""
    terms = sp.Add.make_args(factor.base if factor.is_Pow and factor.exp.is_Integer else factor)
    inner = (free(f) for term in terms for f in sp.Mul.make_args(term) if not f.is_Symbol)
    return frozenset.intersection(*map(free, terms)).union(*inner)


def _multiplied_out(expression: Expr, moving: frozenset[Symbol]) -> list[tuple[Expr, Expr]]:
    if moving.isdisjoint(free(expression)):
        return [(expression, sp.S.One)]
    if expression.is_Add:
        return [pair for term in expression.args for pair in _multiplied_out(term, moving)]
    if not expression.is_Mul:
        return [(sp.S.One, expression)]
    pairs = [(sp.S.One, sp.S.One)]
    for factor in expression.args:
        inner = _multiplied_out(factor, moving)
        if len(pairs) > 1 and len(pairs) * len(inner) > _MOST_TERMS:
            inner = [(sp.S.One, factor)]
        pairs = [(c * d, p * q) for c, p in pairs for d, q in inner]
    return pairs
