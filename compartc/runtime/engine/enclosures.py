"""Bounds on a model's generated functions over cells of time, by interval arithmetic."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from compartc.runtime import stopping
from compartc.runtime.generated import Function, Value
from compartc.runtime.instance import Instance
from compartc.runtime.intervals import Interval, interval, on_intervals
from compartc.runtime.types import Array, Integers

# NumPy takes about as long over this many cells as over one.
_FREE_CELLS = 512


class Regime(dict[str, Value]):
    """The `v` of a generated function in a regime, or one for each cell, over intervals.

    It holds the constants that have been read. No interval may have an input's knot within it.
    """

    def __init__(self, instance: Instance, place: int | Integers) -> None:
        self.instance, self.program, self.view = instance, instance.program, instance.at(place)

    def __missing__(self, name: str) -> Value:
        return self.setdefault(name, self.view[name])

    def input(self, number: int, t: Interval | Value) -> Interval | Value:
        """The values of an input."""
        if not isinstance(t, Interval):
            return self.view.input(number, t)
        first = self.view.input(number, t.low)
        if self.instance.info.inputs[number].kind == "steps":
            return Interval(first, first)
        last = self.view.input(number, t.high)
        return Interval(np.minimum(first, last), np.maximum(first, last))

    def results(self, function: Function, t: Array, x: Array | None = None) -> Array:
        """The results at some times, by (result, time)."""
        with np.errstate(all="ignore"):
            return _stacked(function(self, t, x), len(t))

    def bounds(
        self, function: Function, low: Array, high: Array, x: Sequence[Interval] = ()
    ) -> tuple[Array, Array]:
        """The least and the most that the results can be in some cells, by (result, cell)."""
        stopping.check()
        with np.errstate(all="ignore"):
            found = [*map(interval, on_intervals(function)(self, Interval(low, high), x))]
        count = len(low)
        return _stacked([b.low for b in found], count), _stacked([b.high for b in found], count)


def distinct_regimes(instance: Instance) -> Iterator[Regime]:
    """Each regime, but for those that agree with an earlier one on all that was read from it."""
    done: list[Regime] = []
    for place in range(len(instance.active)):
        regime = Regime(instance, place)
        if not any(all(regime.view[name] == x for name, x in other.items()) for other in done):
            yield regime
            done.append(regime)


def subdivided(low: Array, high: Array) -> tuple[Array, Array, Integers]:
    """Each cell in two or more parts, and the cell that each part came from."""
    parts = max(2, _FREE_CELLS // max(len(low), 1))
    edges = low[:, None] + (high - low)[:, None] * (np.arange(parts + 1) / parts)
    edges[:, -1] = high
    first, last = edges[:, :-1].ravel(), edges[:, 1:].ravel()
    kept = np.flatnonzero(first < last)
    return first[kept], last[kept], kept // parts


def _stacked(results: Sequence[Value], count: int) -> Array:
    stacked = np.empty((len(results), count))
    for row, result in enumerate(results):
        stacked[row] = result
    return stacked
