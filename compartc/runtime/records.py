"""Records to plain data and back.

Generated source holds only literals, since a class that a built module imported could never be
changed again. The records are made when it is loaded.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import fields, is_dataclass
from functools import cache
from types import UnionType
from typing import TypeVar, cast, get_args, get_origin, get_type_hints

from compartc.errors import Span

_R = TypeVar("_R")


def plain(value: object) -> object:
    """A value with each record in it as a dict, and each set as a sorted list."""
    if is_dataclass(value):
        return {field.name: plain(getattr(value, field.name)) for field in fields(value)}
    if isinstance(value, Mapping):
        return {key: plain(item) for key, item in value.items()}
    if isinstance(value, frozenset):
        return sorted(value)
    return list(map(plain, value)) if isinstance(value, list | tuple) else value


def record(kind: type[_R], data: object) -> _R:
    """The record that some plain data stands for. A missing or unknown key is an error."""
    return cast(_R, _restored(kind, data))


def altered(original: _R, **changes: object) -> _R:
    """A quick `dataclasses.replace` that keeps cached properties, for changes they do not read."""
    copy = object.__new__(type(original))
    vars(copy).update(vars(original), **changes)
    return copy


def _restored(kind: object, data: object) -> object:
    origin, arguments = get_origin(kind), get_args(kind)
    if data is None or not _needs_restoring(kind):
        return data
    if origin is UnionType:
        return _restored(arguments[0], data)
    if isinstance(data, Mapping):
        if origin is Mapping:
            return {key: _restored(arguments[1], item) for key, item in data.items()}
        hints = _hints(kind)
        make = cast(Callable[..., object], kind)
        return make(**{key: _restored(hints[key], item) for key, item in data.items()})
    assert isinstance(data, list)
    if kind is Span:
        return Span(*data)
    items = (_restored(arguments[0], item) for item in data)
    return frozenset(items) if origin is frozenset else tuple(items)


@cache
def _needs_restoring(kind: object) -> bool:
    """A `Sequence` of numbers stays the list that it is, however long."""
    origin = get_origin(kind)
    if origin in (UnionType, Mapping, Sequence):
        return any(map(_needs_restoring, get_args(kind)))
    return origin in (tuple, frozenset) or kind is Span or is_dataclass(kind)


@cache
def _hints(kind: object) -> Mapping[str, object]:
    return get_type_hints(kind)
