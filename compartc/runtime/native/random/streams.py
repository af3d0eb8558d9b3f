"""Random numbers: a xoshiro256++ stream for each path, and normals by Box-Muller.

The generator is from Blackman and Vigna, "Scrambled linear pseudorandom number generators". Word
k of a path's state lies at `stream + k*LANES + lane`, so that a vector holds one word of many
paths. One 64-bit draw gives two normals in single precision, which stop at 6.76 deviations.
"""

from __future__ import annotations

import math
from typing import Any

from numba import types

from compartc.runtime.native.jit.elementary import ARTANH, COSINE, SINE, log
from compartc.runtime.native.jit.intrinsics import F32, F64, I32, Value, inline
from compartc.runtime.native.jit.pointers import DOUBLES, SINGLES, WORDS, shared
from compartc.runtime.native.layout import LANES, PACK

_int = types.int64
_ROOT_HALF_BITS, _ONE_BITS = 0x3F3504F3, 0x3FF << 52


def _rotate(x: Value, bits: int) -> Value:
    return (x << bits) | (x >> (64 - bits))


def _xoshiro(a: Value, b: Value, c: Value, d: Value) -> tuple[Value, ...]:
    """A draw, and the next state."""
    c, d, result = c ^ a, d ^ b, _rotate(a + d, 23) + a
    return result, a ^ d, b ^ c, c ^ (b << 17), _rotate(d, 45)


def draw(streams: Value, at: Value, lanes: int, count: int) -> list[Value]:
    """The next `count` words of some neighbouring streams."""
    results, state = [], [streams.load(at + k * LANES, lanes) for k in range(4)]
    for _ in range(count):
        result, *state = _xoshiro(*state)
        results.append(result)
    for k, word in enumerate(state):
        streams.store(at + k * LANES, word)
    return results


def _draw(streams: Value, at: Value, lanes: int = 1) -> Value:
    return draw(streams, at, lanes, 1)[0]


def to_uniform(bits: Value) -> Value:
    """`(k + 1/2)/2^52` for the highest 52 bits `k`, with no rounding."""
    return ((bits >> 12) | _ONE_BITS).to("bitcast", F64) - (1 - 2.0**-53)


def _box_muller(bits: Value) -> tuple[Value, Value]:
    high, low = (bits >> 32).to("trunc", I32), bits.to("trunc", I32)
    # The radius needs log u, for u = (high + 1/2)/2^32 = mantissa*2^exponent.
    whole = (high.to("uitofp", F32) + 0.5).to("bitcast", I32)
    exponent = (whole - _ROOT_HALF_BITS).signed_shift(23)
    mantissa = (whole - (exponent << 23)).to("bitcast", F32)
    ratio = (mantissa - 1) / (mantissa + 1)
    series = ratio * (ratio * ratio).polynomial([-4 * term for term in ARTANH[:5]])
    square = (32 - exponent).to("sitofp", F32).llvm("fmuladd", 2 * math.log(2), series)
    radius = square.llvm("fabs").llvm("sqrt")
    # An angle within an eighth of a turn of zero; the lowest two bits carry it round the circle.
    angle = (low | 3).to("sitofp", F32) * (math.pi / 2**33)
    sine = angle * (angle * angle).polynomial(SINE[:5])
    cosine = (angle * angle).polynomial(COSINE[:5])
    radius = (radius.to("bitcast", I32) ^ (low << 31)).to("bitcast", F32)
    swap = (low & 2).test("!=", 0)
    return radius * cosine.unless(swap, sine), radius * sine.unless(swap, cosine)


def _store_pair(pair: tuple[Value, Value], normals: Value, at: Value, half: Value) -> None:
    normals.store(at, pair[0])
    normals.store(at + half, pair[1])


@inline(types.void, WORDS, _int, SINGLES, _int, _int)
def normals_across(streams: Value, lane: Value, normals: Value, at: Value, half: Value) -> None:
    """Two normals for each of `PACK` neighbouring paths, stored `half` apart."""
    _store_pair(_box_muller(_draw(streams, lane, PACK)), normals, at, half)


@inline(types.void, WORDS, SINGLES, _int, _int)
def normals_from(raw: Value, normals: Value, at: Value, half: Value) -> None:
    """Two normals for each of `PACK` stored draws."""
    _store_pair(_box_muller(raw.load(at, PACK)), normals, at, half)


@inline(types.void, DOUBLES, _int, _int, SINGLES, _int)
def scale_pack(w: Value, row: Value, roots: Value, normals: Value, at: Value) -> None:
    """Brownian increments for `PACK` paths, from their normals and the roots of their steps."""
    w.store(row, w.load(roots, PACK) * normals.load(at, PACK).to("fpext", F64))


xoshiro = inline(types.UniTuple(_int, 5), _int, _int, _int, _int)(_xoshiro)


@inline(types.float64, WORDS, _int)
def normal(streams: Value, at: Value) -> Value:
    """One standard normal from the stream at `stream + lane`."""
    return _box_muller(_draw(streams, at))[0].to("fpext", F64)


@inline(types.float64, WORDS, _int)
def uniform(streams: Value, at: Value) -> Value:
    """One number strictly between 0 and 1."""
    return to_uniform(_draw(streams, at))


@shared
def exponential(streams: Any, at: int) -> Any:
    """One exponential of mean 1, in double precision."""
    return -log(uniform(streams, at))


@inline(types.void, WORDS, WORDS, _int, _int)
def seed_path(streams: Value, key: Value, lane: Value, path: Value) -> None:
    """Start the three streams of a path from the run's four key words and the path's number.

    Each word is SplitMix64 (Steele, Lea and Flood, "Fast splittable pseudorandom number
    generators") at a position that no other path uses.
    """
    for word in range(12):
        z = key.load(word % 4) + (path * 3 + word // 4) * 0x9E3779B97F4A7C15
        z = (z ^ (z >> 30)) * 0xBF58476D1CE4E5B9
        z = (z ^ (z >> 27)) * 0x94D049BB133111EB
        streams.store(lane + word * LANES, z ^ (z >> 31))
