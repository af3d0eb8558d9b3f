"""The zeros of the noise on each side of the state, and what happens at such an end.

An end attracts if the scale density `exp(-potential)` has a finite integral there, and holds a
finite mass if the speed density has. That is Feller's test; see Karlin and Taylor, "A Second Course
in Stochastic Processes", section 15.6. A zero that is missed here fails the bounds of its cell.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from enum import IntEnum
from functools import lru_cache
from typing import NamedTuple

import numpy as np
import sympy as sp

from compartc.analysis.stationary.equations import polynomial
from compartc.analysis.stationary.scalar.diffusion import Diffusion
from compartc.analysis.stationary.scalar.germs import Germ, Germs
from compartc.runtime.types import Array, Integers, Mask
from compartc.system.algebra import Root, free
from compartc.system.system import Expr, Symbol

SIDES = np.array([[-1.0], [1.0]])
# The logarithm of the distance at which an end is judged, and the range of the search for zeros.
_DEPTH, _SMALLEST, _LARGEST = 100.0, 1e-100, 1e100
_CELLS, _MOST_ROUNDS = 64, 80


class Kind(IntEnum):
    """What an end does."""

    UNKNOWN = 0
    HOLDS = 1  # It is never reached, or it reflects, and the mass near it is finite.
    PILES = 2  # It does not attract, but the state spends nearly all its time near it.
    STOPS = 3  # It attracts, and the state stays.
    CROSSED = 4  # The drift carries the state through, for good.
    ESCAPES = 5  # It is infinite, and attracts.


class Ends(NamedTuple):
    """By side and point. `infinite` is the sign of a mean that is shown to diverge there, or 0.

    `limit` is that of the integrand at an end that is never reached, and otherwise NaN.
    """

    place: Array
    kind: Integers
    infinite: Array
    limit: Array


def ends_of(diffusion: Diffusion, start: Array) -> Ends:
    """The ends of the interval about a place where the noise is not zero."""
    both = diffusion.subset(np.tile(np.arange(len(start)), 2))
    side, start = SIDES.repeat(len(start)), np.tile(start, 2)
    place = _next_zero(both, start, side)
    germs = near(both, place, side)
    mass, tail = germs.weighted(sp.S.One), germs.weighted(both.integrand)
    scale = germs.length.times(germs.potential().scaled(-1.0).accumulated())
    drift, variance = germs(both.drift).scaled(side), germs(both.variance)
    there = both.around(both.drift, germs.end)
    outward, finite = there.range * side, germs.finite
    # With a rougher noise than a square root the state sticks at a zero, or passes it both ways.
    tame = finite & _vanishes(variance, 1)
    unreached = finite & _vanishes(variance, 2) & _vanishes(drift, 1)
    fades = _vanishes(drift, 1) | ((drift.sign > 0) & (drift.rate.high < 0))
    stays = unreached | (tame & fades & (there.continuous | ~there.defined))
    kinds = {
        Kind.HOLDS: mass.converges & (scale.diverges | (tame & (outward.high < 0))),
        Kind.PILES: mass.diverges & scale.diverges,
        Kind.STOPS: stays & (scale.converges | mass.diverges),
        Kind.CROSSED: scale.converges & finite & (outward.low > 0),
        Kind.ESCAPES: scale.converges & ~finite,
    }
    kind = np.select([mask & (variance.sign > 0) for mask in kinds.values()], list(kinds))
    last = germs(both.integrand).range
    tight = last.high - last.low <= 1e-12 * np.abs(last.low)
    limit = np.where(unreached & tight, last.low, np.nan)
    found = place, kind, np.where(tail.diverges, tail.sign, 0), limit
    return Ends(*(np.broadcast_to(each, place.shape).reshape(2, -1) for each in found))


def near(diffusion: Diffusion, end: Array, side: Array) -> Germs:
    """Germs so close to an end that only the leading terms are left."""
    return Germs(diffusion, end, side, np.exp(np.where(np.isfinite(end), -_DEPTH, _DEPTH)))


def first_doubt(clear: Callable[[Array, Array], Mask], start: Array, side: Array) -> Array:
    """The first place on one side of a start at which bounds fail a test, or infinity.

    The cells are runs of floating-point numbers. They shrink at a doubt, and grow once it is past.
    """
    here, last = _rank(side * start), _rank(np.array(_LARGEST))
    step, found = np.full(len(start), 2**54), np.full(len(start), np.inf)
    searching = np.ones(len(start), bool)
    for _ in range(_MOST_ROUNDS):
        edges = np.minimum(here + step * np.arange(_CELLS + 1)[:, None], last)
        places = np.copysign(np.abs(edges).view(float), edges)
        passed = np.broadcast_to(clear(side * places[:-1], side * places[1:]), places[1:].shape)
        count = np.logical_and.accumulate(passed).sum(axis=0)
        doubt, reached = count < _CELLS, (count, np.arange(len(start)))
        found = np.where(searching & doubt & (step == 1), places[reached], found)
        here = edges[reached]
        searching &= np.isinf(found) & (here < last)
        step = np.clip(np.where(doubt, step // _CELLS, step * 8), 1, 2**54)
        if not searching.any():
            break
    return np.asarray(side * np.where(np.abs(found) < _SMALLEST, 0, found))


def _rank(place: Array) -> Integers:
    """The position of a number among all the floating-point numbers."""
    return np.asarray(np.where(place < 0, -1, 1) * np.abs(place).view(np.int64))


def _vanishes(germ: Germ, order: int) -> Mask:
    """Where a function is at most a multiple of that power of the distance."""
    return np.asarray(germ.is_zero | (germ.converges & (germ.rate.high <= 1e-12 - order)))


def _next_zero(diffusion: Diffusion, start: Array, side: Array) -> Array:
    roots, others = _zeros(diffusion.variance, diffusion.x)
    places = diffusion.values(roots) * side
    nearest = np.where(places > side * start, places, np.inf).min(axis=0, initial=np.inf)

    def clear(one: Array, other: Array) -> Mask:
        found = diffusion.bounds([others], one, other)[others].range
        return np.asarray((found.low > 0) | (found.high < 0))

    if not clear(start, side * nearest).all():
        searched = side * first_doubt(clear, start, side)
        nearest = np.where(
            np.isclose(searched, nearest, 1e-12, 0), nearest, np.fmin(searched, nearest)
        )
    return np.asarray(side * nearest + 0.0)


@lru_cache(maxsize=64)
def _zeros(variance: Expr, x: Symbol) -> tuple[list[Expr], Expr]:
    """The roots of the linear factors, and the product of the other factors."""
    roots, others = [], []
    for factor in dict.fromkeys(_factors(variance, x)):
        terms = polynomial(factor, frozenset([x]))
        if terms and terms.keys() <= {1, x}:
            roots.append(-terms.get(sp.S.One, sp.S.Zero) / terms.get(x, sp.S.Zero))
        else:
            others.append(factor)
    return roots, sp.Mul(*others)


def _factors(e: Expr, x: Symbol) -> Iterator[Expr]:
    if x not in free(e) or isinstance(e, sp.exp) or (e.is_Pow and e.exp.is_negative):
        return
    if e.is_Add:
        e = sp.factor_terms(e)
    if e.is_Mul:
        for factor in e.args:
            yield from _factors(factor, x)
    elif e.is_Pow or isinstance(e, Root | sp.Abs):
        yield from _factors(e.args[0], x)
    else:
        yield e
