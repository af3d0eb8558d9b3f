"""The points of a sweep: every combination of some values of parameters and initial states."""

from __future__ import annotations

import itertools
import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from compartc.runtime.engine.arrays import refuse_members
from compartc.runtime.engine.options import array, bad_argument
from compartc.runtime.info import declared_name, initial_name
from compartc.runtime.instance import Instance
from compartc.runtime.settings import family_of, plain_name, read_values
from compartc.runtime.types import Array

_MOST_AXES, _MOST_CORNERS, _MOST_INNER = 16, 32, 32


@dataclass(frozen=True)
class Grid:
    """Points are numbered in row-major order. `sets` gives the axis of each swept constant."""

    axes: Mapping[str, Array]
    sets: Mapping[str, int]

    @classmethod
    def read(cls, instance: Instance, values: Mapping[str, object]) -> Grid:
        """From names and their lists of values. A member wins over its whole family."""
        if not hasattr(values, "items") or not 0 < len(values) <= _MOST_AXES:
            remedy = f'give from 1 to {_MOST_AXES}, as in `sweep({{"beta": [0.1, 0.2, 0.3]}})`'
            raise bad_argument("a sweep needs names, each with its values", remedy)
        axes: dict[str, Array] = {}
        constants = []
        for given, listed in values.items():
            name = plain_name(given)
            bare = declared_name(name)
            kind = family_of(instance.program, bare).kind
            if kind == "const":
                remedy = "call `using` for each of its values, since each needs a rebuild"
                raise bad_argument(f"the const `{name}` cannot be swept", remedy)
            if kind == "param" and bare != name:
                raise bad_argument(f"`{bare}` is a parameter, not a state", f"write `{bare}`")
            if bare in axes or initial_name(bare) in axes:
                raise bad_argument(f"`{bare}` is swept twice", "give each name once")
            refuse_members(instance.program, bare, listed)
            axes[name] = np.atleast_1d(array(name, listed)).copy()
            if axes[name].ndim != 1 or not len(axes[name]):
                remedy = f"give a flat list of numbers; one member is swept as `{bare}[1]`"
                raise bad_argument(f"the values of `{name}` are not a list of numbers", remedy)
            constants.append(read_values(instance.program, {bare: 0.0}, None))
        order = sorted(range(len(axes)), key=lambda axis: "[" in list(axes)[axis])
        return cls(axes, {name: axis for axis in order for name in constants[axis]})

    @property
    def shape(self) -> tuple[int, ...]:
        """The number of values on each axis."""
        return tuple(map(len, self.axes.values()))

    @property
    def size(self) -> int:
        """The number of points."""
        return math.prod(self.shape)

    @cached_property
    def extremes(self) -> list[int]:
        """The corners, or a spread of them if there are many, and the centre."""
        orders = [np.argsort(values) for values in self.axes.values()]
        corners = list(itertools.product(*(order[[0, -1]] for order in orders)))
        centre = tuple(order[len(order) // 2] for order in orders)
        places = [*corners[:: len(corners) // (_MOST_CORNERS + 1) + 1], corners[-1], centre]
        return sorted({int(np.ravel_multi_index(place, self.shape)) for place in places})

    @property
    def inner(self) -> list[int]:
        """The points other than the `extremes`, or a random choice of them if there are many."""
        count = min(self.size, _MOST_INNER + len(self.extremes))
        drawn = np.random.default_rng(0).choice(self.size, count, replace=False)
        return sorted([int(n) for n in drawn if n not in self.extremes][:_MOST_INNER])

    def at(self, points: range) -> dict[str, Array]:
        """The value of each constant at some points."""
        places, axes = np.unravel_index(points, self.shape), list(self.axes.values())
        return {name: axes[axis][places[axis]] for name, axis in self.sets.items()}

    def instance(self, base: Instance, point: int) -> Instance:
        """The model's values at a point."""
        changed = {name: float(x[0]) for name, x in self.at(range(point, point + 1)).items()}
        settings = replace(base.settings, values={**base.settings.values, **changed})
        return Instance(base.program, settings, base.tables)

    def describe(self, point: int) -> str:
        """A point in words."""
        places = zip(self.axes.items(), np.unravel_index(point, self.shape), strict=True)
        return ", ".join(f"{name} = {values[place]:g}" for (name, values), place in places)

    def coordinates(self, taken: Collection[str]) -> dict[str, Array]:
        """The axes, by their names unless a result uses those: then `S(0)`, or `time_value`."""
        initial = {axis for name, axis in self.sets.items() if name != declared_name(name)}
        return {
            name + ("" if name not in taken else "(0)" if axis in initial else "_value"): values
            for axis, (name, values) in enumerate(self.axes.items())
        }
