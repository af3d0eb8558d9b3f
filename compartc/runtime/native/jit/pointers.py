"""How shared routines reach the job, its arrays, and each other: all by address."""

from __future__ import annotations

import platform
from typing import Any

import numba
from llvmlite import ir
from numba import types
from numba.core import cgutils

from compartc.runtime.native.jit.frontend import shared as shared
from compartc.runtime.native.jit.intrinsics import I32, I64, Inline, Value, inline
from compartc.runtime.native.layout import JOB

DOUBLES, SINGLES = types.CPointer(types.float64), types.CPointer(types.float32)
WORDS, SHORTS = types.CPointer(types.int64), types.CPointer(types.int16)

# (work, scalars, table, first lane, end lane, part), and (job, first, end or count).
KERNEL = types.void(DOUBLES, DOUBLES, WORDS, types.int64, types.int64, types.int64)
ROUTINE = types.void(types.int64, types.int64, types.int64)

_JOB = numba.from_dtype(JOB)
_int = types.int64
_FLUSH_TO_ZERO = 0x8040


def pointer(kind: Any, element: Any) -> Inline:
    """What reads an address as this numba type, which points to an LLVM `element`."""

    def point(address: Value) -> Value:
        return Value(address.builder, address.builder.inttoptr(address.raw, element.as_pointer()))

    return inline(kind, _int)(point)


doubles, singles = pointer(DOUBLES, ir.DoubleType()), pointer(SINGLES, ir.FloatType())
words, shorts = pointer(WORDS, I64), pointer(SHORTS, ir.IntType(16))
job_at = pointer(_JOB, ir.ArrayType(ir.IntType(8), JOB.itemsize))


def call(address: Value, *arguments: Value) -> None:
    """Call the machine code at an address."""
    kind = ir.FunctionType(ir.VoidType(), [argument.raw.type for argument in arguments])
    function = address.builder.inttoptr(address.raw, kind.as_pointer())
    address.builder.call(function, [argument.raw for argument in arguments])


def _field(job: Value, name: str) -> Value:
    fields = Value(job.builder, job.builder.bitcast(job.raw, I64.as_pointer()))
    return fields.load((JOB.names or ()).index(name))


@inline(types.void, _int, _JOB, _int, _int, _int)
def call_kernel(address: Value, job: Value, first: Value, end: Value, part: Value) -> None:
    """Run one part of a model's kernel on the lanes from `first` up to `end`."""
    call(address, *(_field(job, name) for name in ("work", "scalars", "table")), first, end, part)


@inline(types.void, _int, _JOB, _int, _int)
def call_routine(address: Value, job: Value, first: Value, end: Value) -> None:
    """Run another shared routine on the lanes from `first` up to `end`."""
    call(address, Value(job.builder, job.builder.ptrtoint(job.raw, I64)), first, end)


@inline(types.void, DOUBLES, _int, types.float64)
def put(array: Value, at: Value, value: Value) -> None:
    """A store that is never vectorised. LLVM would scatter a short column, which is far slower."""
    builder = array.builder
    builder.store_atomic(value.raw, builder.gep(array.raw, [at.raw]), "monotonic", 8)


@inline(types.boolean, _JOB)
def cancelled(job: Value) -> Value:
    """Whether another thread has asked the run to stop."""
    flag = job.builder.inttoptr(_field(job, "control").raw, I64.as_pointer())
    return Value(job.builder, job.builder.load_atomic(flag, "monotonic", 8)).test("!=", 0)


@inline(_int, _int)
def swap_float_mode(mode: Value) -> Value:
    """Set the floating-point mode, or with -1 flush subnormal numbers to zero. Gives the old mode.

    Many x86 processors are a hundred times slower on subnormals, which every decaying path meets.
    """
    if platform.machine().lower() not in ("x86_64", "amd64"):
        return mode
    builder = mode.builder
    cell = Value(builder, cgutils.alloca_once(builder, I32))
    kind = ir.FunctionType(ir.VoidType(), [cell.raw.type])
    read, write = (
        cgutils.get_or_insert_function(builder.module, kind, f"llvm.x86.sse.{name}")
        for name in ("stmxcsr", "ldmxcsr")
    )
    builder.call(read, [cell.raw])
    old = cell.load(0)
    cell.store(0, mode.to("trunc", I32).unless(mode.test("<", 0), old | _FLUSH_TO_ZERO))
    builder.call(write, [cell.raw])
    return old.to("zext", I64)
