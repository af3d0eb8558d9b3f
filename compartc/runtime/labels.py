"""Lines labelled data up with a model's axes: pandas and xarray objects, and dicts by label."""

from __future__ import annotations

import itertools
import re
import sys
import unicodedata
from collections import Counter
from collections.abc import Collection, Hashable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, TypeAlias

import numpy as np

from compartc.errors import ModelError, fault, listing

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr

# The keys of each axis that some data may be meant for.
Axes: TypeAlias = Sequence[Sequence[str | int]]
# The dimensions that a pandas index holds, and the place of each of its entries on them.
_Levels: TypeAlias = tuple[list["Dimension"], Sequence[tuple[str | int, ...]]]

_UNNAMED = re.compile(r"dim_\d+")
_BY_POSITION = "or give a list or `.to_numpy()` to go by position"


def plain_name(name: object) -> str:
    """A name as the model spells it: in compatibility form, and without spaces."""
    return "".join(unicodedata.normalize("NFKC", str(name)).split())


def plain_label(label: object) -> str:
    """A label as the model spells it. A whole number is the same as a float, an int or text."""
    if isinstance(label, float | np.floating) and label.is_integer():
        return str(int(label))
    return plain_name(label.decode(errors="replace") if isinstance(label, bytes) else label)


@dataclass(frozen=True)
class Target:
    """What a dimension may run along: its title in messages, the names it answers to, its keys."""

    title: str
    names: Collection[str]
    keys: Sequence[str]
    # Whether some keys may be left out, as the regimes that are not held may.
    partial: bool = False

    def takes(self, labels: Collection[str]) -> bool:
        """Whether these labels are its keys."""
        given, keys = set(labels), set(self.keys)
        return given <= keys if self.partial else given == keys

    def mismatch(self, name: str, labels: Collection[str]) -> ModelError:
        """The error for labels that are not its keys."""
        given, keys = set(labels), set(self.keys)
        unknown = [label for label in labels if label not in keys]
        missing = [key for key in self.keys if key not in given]
        faults = [f"has the unknown {listing(unknown)}"] * bool(unknown)
        faults += [f"lacks {listing(missing)}"] * bool(missing)
        message = f"the labels of `{name}` do not match {self.title}: it {' and '.join(faults)}"
        return fault("E105", message, remedy=f"label it {listing(self.keys)}, {_BY_POSITION}")


@dataclass(frozen=True)
class Dimension:
    """One dimension of some data. Without `labels`, its entries go by position."""

    name: str | None
    labels: Sequence[str] | None
    size: int

    def is_known(self, names: Collection[str]) -> bool:
        """Whether it has more to go by than its place."""
        return self.labels is not None or self.name in names

    def fits(self, target: Target, names: Collection[str]) -> bool:
        """Whether it can run along `target`. A name among `names` means one of the model's axes."""
        if self.name in names and self.name not in target.names:
            return False
        return self.size == len(target.keys) if self.labels is None else target.takes(self.labels)


@dataclass(frozen=True)
class Labelled:
    """Data with its dimensions. Each entry is under one label or position for each dimension."""

    name: str
    dimensions: Sequence[Dimension]
    entries: Mapping[tuple[str | int, ...], object]

    def without(self, place: int) -> Labelled:
        """The same data without a dimension of one entry."""
        dimensions = [d for n, d in enumerate(self.dimensions) if n != place]
        entries = {key[:place] + key[place + 1 :]: item for key, item in self.entries.items()}
        return replace(self, dimensions=dimensions, entries=entries)

    def order(self, targets: Sequence[Target], names: Collection[str]) -> Sequence[int] | None:
        """The dimension for each target. Those that nothing tells apart keep their order."""

        def extended(chosen: tuple[int, ...]) -> Iterator[tuple[int, ...]]:
            if len(chosen) == len(targets):
                yield chosen
                return
            left = [n for n in range(len(targets)) if n not in chosen]
            waiting = [n for n in left if not self.dimensions[n].is_known(names)][1:]
            for n in left:
                if n not in waiting and self.dimensions[n].fits(targets[len(chosen)], names):
                    yield from extended((*chosen, n))

        return next(extended(()), None) if len(targets) == len(self.dimensions) else None

    def nested(self, targets: Sequence[Target], order: Sequence[int]) -> object:
        """Lists in the order of the targets' keys, or a dict for a partial target."""

        def part(key: dict[int, str | int]) -> object:
            if len(key) == len(order):
                place = tuple(key[n] for n in range(len(order)))
                if place not in self.entries:
                    message = f"`{self.name}` has no value at `{', '.join(map(str, place))}`"
                    raise fault("E105", message, remedy="give every combination of its labels")
                return self.entries[place]
            target, n = targets[len(key)], order[len(key)]
            labels = self.dimensions[n].labels
            items = {
                label: part(key | {n: position if labels is None else label})
                for position, label in enumerate(target.keys)
                if not target.partial or labels is None or label in labels
            }
            return items if target.partial else list(items.values())

        return part({})

    def misfit(self, targets: Sequence[Target], names: Collection[str]) -> ModelError | None:
        """The error for the first dimension whose name or labels suit none of the targets."""
        for dimension, own in zip(self.dimensions, itertools.cycle(targets)):
            if any(dimension.fits(target, names) for target in targets):
                continue
            named = [target for target in targets if dimension.name in target.names]
            if dimension.name in names and not named:
                message = f"`{self.name}` has no axis `{dimension.name}`"
                titles = " and ".join(target.title for target in targets)
                return fault("E105", message, remedy=f"give its values along {titles}")
            if dimension.labels is not None:
                return nearest(named or [own, *targets], dimension.labels).mismatch(
                    self.name, dimension.labels
                )
        return None


def nearest(targets: Iterable[Target], labels: Collection[str]) -> Target:
    """The first of the targets that have most of some labels."""
    return max(targets, key=lambda target: len(set(labels) & set(target.keys)))


def labelled(name: str, value: object, axes: Axes) -> Labelled | None:
    """A Series, a DataFrame, a DataArray, or a dict by tuples of labels. Otherwise None."""
    if isinstance(value, Mapping):
        ranks = {len(key) if isinstance(key, tuple) else 0 for key in value}
        if len(ranks) != 1 or not (rank := ranks.pop()):
            return None
        keys = [tuple(map(plain_label, key)) for key in value]
        return _gathered(name, [(_dimensions([None] * rank, keys), keys)], value.values())
    if found := dimensions_of(value, axes):
        return _gathered(name, found, np.asarray(value).ravel().tolist())
    return None


def dimensions_of(value: object, axes: Axes) -> list[_Levels]:
    """The levels of each axis of a pandas or xarray object, which is to go along `axes`."""
    # Whoever holds such an object has imported its library already.
    pd, xr = sys.modules.get("pandas"), sys.modules.get("xarray")
    if pd and isinstance(value, pd.Series | pd.DataFrame):
        return [_levels(index.name, index, axes) for index in value.axes]
    if pd and xr and isinstance(value, xr.DataArray):
        return [_levels(name, _coordinate(value, name, axes), axes) for name in value.dims]
    return []


def _coordinate(data: xr.DataArray, dimension: Hashable, axes: Axes) -> pd.Index:
    """The labels of a dimension. They may be in a coordinate of another name."""
    if dimension in data.coords:
        return data[dimension].to_index()
    for other in data.coords.values():
        if other.dims == (dimension,) and _are_keys(map(plain_label, other.values), axes):
            return other.to_index()
    return data.get_index(dimension).rename(None)


def _levels(name: object, index: pd.Index, axes: Axes) -> _Levels:
    import pandas as pd

    if isinstance(index, pd.MultiIndex):
        keys = [tuple(map(plain_label, key)) for key in index]
        return _dimensions(index.names, keys), keys
    labels = list(map(plain_label, index))
    is_unnamed = index.name is None or _UNNAMED.fullmatch(str(index.name))
    is_default = isinstance(index, pd.RangeIndex) and (index.start, index.step) == (0, 1)
    if is_unnamed and (is_default or _count_rows(labels, axes)):
        return [Dimension(_name(name), None, len(index))], [(n,) for n in range(len(index))]
    keys = [(label,) for label in labels]
    return _dimensions([name], keys), keys


def _are_keys(labels: Iterable[str], axes: Axes) -> bool:
    given = set(labels)
    return any(given == set(map(str, keys)) for keys in axes)


def _count_rows(labels: Sequence[str], axes: Axes) -> bool:
    """Whether labels are only the numbers of rows in order, as filtering a table leaves them."""
    if not all(label.isdecimal() for label in labels) or _are_keys(labels, axes):
        return False
    rows = list(map(int, labels))
    # Beside an axis of numbers, `2, 3, 4` may be the wrong indices.
    if any(isinstance(key, int) for keys in axes for key in keys[:1]):
        return rows == list(range(len(rows)))
    return all(a < b for a, b in itertools.pairwise(rows))


def each_once(name: str, labels: Iterable[str]) -> None:
    """Refuse a label that is repeated."""
    if repeated := [label for label, count in Counter(labels).items() if count > 1]:
        message = f"`{name}` has more than one value at {listing(repeated)}"
        raise fault("E105", message, remedy=f"give each label once, {_BY_POSITION}")


def _name(name: object) -> str | None:
    return None if name is None else plain_name(name)


def _dimensions(names: Sequence[object], keys: Sequence[tuple[str, ...]]) -> list[Dimension]:
    columns = [list(dict.fromkeys(key[n] for key in keys)) for n in range(len(names))]
    return [Dimension(_name(name), c, len(c)) for name, c in zip(names, columns, strict=True)]


def _gathered(name: str, axes: Sequence[_Levels], items: Iterable[object]) -> Labelled:
    for _, keys in axes:
        each_once(name, (", ".join(map(str, key)) for key in keys))
    places = (sum(parts, ()) for parts in itertools.product(*(keys for _, keys in axes)))
    dimensions = [dimension for each, _ in axes for dimension in each]
    return Labelled(name, dimensions, dict(zip(places, items, strict=True)))
