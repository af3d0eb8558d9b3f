"""The noise-free model as gains and losses, and which of them are new infections.

The answers depend on the parameters only through a few signs, so that all the points of a sweep
with the same signs share the symbolic work.
"""

from __future__ import annotations

from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import sympy as sp

from compartc.calculus.derivatives import KINKS
from compartc.calculus.faces import separated
from compartc.calculus.terms import Terms
from compartc.system.algebra import free, in_order, parts, substitution
from compartc.system.system import Expr, Flow, Symbol, initial_symbol


class Unanswered(Exception):
    """The theory does not apply. The message says why, as a clause."""


@dataclass(frozen=True, eq=False)
class Piece:
    """A flow, or one term of a `drift`, with a rate that is meant to be positive."""

    change: Mapping[Symbol, Expr]
    rate: Expr
    flow: Flow
    number: int

    @property
    def label(self) -> str:
        """The name for messages."""
        return self.flow.label


class Structure:
    """What can be said of a model before any number is known.

    `probes` are the expressions in constants whose signs decide the rest.
    """

    def __init__(self, terms: Terms) -> None:
        self.terms, self.system = terms, terms.system
        self._started = substitution({x: initial_symbol(x) for x in self.system.symbols})
        moving = self.system.compartments | self.system.clocks
        self._terms = {
            n: separated(flow.rate, moving)
            for n, flow in enumerate(self.system.flows)
            if flow.kind == "drift" and self.system.compartments.issuperset(flow.targets)
        }

    @cached_property
    def coefficients(self) -> list[Expr]:
        """Every rate and amount of the drift and of the noise."""
        channels = [c for each in (self.terms.channels, *self.terms.column_channels) for c in each]
        return [e for channel in channels for e in (channel.rate, *channel.change.values())]

    @cached_property
    def constants(self) -> list[Symbol]:
        """The constants in the coefficients that drop out of the analysis when they are zero."""
        used = frozenset().union(*map(free, self.coefficients)) - self.system.moving
        kinds = ("param", "follows", "mixing")
        return [x for x in in_order(used) if self.terms.constants[x].kind in kinds]

    @cached_property
    def at_kinks(self) -> list[Expr]:
        """The constants, and sums of them, that may choose the branch of a `min`, `max` or `if`."""
        inner = parts(e for e in parts(self.coefficients) if isinstance(e, KINKS))
        simple = (e for e in inner if (e.is_Symbol or e.is_Add) and free(e))
        return [e for e in simple if self.system.moving.isdisjoint(free(e))]

    @cached_property
    def probes(self) -> list[Expr]:
        """Constants, exponents of states, and the coefficients of flows and of terms."""
        moving, found = self.system.moving, list(self.constants)
        for power in (part for part in parts(self.coefficients) if part.is_Pow):
            if moving.isdisjoint(free(power.exp)) and not moving.isdisjoint(free(power.base)):
                found += [power.exp, power.exp - 1]
        found += [self._started(c) for terms in self._terms.values() for c in terms.values()]
        found += [amount for flow in self.system.flows for amount in flow.change.values()]
        found += [probe for constant in self.at_kinks for probe in (-constant, lapse(constant))]
        return [probe for probe in dict.fromkeys(found) if free(probe)]

    def pieces(self, signs: Mapping[Expr, int]) -> Iterator[Piece]:
        """The flows, with each `drift` of a compartment split into its gains and losses."""
        for n, flow in enumerate(self.system.flows):
            whole = Piece(flow.change, flow.rate, flow, n)
            if n not in self._terms:
                yield whole
            for part, coefficient in self._terms.get(n, {}).items():
                way = -1 if sign(self._started(coefficient), signs) < 0 else 1
                change = dict.fromkeys(flow.targets, sp.Integer(way))
                yield replace(whole, change=change, rate=way * coefficient * part)


def lapse(constant: Expr) -> Expr:
    """A probe that is zero if a constant is positive in every regime."""
    return sp.Piecewise((0, constant > 0), (1, True))


def sign(expression: Expr, signs: Mapping[Expr, int]) -> int:
    """The sign of a number or a probe. Anything else is taken as positive."""
    return signs.get(expression, 1) if free(expression) else int(sp.sign(expression))


def moved(piece: Piece, way: int, signs: Mapping[Expr, int]) -> list[Symbol]:
    """The states that a piece raises, for `way` 1, or lowers, for -1."""
    return [x for x, amount in piece.change.items() if sign(amount, signs) == way]


def is_infection(
    piece: Piece, infected: Collection[Symbol], structure: Structure, signs: Mapping[Expr, int]
) -> bool:
    """Whether a piece counts as new infections: by name, or else by what it takes and gives."""
    system = structure.system
    if not any(x in infected for x in moved(piece, 1, signs)):
        return False
    if system.infections is not None:
        return piece.number in system.infections
    involved = free(piece.rate) if piece.flow.kind == "drift" else piece.flow.sources
    takes = any(x in system.compartments and x not in infected for x in involved)
    return takes and any(x in infected for x in free(piece.rate))
