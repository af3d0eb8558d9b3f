"""Drift, diffusion and Jacobian as NumPy arrays, at one point or at many.

`x` has the states on its first axis. `t` and the constants' regimes broadcast against the rest.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import Protocol, cast

import numpy as np

from compartc.runtime import stopping
from compartc.runtime.equilibria.vector_field import INSIDE, VectorField
from compartc.runtime.generated import Function, Value
from compartc.runtime.ode import mean_field
from compartc.runtime.ode.mean_field import own_name
from compartc.runtime.ode.solver import OdeInfo
from compartc.runtime.program import Program
from compartc.runtime.types import Array, Integers


class Constants(Protocol):
    """The `v` of a generated NumPy function: a program's constants by name, and its inputs."""

    program: Program

    def __getitem__(self, name: str, /) -> Value: ...

    def input(self, number: int, t: Value) -> Value: ...


def evaluate(function: Function, constants: Constants, t: Value, x: Array) -> Array:
    """The results of a generated function, stacked on the first axis."""
    stopping.check()
    with np.errstate(all="ignore"):
        results = function(constants, times := np.asarray(t, dtype=np.float64), x)
    points = x.shape[1:]
    if times.ndim and times.shape != points:
        points = np.broadcast_shapes(points, times.shape) if points else times.shape
    stacked = np.empty((len(results), *points))
    for row, result in enumerate(results):
        stacked[row] = result
    return stacked


def drift(constants: Constants, t: Value, x: Array, noise_free: bool = False) -> Array:
    """The Itô drift, or the drift with all noise left out."""
    code = constants.program.code
    return evaluate(code.noise_free if noise_free else code.drift, constants, t, x)


def diffusion(constants: Constants, t: Value, x: Array) -> Array:
    """States by independent Brownian motions."""
    info, entries = (
        constants.program.info,
        evaluate(constants.program.code.diffusion, constants, t, x),
    )
    return _scatter(entries, info.diffusion_entries, (len(info.states), len(info.noises)))


def jacobian(constants: Constants, t: Value, x: Array, noise_free: bool = False) -> Array:
    """The derivative of `drift`: states by states."""
    info, both = constants.program.info, constants.program.jacobians
    sparse = both.noise_free if noise_free else both.drift
    entries = evaluate(sparse.function, constants, t, x)
    matrix = _scatter(entries, sparse.entries, (info.rows, info.rows))
    return matrix[: len(info.states), : len(info.states)]


class NoiseFreeField:
    """The noise-free drift at some constants, as a `VectorField`.

    Slopes are read just inside the orthant, but the `void` compartments stay at zero.
    """

    def __init__(self, constants: Constants, void: Sequence[int] = ()) -> None:
        self.constants, info = constants, constants.program.info
        places = np.arange(len(info.states))
        self.positive = np.isin(places, info.compartments)
        # The Jacobian would not show a state that is read only in a condition.
        asked = _Asked()
        with np.errstate(all="ignore"):
            constants.program.code.noise_free(constants, np.zeros(()), cast(Array, asked))
        self.read = np.isin(places, list(asked))
        self.origins = info.origins
        self._fillable = self.positive & ~np.isin(places, void)

    def rates(self, x: Array) -> Array:
        return drift(self.constants, 0.0, x, noise_free=True)

    def limits(self, x: Array) -> Array:
        rates = self.rates(x)
        if not np.isnan(rates).any():
            return rates
        near = self.rates(self._inside(x))
        return np.where(np.isnan(rates), np.where(np.abs(near) < INSIDE**0.5, 0, near), rates)

    def slopes(self, x: Array) -> Array:
        return jacobian(self.constants, 0.0, self._inside(x), noise_free=True)

    def only(self, points: Sequence[int] | Integers) -> VectorField:
        return self

    def advance(self, x: Array, paces: Array, steps: int) -> Array:
        info = self.constants.program.info
        weights = np.zeros((len(info.regimes) or 1, x.shape[1]))
        active = self._weights()
        weights[: len(active)] = active
        groups: dict[str, Iterable[Value]] = {
            "weight": weights,
            "inside": INSIDE * self._fillable,
            "input": [self.constants.input(n, 0.0) for n in range(len(info.inputs))],
        }
        own = {own_name(k, n): value for k, each in groups.items() for n, value in enumerate(each)}
        constants = mean_field.Constants(self._constant, own)
        return mean_field.solved(self._kernels(), constants, x, paces, self.positive, steps)

    def _kernels(self) -> OdeInfo:
        return self.constants.program.kernels("mean_field", OdeInfo)

    def _constant(self, name: str, place: int) -> Value:
        return self.constants[name]

    def _weights(self) -> Array:
        """The share of each active regime, by regime and point."""
        return np.ones((1, 1))

    def _inside(self, x: Array) -> Array:
        return np.where((x.T == 0) & self._fillable, INSIDE, x.T).T


class _Asked(dict[int, np.float64]):
    """Stands in for the states, and keeps those that a generated function asks for."""

    def __missing__(self, state: int) -> np.float64:
        return self.setdefault(state, np.float64(1))


def _scatter(entries: Array, places: Sequence[Sequence[int]], shape: tuple[int, int]) -> Array:
    matrix = np.zeros((*shape, *entries.shape[1:]))
    if places:
        matrix[tuple(np.transpose(places))] = entries
    return matrix
