"""Follows a random state from its start to the interval or place where it ends for certain."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from compartc.analysis.stationary.scalar.diffusion import BLUR, Diffusion
from compartc.analysis.stationary.scalar.ends import Kind, ends_of, first_doubt, near
from compartc.analysis.stationary.scalar.grid import TOLERANCE, integrate
from compartc.runtime.types import Array, Integers, Mask

_MOST_CROSSINGS, _AT_ONCE = 12, 500


@dataclass
class Fate:
    """By point. Where it is `certain`, the state ends between the two `ends`, which may be equal.

    Where it is also `integrated`, `mean` is that of the integrand, or NaN if there is none.
    `walled` marks another outcome that is left out as too rare, and `crossed` a zero of the noise
    on the way. A state that is `driven` ends at a zero of the noise, by the noise. `last` are the
    ends of the last interval with noise that it was in. A `slow` one has a deep valley to cross.
    """

    ends: Array
    last: Array
    mean: Array
    certain: Mask
    integrated: Mask
    walled: Mask
    crossed: Mask
    driven: Mask
    slow: Mask

    @classmethod
    def unknown(cls, count: int) -> Fate:
        """Nothing is known at any point yet."""
        ends, last = np.full((2, 2, count), np.nan)
        return cls(ends, last, np.full(count, np.nan), *np.zeros((6, count), bool))


def follow(diffusion: Diffusion, start: Array, centre: Array) -> Fate:
    """The fate from a start. `centre` is a guess at where the mass lies."""
    count, place = len(start), start.copy()
    fate = Fate.unknown(count)
    with np.errstate(all="ignore"):
        for _ in range(_MOST_CROSSINGS):
            if not len(left := np.flatnonzero(np.isfinite(place))):
                break
            quiet = ~(diffusion.subset(left).around(diffusion.variance, place[left]).range.low > 0)
            if len(chosen := left[quiet]):
                place[chosen] = _carried(diffusion.subset(chosen), place[chosen], fate, chosen)
            noisy = left[~quiet]
            for chosen in (noisy[n : n + _AT_ONCE] for n in range(0, len(noisy), _AT_ONCE)):
                some = diffusion.subset(chosen)
                place[chosen] = _diffused(some, place[chosen], centre[chosen], fate, chosen)
    return fate


def _diffused(diffusion: Diffusion, start: Array, centre: Array, fate: Fate, at: Integers) -> Array:
    """Settle the points `at` that end in the interval of their start. The others get their exit."""
    ends = ends_of(diffusion, start)
    found = integrate(diffusion, ends, start, centre)
    kind = np.where(found.sound, np.where(found.walled, Kind.HOLDS, ends.kind), Kind.UNKNOWN)
    infinite = np.where(found.walled, 0, ends.infinite)
    holds, piles = kind == Kind.HOLDS, kind == Kind.PILES
    # An end that attracts wins over one that does not. Two that attract leave it to chance.
    wins = (kind > Kind.PILES) & (holds | piles)[::-1]
    wins |= piles & (holds & (infinite == 0))[::-1]
    side, single = (wins[1] * 1, np.arange(len(at))), wins.any(axis=0)
    end, crossed = ends.place[side], single & (kind[side] == Kind.CROSSED)
    stops, spread = single & ~crossed & np.isfinite(end), holds.all(axis=0)
    away = (kind == Kind.ESCAPES) | (piles & np.isinf(ends.place))
    lawless = (single & np.isinf(end)) | piles.all(axis=0) | away.all(axis=0)

    tails = np.where(infinite == 0, 0, infinite * np.inf).sum(axis=0)
    mean = np.where(spread, found.mean + tails, np.nan)
    if stops.any():
        resting = _resting(diffusion, np.where(stops, end, start))
        mean = np.where(stops, np.where(np.isnan(resting), ends.limit[side], resting), mean)
    accurate = spread & (found.error <= TOLERANCE) & np.isfinite(found.mean)
    fate.mean[at], fate.ends[:, at] = mean, np.where(single, end, ends.place)
    fate.last[:, at] = ends.place
    fate.certain[at] = spread | stops | lawless
    fate.integrated[at] = accurate | (stops & np.isfinite(mean)) | lawless
    fate.walled[at] |= found.rival.any(axis=0)
    fate.slow[at] |= found.slow
    fate.crossed[at] |= crossed
    fate.driven[at] = stops & ~np.isclose(end, centre, rtol=1e-6, atol=0)
    return np.where(crossed, end, np.nan)


def _carried(diffusion: Diffusion, start: Array, fate: Fate, at: Integers) -> Array:
    """The same where there is no noise, so that the drift alone moves the state on, or does not."""
    drift, variance = diffusion.drift, diffusion.variance
    there = diffusion.around(drift, start)
    side = np.where(there.range.low > 0, 1.0, np.where(there.range.high < 0, -1.0, 0.0))
    rests = (side == 0) & (there.continuous | (diffusion.values([drift], start)[0] == 0))
    rests &= diffusion.around(variance, start).continuous | (
        diffusion.values([variance], start)[0] == 0
    )
    place = start + side * np.where(start == 0, 1e-30, 2 * BLUR * np.abs(start))

    def clear(one: Array, other: Array) -> Mask:
        parts = diffusion.bounds([drift, variance], one, other)
        moves = parts[drift].defined & ((parts[drift].range * side).low > 0)
        return np.asarray(moves & (parts[variance].range.high <= 0))

    inside = start + side * np.abs(start) * 2.0**-45
    if (silent := (side != 0) & near(diffusion, start, -side)(variance).is_zero).any():
        onward = first_doubt(clear, np.where(start == 0, place, inside), np.where(side, side, 1))
        place = np.where(silent, onward, place)
    mean = np.where(rests, _resting(diffusion, start), np.nan)
    fate.mean[at], fate.ends[:, at] = mean, place
    fate.certain[at], fate.integrated[at] = rests, np.isfinite(mean)
    return np.where(side == 0, np.nan, place)


def _resting(diffusion: Diffusion, place: Array) -> Array:
    """The integrand at a place, or NaN unless it is nearly the same close by."""
    there, (value,) = (
        diffusion.around(diffusion.integrand, place),
        diffusion.values([diffusion.integrand], place),
    )
    low, high = there.range.low, there.range.high
    steady = there.continuous | (high - low < TOLERANCE * np.abs(low) + 1e-30)
    return np.where(steady, np.where(np.isnan(value), (low + high) / 2, value), np.nan)
