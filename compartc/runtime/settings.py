"""What a user has changed in a model, and the checking of it."""

from __future__ import annotations

import itertools
import math
import numbers
import unicodedata
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from decimal import Decimal
from fractions import Fraction
from typing import TypeAlias, cast

import numpy as np

from compartc.errors import fault, listing, suggest
from compartc.runtime.info import FamilyInfo, initial_name
from compartc.runtime.program import Program

Number: TypeAlias = float | Fraction
# One number, or one for each declared regime.
Setting: TypeAlias = Number | tuple[Number, ...]

_LISTS = (list, tuple, range)
_SETTABLE = ("param", "compartment", "variable", "const")


@dataclass(frozen=True)
class Settings:
    """Values by the name of their constant (`beta[2]`, `S(0)`), and the choice of regimes."""

    values: Mapping[str, Setting] = field(default_factory=dict)
    scenario: str | None = None
    hold: str | None = None
    start_in: str | None = None


def plain_name(name: object) -> str:
    """A name as the model spells it: in compatibility form, and without spaces."""
    return "".join(unicodedata.normalize("NFKC", str(name)).split())


def members(name: str, family: FamilyInfo) -> list[str]:
    """The names of a family's members, in row-major order."""
    keys = itertools.product(*(axis.keys for axis in family.axes))
    return [f"{name}[{','.join(map(str, key))}]" if key else name for key in keys]


def family_of(program: Program, name: str) -> FamilyInfo:
    """The family that a settable name, or a member of one, belongs to."""
    head = name.partition("[")[0]
    family = program.info.families.get(head)
    if family is None or family.kind not in _SETTABLE:
        known = [n for n, f in program.info.families.items() if f.kind in _SETTABLE]
        message = f"`{head}` is not a parameter, a state or a const of this model"
        raise fault("E104", message, remedy=suggest(head, known))
    return family


def read_values(
    program: Program, given: Mapping[str, object], hold: str | None
) -> dict[str, Setting]:
    """Numbers, arrays and dicts by regime, as settings. A member wins over its whole family."""
    values: dict[str, Setting] = {}
    listed: dict[str, dict[str, None]] = {}
    for name, value in sorted(given.items(), key=lambda item: "[" in item[0]):
        family, head = family_of(program, name), name.partition("[")[0]
        if head not in listed:
            listed[head] = dict.fromkeys(members(head, family))
        if name != head and name not in listed[head]:
            remedy = f"the members are {listing(listed[head])}"
            raise fault("E106", f"`{name}` is out of range", remedy=remedy)
        names, shape = (list(listed[head]), family.shape) if name == head else ([name], ())
        reader = _Reader(name, program.info.regimes, hold)
        for member, setting in zip(names, reader.spread(value, shape), strict=True):
            values[member if family.kind == "param" else initial_name(member)] = setting
    return values


def choice(kind: str, name: str | None, known: Sequence[str]) -> str | None:
    """The name of a scenario or a regime, checked."""
    if name is not None and plain_name(name) not in known:
        message = f"the model has no {kind} `{name}`"
        raise fault("E104", message, remedy=suggest(str(name), known))
    return name and plain_name(name)


@dataclass(frozen=True)
class _Reader:
    name: str
    regimes: Sequence[str]
    hold: str | None

    def spread(self, value: object, shape: tuple[int, ...], inner: bool = False) -> list[Setting]:
        """One setting for each member."""
        if isinstance(value, Mapping):
            columns = list(self._by_regime(value, shape, inner))
            return [
                tuple(x[n] if isinstance(x, tuple) else x for n, x in enumerate(row))
                for row in zip(*columns, strict=True)
            ]
        if hasattr(value, "__array__"):
            value = np.asarray(value).tolist()
        if not isinstance(value, _LISTS) and not (inner and shape):
            return [self._number(value)] * math.prod(shape)
        if not isinstance(value, _LISTS) or not shape or len(value) != shape[0]:
            remedy = f"give one number, or an array of shape {shape}" if shape else "give a number"
            raise fault("E105", f"the value of `{self.name}` has the wrong shape", remedy=remedy)
        return [setting for item in value for setting in self.spread(item, shape[1:], True)]

    def _by_regime(
        self, value: Mapping[object, object], shape: tuple[int, ...], inner: bool
    ) -> Iterator[list[Setting]]:
        given = {choice("regime", str(name), self.regimes): item for name, item in value.items()}
        missing = [
            name for name in ([self.hold] if self.hold else self.regimes) if name not in given
        ]
        if missing or not given:
            message = f"`{self.name}` has no value in {listing(missing) or 'any regime'}"
            raise fault("E105", message, remedy="name every regime, or give one value for all")
        for name in self.regimes:
            known = name in given
            yield self.spread(given[name], shape, inner) if known else [math.nan] * math.prod(shape)

    def _number(self, value: object) -> Number:
        real = isinstance(value, numbers.Real | Decimal) or getattr(value, "is_number", False)
        try:
            number = float(cast(float, value)) if real and not isinstance(value, bool) else math.nan
        except (OverflowError, TypeError):
            number = math.nan
        if not math.isfinite(number):
            message = f"the value of `{self.name}` is not a finite number: {str(value)[:40]!r}"
            raise fault("E202", message, remedy="give a number, an array, or a dict by regime")
        return value if isinstance(value, Fraction) else number
