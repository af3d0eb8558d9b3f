"""Calls the machine code of `native.reductions` on the rows of an array."""

from __future__ import annotations

import numpy as np

from compartc.runtime.native.jit import loader
from compartc.runtime.types import Array, Integers


def moments(values: Array) -> Array:
    """The mean, the deviation, the least and the greatest value of each row."""
    values, found = np.ascontiguousarray(values, np.float64), np.empty((len(values), 4))
    _call("moments", len(values), values, values.shape[1], found)
    return found.T.copy()


def sift(values: Array, low: Array, high: Array, spare: int) -> tuple[Integers, Integers]:
    """How many of each row lie below `low`, and the keys of those up to `high`."""
    values = np.ascontiguousarray(values, np.float64)
    below, keys = np.empty(len(values), np.int64), np.empty(values.size, np.int64)
    total = _call("sift", len(values), values, values.shape[1], low, high, spare, below, keys, 0)
    return below, keys[:total]


def _call(routine: str, rows: int, *arguments: Array | Integers | int) -> int:
    """Run a routine on every row, and give its last argument as it left it."""
    words = [x.ctypes.data if isinstance(x, np.ndarray) else x for x in arguments]
    block = np.array(words, np.int64)
    loader.call_routine(loader.routine_address(f"reductions.{routine}"))(block.ctypes.data, 0, rows)
    return int(block[-1])
