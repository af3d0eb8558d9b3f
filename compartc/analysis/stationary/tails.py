"""How heavy the tail of a state's stationary law is, and how to mend a time average over it.

Far out, a state follows `dx = a x dt + b x dW`. Its moment of order p is finite while
`p a + p (p - 1) b^2 / 2`, with the switching added, is negative. See Bardet, Guérin and Malrieu,
"Long time behavior of diffusions with Markov switching".

With a heavy tail, much of the mean of x lies in peaks that no simulation meets. If the growth rate
rises as `c x` for large x, that much is taken off every class in the simulation, and `c E[x]` is
added back exactly. What is left rises more slowly, and can be sampled.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import sympy as sp

from compartc.analysis.linearisation.batch import abscissa
from compartc.analysis.linearisation.disease_free import Case
from compartc.analysis.linearisation.system import Block, Matrix
from compartc.analysis.stationary import moments
from compartc.calculus.derivatives import partial
from compartc.runtime.features import REGIMES
from compartc.runtime.types import Array
from compartc.system.algebra import ByRegime
from compartc.system.system import REGIME, Symbol

_ORDERS = np.arange(0.02, 8, 0.02)[:, None]
_FAR, _MOST_COUPLED = 1e12, 6
# From this order of moments on, a plain average does better than the control.
_LIGHT = 4.0


class Order(NamedTuple):
    """The order from which moments are infinite. It is a guess where other states bear on it."""

    value: float
    is_certain: bool


def typical(case: Case, x: Symbol) -> Array:
    """The size of a state at the one point of a case."""
    return np.where(case.centre[x] == 0, 1, np.abs(case.centre[x]))


def tail_order(case: Case, x: Symbol) -> Order:
    """That of a random state, at the one point of a case."""
    boundary, group = case.boundary, case.random([x])
    noisy = any(y in g for g in boundary.columns for y in group)
    if not noisy and REGIMES not in case.points.features:
        return Order(np.inf, True)

    def per_head(y: Symbol, at: dict[Symbol, Array]) -> Array:
        """The drift and each noise over x, by regime."""
        entries = [vector.get(y, sp.S.Zero) for vector in (boundary.drift, *boundary.columns)]
        return np.asarray(np.nan_to_num(case.values(entries, at)[0].T / at[x]))

    far, certain, slow = {x: typical(case, x) * _FAR}, True, 0.0
    for y in (y for y in group if y != x):
        here, step = per_head(x, far), 1e-3 * typical(case, y)
        slope = (per_head(x, far | {y: case.centre[y] + step}) - here) / step
        if (np.abs(slope * step) <= 1e-10 * np.abs(here).max()).all():
            continue
        certain = False
        if x in case.random([y]):
            # A consumer that has grown large has used up its resource, or has fed its enemy.
            way = np.sign(per_head(y, far)[0].sum())
            moved = far | {y: typical(case, y) * _FAR ** (way / 2)}
            far = moved if per_head(x, moved)[0].sum() < here[0].sum() else far
        else:
            slow = slow + slope[0] ** 2 * _long_run_variance(case, y)
    pull, *noise = per_head(x, far)
    rates = _ORDERS * (pull + (_ORDERS - 1) * sum(g**2 for g in noise) / 2 + _ORDERS * slow / 2)
    growth = abscissa(case.points.generator + rates[:, None] * np.eye(len(pull)))
    infinite = growth > 1e-9 * abs(pull).max()
    if infinite.any() and (certain or not infinite[0]):
        return Order(float(_ORDERS[infinite.argmax(), 0] - 0.01), certain)
    # Classes that feed each other, such as S and the vaccinated, can grow large together.
    for power in (2, 4) if 1 < len(group) <= _MOST_COUPLED else ():
        if (known := moments.mean(case, x**power)) and np.isinf(known.value[0]):
            return Order(0.75 * power, False)
    return Order(np.inf, certain)


def _long_run_variance(case: Case, y: Symbol) -> Array:
    """The variance of the integral of a state per unit time, as if it were Ornstein-Uhlenbeck."""
    boundary = case.boundary
    pull = partial(y)(boundary.drift.get(y, sp.S.Zero))
    back, *noise = case.values([pull, *(g.get(y, sp.S.Zero) for g in boundary.columns)])[0].T
    return np.asarray(sum(g**2 for g in noise) / np.where(back < 0, back, np.inf) ** 2)


@dataclass
class Tails:
    """The slopes c by regime, the mean of what they take off, and what the rest of the tail does.

    `doubt` multiplies the standard error. `limit` is the answer, if a tail alone decides it.
    """

    slopes: dict[Symbol, Array] = field(default_factory=dict)
    offset: float = 0.0
    doubt: float = 1.0
    limit: float | None = None
    notes: list[str] = field(default_factory=list)


def examine(case: Case, drift: Matrix, noises: Sequence[Matrix], block: Block) -> Tails:
    """Look along each random state of a single point, far beyond its typical size."""
    random = case.random(e for matrix in (drift, *noises) for e in matrix.values())
    orders, tails = {x: tail_order(case, x) for x in random}, Tails()

    def growth(x: Symbol, factor: float) -> Array:
        moved = {x: typical(case, x) * factor}
        squares = (np.linalg.matrix_power(case.dense(b, block, moved)[0], 2) for b in noises)
        return abscissa(case.dense(drift, block, moved)[0] - sum(squares) / 2)

    for x in random:
        order, size = min(orders[y].value for y in case.random([x])), typical(case, x).item()
        if order == np.inf:
            continue
        slope, farther = ((growth(x, 2 * far) - growth(x, far)) / far for far in (1e8, 1e10))
        slope = np.where(np.isclose(slope, farther, rtol=1e-3, atol=0), farther, 0)
        known = _mean(case, x, slope / size) if order < _LIGHT and slope.any() else np.nan
        if np.isfinite(known):
            tails.slopes[x], tails.offset = slope / size, tails.offset + known
        near, far = (growth(x, f) - np.isfinite(known) * slope * f for f in (1e4, 1e6))
        usual = np.abs(case.dense(drift, block)[0].diagonal(axis1=1, axis2=2)).max() + 1e-300
        power = np.log((np.abs(far) + usual) / (np.abs(near) + usual)) / np.log(100)
        certain = orders[x].is_certain and orders[x].value == order
        _weigh(tails, x, Order(order, certain), np.nan_to_num(power, nan=np.inf), np.sign(far))
    return tails


def _weigh(tails: Tails, x: Symbol, order: Order, power: Array, signs: Array) -> None:
    """Record what follows when the growth rate rises as a power of x, in each regime."""
    ratio = order.value / max(power.max(), 1e-9)
    ways = set(signs[power > 0.95 * power.max()].tolist())
    tail = f"without infection the tail of `{x}` is so heavy that"
    if ratio < 0.95 and len(ways) == 1 and order.is_certain:
        tails.limit = (tails.limit or 0) + ways.pop() * np.inf
        tails.notes.append(f"{tail} a mean is infinite")
    elif ratio < 1.5:
        tails.doubt = np.inf
        tails.notes.append(f"{tail} simulation misses much of the mean, and its error is unknown")
    elif ratio < 2:
        tails.doubt = max(tails.doubt, 3)
        tails.notes.append(f"{tail} simulation converges slowly, and its error has been tripled")


def _mean(case: Case, x: Symbol, slopes: Array) -> float:
    """The exact mean of x times a number for each regime, or NaN."""
    total = 0.0
    for position, slope in zip(case.points.active, slopes, strict=True):
        chosen = (sp.Integer(n == position) for n in range(max(case.points.active) + 1))
        share = moments.mean(case, x * ByRegime(REGIME, *chosen))
        total += slope * share.value[0] if share else np.nan
    return total
