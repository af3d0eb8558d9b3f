"""What a simulation may have missed at values of a driver that it hardly met.

The spread of the paths shows nothing of a window that no step fell in, or of a tail that no path
reached. The chance of each is bounded by the length of the run, and in a tail by the driver's own
density too. The rates there are bounded by interval arithmetic. The product goes into the error.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import sympy as sp

from compartc.analysis.exponents.arrival import Drivers
from compartc.analysis.exponents.monte_carlo import Sample
from compartc.analysis.linearisation.batch import abscissa
from compartc.analysis.linearisation.bounds import bounds
from compartc.analysis.linearisation.system import Block, Matrix
from compartc.analysis.stationary.tails import Tails
from compartc.calculus.derivatives import partial
from compartc.calculus.kinks import kinks
from compartc.runtime.types import Array
from compartc.system.algebra import free
from compartc.system.system import Expr, Symbol

# An event that would be met fewer times than this may not have been met at all.
_FEW = 3.0
# The share of the values beyond which a tail begins, and its cells in units of its first width.
_TAIL, _CELLS, _FAR_CELLS = 0.1, 2 * (1.01 ** np.arange(700) - 1), 1.1 ** np.arange(600) - 1


def unseen(
    drivers: Drivers, rates: Matrix, block: Block, sample: Sample, tails: Tails
) -> Iterator[tuple[Symbol, float]]:
    """For each driver, a bound on what was missed. The `rates` are those of the logarithms."""
    if sample.seen is None:
        return
    case, seen = drivers.case, dict(zip(drivers.random, sample.seen, strict=True))
    law = case.points.probabilities[0]
    usual = case.centre | {x: np.median(values).reshape(1, 1) for x, values in seen.items()}
    draws = max(sample.time * min(drivers.relaxation(law), 1e100), 1)

    def beyond(rates: list[Expr], x: Symbol, edges: Array, at: float) -> Array:
        """In each cell, how far the rates may be from those at a value."""
        cells = np.sort([edges[:-1], edges[1:]], axis=0)[..., None, None]
        found = bounds(case.points, rates, usual | {x: (cells[0], cells[1])})
        there = case.values(rates, usual | {x: np.full((1, 1), at)})
        gaps = np.where(found.defined, np.fmax(found.high - there, there - found.low), 0)
        return np.asarray(np.nan_to_num(gaps[:, 0], posinf=0).sum(axis=-1) @ law)

    def left(x: Symbol, edges: Array) -> Array:
        """How far the growth has moved from the first edge, with its known slope taken off."""
        growth = abscissa(case.dense(rates, block, usual | {x: edges[:, None, None]}))[:, 0]
        growth -= edges[:, None] * tails.slopes.get(x, 0)
        return np.asarray(np.nan_to_num(np.abs(growth[1:] - growth[0])) @ law)

    for x in drivers.random:
        if not (own := [rate for rate in rates.values() if x in free(rate)]):
            continue
        edges = np.quantile(seen[x], np.linspace(0, 1, 513))
        missed = beyond(own, x, edges, usual[x].item()).max() * _FEW / sample.steps
        kinked = [rate for rate in own if kinks([rate], frozenset([x]))]
        for way in (-1, 1):
            is_heavy = x in tails.heavy and (way > 0 or x not in case.linear.system.compartments)
            edges, chances, is_exact = _tail(drivers, x, seen[x], way, is_heavy)
            # As far as the states were seen, the spread of the paths speaks for them.
            last = way * np.max(way * seen[x])
            unmet = np.exp(-draws * np.cumsum(chances[::-1])[::-1])
            chances = chances * unmet * (way * edges[1:] > way * last)
            if is_exact and is_heavy:
                missed += chances @ left(x, np.append(last, edges[1:]))
            # A guessed tail is far too wide for rates that rise smoothly.
            watched = own if is_exact and not is_heavy else kinked
            if chances.any() and watched and not (is_heavy and x in tails.slopes):
                missed += chances @ beyond(watched, x, edges, last)
        yield x, float(missed)


def _tail(
    drivers: Drivers, x: Symbol, values: Array, way: int, is_heavy: bool
) -> tuple[Array, Array, bool]:
    """The edges of cells, their chances, and whether those come from the state's own density.

    Otherwise the tail is taken as exponential. Towards zero an amount is read in logarithms.
    """
    in_logs = way < 0 and x in drivers.case.linear.system.compartments
    with np.errstate(all="ignore"):
        outward = way * (np.log(values) if in_logs else values)
        edge = np.quantile(outward, 1 - _TAIL)
        # An amount that has reached zero has no tail beyond it.
        width = np.mean(outward[outward >= edge] - edge) if np.isfinite(edge) else 0.0
        if not (1e-9 * abs(edge) < width < np.inf and _is_random(drivers, x)):
            return np.empty(0), np.empty(0), False
        places = edge + width * (_FAR_CELLS if is_heavy else _CELLS)
        edges = np.exp(-places) if in_logs else way * places
        slope = _slope(drivers, x, edges)
        if slope is not None:
            slope = -(slope * edges[:, None] + 1) if in_logs else way * slope
        falls = np.zeros(len(edges)) if slope is None else slope.max(axis=1)
        if not (is_exact := bool((falls < 0).any())):
            falls = np.full(len(edges), -1 / width)
        # Past a valley or a zero of the noise lies another law, which `arrival` looks for.
        is_past = np.logical_or.accumulate(falls < 0) & ~(falls < 0)
        falls = np.where(is_past, -np.inf, np.fmin(falls, 0))
        widths = np.diff(places)
        masses = widths * np.exp(np.append(0, np.cumsum(falls[:-2] * widths[:-1])))
    return edges, _TAIL * masses / masses.sum(), is_exact


def _is_random(drivers: Drivers, x: Symbol) -> bool:
    """Whether noise or the regimes move a state. An orbit has no tail."""
    reached = drivers.case.random([x])
    is_noisy = any(y in column for column in drivers.case.boundary.columns for y in reached)
    return bool(is_noisy or np.count_nonzero(drivers.case.points.probabilities) > 1)


def _slope(drivers: Drivers, x: Symbol, at: Array) -> Array | None:
    """That of the logarithm of the density in each regime, if x alone makes it, with its noise."""
    case = drivers.case
    variance = sp.Add(*(column[x] ** 2 for column in case.boundary.columns if x in column))
    if case.random([x]) != (x,) or variance == 0:
        return None
    parts = [case.boundary.drift.get(x, sp.S.Zero), variance, partial(x)(variance)]
    lasting = case.points.probabilities[0] > 0
    f, g2, rise = np.moveaxis(case.values(parts, {x: at[:, None, None]})[:, 0, lasting], -1, 0)
    slope = (2 * f - rise) / g2
    return np.asarray(slope) if np.isfinite(slope[0]).all() else None
