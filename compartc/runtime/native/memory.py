"""Writes the records that machine code reads."""

from __future__ import annotations

import ctypes
from collections.abc import Mapping
from typing import TypeAlias, cast

import numpy as np
from numpy.typing import NDArray

# A field of a record: a number, an address, or an array to take the address of.
Field: TypeAlias = float | NDArray[np.generic]


def write(record: NDArray[np.void], values: Mapping[str, Field]) -> None:
    """Set fields of a record. The caller keeps any array alive."""
    for name, value in values.items():
        if not isinstance(value, np.ndarray):
            record[name] = value
        elif value.size and value.flags.carray:
            record[name] = start_of(value)
        else:
            record[name] = value.ctypes.data


def start_of(memory: bytearray | NDArray[np.generic]) -> int:
    """The address of writable memory that is not empty, far sooner than NumPy gives it."""
    return ctypes.addressof(ctypes.c_char.from_buffer(cast(bytearray, memory)))
