"""The mean over one interval, with its cells split until the bound on the error is small.

The interval is mapped to a line y, on which a power of the distance from an end is an exponential.
All points are refined together. Their cells lie in one list, by point and then from left to right.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from compartc.analysis.stationary.scalar import cells
from compartc.analysis.stationary.scalar.cells import Cells
from compartc.analysis.stationary.scalar.diffusion import BLUR, Diffusion
from compartc.analysis.stationary.scalar.ends import SIDES, Ends, Kind
from compartc.analysis.stationary.scalar.walls import Outward, at_right, survey
from compartc.calculus.derivatives import partial
from compartc.runtime.types import Array, Integers, Mask

# The error beside the mean of |h|: the aim, and what will do where rounding stops the refinement.
_AIM, TOLERANCE = 1e-10, 1e-6
_FIRST_CELLS, _PIECES, _MOST_CELLS, _MOST_ROUNDS, _AT_ONCE = 8, 4, 4000, 60, 4000
# In y: the reach of the first cells and of any, and the narrowest cell.
_FIRST_REACH, _REACH, _NARROWEST = 5.0, 230.0, 1e-14


class Integrated(NamedTuple):
    """By point. There is a `mean` only if each side holds or is `walled`. See `Survey`.

    Where `sound`, the state is shown to move freely between its walls or ends, towards one well.
    """

    mean: Array
    error: Array
    walled: Mask
    sound: Mask
    slow: Mask
    rival: Mask


class _Chart(NamedTuple):
    """The map from y to the state, by point. `unit` is used where both ends are infinite."""

    low: Array
    high: Array
    centre: Array
    unit: Array

    def subset(self, chosen: Integers) -> _Chart:
        return _Chart(*(each[chosen] for each in self))

    def state(self, y: Array) -> Array:
        below, above = (self.centre - self.low) * np.exp(y), self.high - self.centre
        span = self.high - self.low
        between = np.where(
            below < above,
            self.low + span / (1 + above / below),
            self.high - span / (1 + below / above),
        )
        line = self.centre + self.unit * np.sinh(y)
        return self._by_kind(line, self.low + below, self.high - above * np.exp(-y), between)

    def position(self, x: Array) -> Array:
        left = np.log((x - self.low) / (self.centre - self.low))
        right = np.log((self.high - self.centre) / (self.high - x))
        return self._by_kind(np.asinh((x - self.centre) / self.unit), left, right, left + right)

    def stretch(self, x: Array) -> Array:
        """dx/dy."""
        length = 1 / (1 / (x - self.low) + 1 / (self.high - x))
        return np.where(np.isinf(length), np.hypot(self.unit, x - self.centre), length)

    def limits(self) -> Array:
        """How far the cells may reach on each side."""
        ends = np.array([self.low, self.high])
        blurred = SIDES * self.position(ends - SIDES * BLUR * np.abs(ends))
        return np.asarray(SIDES * np.clip(np.fmin(blurred, _REACH), 1, None))

    def _by_kind(self, line: Array, right: Array, left: Array, between: Array) -> Array:
        bounded = np.isfinite(self.high)
        return np.where(
            np.isfinite(self.low), np.where(bounded, between, right), np.where(bounded, left, line)
        )


def integrate(diffusion: Diffusion, ends: Ends, start: Array, centre: Array) -> Integrated:
    """The mean of the integrand from a start. `centre` is a guess at where the mass lies."""
    chart, width = _chart(diffusion, ends.place, start, centre)
    limits, count = chart.limits(), len(start)
    origin = np.clip(chart.position(start), *limits)
    reach = np.minimum(np.abs(limits), _FIRST_REACH)
    steps = np.linspace(0, 1, _FIRST_CELLS + 1)[:, None, None] * np.asinh(reach / width)
    edges = (SIDES * width * np.sinh(steps)).reshape(-1, count)
    edges = np.sort(
        np.vstack([edges, origin, np.broadcast_to(SIDES * np.inf, (2, count))]), axis=0
    ).T
    distinct = edges[:, 1:] > edges[:, :-1]
    owner, low, high = np.nonzero(distinct)[0], edges[:, :-1][distinct], edges[:, 1:][distinct]
    table = _measured(diffusion, chart, owner, low, high)
    unknown, flags = np.full(count, np.nan), np.zeros((6, count), bool)
    result = Integrated(unknown, unknown.copy(), flags[:2], flags[2], flags[3], flags[4:])
    for _ in range(_MOST_ROUNDS):
        points, first, number = np.unique(owner, return_index=True, return_counts=True)
        real = np.arange(number.max()) < number[:, None]
        index = first[:, None] + np.minimum(np.arange(number.max()), number[:, None] - 1)
        found, tail = Cells.of(table[:-1, index]), np.isinf(high - low)[index]
        walk = Outward(((low[index] < origin[points, None]) & real).sum(axis=1), number.max())
        holds = ends.kind[:, points] == Kind.HOLDS
        live, coarse, walled, sound, result.slow[points], result.rival[:, points] = survey(
            found, (high - low)[index], table[-1, index], walk, holds
        )
        # The tail of an infinite mean is left out, and the rest must still be shown to be finite.
        skipped = tail & walk.by_cell(ends.infinite[:, points] != 0) & (found.moment.defined > 0)
        mean, errors = _mean(found, table[-1, index], live & real, skipped, walk)
        error, closed = errors.sum(axis=1), (holds | walled).all(axis=0)
        coarse |= (closed & (error > _AIM))[:, None] & (errors > _AIM / number[:, None])
        split = coarse[real] & np.where(
            np.isinf(high - low),
            np.where(np.isinf(low), high > limits[0, owner], low < limits[1, owner]),
            high - low > _NARROWEST * np.maximum(np.abs(low), 1),
        )
        result.mean[points], result.error[points] = mean, np.where(closed, error, np.nan)
        going = np.bincount(owner, split, count) > 0
        result.walled[:, points], result.sound[points] = walled, sound & ~going[points]
        going[points] &= number < _MOST_CELLS
        if not going.any():
            break
        source = np.repeat(np.arange(len(owner)), going[owner] * np.where(split, _PIECES, 1))
        owner, low, high, table = owner[source], low[source], high[source], table[:, source]
        new = np.flatnonzero(split[source])
        low[new], high[new] = _pieces(low[new], high[new], limits[:, owner[new]])
        table[:, new] = _measured(diffusion, chart, owner[new], low[new], high[new])
    return result


def _chart(diffusion: Diffusion, ends: Array, start: Array, centre: Array) -> tuple[_Chart, Array]:
    """A map with its centre well inside the interval, and the width of the peak there in y."""
    low, high = ends
    margin = np.where(np.isfinite(ends), 1e3 * BLUR * np.abs(ends), 0)
    aside = ends - SIDES * np.where(ends == 0, 1, np.abs(ends))
    chosen = np.where(
        np.isinf(high), aside[0], np.where(np.isinf(low), aside[1], ends.mean(axis=0))
    )
    for guess in (start, centre):
        chosen = np.where((guess > low + margin[0]) & (guess < high - margin[1]), guess, chosen)
    pull = partial(diffusion.x)(diffusion.drift)
    variance, slope = diffusion.values([diffusion.variance, pull], chosen)
    width = np.sqrt(variance / np.abs(2 * slope))
    width = np.where((width > 0) & (width < np.inf), width, np.maximum(np.abs(chosen), 1))
    chart = _Chart(low, high, chosen, width)
    return chart, np.clip(2 * width / chart.stretch(chosen), 1e-12, 2)


def _pieces(low: Array, high: Array, limits: Array) -> tuple[Array, Array]:
    """The edges of the pieces of cells, each given once for each piece. A tail sheds cells."""
    left, right = np.isinf(low), np.isinf(high)
    first = np.where(left, np.maximum(high - np.maximum(np.abs(high), 3), limits[0]), low)
    last = np.where(right, np.minimum(low + np.maximum(np.abs(low), 3), limits[1]), high)
    piece, count = np.arange(len(low)) % _PIECES - left, _PIECES - (left | right)

    def edge(n: Integers) -> Array:
        inner = np.where(n == count, last, first + (last - first) * n / count)
        return np.where(n < 0, -np.inf, np.where(n > count, np.inf, inner))

    return edge(piece), edge(piece + 1)


def _measured(
    diffusion: Diffusion, chart: _Chart, owner: Integers, low: Array, high: Array
) -> Array:
    """The table of some cells, with the logarithm of dx/dy at the first edge in a last row."""
    chart, left, tail = chart.subset(owner), np.isinf(low), np.isinf(high - low)
    first, last = chart.state(np.where(left, high, low)), chart.state(high)
    inner, outer, found = np.flatnonzero(~tail), np.flatnonzero(tail), []
    for some in (inner[n : n + _AT_ONCE] for n in range(0, len(inner), _AT_ONCE)):
        found.append(cells.finite(diffusion.subset(owner[some]), first[some], last[some]))
    if len(outer):
        end, side = np.where(left, chart.low, chart.high)[outer], np.where(left[outer], -1.0, 1.0)
        found.append(cells.tails(diffusion.subset(owner[outer]), first[outer], end, side))
    table = np.hstack(found)[:, np.argsort(np.append(inner, outer))]
    return np.vstack([table, np.log(chart.stretch(first))])


def _mean(
    found: Cells, stretch: Array, live: Mask, skipped: Mask, walk: Outward
) -> tuple[Array, Array]:
    """The mean at each point, and each cell's part of the bound on its relative error."""
    rise, least, most, rightward, leftward, *_ = found.potential
    # The potential is summed from the peak, so that a steep flank cannot blur it there.
    for _ in range(2):
        density = np.nan_to_num(walk.summed(rise, -rise) + found.mass.first + stretch, nan=-np.inf)
        walk = Outward(np.where(live, density, -np.inf).argmax(axis=1), rise.shape[1])
    likely, upper = walk.summed(rise, -rise), walk.summed(most, -least)
    top, upper_top = (np.where(rise > 0, at_right(each), each) for each in (likely, upper))
    climb, doubt = np.where(walk.right, rightward, leftward), np.fmin(most - least, 1)
    totals, errors = [], np.zeros(rise.shape)
    for each, counts in ((found.mass, live), (found.moment, live & ~skipped)):
        counts = counts & (each.most > -np.inf)
        crude = walk.inner(likely) + climb + each.most
        size = np.where(counts, np.fmin(top + each.size, crude), -np.inf)
        unit = np.maximum(size.max(axis=1, keepdims=True), -1e300)
        sizes = np.exp(size - unit)
        whole = unit + np.log(np.maximum(sizes.sum(axis=1, keepdims=True), 1))
        own = np.exp(np.fmin(top + each.error, crude + np.log(2)) - whole)
        # An error in a cell's rise scales all that lies beyond it.
        greatest = np.fmin(
            walk.inner(upper) + climb + each.most, upper_top + np.logaddexp(each.size, each.error)
        )
        beyond = walk.beyond(np.where(counts, np.fmin(np.exp(greatest - whole), 2), 0))
        errors += np.where(counts, np.fmin(own, 1), 0) + np.where(live, doubt * beyond, 0)
        totals.append((unit[:, 0], (sizes * each.share).sum(axis=1)))
    (mass_unit, mass), (unit, moment) = totals
    return moment / mass * np.exp(unit - mass_unit), errors
