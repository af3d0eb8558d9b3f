"""States without noise that move along a line, where the sign of the drift decides.

The line is cut into cells that shrink towards the rest. A path must cross a cell if the drift
points on in every regime, and strictly in one that the chain keeps. Each cell takes the better of
plain interval bounds and the mean value form.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping

import numpy as np
import sympy as sp

from compartc.analysis.linearisation.batch import Points
from compartc.analysis.linearisation.bounds import bounds
from compartc.analysis.linearisation.system import Block
from compartc.analysis.rests.outlook import Outlook
from compartc.calculus.derivatives import partial
from compartc.calculus.faces import separated
from compartc.runtime.types import Array, Mask
from compartc.system.algebra import free
from compartc.system.system import Expr, Symbol

# How close to a rest a path is shown to stay, as a share of the rest, or of the start if it is 0.
_CLOSE, _GONE = 1e-8, 1e-12
_FAR, _CELLS, _ROOM = 1e12, (128, 2048), 2_000_000


def from_start(outlook: Outlook, states: Block) -> Mask:
    """Where some states, with all their moving drivers, run along one line into their rest."""
    points, drift = outlook.points.throughout, outlook.whole.drift
    totals = outlook.totals(outlook.whole, states)
    found = np.rint(np.trace(totals, axis1=1, axis2=2)) == len(states) - 1
    if not (found := found & outlook.on_leaf(totals, states) & outlook.sure).any():
        return np.asarray(found)
    rest, way = outlook.rest, {x: outlook.start[x] - outlook.rest[x] for x in states}
    near = [np.abs(np.where(rest[x] == 0, _GONE, _CLOSE * rest[x] / way[x])) for x in states]
    least, shown = np.clip(np.min(near, axis=0), _GONE, 0.5), np.zeros(len(found), bool)

    def along(share: Array) -> dict[Symbol, Array]:
        places = {x: rest[x] + share * way[x] for x in states}
        return {x: np.maximum(place, outlook.low[x]) for x, place in places.items()}

    for x in (x for x in states if x in drift):
        sign = np.sign(way[x])[:, None]

        def crosses(cells: int, x: Symbol = x, sign: Array = sign) -> Mask:
            shares = np.vstack([_between(least, 1 - _GONE, cells), np.ones(len(least))])
            box, edges = outlook.box([drift[x]]), along(shares)
            return _falls(points, highest(points, drift[x], edges, box, sign))

        # The path must not pass the rest, and the last cell may hold a jump of the drift.
        beyond = {y: place[:, None] for y, place in along(-least).items()}
        back = points.values([drift[x]], outlook.at_rest() | beyond)[..., 0] * sign >= 0
        pending = found & ~shown & (sign[:, 0] != 0) & back.all(axis=1)
        shown |= _refined(pending, crosses)
    return shown


def squeeze(outlook: Outlook, x: Symbol) -> None:
    """Narrow the range of a state to its rest from each side, wherever it starts."""
    drift, points, rest = outlook.whole.drift[x], outlook.points, outlook.rest[x]
    box, known = outlook.box([drift]), np.isfinite(rest) & ~outlook.settled[x]
    size = np.where(rest == 0, _GONE / _CLOSE * np.abs(outlook.start[x]), np.abs(rest))
    size = np.where(size > 0, size, 1)

    def returns(cells: int, way: int) -> Mask:
        sign = np.full((points.count, 1), float(way))
        if way < 0 and x in outlook.layout.amounts:
            edges, end = rest * (1 - _between(outlook.filled(_CLOSE), 1 - _GONE, cells)), 0.0
        else:
            edges, end = (
                rest + way * size * np.geomspace(_CLOSE, _FAR, cells)[:, None],
                way * np.inf,
            )
        inner = _falls(points, highest(points, drift, {x: edges}, box, sign))
        return inner & _leaves_end(outlook, x, edges[-1], end, way)

    low, high = outlook.close(x, _CLOSE)
    above = _refined(known & (outlook.high[x] > high), lambda cells: returns(cells, 1))
    below = _refined(known & (outlook.low[x] < low), lambda cells: returns(cells, -1))
    outlook.high[x] = np.where(above, high, outlook.high[x])
    outlook.low[x] = np.where(below, low, outlook.low[x])
    outlook.settle([x], known & (outlook.low[x] >= low) & (outlook.high[x] <= high))


def highest(
    points: Points,
    expression: Expr,
    edges: Mapping[Symbol, Array],
    box: Mapping[Symbol, tuple[Array, Array]],
    sign: Array,
) -> Array:
    """An upper bound of `sign` times an expression, by cell, point and regime.

    The cells lie on a line between `edges`, and the other states are anywhere in the box.
    """
    ends = {x: (e[:-1, :, None], e[1:, :, None]) for x, e in edges.items()}
    cells = {x: (np.minimum(*pair), np.maximum(*pair)) for x, pair in ends.items()}
    middle = {x: ((a + b) / 2,) * 2 for x, (a, b) in ends.items()}

    def top(e: Expr, where: Mapping[Symbol, tuple[Array, Array]]) -> Array:
        found = bounds(points, [e], {**box, **where})
        high = np.where(sign > 0, found.high[..., 0], -found.low[..., 0])
        return np.where(np.isnan(high), np.inf, high)

    def better(e: Expr) -> Array:
        found = bounds(points, [e, *(partial(x)(e) for x in edges)], {**box, **cells})
        steepest = np.maximum(np.abs(found.low), np.abs(found.high))[..., 1:]
        reach = sum(steepest[..., n] * (b - a) / 2 for n, (a, b) in enumerate(cells.values()))
        centred = np.where(found.continuous[..., 0], top(e, middle) + reach, np.inf)
        return np.asarray(np.fmin(top(e, cells), centred))

    found, others = better(expression), frozenset(box).difference(edges)
    if others:
        # A driver without bounds spoils the slope, so its terms are bounded apart.
        terms = [c * part for part, c in separated(expression, frozenset(box)).items()]
        own = sp.Add(*(term for term in terms if others.isdisjoint(free(term))))
        driven = sp.Add(*(term for term in terms if not others.isdisjoint(free(term))))
        found = np.fmin(found, better(own) + top(driven, cells))
    return found


def _leaves_end(outlook: Outlook, x: Symbol, edge: Array, end: float, way: int) -> Mask:
    """Whether the drift points back between the last edge and an end, which is 0 or infinite."""
    drift, points = outlook.whole.drift[x], outlook.points
    cell = np.minimum(edge, end)[:, None], np.maximum(edge, end)[:, None]
    anchor = (edge if end else np.zeros_like(edge))[:, None]
    over = bounds(points, [-way * drift, partial(x)(drift)], outlook.box([drift]) | {x: cell})
    at = bounds(points, [-way * drift], outlook.box([drift]) | {x: (anchor, anchor)})
    # The drift points back at one side of the cell, and only more so across it.
    steepens = -over.high[..., 1] if end else over.low[..., 1]
    pull = np.where((at.low[..., 0] >= 0) & over.continuous[..., 0], steepens, -np.inf)
    return _falls(points, -np.fmax(over.low[..., 0], pull)[None])


def _falls(points: Points, high: Array) -> Mask:
    """Whether in each cell no regime has a positive bound, and a lasting one has a negative one."""
    strict = ((high < 0) & (points.probabilities > 0)).any(axis=2)
    return np.asarray(((high <= 0).all(axis=2) & strict).all(axis=0))


def _between(low: Array, high: float, cells: int) -> Array:
    """Shares between two, by edge and point, which crowd towards both 0 and 1."""
    odds = np.linspace(np.log(low / (1 - low)), np.log(high / (1 - high)), cells)
    return np.asarray(1 / (1 + np.exp(-odds)))


def _refined(pending: Mask, holds: Callable[[int], Mask]) -> Mask:
    """The pending points at which something is shown with few cells, or else with many."""
    found = np.zeros(len(pending), bool)
    for cells in _CELLS:
        if (pending & ~found).any() and (cells == _CELLS[0] or cells * len(found) <= _ROOM):
            found |= pending & holds(cells)
    return found
