"""Valleys of the density too deep to be crossed, as before extinction by an Allee effect.

The time to cross a valley grows as the exponential of its depth. Depth is measured from the start
outward, with the potential's least favourable bounds, in the speed density and in the scale density
alike. Arrays are by point and cell, and an edge has the number of the cell on its right.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from compartc.analysis.stationary.scalar.cells import Cells
from compartc.runtime.types import Array, Integers, Mask

# In logarithms: the depth of a wall, that which the integrand must have there, a rise beyond it
# that is another well, and a bump that a cell may hide.
_DEEP, _FADED, _WELL, _BUMP = 30.0, 23.0, 5.0, 2.0
# A valley this deep is crossed, but only once in very many of the state's own time scales.
_SLOW = 10.0
# Any larger change is as good as this one, and would drown the others in rounding.
_SHEER = 1e4


class Outward:
    """Walks over the edges, to both sides of an origin."""

    def __init__(self, origin: Integers, count: int) -> None:
        self.right = np.arange(count) >= origin[:, None]
        self._left = np.arange(count) <= origin[:, None]

    def summed(self, rightward: Array, leftward: Array) -> Array:
        """By edge: the sum of the changes over the cells on the way to it."""
        total = np.cumsum(np.where(self.right, 0, leftward)[:, ::-1], axis=1)[:, ::-1]
        total[:, 1:] += np.cumsum(np.where(self.right, rightward, 0)[:, :-1], axis=1)
        return total

    def highest(self, values: Array) -> Array:
        """By edge: the highest value on the way to it."""
        right = np.fmax.accumulate(np.where(self.right, values, -np.inf), axis=1)
        left = np.fmax.accumulate(np.where(self._left, values, -np.inf)[:, ::-1], axis=1)
        return np.where(self.right, right, left[:, ::-1])

    def onward(self, marked: Mask) -> Mask:
        """The marked cells, and all beyond them."""
        right = np.logical_or.accumulate(marked & self.right, axis=1)
        left = np.logical_or.accumulate((marked & ~self.right)[:, ::-1], axis=1)
        return np.asarray(right | left[:, ::-1])

    def beyond(self, values: Array) -> Array:
        """By cell: the sum over it and all cells beyond it."""
        right = np.cumsum(values[:, ::-1], axis=1)[:, ::-1]
        return np.where(self.right, right, np.cumsum(values, axis=1))

    def inner(self, values: Array) -> Array:
        """By cell: the value at its edge towards the origin."""
        return np.where(self.right, values, at_right(values))

    def by_side(self, marked: Mask) -> Mask:
        """By side and point: whether any cell is marked."""
        return np.array([np.any(marked & side, axis=1) for side in (~self.right, self.right)], bool)

    def by_cell(self, sides: Mask) -> Mask:
        """Something by side and point, at each cell of that side."""
        return np.asarray(np.where(self.right, sides[1][:, None], sides[0][:, None]))


def at_right(values: Array) -> Array:
    """By cell: the value at its right edge."""
    return np.concatenate([values[:, 1:], values[:, -1:]], axis=1)


class Survey(NamedTuple):
    """The cells that are `live`, since no wall hides them, and those too `coarse` to tell.

    A point is `sound` if the state has one well to go to, and the equation is shown to have a value
    and noise wherever the state can be. It is `slow` if a valley that is no wall is still seldom
    crossed. By side and point, `walled` hides a range where a rate has no value, or a `rival` fate.
    """

    live: Mask
    coarse: Mask
    walled: Mask
    sound: Mask
    slow: Mask
    rival: Mask


def survey(cells: Cells, widths: Array, stretch: Array, walk: Outward, holds: Mask) -> Survey:
    """Find the walls. `stretch` is the logarithm of a unit of the `widths`, at each edge."""
    potential, tail = cells.potential, np.isinf(widths)
    rise = np.clip(potential.rise, -_SHEER, _SHEER)
    worst = [np.clip(each, -_SHEER, _SHEER) for each in (potential.most, -potential.least)]
    upper, likely = walk.summed(*worst), walk.summed(rise, -rise)
    mass, moment = (np.nan_to_num(each.first + stretch) for each in (cells.mass, cells.moment))

    def fallen(profile: Array, depth: float) -> Mask:
        return np.asarray(profile <= walk.highest(profile) - depth)

    deep = fallen(upper + mass, _DEEP) & fallen(upper - stretch, _DEEP)
    deep &= fallen(upper + moment, _FADED) & (np.abs(mass) < 1e300)
    behind = walk.onward(walk.inner(deep.astype(float)) > 0)
    narrow = widths < np.where(behind, 1e-2, 1e-11)
    broken, gap = (
        (each.defined < 0) | ((each.defined < 1) & narrow) for each in (cells.mass, cells.moment)
    )
    depth = np.where(behind, -walk.inner(likely + mass), -np.inf)
    wells = behind & (walk.highest(depth) > depth + _WELL)
    rival = walk.by_side(behind) & (~holds | walk.by_side(wells))
    walled = rival | walk.by_side(behind & gap)
    live = ~(behind & walk.by_cell(walled))
    closed = np.asarray((holds | walled).all(axis=0))[:, None]
    blocked = walk.onward(broken | (gap & closed)) & live

    outward = np.where(walk.right, rise, -rise)
    vague = (outward < 0) & (np.where(walk.right, *worst) > outward / 2 + 1)
    bumpy = np.minimum(potential.rightward, potential.leftward) > _BUMP
    shapeless = tail & (np.where(walk.by_cell(holds), potential.falling, potential.rising) == 0)
    unshown = cells.mass.defined < 1
    coarse = (vague | bumpy | shapeless | unshown) & ~behind & ~blocked

    open_ends = np.where(holds | walled, -np.inf, np.inf)[..., None]
    # Two open ends are two outcomes whatever lies between, and `fate` deals with that.
    valleys = np.where(live & ~tail & (open_ends < 0).any(axis=0), np.inf, 0)
    for profile in (likely + mass, likely - stretch):
        seen = np.where(live, profile, -np.inf)
        left = np.maximum(np.maximum.accumulate(seen, axis=1), open_ends[0])
        right = np.maximum(np.maximum.accumulate(seen[:, ::-1], axis=1)[:, ::-1], open_ends[1])
        valleys = np.fmin(valleys, np.minimum(left, right) - profile)
    sound = ~((valleys > _DEEP) | blocked | (unshown & ~behind)).any(axis=1)
    return Survey(
        live & ~blocked, coarse, walled, np.asarray(sound), valleys.max(axis=1) > _SLOW, rival
    )
