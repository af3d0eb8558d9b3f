"""Finds how to halve a box until no Bernstein coefficient of a polynomial is negative."""

from __future__ import annotations

import math
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field
from functools import cache

import numpy as np
from numpy.typing import NDArray

from compartc.claims.search.rates.programs import Array
from compartc.claims.search.rates.terms import TooLarge
from compartc.runtime import stopping

LARGEST_TENSOR = 60_000
# What the checker may spend on one bound, in coefficients that it halves: a few seconds.
WORK = 6e7
_BATCH, _NARROWEST, _DEEPEST, _MOST_FAULTS, _FAR = 400_000, 2.0**-44, 190, 60, 32.0


@dataclass(frozen=True)
class Fault:
    """A negative coefficient that halving will not mend: its box, and its place in the tensor."""

    low: Array
    high: Array
    place: NDArray[np.intp]


class Chart:
    """The part of the states where one member of the block is the largest, as a unit box.

    `exponents` has a row for each term of a polynomial, and a column for each of the `axes`.
    """

    def __init__(
        self, axes: Sequence[str], exponents: Array, block: Collection[str], largest: str | None
    ) -> None:
        members = np.array([x in block for x in axes], bool)
        self._largest = np.array([x == largest for x in axes], bool)
        self._shares = members & ~self._largest
        table = np.where(self._largest, exponents[:, members].sum(1, keepdims=True), exponents)
        self._roots = np.array([_root(column) for column in table.T])
        self._places = np.rint((table - table.min(0)) * self._roots).astype(np.intp)
        self.shape = tuple(int(n) + 1 for n in self._places.max(0))
        if math.prod(self.shape) > LARGEST_TENSOR or len(axes) > 15:
            raise TooLarge
        self._bases = [
            _to_bernstein(n - 1, bool(s)) for n, s in zip(self.shape, self._shares, strict=True)
        ]

    def tensor(self, coefficients: Array) -> Array:
        """The Bernstein coefficients on the whole box."""
        flat = np.ravel_multi_index(tuple(self._places.T), self.shape) if self.shape else [0]
        sums = np.bincount(flat, coefficients, math.prod(self.shape))
        tensor = sums.astype(float).reshape(self.shape)
        for axis, basis in enumerate(self._bases):
            tensor = np.moveaxis(np.tensordot(basis, tensor, (1, axis)), 0, axis)
        return np.asarray(tensor, float)

    def functional(self, fault: Fault) -> Array:
        """What each term adds to that Bernstein coefficient, by the blossom of the polynomial."""
        shares = np.ones(len(self._places))
        for axis, basis in enumerate(self._bases):
            weights, k = np.ones(1), fault.place[axis]
            for t in [fault.high[axis]] * k + [fault.low[axis]] * (len(basis) - 1 - k):
                weights = np.convolve(weights, [1 - t, t])
            shares *= (weights @ basis)[self._places[:, axis]]
        return shares

    def point(self, fault: Fault) -> Array:
        """The logarithm of each symbol, at about where that coefficient belongs."""
        t = fault.low + (fault.high - fault.low) * fault.place / np.maximum(self._degrees, 1)
        with np.errstate(divide="ignore"):
            logs = np.log(t) - np.where(self._shares, 0, np.log1p(-t))
        logs = np.where(self._degrees > 0, np.clip(logs * self._roots, -_FAR, _FAR), 0)
        return np.asarray(logs + self._shares * logs[self._largest].sum())

    @property
    def _degrees(self) -> NDArray[np.intp]:
        return np.array(self.shape, np.intp) - 1


def _root(exponents: Array) -> int:
    """The least multiple that makes them all whole."""
    for n in range(1, 101):
        if np.abs(exponents * n - np.rint(exponents * n)).max() < 1e-9:
            return n
    raise TooLarge


@cache
def _to_bernstein(n: int, is_share: bool) -> Array:
    """From powers of `t` on [0, 1] for a share, and otherwise from powers of `t/(1 - t)`."""
    rows = [[math.comb(k, e) if is_share else k == e for e in range(n + 1)] for k in range(n + 1)]
    return np.array([[c / math.comb(n, e) for e, c in enumerate(row)] for row in rows])


@cache
def _halving(n: int) -> Array:
    """The coefficients on the lower half, and below them those on the upper."""
    lower = np.array([[math.comb(k, e) / 2**k for e in range(n + 1)] for k in range(n + 1)])
    return np.vstack([lower, lower[::-1, ::-1]])


@cache
def _at_nodes(n: int) -> Array:
    """From the coefficients to the values at `k/n`."""
    t, e = np.linspace(0, 1, n + 1)[:, None], np.arange(n + 1)
    return np.asarray(t**e * (1 - t) ** (n - e) * [float(math.comb(n, k)) for k in e])


@dataclass
class Outcome:
    """`tree` is in the certificate's format. It is None if there are faults, or no more splits."""

    tree: str | None = None
    splits: int = 0
    faults: list[Fault] = field(default_factory=list)


def cost_of_split(tensor: Array) -> int:
    """Its share of `WORK`. The checker has a fixed cost for each box."""
    return tensor.size + 2500


def subdivide(tensor: Array, most_splits: float) -> Outcome:
    """Boxes are halved in batches, along the axis that most raises their lowest coefficient."""
    outcome, shape = Outcome(), tensor.shape
    if not shape:
        return Outcome("." if tensor >= 0 else None)
    halved: dict[int, tuple[int, int, int]] = {}
    stack = [(tensor[None], np.zeros((1, len(shape))), np.ones((1, len(shape))), np.zeros(1, int))]
    made, batch = 1, max(_BATCH // tensor.size, 1)
    while stack:
        stopping.check()
        if outcome.splits > most_splits or len(outcome.faults) > _MOST_FAULTS:
            return outcome
        boxes, low, high, names = stack.pop()
        flat = boxes.reshape(len(boxes), -1)
        places = np.column_stack(np.unravel_index(flat.argmin(1), shape))
        axes, is_open = _best_axes(boxes, places), flat.min(1) < 0
        ends = np.ix_(np.arange(len(boxes)), *(np.array([0, n - 1]) for n in shape))
        corners = boxes[ends].reshape(len(boxes), -1)
        is_negative, widths = corners.min(1) < 0, high - low
        is_stuck = widths[np.arange(len(boxes)), axes] < _NARROWEST
        is_stuck |= np.log2(widths).sum(1) < -_DEEPEST
        for n in np.flatnonzero(is_open & (is_negative | is_stuck)):
            corner = np.unravel_index(corners[n].argmin(), (2,) * len(shape))
            place = np.multiply(corner, np.subtract(shape, 1)) if is_negative[n] else places[n]
            outcome.faults.append(Fault(low[n], high[n], place))
        is_open &= ~(is_negative | is_stuck)
        children = []
        for axis in np.unique(axes[is_open]).tolist():
            own, size = is_open & (axes == axis), shape[axis]
            count = int(own.sum())
            rows = boxes[own].reshape(-1, size, math.prod(shape[axis + 1 :]))
            both = np.tensordot(_halving(size - 1), rows, (1, 1)).reshape(2, size, len(rows), -1)
            lows, highs = np.vstack([low[own]] * 2), np.vstack([high[own]] * 2)
            lows[count:, axis] = highs[:count, axis] = (low[own, axis] + high[own, axis]) / 2
            for child, name in enumerate(names[own].tolist(), made):
                halved[name] = axis, child, child + count
            halves = both.swapaxes(1, 2).reshape(2 * count, *shape)
            children.append((halves, lows, highs, np.arange(made, made + 2 * count)))
            made, outcome.splits = made + 2 * count, outcome.splits + count
        if children:
            boxes, low, high, names = (np.concatenate(x) for x in zip(*children, strict=True))
            for part in (slice(n, n + batch) for n in range(0, len(boxes), batch)):
                stack.append((boxes[part], low[part], high[part], names[part]))
    outcome.tree = None if outcome.faults else _listed(halved)
    return outcome


def _best_axes(boxes: Array, places: NDArray[np.intp]) -> NDArray[np.intp]:
    """Along which axis the polynomial is furthest above the coefficient at each box's place."""
    gains, each = [], np.arange(len(boxes))
    for axis, size in enumerate(boxes.shape[1:]):
        index = [each[:, None], *places.T[:, :, None]]
        index[axis + 1] = np.arange(size)[None]
        line, k = boxes[tuple(index)], places[:, axis]
        gain = (line * _at_nodes(size - 1)[k]).sum(1) - line[each, k]
        gains.append(np.where((k > 0) & (k < size - 1), gain, -np.inf))
    return np.asarray(np.argmax(gains, axis=0))


def _listed(halved: dict[int, tuple[int, int, int]]) -> str:
    steps, stack = [], [0]
    while stack:
        if split := halved.get(stack.pop()):
            stack += [split[2], split[1]]
        steps.append(f"{split[0]:x}" if split else ".")
    return "".join(steps)
