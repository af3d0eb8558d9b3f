"""The two draws of an exact firing: an exponential for its time, and a uniform for its flow.

A path gets the same numbers in a block as alone. Nothing here converts a 64-bit integer to a
double, which AVX2 can do only one lane at a time.
"""

from __future__ import annotations

import math
from typing import Any

from numba import types

from compartc.runtime.native.jit.formulas import ARTANH
from compartc.runtime.native.jit.intrinsics import inline
from compartc.runtime.native.jit.pointers import DOUBLES, WORDS, doubles, shared, words
from compartc.runtime.native.jit.target import vector_width
from compartc.runtime.native.jit.values import F64, I64, Value
from compartc.runtime.native.layout import LANES, PACK
from compartc.runtime.native.random.streams import draw, to_uniform, xoshiro
from compartc.runtime.native.ssa_layout import BATCH

# The lanes that draw at once. The states of more would not fit in the registers.
ABREAST = 2 * vector_width()

_int = types.int64
_ONE_BITS, _ROOT_HALF_BITS, _TWO_TO_52_BITS = 0x3FF << 52, 0x3FE6A09E667F3BCD, 0x433 << 52


def _exponential(uniform: Value) -> Value:
    """`-log(u)`, which needs none of the general log's special cases."""
    bits = uniform.to("bitcast", I64) + (_ONE_BITS - _ROOT_HALF_BITS)
    exponent = ((bits >> 52) | _TWO_TO_52_BITS).to("bitcast", F64) - (2.0**52 + 1023)
    mantissa = ((bits & 2**52 - 1) + _ROOT_HALF_BITS).to("bitcast", F64)
    ratio = (mantissa - 1) / (mantissa + 1)
    square, terms = ratio * ratio, [-2 * term for term in ARTANH[:9]]
    # Two short chains of products, in place of one long one.
    even, odd = ((square * square).polynomial(terms[k::2]) for k in (0, 1))
    return ratio.llvm("fmuladd", odd.llvm("fmuladd", square, even), exponent * -math.log(2))


@inline(types.void, WORDS, _int, DOUBLES, _int, _int)
def draw_across(streams: Value, at: Value, rows: Value, waits: Value, picks: Value) -> None:
    """The uniforms of one firing, for `ABREAST` neighbouring paths."""
    for place, bits in zip((waits, picks), draw(streams, at, ABREAST, 2), strict=True):
        rows.store(place, to_uniform(bits))


@inline(types.void, DOUBLES, _int)
def to_waits(values: Value, at: Value) -> None:
    """Turn a pack of uniforms into exponentials."""
    values.store(at, _exponential(values.load(at, PACK)))


@inline(types.void, DOUBLES, _int)
def _to_uniforms(values: Value, at: Value) -> None:
    values.store(at, to_uniform(values.load(at, PACK).to("bitcast", I64)))


@shared
def draw_ahead(streams: Any, at: int, waits: int, picks: int) -> None:
    """The next `BATCH` waits and picks of one path, stored from these addresses."""
    a, b, c, d = streams[at], streams[at + LANES], streams[at + 2 * LANES], streams[at + 3 * LANES]
    for k in range(BATCH):
        words(waits)[k], a, b, c, d = xoshiro(a, b, c, d)
        words(picks)[k], a, b, c, d = xoshiro(a, b, c, d)
    streams[at], streams[at + LANES], streams[at + 2 * LANES], streams[at + 3 * LANES] = a, b, c, d
    for pack in range(BATCH // PACK):
        _to_uniforms(doubles(picks), pack * PACK)
        _to_uniforms(doubles(waits), pack * PACK)
        to_waits(doubles(waits), pack * PACK)
