"""Roots in the noise, which are zero where their argument is negative.

A power is a root unless its exponent is whole. If a parameter gives the exponent, only its value
can say which, so the terms hold both readings.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from functools import cache

import sympy as sp

from compartc.system.algebra import Cut, Power, free, rebuilt, spelled_out, substitution
from compartc.system.system import Expr, Noise, System


def steep(system: System, noises: Iterable[Noise]) -> dict[Expr, Expr]:
    """The argument of each root that can bring some noise to zero with no finite slope.

    Each comes with the condition on the constants under which it does.
    """
    found: dict[Expr, Expr] = {}
    for power in (p for noise in noises for p in fractional(system, noise.amplitude)):
        base, exponent = power.args
        if not (free(base).isdisjoint(system.symbols) or _is_positive(system, base, usually=True)):
            found[base] = found.get(base, sp.false) | ((exponent > 0) & (exponent < 1))
    return {base: condition for base, condition in found.items() if condition is not sp.false}


def fractional(system: System, expression: Expr) -> Iterator[Expr]:
    """The outermost powers that may be fractional, of something that can reach zero.

    The power in `1/(a + I^alpha)` is not among them, since it leaves the noise smooth.
    """
    if not expression.is_Pow or (expression.exp.is_Integer and expression.exp > 0):
        for argument in () if isinstance(expression, sp.Rel) else expression.args:
            yield from fractional(system, argument)
        return
    base, exponent = expression.args
    fixed = system.moving.isdisjoint
    if exponent.is_integer or fixed(free(base)) or not fixed(free(exponent)):
        return
    if not _is_positive(system, base):
        yield expression


def cuttable(system: System) -> list[Expr]:
    """Those powers in the noise, but for demographic noise, whose rates count as positive."""
    amplitudes = (noise.amplitude for noise in system.noises if not noise.demographic)
    return list(dict.fromkeys(power for each in amplitudes for power in fractional(system, each)))


def guarded(system: System, expression: Expr) -> Expr:
    """The expression with each such power as a `Power`, which has a value everywhere."""
    return expression.xreplace({p: Power(*p.args, p.exp) for p in fractional(system, expression)})


def marked(expression: Expr, powers: Iterable[Expr]) -> Expr:
    """The expression with a `Cut` beside each of some powers."""
    return expression.xreplace({power: Cut(*power.args) * power for power in powers})


def resolved(expression: Expr, *, spelled: bool = False) -> Expr:
    """The expression with each `Cut` and the powers beside it as one `Power`, or as an `if`."""

    @cache
    def resolve(e: Expr) -> Expr:
        factors = [f.args if f.is_Pow else (f, sp.S.One) for f in (e.args if e.is_Mul else [e])]
        cuts = [base for base, _ in factors if isinstance(base, Cut)]
        if not cuts:
            return rebuilt(e, map(resolve, e.args))
        bases = {cut.args[0]: None for cut in cuts}
        powers = (
            Power(
                x,
                sp.Add(*(exponent for base, exponent in factors if base == x)),
                *(cut.args[1] for cut in cuts if cut.args[0] == x),
            )
            for x in bases
        )
        rest = (resolve(b) ** resolve(p) for b, p in factors if b not in cuts and b not in bases)
        return sp.Mul(*(map(spelled_out, powers) if spelled else powers), *rest)

    return resolve(expression)


def is_cut(system: System, power: Expr, at_values: Callable[[Expr], Expr]) -> bool:
    """Whether, at some values, a power may be the root of a negative while amounts are positive."""
    base, exponent = map(at_values, power.args)
    signs = {x: sp.Dummy(positive=True) for x in free(base) & system.compartments}
    return not (exponent.is_integer or substitution(signs)(base).is_nonnegative)


def _is_positive(system: System, base: Expr, *, usually: bool = False) -> bool:
    """Whether it is above zero while no amount is negative. Parameters are `usually` positive."""
    signs = {x: sp.Dummy(positive=True) for x in free(base) - system.moving if usually}
    signs |= {x: sp.Dummy(nonnegative=True) for x in free(base) & system.compartments}
    return bool(substitution(signs)(base).is_positive)
