"""Drift, diffusion and Jacobian as NumPy arrays, at one point or at many.

`x` has the states on its first axis. `t` and the regimes of the view broadcast against the rest.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from compartc.runtime.instance import View
from compartc.runtime.types import Array


def evaluate(function: Callable[..., Sequence[Any]], view: View, t: Any, x: Array) -> Array:
    """The results of a generated function, stacked on the first axis."""
    with np.errstate(all="ignore"):
        results = function(view, np.asarray(t, dtype=np.float64), x)
    stacked = np.empty((len(results), *np.broadcast_shapes(x.shape[1:], np.shape(t))))
    for row, result in enumerate(results):
        stacked[row] = result
    return stacked


def drift(view: View, t: Any, x: Array, which: str = "drift") -> Array:
    """The Itô drift, or with `which="noise_free"` the drift with all noise left out."""
    return evaluate(view.instance.program.code[which], view, t, x)


def diffusion(view: View, t: Any, x: Array) -> Array:
    """States by independent Brownian motions."""
    program = view.instance.program
    shape = len(program.states), len(program.about["noises"])
    return _scatter(
        evaluate(program.code["diffusion"], view, t, x), program.about["diffusion"], shape
    )


def jacobian(view: View, t: Any, x: Array, which: str = "drift", counters: bool = False) -> Array:
    """The derivative of `drift`: states by states, followed by the counters if asked for."""
    program = view.instance.program
    function, places = program.part("jacobian")[which]
    matrix = _scatter(evaluate(function, view, t, x), places, (program.rows, program.rows))
    return matrix if counters else matrix[: len(program.states), : len(program.states)]


def _scatter(entries: Array, places: Sequence[Sequence[int]], shape: tuple[int, int]) -> Array:
    matrix = np.zeros((*shape, *entries.shape[1:]))
    if places:
        matrix[tuple(np.transpose(places))] = entries
    return matrix
