"""Integrals over single cells of the state's interval, each with a bound on its error.

A finite cell takes Gauss's rule, and the last on each side reaches all the way to the end. Sizes
are logarithms. They count from the potential at one of the cell's edges, so nothing overflows.
"""

from __future__ import annotations

from functools import cache, reduce
from typing import NamedTuple

import numpy as np
import sympy as sp
from numpy.polynomial import legendre

from compartc.analysis.linearisation.bounds import plan_of
from compartc.analysis.stationary.scalar.diffusion import Diffusion
from compartc.analysis.stationary.scalar.discs import GAUSS, INTERPOLATED, NODES, RADIUS, discs
from compartc.analysis.stationary.scalar.germs import Germs
from compartc.analysis.stationary.scalar.rewriting import exponentials
from compartc.runtime.types import Array
from compartc.system.system import Expr

_STEEPEST = 1e250
# A tail that falls by no more than this in each unit of its logarithm hides no valley.
_LEVEL = 1e-3


class Integral(NamedTuple):
    """Of a function times the density, by cell. All but `share` and `defined` are logarithms.

    `size` is the integral of its absolute value, `share` of which is the integral itself. That and
    the `error` count from the higher edge. `most` bounds the size if the potential is nowhere above
    zero, and `first` is the absolute value at the lower edge, or at a tail's only edge.
    """

    size: Array
    share: Array
    error: Array
    most: Array
    first: Array
    defined: Array


class Potential(NamedTuple):
    """Its `rise` from edge to edge, with bounds, and how far it may climb from each edge, by cell.

    `rising` and `falling` are 1 for a tail in which the mass is shown to do so throughout.
    """

    rise: Array
    least: Array
    most: Array
    rightward: Array
    leftward: Array
    rising: Array
    falling: Array


class Cells(NamedTuple):
    """What is known of some cells. `defined` is 1 if shown, and -1 if no node has a value."""

    potential: Potential
    mass: Integral
    moment: Integral

    @classmethod
    def of(cls, table: Array) -> Cells:
        """From the rows of `finite` and `tails`."""
        first, second = len(Potential._fields), len(Integral._fields)
        return cls(
            Potential(*table[:first]), *map(Integral._make, (table[first:-second], table[-second:]))
        )


def finite(diffusion: Diffusion, low: Array, high: Array) -> Array:
    """The table of the cells between some edges."""
    slope, integrands = diffusion.slope, _integrands(diffusion)
    needed = tuple(
        dict.fromkeys([slope, *(e for each in integrands for term in each for e in term)])
    )
    parts = diffusion.bounds(needed, low, high)
    around = discs(plan_of(needed, frozenset([diffusion.x])), diffusion.x, parts)
    nodes, weights, partial_sums = _rule()
    width = high - low
    varied = [e for e in needed if e != 0]
    values = dict(zip(varied, diffusion.values(varied, low + nodes * width), strict=True))
    values[sp.S.Zero] = np.zeros((NODES + 2, 1))

    steep, disc = parts[slope].range * width, around[slope]
    rise = width * (weights @ values[slope][1:-1])
    doubt = width * (GAUSS * disc.radius + 2 * disc.remainder)
    least, most = np.fmax(rise - doubt, steep.low), np.fmin(rise + doubt, steep.high)
    rise = np.clip(np.clip(np.nan_to_num(rise), least, most), -_STEEPEST, _STEEPEST)
    climbs = np.maximum(steep.high, 0), np.maximum(-steep.low, 0)
    rows = [rise, least, most, *climbs, 0.0, 0.0]

    potential = width * (partial_sums @ values[slope][1:-1]) - np.maximum(rise, 0)
    swing = RADIUS * width / 2 * (np.abs(disc.centre) + disc.radius)
    blur = width * (INTERPOLATED * disc.radius + 3 * disc.remainder)
    highest = potential.max(axis=0)
    for terms in integrands:
        sums, shift = _scaled([(values[c], values[u]) for c, u in terms])
        exponent = potential + shift[1:-1]
        top = exponent.max(axis=0)
        weighted = sums[1:-1] * np.exp(exponent - top)
        size = weights @ np.abs(weighted)
        errors, bounds, defined = [], [], parts[slope].defined
        for c, u in terms:
            factor, power = around[c], around[u]
            largest = np.maximum(-parts[c].range.low, parts[c].range.high)
            analytic = (
                np.log(GAUSS * (np.abs(factor.centre) + factor.radius)) + power.radius + swing
            )
            rough = 2 * factor.remainder + largest * np.expm1(2 * (power.remainder + blur))
            peak = (potential + values[u][1:-1]).max(axis=0) + 1
            error = np.logaddexp(analytic + highest + power.centre, np.log(rough) + peak)
            errors.append(np.where(largest > 0, error, -np.inf))
            bounds.append(np.where(largest > 0, np.log(largest) + parts[u].range.high, -np.inf))
            defined = defined & parts[c].defined & parts[u].defined
        error, bound = (np.log(width) + reduce(np.logaddexp, each) for each in (errors, bounds))
        total = np.log(width * size) + top
        known = defined & (total < np.inf)
        rows += Integral(
            np.where(known, total, -np.inf),
            np.nan_to_num(weights @ weighted / size),
            np.where(known & ~np.isnan(error), error, np.inf),
            np.where(defined & ~np.isnan(bound), bound, np.inf),
            np.log(np.abs(sums[0])) + shift[0],
            np.where(defined, 1.0, -1.0 * np.isnan(sums + values[slope]).all(axis=0)),
        )
    return np.array(np.broadcast_arrays(*rows))


def tails(diffusion: Diffusion, edge: Array, end: Array, side: Array) -> Array:
    """The table of the cells from an edge to an end."""
    germs = Germs(
        diffusion, end, side, np.where(np.isfinite(end), side * (end - edge), side * edge)
    )
    mass, moment = germs.weighted(sp.S.One), germs.weighted(diffusion.integrand)
    even = mass.size.high < 10 * mass.size.low
    zero = np.zeros(len(edge))
    rows = [*[zero] * 5, even & (mass.rate.low > -_LEVEL), even & (mass.rate.high < 0)]
    firsts = diffusion.values([1 / diffusion.variance, diffusion.integrand], edge)
    for germ, first in zip((mass, moment), np.cumsum(np.log(np.abs(firsts)), axis=0), strict=True):
        unit, within = germ.integral()
        middle, half = (within.low + within.high) / 2, (within.high - within.low) / 2
        counts = germ.converges & ~germ.is_zero
        none = np.where(germ.is_zero, -np.inf, np.inf)
        rows += Integral(
            np.where(counts, unit + np.log(np.abs(middle)), -np.inf),
            np.where(counts, np.sign(middle), 0),
            np.where(counts, unit + np.log(half), none),
            np.where(counts, unit + np.log(np.abs(middle) + half), none),
            first,
            np.where(germ.defined, 1.0, 0.0),
        )
    return np.array(np.broadcast_arrays(*rows))


def _scaled(terms: list[tuple[Array, Array]]) -> tuple[Array, Array]:
    """A sum of terms `c exp(u)` as one such term, in which the largest does not underflow."""
    if len(terms) == 1 and not terms[0][1].any():
        return terms[0]
    sizes = [np.where(c == 0, -np.inf, np.log(np.abs(c)) + u) for c, u in terms]
    shift = np.maximum(reduce(np.maximum, sizes), -_STEEPEST)
    shares = (np.sign(c) * np.exp(size - shift) for (c, _), size in zip(terms, sizes, strict=True))
    return reduce(np.add, shares), shift


@cache
def _rule() -> tuple[Array, Array, Array]:
    """On 0..1: the edges about the nodes, their weights, and those of the integral up to each."""
    nodes, weights = legendre.leggauss(NODES)
    series = np.linalg.inv(legendre.legvander(nodes, NODES - 1))
    partial_sums = legendre.legvander(nodes, NODES) @ legendre.legint(series, lbnd=-1)
    return np.r_[0, (nodes + 1) / 2, 1][:, None], weights / 2, partial_sums / 2


def _integrands(diffusion: Diffusion) -> list[list[tuple[Expr, Expr]]]:
    """`1/g^2` and `h/g^2`, each as the pairs c, u of a sum of terms `c exp(u)`."""
    terms = exponentials(diffusion.integrand, diffusion.x)
    weight = 1 / diffusion.variance
    return [[(weight, sp.S.Zero)], [(c * weight, u) for u, c in terms.items()]]
