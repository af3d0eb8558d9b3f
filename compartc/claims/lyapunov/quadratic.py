"""Proposes a quadratic Lyapunov function `u'Pu` at an equilibrium, in floating point.

`u` is the displacement, `A` and each `G` are the Jacobians of the drift and of one noise, and `q`
holds the switching rates. The `P` of each regime solves `A'P + PA + sum(G'PG) + sum(q P) = -I`.
They are positive definite just if the linearised model is stable in mean square (Mao and Yuan,
"Stochastic Differential Equations with Markovian Switching").
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import sympy as sp

from compartc.calculus.conservation import conserved
from compartc.calculus.terms import Vector
from compartc.claims.core.intervals import Inexact
from compartc.claims.core.statement import approximate
from compartc.claims.lyapunov.hypotheses import Hypotheses
from compartc.claims.lyapunov.theorems import STABILITY
from compartc.runtime.features import EVENTS, TIME
from compartc.runtime.types import Array
from compartc.system.algebra import substitution
from compartc.system.system import Expr, Symbol

_MOST_UNKNOWNS = 3600


class Quadratic(NamedTuple):
    """A matrix for each regime, in the displacements of some states.

    A conserved total never returns, so each of `totals` is held, and takes one state away.
    """

    states: list[Symbol]
    matrices: Array
    totals: list[Expr]


def quadratic(holds: Hypotheses, kind: str) -> Quadratic:
    """The quadratic at the `endemic` or `disease_free` state. `Inexact` says why there is none."""
    exact, terms, every = holds.statement.exact, holds.terms, holds.system.symbols
    point = exact.equilibrium(kind, 0)
    if not holds.at_rest(kind):
        raise Inexact("the drift and noise do not all vanish there")
    for feature in STABILITY.lacks(holds.features):
        if feature in (TIME, EVENTS):
            raise Inexact("the model changes with time, or has events")
        raise Inexact(f"{STABILITY.stage} does not support {feature}")
    if len(holds.places) * len(every) ** 2 > _MOST_UNKNOWNS:
        raise Inexact("the model has too many states")
    vectors = [terms.drift, *terms.raw_columns]
    fields = [{x: exact(v.get(x, 0), p) for x in every} for v in vectors for p in holds.places]
    totals = conserved(fields, every)
    states = [x for x in every if x not in totals]
    if not states:
        raise Inexact("no state changes")
    units = np.array([abs(approximate(point[x])) for x in states])
    units = np.where(units > 0, units, units.max() or 1)

    def slopes(vector: Vector, place: int) -> Array:
        matrix = np.zeros((len(states),) * 2)
        for (row, x), slope in terms.jacobian(
            {x: vector[x] for x in states if x in vector}
        ).items():
            moves = [-float(totals[x].get(y, 0)) if x in totals else x == y for y in states]
            value = approximate(substitution(point)(exact(slope, place)))
            matrix[states.index(row)] += value * np.array(moves)
        return np.transpose(matrix * units / units[:, None])

    size, identity = len(states) ** 2, np.eye(len(states))
    rates = np.array([[approximate(rate) for rate in row] for row in exact.generator.tolist()])
    operator = np.kron(rates, np.eye(size))
    for place in holds.places:
        drift, *noises = (slopes(vector, place) for vector in vectors)
        own = slice(place * size, (place + 1) * size)
        operator[own, own] += np.kron(drift, identity) + np.kron(identity, drift)
        for (j, k), rho in terms.correlation.items():
            operator[own, own] += approximate(exact(rho, place)) * np.kron(noises[j], noises[k])
    matrices = _solved(operator, identity) / np.outer(units, units)
    sums = [sp.Add(*(weight * x for x, weight in total.items())) for total in totals.values()]
    return Quadratic(states, matrices / np.abs(matrices).max(), sums)


def _solved(operator: Array, identity: Array) -> Array:
    wanted = -np.tile(identity.ravel(), len(operator) // identity.size)
    try:
        matrices = np.linalg.solve(operator, wanted).reshape(-1, *identity.shape)
    except np.linalg.LinAlgError:
        matrices = -identity[None]
    largest = np.abs(matrices).max()
    if np.linalg.eigvalsh(matrices).min() <= 0 or largest * np.abs(operator).max() > 1e14:
        raise Inexact("it is not stable in mean square, so no quadratic can show it")
    return np.where(np.abs(matrices) < 1e-15 * largest, 0, matrices)
