"""The functions that kernels call, free of branches so that loops over them are vectorised.

`exp`, `log`, `sin` and `cos` reduce their argument as Cody and Waite do ("Software Manual for the
Elementary Functions") and sum a Taylor series to within a few units in the last place. The rare
functions call the C library, and a loop that uses one runs a path at a time.
"""

from __future__ import annotations

import math

from compartc.runtime.native.jit.values import F64, I64, Inline, Value

_LN2_HIGH, _LN2_LOW = 6.93147180369123816490e-01, 1.90821492927058770002e-10
# Pi/2 in pieces of 26 bits, whose products with a whole number below 2^27 are exact.
_HALF_PI = (1.5707963109016418, 1.5893254712295857e-08, 6.123233932053594e-17, 6.36831716351095e-25)
# Adding this rounds a double to a whole number, which is then found in its lowest bits.
_ROUNDER = 1.5 * 2.0**52
_ROOT_HALF_BITS = 0x3FE6A09E667F3BCD

SINE = [(-1) ** k / math.factorial(2 * k + 1) for k in range(9)]
COSINE = [(-1) ** k / math.factorial(2 * k) for k in range(9)]
ARTANH = [1 / (2 * k + 1) for k in range(11)]


def _exp(x: Value) -> Value:
    bounded = x.unless(x.test(">", 710), 710).unless(x.test("<", -746), -746)
    shifted = bounded * (1 / math.log(2)) + _ROUNDER
    whole = shifted - _ROUNDER
    rest = bounded - whole * _LN2_HIGH - whole * _LN2_LOW
    series = rest.polynomial([1 / math.factorial(k) for k in range(14)])
    # The power of two goes on in two halves, since the whole may not be a normal double.
    count = shifted.to("bitcast", I64) - x.like(_ROUNDER).to("bitcast", I64)
    half = count.signed_shift(1)
    first, second = (((part + 1023) << 52).to("bitcast", F64) for part in (half, count - half))
    return series * first * second


def _log(x: Value) -> Value:
    tiny = x.test("<", 2.0**-1000)
    bits = x.unless(tiny, x * 2.0**100).to("bitcast", I64)
    exponent = (bits - _ROOT_HALF_BITS).signed_shift(52)
    mantissa = (bits - (exponent << 52)).to("bitcast", F64)
    whole = (exponent + x.like(_ROUNDER).to("bitcast", I64)).to("bitcast", F64) - _ROUNDER
    whole = whole.unless(tiny, whole - 100)
    ratio = (mantissa - 1) / (mantissa + 1)
    series = 2 * ratio * (ratio * ratio).polynomial(ARTANH)
    usual = x.test(">", 0) & x.test("<", math.inf)
    edge = x.unless(x.test("<", 0), math.nan).unless(x.test("==", 0), -math.inf)
    return edge.unless(usual, whole * _LN2_HIGH + (series + whole * _LN2_LOW))


def _power(base: Value, exponent: Value) -> Value:
    size = _exp(exponent * _log(base.llvm("fabs")))
    half = exponent * 0.5
    signed = (size * -1).unless(half.llvm("floor").test("==", half), size)
    negative = size.like(math.nan).unless(exponent.llvm("floor").test("==", exponent), signed)
    return size.unless(base.test("<", 0), negative).unless(exponent.test("==", 0), 1)


def _sine(x: Value, quarter_turns: int) -> Value:
    shifted = x * (2 / math.pi) + _ROUNDER
    whole, rest = shifted - _ROUNDER, x
    for piece in _HALF_PI:
        rest = rest - whole * piece
    quadrant, square = shifted.to("bitcast", I64) + quarter_turns, rest * rest
    sine, cosine = rest * square.polynomial(SINE), square.polynomial(COSINE)
    value = sine.unless((quadrant & 1).test("!=", 0), cosine)
    return value.unless((quadrant & 2).test("!=", 0), value * -1)


def _sign(x: Value) -> Value:
    return x.unless(x.test(">", 0), 1).unless(x.test("<", 0), -1)


def _extremum(relation: str) -> Inline:
    def pick(a: Value, b: Value) -> Value:
        # As in NumPy, NaN on either side is passed on, so that a failed path is noticed.
        keep = a.test(relation, b) | Value(a.builder, a.builder.fcmp_unordered("uno", a.raw, a.raw))
        return b.unless(keep, a)

    return pick


def _from_library(name: str) -> Inline:
    return lambda x: x.extern(name)


_RARE = ("sinh", "cosh", "tanh", "asin", "acos", "atan", "asinh", "acosh", "atanh")

# Each function, with a letter for its result and one for each argument: `r`eal or `c`ondition.
FORMULAS: dict[str, tuple[str, Inline]] = {
    "exp": ("rr", _exp),
    "log": ("rr", _log),
    "power": ("rrr", _power),
    "sqrt": ("rr", lambda x: x.llvm("sqrt")),
    "absolute": ("rr", lambda x: x.llvm("fabs")),
    "floor": ("rr", lambda x: x.llvm("floor")),
    "maximum": ("rrr", _extremum(">")),
    "minimum": ("rrr", _extremum("<")),
    # One instruction each, for where a NaN is noticed by other means.
    "fmax": ("rrr", lambda a, b: b.unless(a.test(">", b), a)),
    "fmin": ("rrr", lambda a, b: b.unless(a.test("<", b), a)),
    "where": ("rcrr", lambda test, a, b: b.unless(test, a)),
    "ceil": ("rr", lambda x: x.llvm("ceil")),
    "sign": ("rr", _sign),
    "sin": ("rr", lambda x: _sine(x, 0)),
    "cos": ("rr", lambda x: _sine(x, 1)),
    "tan": ("rr", lambda x: _sine(x, 0) / _sine(x, 1)),
    "logical_not": ("cc", lambda test: test ^ 1),
    **{name: ("rr", _from_library(name)) for name in _RARE},
}
