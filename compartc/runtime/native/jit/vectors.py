"""A numba type for a fixed number of doubles, with arithmetic that is always vector instructions.

A sum over slopes then stays in registers, which LLVM does not manage with loops over paths.
"""

from __future__ import annotations

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core.typing.templates import AbstractTemplate, infer_global
from numba.extending import lower_builtin, models, register_model

from compartc.runtime.native.jit.intrinsics import F64, I32, Inline, Value, inline
from compartc.runtime.native.jit.pointers import DOUBLES
from compartc.runtime.native.jit.target import FAST_MATH


class Vector(types.Type):  # type: ignore[misc]
    """`count` doubles."""

    def __init__(self, count: int) -> None:
        super().__init__(f"vector{count}")
        self.count = count


@register_model(Vector)
class _Model(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, kind: Vector) -> None:
        super().__init__(manager, kind, ir.VectorType(F64, kind.count))


def _repeated(number: Value, count: int) -> Value:
    builder, empty = number.builder, ir.Constant(ir.VectorType(F64, count), ir.Undefined)
    first = builder.insert_element(empty, number.raw, ir.Constant(I32, 0))
    places = ir.Constant(ir.VectorType(I32, count), None)
    return Value(builder, builder.shuffle_vector(first, empty, places))


def _define(name: Callable[..., Any], formula: Inline, arity: int) -> None:
    """Give `name` a meaning when some arguments are vectors of one size, and the rest doubles."""

    class Typing(AbstractTemplate):  # type: ignore[misc]
        key = name

        def generic(self, arguments: tuple[Any, ...], _: Any) -> Any:
            kinds = set(arguments) - {types.float64}
            if len(kinds) == 1 and isinstance(kind := kinds.pop(), Vector):
                return kind(*arguments)
            return None

    def emit(_: Any, builder: Any, signature: Any, raws: Any) -> Any:
        count, values = signature.return_type.count, (Value(builder, raw) for raw in raws)
        made = formula(*(_repeated(v, count) if v.raw.type == F64 else v for v in values)).raw
        if made.opname in ("fadd", "fsub", "fmul"):
            made.flags.extend(FAST_MATH)
        return made

    infer_global(name, types.Function(Typing))
    for choice in range(1, 2**arity):
        kinds = (Vector if choice >> n & 1 else types.float64 for n in range(arity))
        lower_builtin(name, *kinds)(emit)


def _function(formula: Inline) -> Inline:
    _define(formula, formula, formula.__code__.co_argcount)
    return formula


for _name in ("add", "sub", "mul", "truediv"):
    for _prefix in ("", "i"):
        _define(getattr(operator, _prefix + _name), getattr(operator, _name), 2)


@_function
def size(x: Value) -> Value:
    """The absolute value."""
    return x.llvm("fabs")


@_function
def root(x: Value) -> Value:
    """The square root."""
    return x.llvm("sqrt")


@_function
def at_least(x: Value, bound: Value) -> Value:
    """The larger, which is NaN if `x` is."""
    return x.unless(bound.test(">", x), bound)


@_function
def at_most(x: Value, bound: Value) -> Value:
    """The smaller, which is NaN if `x` is."""
    return x.unless(bound.test("<", x), bound)


@_function
def if_less(a: Value, b: Value, then: Value, otherwise: Value) -> Value:
    """`then` where `a < b`."""
    return otherwise.unless(a.test("<", b), then)


def _memory(count: int) -> tuple[Inline, Inline, Inline, Inline]:
    kind = Vector(count)

    def load(array: Value, at: Value) -> Value:
        return array.load(at, count)

    def store(array: Value, at: Value, vector: Value) -> None:
        array.store(at, vector)

    def repeat(number: Value) -> Value:
        return _repeated(number, count)

    def largest(vector: Value) -> Value:
        builder, half = vector.builder, count
        while half := half // 2:
            halves = (list(range(start, start + half)) for start in (0, half))
            places = (ir.Constant(ir.VectorType(I32, half), each) for each in halves)
            a, b = (Value(builder, builder.shuffle_vector(*[vector.raw] * 2, p)) for p in places)
            vector = at_least(a, b).unless(b.test("==", b) ^ 1, b)
        return Value(builder, builder.extract_element(vector.raw, ir.Constant(I32, 0)))

    return (
        inline(kind, DOUBLES, types.int64)(load),
        inline(types.void, DOUBLES, types.int64, kind)(store),
        inline(kind, types.float64)(repeat),
        inline(types.float64, kind)(largest),
    )


# `largest` is NaN if any number is.
load16, store16, repeat16, largest16 = _memory(16)
load8, store8, repeat8, largest8 = _memory(8)
load4, store4, repeat4, largest4 = _memory(4)


@inline(Vector(8), DOUBLES, types.int64, DOUBLES, types.int64)
def product8(matrices: Value, matrix: Value, vectors: Value, vector: Value) -> Value:
    """An 8 by 8 matrix, stored by columns, times a vector. Each is given by array and place."""
    sums: list[Value] = []
    for n in range(8):
        column, number = matrices.load(matrix + 8 * n, 8), _repeated(vectors.load(vector + n), 8)
        # Two chains of sums keep both of the processor's multipliers busy.
        sums.append(column.llvm("fmuladd", number, sums[n - 2]) if n > 1 else column * number)
    return sums[-1] + sums[-2]
