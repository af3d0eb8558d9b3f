"""Expressions, and the noise-free drift, at many parameter values at once.

Every array has the points on its first axis and the active regimes on its second.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import lru_cache
from typing import cast

import numpy as np
import sympy as sp

from compartc.codegen.graph import Graph
from compartc.codegen.lowering import Lowering
from compartc.codegen.printing import numpy_function
from compartc.runtime import stopping
from compartc.runtime.fields import NoiseFreeField
from compartc.runtime.generated import Function, Value
from compartc.runtime.points import Batch
from compartc.runtime.points import Choice as Choice
from compartc.runtime.points import alike as alike
from compartc.runtime.program import execute
from compartc.runtime.types import Array, Integers
from compartc.system.system import Expr, Symbol


class Points(Batch):
    """A batch at which expressions can be evaluated."""

    def values(self, expressions: Iterable[Expr], states: Mapping[Symbol, Array]) -> Array:
        """Expressions on the last axis. A state may have further axes in front of the points."""
        stopping.check()
        scope = _Scope(self, {x.name: value for x, value in states.items()})
        shape = np.broadcast_shapes(self.shape, *map(np.shape, states.values()))
        with np.errstate(all="ignore"):
            results = _compiled(tuple(map(sp.S.One.__mul__, expressions)))(scope)
        stacked = np.empty((*shape, len(results)))
        for n, result in enumerate(results):
            stacked[..., n] = result
        return stacked


class MeanField(NoiseFreeField):
    """The noise-free drift at each point, averaged over the regimes."""

    def __init__(self, points: Points) -> None:
        super().__init__(points)
        self.points = points

    def rates(self, x: Array) -> Array:
        return self._averaged(super().rates, x)

    def slopes(self, x: Array) -> Array:
        return self._averaged(super().slopes, x)

    def only(self, points: Sequence[int] | Integers) -> MeanField:
        return MeanField(self.points.subset(points))

    def _constant(self, name: str, place: int) -> Value:
        return self.points[name][:, self.points.place_of(place)]

    def _weights(self) -> Array:
        return self.points.probabilities.T

    def _averaged(self, function: Callable[[Array], Array], x: Array) -> Array:
        by_regime = function(np.broadcast_to(x[..., None], (len(x), *self.points.shape)))
        return np.asarray(np.einsum("...pr,pr->...p", by_regime, self.points.probabilities))


def distinct(*keys: Array) -> tuple[Integers, Integers]:
    """The first of each group of points with equal keys, and for every point its group."""
    table = np.column_stack([key.reshape(len(key), -1) for key in keys])
    groups = sorted(alike(np.ascontiguousarray(table).view(np.int64)), key=lambda group: group[0])
    copies = np.empty(len(table), np.int64)
    copies[np.concatenate(groups)] = np.repeat(range(len(groups)), list(map(len, groups)))
    return np.array([group[0] for group in groups]), copies


def abscissa(matrices: Array) -> Array:
    """The largest real part of an eigenvalue of each matrix, or NaN if it is not finite."""
    finite = np.asarray(np.isfinite(matrices).all(axis=(-2, -1)))
    values = np.linalg.eigvals(np.where(finite[..., None, None], matrices, 0))
    return np.where(finite, values.real.max(axis=-1), np.nan)


class _Scope(dict[str, Array]):
    def __init__(self, points: Points, states: Mapping[str, Array]) -> None:
        super().__init__(states)
        self.points = points

    def __missing__(self, name: str) -> Array:
        return self.points.lasting(name)


@lru_cache(maxsize=512)
def _compiled(expressions: tuple[Expr, ...]) -> Function:
    nodes = list(map(Lowering(Graph(), {}), expressions))
    source = numpy_function("values", "v", nodes, "Expressions of an analysis.")
    return cast(Function, execute(source, "analysis")["values"])
