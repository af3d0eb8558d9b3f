"""The signs that an expression can take, in any regime and while no compartment is negative.

They follow from those of a few constants, the probes, by the rules of arithmetic. What those rules
cannot decide has every sign.
"""

from __future__ import annotations

from collections.abc import Collection, Mapping
from typing import TypeAlias

import numpy as np
import sympy as sp

from compartc.runtime.types import Array, Integers
from compartc.system.algebra import ByRegime, free
from compartc.system.system import Expr, Symbol

Possible: TypeAlias = frozenset[int]

NEGATIVE, ZERO, POSITIVE = frozenset([-1]), frozenset([0]), frozenset([1])
EVERY = NEGATIVE | ZERO | POSITIVE

_KEEP_SIGN = (sp.sign, sp.tanh, sp.sinh, sp.atan, sp.asinh)


def sign_codes(values: Array) -> Integers:
    """By point and probe, a bit for each sign that some regime has. NaN has them all."""
    seen = (~(values >= 0), ~(np.abs(values) > 0), ~(values <= 0))
    return np.asarray(sum(each.any(axis=1) << bit for bit, each in enumerate(seen)))


class Signs:
    """The signs that follow from the `sign_codes` of one point."""

    def __init__(self, codes: Mapping[Expr, int], compartments: Collection[Symbol]) -> None:
        self._probes = {
            probe: frozenset(s for s in EVERY if code >> (s + 1) & 1)
            for probe, code in codes.items()
        }
        self._known = self._probes | dict.fromkeys(compartments, ZERO | POSITIVE)

    def of(self, e: Expr) -> Possible:
        """Every sign that an expression is not shown to lack."""
        if e not in self._known:
            self._known[e] = self._derived(e)
        return self._known[e]

    def way(self, e: Expr) -> int | None:
        """1 if an expression is never negative, -1 if never positive, 0 if both, or else None."""
        nonzero = self.of(e) - ZERO
        return sum(nonzero) if len(nonzero) < 2 else None

    def _derived(self, e: Expr) -> Possible:
        if not free(e):
            is_real = e.is_extended_real and e is not sp.nan
            return frozenset([int(sp.sign(e))]) if is_real else EVERY
        if e.is_Add:
            return self._of_sum(e)
        if e.is_Mul:
            found = POSITIVE
            for factor in e.args:
                found = frozenset(a * b for a in found for b in self.of(factor))
            return found
        if e.is_Pow:
            return self._of_power(e.base, e.exp)
        if e.is_Symbol:
            return POSITIVE if e.is_positive else EVERY
        return self._of_function(e)

    def _of_sum(self, e: Expr) -> Possible:
        primitive = e.primitive()[1]
        for way in (1, -1):
            if (probed := self._probes.get(way * primitive)) is not None:
                return frozenset(way * s for s in probed)
        each = list(map(self.of, e.args))
        found = frozenset().union(*each)
        if found >= NEGATIVE | POSITIVE:
            return EVERY
        return found if all(0 in signs for signs in each) else found - ZERO

    def _of_power(self, base: Expr, exponent: Expr) -> Possible:
        found = self.of(base)
        if self.of(exponent) != POSITIVE:
            found = found | POSITIVE
        if exponent.is_even:
            return frozenset(map(abs, found))
        return found if exponent.is_odd or -1 not in found else EVERY

    def _of_function(self, e: Expr) -> Possible:
        if isinstance(e, sp.exp | sp.cosh):
            return POSITIVE
        if isinstance(e, _KEEP_SIGN):
            return self.of(e.args[0])
        if isinstance(e, sp.Abs):
            return frozenset(map(abs, self.of(e.args[0])))
        if isinstance(e, sp.Max | sp.Min):
            pick, each = max if isinstance(e, sp.Max) else min, list(map(self.of, e.args))
            return frozenset(range(pick(map(min, each)), pick(map(max, each)) + 1))
        if isinstance(e, sp.Piecewise):
            return frozenset().union(*(self.of(value) for value, _ in e.args))
        if isinstance(e, ByRegime):
            return frozenset().union(*map(self.of, e.args[1:]))
        return EVERY
