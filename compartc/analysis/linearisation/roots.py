"""Roots in the noise, which are zero where their argument is negative.

The analysis squares the noise, and the square of a plain root would be a negative variance there.
So a root is written as an `if`, unless its argument is shown never to go below zero.
"""

from __future__ import annotations

from functools import cached_property

import sympy as sp

from compartc.analysis.linearisation.signs import Signs
from compartc.calculus import roots
from compartc.calculus.derivatives import is_zero, partial
from compartc.calculus.terms import Channel, Terms
from compartc.system.algebra import free, substitution
from compartc.system.system import Expr, initial_symbol


class Roots:
    """Those of one model. The rates under demographic noise are taken not to be negative."""

    def __init__(self, terms: Terms) -> None:
        self.terms, self.system = terms, terms.system
        self._powers = roots.cuttable(self.system)

    @cached_property
    def probes(self) -> list[Expr]:
        """The constants whose signs tell whether a root meets a negative number."""
        found = [_fraction(power) for power in self._powers]
        found += [test for tests in self._walls.values() for test in tests or ()]
        return [probe for probe in found if self.system.moving.isdisjoint(free(probe))]

    def channels(self, signs: Signs) -> tuple[list[Channel], list[list[Channel]]]:
        """The Stratonovich corrections to the drift, and the channels of each motion."""
        cut = [power for power in self._powers if self._is_cut(power, signs)]
        terms = Terms(self.system, self.terms, cut) if cut else self.terms
        every = [terms.ito_channels[len(terms.channels) :], *terms.column_channels]
        if cut:
            every = [
                [Channel(c.change, roots.resolved(c.rate, spelled=True)) for c in channels]
                for channels in every
            ]
        return every[0], every[1:]

    def _is_cut(self, power: Expr, signs: Signs) -> bool:
        def is_kept(factor: Expr) -> bool:
            tests = self._walls[factor]
            walled = tests is not None and all(-1 not in signs.of(test) for test in tests)
            return walled or -1 not in signs.of(factor)

        is_whole = signs.way(_fraction(power)) == 0
        return not (is_whole or all(map(is_kept, sp.Mul.make_args(power.base))))

    @cached_property
    def _walls(self) -> dict[Expr, tuple[Expr, Expr] | None]:
        factors = (factor for power in self._powers for factor in sp.Mul.make_args(power.base))
        return {factor: self._wall(factor) for factor in factors}

    def _wall(self, factor: Expr) -> tuple[Expr, Expr] | None:
        """The start of a factor that is linear in one state, and its drift where it is zero.

        If neither is negative and the noise vanishes there, it is never negative.
        """
        states = free(factor) & self.system.moving
        assigned = {x for event in self.system.events for x in event.assignments}
        if len(states) != 1 or not states <= set(self.system.symbols) - assigned:
            return None
        (x,) = states
        slope = partial(x)(factor)
        if not slope.is_number or slope == 0:
            return None
        at_wall = substitution({x: sp.expand_mul(x - factor / slope)})
        if not all(is_zero(at_wall(column[x])) for column in self.terms.columns if x in column):
            return None
        start = substitution({x: initial_symbol(x)})(factor)
        return start, slope * at_wall(self.terms.drift.get(x, sp.S.Zero))


def _fraction(power: Expr) -> Expr:
    return power.exp - sp.floor(power.exp)
