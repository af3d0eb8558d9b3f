"""The equation `dx = f dt + g dW` of one state and a function to average, at many points.

Every array has the points on its last axis. A point may be listed many times, once for each cell.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace

import numpy as np
import sympy as sp

from compartc.analysis.linearisation.batch import Points
from compartc.analysis.linearisation.bounds import Part, enclose, plan_of
from compartc.analysis.linearisation.disease_free import Case
from compartc.analysis.stationary.equations import Equations
from compartc.analysis.stationary.scalar.rewriting import boundable
from compartc.runtime.intervals import Interval
from compartc.runtime.types import Array, Integers, Mask
from compartc.system.algebra import free, in_order
from compartc.system.system import Expr, Symbol

# Shares of a place: within the first is the same place, and within the second rounding blurs.
SAME, BLUR = 2.0**-46, 2.0**-27


@dataclass(frozen=True, eq=False)
class Diffusion:
    """The `drift` is f, the `variance` is g^2 summed over the noises, and h is the `integrand`."""

    x: Symbol
    drift: Expr
    variance: Expr
    integrand: Expr
    constants: Mapping[Symbol, Array]
    plain: Points

    @classmethod
    def of(cls, case: Case, equations: Equations, integrand: Expr) -> Diffusion:
        """That of the one state of some equations, in a case without regimes."""
        (x,) = equations.states
        drift, integrand = boundable(equations.drift.get(x, sp.S.Zero), x), boundable(integrand, x)
        variance = sp.Add(*(boundable(column[x], x) ** 2 for column in equations.columns))
        names = in_order((free(drift) | free(variance) | free(integrand)) - {x})
        values = (v[:1] if (v == v[0]).all() else v for v in case.values(names)[:, 0].T)
        constants = dict(zip(names, values, strict=True))
        return cls(x, drift, variance, integrand, constants, Points(case.points.base))

    @property
    def slope(self) -> Expr:
        """`2 f / g^2`. Its integral is the potential, and the density is `exp(potential) / g^2`."""
        return sp.Mul(2, self.drift, 1 / self.variance)

    def subset(self, chosen: Integers | Mask) -> Diffusion:
        """Some of the points."""
        constants = {name: v if len(v) == 1 else v[chosen] for name, v in self.constants.items()}
        return replace(self, constants=constants)

    def values(self, expressions: Iterable[Expr], x: Array | None = None) -> Array:
        """Expressions on the first axis."""
        states = {**self.constants} if x is None else {**self.constants, self.x: x}
        values = np.moveaxis(self.plain.values(expressions, states), -1, 0)
        return values if x is not None and x.ndim > 1 else values[:, 0]

    def bounds(self, expressions: Iterable[Expr], one: Array, other: Array) -> dict[Expr, Part]:
        """The bounds of some expressions, and of all their parts, between two places."""
        plan = plan_of(tuple(expressions), frozenset([self.x]))
        between = Interval(np.minimum(one, other), np.maximum(one, other))
        return enclose(plan, self.values(plan.constants), {self.x: between})

    def around(self, expression: Expr, place: Array) -> Part:
        """The bounds of an expression within rounding of a place."""
        margin = SAME * np.abs(place) + 1e-300
        found = self.bounds([expression], place - margin, place + margin)[expression]
        low, high, flaws, _ = np.broadcast_arrays(
            found.range.low, found.range.high, found.flaws, place
        )
        return Part(Interval(low, high), flaws)
