"""Makes an xarray Dataset from arrays that are known to agree.

The constructor aligns and merges its arguments, which takes a millisecond, and on first use imports
Dask if that is installed. So the parts are put together directly. That is not a public interface,
and the constructor is used if xarray's classes are not laid out as expected.
"""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from functools import cache
from typing import TYPE_CHECKING, TypeAlias

import numpy as np
from numpy.typing import NDArray

from compartc.runtime.importing import imported

if TYPE_CHECKING:
    import xarray as xr

# The dimensions, the numbers and the attributes.
Variable: TypeAlias = tuple[tuple[str, ...], NDArray[np.number], Mapping[str, object]]

_VARIABLE = {"_dims", "_data", "_attrs", "_encoding"}
_DATASET = {"_variables", "_coord_names", "_dims", "_indexes", "_attrs", "_encoding", "_close"}


def assembled(
    variables: Mapping[str, Variable],
    coordinates: Mapping[str, object],
    attributes: Mapping[str, object],
) -> xr.Dataset:
    """`xr.Dataset` of these, where each coordinate labels the dimension of its own name.

    The coordinates are copied, and the variables are not.
    """
    labels = {name: np.array(values) for name, values in coordinates.items()}
    sizes, assembler = _sizes(variables, labels), _assembler()
    if sizes is None or assembler is None:
        import xarray as xr

        return xr.Dataset(variables, labels, attributes)
    return assembler.dataset(variables, labels, sizes, attributes)


def _sizes(
    variables: Mapping[str, Variable], labels: Mapping[str, NDArray[np.generic]]
) -> dict[Hashable, int] | None:
    """The length of each dimension, or None if xarray would convert or refuse something."""
    sizes: dict[Hashable, int] = {}
    for dimensions, values, _ in variables.values():
        if values.ndim != len(dimensions):
            return None
        for dimension, size in zip(dimensions, values.shape, strict=True):
            if sizes.setdefault(dimension, size) != size:
                return None
    for name, each in labels.items():
        is_plain = each.ndim == 1 and each.dtype.kind in "ifU"
        if not is_plain or sizes.setdefault(name, len(each)) != len(each):
            return None
    return sizes if sizes.keys().isdisjoint(variables) else None


class _Assembler:
    """Holds xarray's classes, since even a repeated import takes as long as making a variable."""

    def __init__(self) -> None:
        import pandas as pd
        import xarray as xr
        from xarray.core.indexing import PandasIndexingAdapter
        from xarray.indexes import PandasIndex

        self._xr, self._labels = xr, pd.Index
        self._numbers = pd.Index._simple_new
        self._adapter, self._index = PandasIndexingAdapter, PandasIndex

    @property
    def is_sound(self) -> bool:
        """Whether the classes hold just the fields that are filled here."""
        expected: dict[type, set[str]] = {
            self._xr.Variable: _VARIABLE,
            self._xr.IndexVariable: _VARIABLE,
            self._xr.Dataset: {*_DATASET, "_cache", "__weakref__"},
            self._adapter: {"array", "_dtype"},
            self._index: {"index", "dim", "coord_dtype"},
        }
        return all(
            {name for base in kind.__mro__ for name in vars(base).get("__slots__", ())} == fields
            for kind, fields in expected.items()
        )

    def dataset(
        self,
        variables: Mapping[str, Variable],
        labels: Mapping[str, NDArray[np.generic]],
        sizes: dict[Hashable, int],
        attributes: Mapping[str, object],
    ) -> xr.Dataset:
        made: dict[Hashable, xr.Variable] = {
            name: _variable(self._xr.Variable, *parts) for name, parts in variables.items()
        }
        indexes: dict[Hashable, xr.Index] = {}
        for name, values in labels.items():
            is_text = values.dtype.kind == "U"
            array = self._labels(values, name=name) if is_text else self._numbers(values, name)
            adapter, index = object.__new__(self._adapter), object.__new__(self._index)
            adapter.array, adapter._dtype = array, values.dtype
            index.index, index.dim, index.coord_dtype = array, name, values.dtype
            made[name] = _variable(self._xr.IndexVariable, (name,), adapter, {})
            indexes[name] = index
        return self._xr.Dataset._construct_direct(
            made, set(labels), sizes, dict(attributes) or None, indexes
        )


def _variable(
    kind: type[xr.Variable], dimensions: tuple[str, ...], data: object, about: Mapping[str, object]
) -> xr.Variable:
    variable = object.__new__(kind)
    variable._dims, variable._data = dimensions, data  # type: ignore[assignment]
    variable._attrs, variable._encoding = dict(about) or None, None
    return variable


@cache
def _assembler() -> _Assembler | None:
    imported("xarray")
    try:
        assembler = _Assembler()
        assembler.dataset({}, {"time": np.zeros(1)}, {"time": 1}, {})
    except (ImportError, AttributeError, TypeError):
        return None
    return assembler if assembler.is_sound else None
