"""Sparse histograms of many cells at once, whose buckets widen only as far as they must.

The bits of a double, read as an integer, rise with its value. Clearing the last of them therefore
gives buckets of a fixed relative width, as in Masson, Rim and Lee's "DDSketch", and each width
nests within the next. A key is a cell's number followed by such bits, so that one sorted array
holds every histogram.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from compartc.runtime.statistics import rows
from compartc.runtime.types import Array, Integers

_MANTISSA = 52
# The widest bucket spans 2^-7, or 0.78%, of its value.
_FEWEST_BITS = 7


@dataclass(frozen=True)
class Counts:
    """How many values fell in each bucket. `shifts` is the number of bits cleared in each cell."""

    keys: Integers
    counts: Integers
    shifts: Integers

    @classmethod
    def sift(cls, values: Array, low: Array, high: Array) -> tuple[Integers, Counts]:
        """Of values by (cell, sample): how many are below `low`, and those up to `high`."""
        below, keys = rows.sift(values, low, high, _spare_bits(len(values)))
        keys.sort()
        return below, cls(*_runs(keys), np.zeros(len(values), np.int64))

    @classmethod
    def of(cls, values: Array) -> Counts:
        """All the finite values, by (cell, sample)."""
        largest = np.full(len(values), np.finfo(np.float64).max)
        return cls.sift(values, -largest, largest)[1]

    @classmethod
    def total(cls, parts: Sequence[Counts]) -> Counts:
        """The sum of several, each cell in the widest of its buckets."""
        if len(parts) == 1:
            return parts[0]
        shifts = np.max([part.shifts for part in parts], axis=0)
        widened = [part._widened(shifts) for part in parts]
        # Sorting keys alone is several times faster than with their counts, which are mostly 1.
        every = np.concatenate(widened)
        every.sort()
        keys, counts = _runs(every)
        for own, part in zip(widened, parts, strict=True):
            more = np.flatnonzero(part.counts > 1)
            np.add.at(counts, keys.searchsorted(own[more]), part.counts[more] - 1)
        return cls(keys, counts, shifts)

    @property
    def cells(self) -> Integers:
        """The cell of each bucket."""
        return self.keys >> (64 - self._spare)

    @property
    def sizes(self) -> Integers:
        """How many values each cell holds."""
        return np.diff(self._before[self._starts])

    def select(self, chosen: NDArray[np.bool_] | slice) -> Counts:
        """Only some of the buckets."""
        return Counts(self.keys[chosen], self.counts[chosen], self.shifts)

    def cell(self, cell: int) -> Counts:
        """Only the buckets of one cell."""
        return self.select(slice(self._starts[cell], self._starts[cell + 1]))

    def limited(self, most: int) -> Counts:
        """With at most `most` buckets in a cell, unless that would make them too wide."""
        crowded = np.diff(self._starts) > most
        widest = _MANTISSA - _FEWEST_BITS - self._spare
        if not (crowded & (self.shifts < widest)).any():
            return self
        # Neighbours stay apart until the highest bit in which they differ is cleared.
        highest = np.frexp((self.keys[1:] ^ self.keys[:-1]).astype(np.float64))[1]
        cells, columns = self.cells, widest + 2
        places = cells[1:] * columns + np.minimum(highest, widest + 1)
        joins = np.bincount(places[cells[1:] == cells[:-1]], minlength=len(crowded) * columns)
        left = np.diff(self._starts)[:, None] - joins.reshape(-1, columns).cumsum(axis=1)
        shifts = np.maximum(self.shifts, np.count_nonzero(left[:, :widest] > most, axis=1))
        keys, lengths = _runs(self._widened(shifts))
        return Counts(keys, np.diff(self._before[lengths.cumsum()], prepend=0), shifts)

    def locate(self, ranks: Integers) -> tuple[Integers, Array]:
        """In each cell, the bucket of the value at a rank from 0, and how far through it that is.

        The answer means nothing in a cell that has no such rank.
        """
        wanted = self._before[self._starts[:-1]] + ranks
        found = np.searchsorted(self._before, wanted, side="right") - 1
        found = np.clip(found, 0, len(self.keys) - 1)
        return found, (wanted - self._before[found] + 0.5) / self.counts[found]

    def edges(self, buckets: Integers | slice = slice(None)) -> tuple[Array, Array]:
        """Bounds on the values in some buckets."""
        keys = self.keys[buckets]
        beyond = keys + (1 << self.shifts[keys >> (64 - self._spare)])
        return self._value(keys), self._value(beyond)

    def spans(self, buckets: Integers | slice = slice(None)) -> tuple[Array, Array]:
        """The edges, but a single point for zero, an infinity and a bucket that never widened."""
        low, high = self.edges(buckets)
        shifts = self.shifts[self.keys[buckets] >> (64 - self._spare)]
        return low, np.where((shifts == 0) | (low == 0) | np.isinf(low), low, high)

    @property
    def _spare(self) -> int:
        return _spare_bits(len(self.shifts))

    @cached_property
    def _starts(self) -> Integers:
        """The first bucket of each cell, and the end of the last."""
        return np.searchsorted(self.keys, np.arange(len(self.shifts) + 1) << (64 - self._spare))

    @cached_property
    def _before(self) -> Integers:
        """How many values precede each bucket."""
        return np.concatenate([[0], np.cumsum(self.counts)])

    def _widened(self, shifts: Integers) -> Integers:
        """The key of the wider bucket that each one falls in."""
        if np.array_equal(shifts, self.shifts):
            return self.keys
        return self.keys & (-1 << shifts)[self.cells]

    def _value(self, keys: Integers) -> Array:
        signed = (keys - (1 << (63 - self._spare))) << self._spare
        return np.asarray(np.copysign(np.abs(signed).view(np.float64), signed))


def _runs(keys: Integers) -> tuple[Integers, Integers]:
    """Each of some sorted keys once, and how often it occurs."""
    changes = np.ones(len(keys) + 1, bool)
    np.not_equal(keys[1:], keys[:-1], out=changes[1:-1])
    if changes.all():
        return keys.copy(), np.ones(len(keys), np.int64)
    starts = np.flatnonzero(changes)
    return keys[starts[:-1]], np.diff(starts)


def _spare_bits(cell_count: int) -> int:
    """How many of a double's last bits give way to the cell's number, and to the key's sign."""
    return cell_count.bit_length() + 1
