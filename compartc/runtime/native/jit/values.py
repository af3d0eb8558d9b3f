"""Arithmetic on `Value`, which is one number or a vector, writes LLVM instructions."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

from llvmlite import ir

F32, F64, I32, I64 = ir.FloatType(), ir.DoubleType(), ir.IntType(32), ir.IntType(64)

Inline = Callable[..., Any]
Operator = Callable[["Value", "Value | float"], "Value"]


def _operator(on_floats: str | None, on_integers: str | None, swap: bool = False) -> Operator:
    def apply(self: Value, other: Value | float) -> Value:
        pair = (self.raw, self.like(other).raw)
        method = getattr(self.builder, (on_floats if self.is_float else on_integers) or "")
        return Value(self.builder, method(*(pair[::-1] if swap else pair)))

    return apply


class Value:
    """An LLVM value. Integers wrap and shift as unsigned; literals take the other side's type."""

    def __init__(self, builder: Any, raw: Any) -> None:
        self.builder = builder
        self.raw = raw

    __add__ = __radd__ = _operator("fadd", "add")
    __mul__ = __rmul__ = _operator("fmul", "mul")
    __sub__, __rsub__ = _operator("fsub", "sub"), _operator("fsub", "sub", swap=True)
    __truediv__, __rtruediv__ = _operator("fdiv", None), _operator("fdiv", None, swap=True)
    __and__, __or__, __xor__ = (_operator(None, name) for name in ("and_", "or_", "xor"))
    __lshift__, __rshift__ = _operator(None, "shl"), _operator(None, "lshr")
    signed_shift = _operator(None, "ashr")

    @property
    def element(self) -> Any:
        """The type of one number in it."""
        return getattr(self.raw.type, "element", self.raw.type)

    @property
    def is_float(self) -> bool:
        """Whether it holds floating-point numbers."""
        return self.element in (F32, F64)

    def like(self, other: Value | float) -> Value:
        """A literal as a value of this one's type."""
        if isinstance(other, Value):
            return other
        count = getattr(self.raw.type, "count", None)
        number = ir.Constant(self.element, float(other) if self.is_float else other)
        return Value(
            self.builder, ir.Constant(self.raw.type, [number] * count) if count else number
        )

    def to(self, instruction: str, element: Any) -> Value:
        """Convert with an LLVM cast, such as `bitcast`, `trunc` or `sitofp`."""
        count = getattr(self.raw.type, "count", None)
        target = ir.VectorType(element, count) if count else element
        return Value(self.builder, getattr(self.builder, instruction)(self.raw, target))

    def test(self, relation: str, other: Value | float) -> Value:
        """Compare. Anything compared with NaN is false."""
        compare = self.builder.fcmp_ordered if self.is_float else self.builder.icmp_signed
        return Value(self.builder, compare(relation, self.raw, self.like(other).raw))

    def unless(self, condition: Value, other: Value | float) -> Value:
        """This value, or `other` where the condition holds."""
        return Value(
            self.builder, self.builder.select(condition.raw, self.like(other).raw, self.raw)
        )

    def llvm(self, name: str, *others: Value | float) -> Value:
        """Apply one of LLVM's own floating-point functions."""
        count = getattr(self.raw.type, "count", None)
        suffix = (f"v{count}" if count else "") + ("f32" if self.element == F32 else "f64")
        return self.extern(f"llvm.{name}.{suffix}", *others)

    def extern(self, name: str, *others: Value | float) -> Value:
        """Call a function whose arguments and result are all of this type."""
        arguments = [self.raw, *(self.like(other).raw for other in others)]
        kind = ir.FunctionType(self.raw.type, [self.raw.type] * len(arguments))
        module = self.builder.module
        function = module.globals.get(name) or ir.Function(module, kind, name)
        return Value(self.builder, self.builder.call(function, arguments))

    def polynomial(self, coefficients: Sequence[float]) -> Value:
        """Horner's rule, with the constant term first."""
        total = self.like(coefficients[-1])
        for coefficient in coefficients[-2::-1]:
            total = total.llvm("fmuladd", self, coefficient)
        return total

    def load(self, offset: Value | int, count: int = 1) -> Value:
        """Read `count` numbers through this pointer."""
        return Value(self.builder, self.builder.load(self._address(offset, count), align=4))

    def store(self, offset: Value | int, value: Value) -> None:
        """Write a number or a vector through this pointer."""
        count = getattr(value.raw.type, "count", 1)
        self.builder.store(value.raw, self._address(offset, count), align=4)

    def _address(self, offset: Value | int, count: int) -> Any:
        index = offset.raw if isinstance(offset, Value) else ir.Constant(I64, offset)
        address = self.builder.gep(self.raw, [index])
        if count == 1:
            return address
        vector = ir.VectorType(self.raw.type.pointee, count)
        return self.builder.bitcast(address, vector.as_pointer())
