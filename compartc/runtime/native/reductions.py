"""Sums and filters within the rows of an array of doubles, for `runtime.statistics`.

Each is one vectorised pass, where NumPy would make several. A routine is given the address of its
arguments, and the range of rows to treat.
"""

from __future__ import annotations

from llvmlite import ir
from numba import types

from compartc.runtime.native.jit.elementary import sqrt
from compartc.runtime.native.jit.intrinsics import F64, I64, Value, inline
from compartc.runtime.native.jit.pointers import doubles, words

_MAGNITUDE = 2**63 - 1
_SMALLEST = 1e-300


def moments(address: int, first: int, end: int) -> None:
    """Find each row's mean, deviation, least and greatest value. One NaN makes them all NaN."""
    given = words(address)
    length = given[1]
    for row in range(first, end):
        values, found = doubles(given[0] + 8 * row * length), doubles(given[2] + 8 * 4 * row)
        total, lowest, highest = 0.0, _MAGNITUDE, -_MAGNITUDE
        for k in range(length):
            total, key = _added(total, values[k]), _ordered(values[k])
            lowest, highest = min(lowest, key), max(highest, key)
        least, most = _unordered(lowest), _unordered(highest)
        mean, squares = min(max(total / length, least), most), 0.0
        scale = max(most - least, _SMALLEST)
        shrink = 1.0 / scale
        for k in range(length):
            gap = (values[k] - mean) * shrink
            squares = _added(squares, gap * gap)
        found[0], found[1], found[2], found[3] = mean, scale * sqrt(squares / length), least, most
        if total != total:
            found[0] = found[1] = found[2] = found[3] = total


def sift(address: int, first: int, end: int) -> None:
    """Count each row's values below its `low`, and list those up to its `high` as keys.

    `statistics.counts` describes the keys. The last argument becomes their number.
    """
    given = words(address)
    length, lows, highs, spare = given[1], doubles(given[2]), doubles(given[3]), given[4]
    below, keys, total = words(given[5]), words(given[6]), 0
    for row in range(first, end):
        low, high, under = lows[row], highs[row], 0
        for start in range(0, length, 64):
            values, inside = doubles(given[0] + 8 * (row * length + start)), 0
            for k in range(min(64, length - start)):
                under += values[k] < low
                inside |= int((values[k] >= low) & (values[k] <= high)) << k
            while inside:
                key = _ordered(values[_lowest_bit(inside)])
                keys[total] = (key >> spare) + ((2 * row + 1) << (63 - spare))
                total, inside = total + 1, inside & (inside - 1)
        below[row] = under
    given[7] = total


@inline(types.float64, types.float64, types.float64)
def _added(total: Value, more: Value) -> Value:
    """A sum that LLVM may take in any order, which lets it be vectorised."""
    return Value(total.builder, total.builder.fadd(total.raw, more.raw, flags=["reassoc"]))


@inline(types.int64, types.int64)
def _lowest_bit(bits: Value) -> Value:
    return Value(bits.builder, bits.builder.cttz(bits.raw, ir.IntType(1)(1)))


@inline(types.int64, types.float64)
def _ordered(value: Value) -> Value:
    """The bits of a double as an integer that rises with it."""
    bits = value.to("bitcast", I64)
    return bits.unless(bits.test("<", 0), 0 - (bits & _MAGNITUDE))


@inline(types.float64, types.int64)
def _unordered(key: Value) -> Value:
    return key.unless(key.test("<", 0), (0 - key) | ~_MAGNITUDE).to("bitcast", F64)
