"""What `ssa` and `tau` both do to one path: find its rows, check it, and give up."""

from __future__ import annotations

from typing import Any

from llvmlite import ir
from numba import types

from compartc.runtime.native.jit.intrinsics import I32, Value, inline
from compartc.runtime.native.jit.pointers import cancelled, doubles, shared, words
from compartc.runtime.native.layout import TIME
from compartc.runtime.native.ssa_layout import (
    BAD_RATE,
    FAULT,
    FAULT_TIME,
    FLOWS,
    OWN,
)
from compartc.runtime.native.steppers.ssa_select import compiled

_check = compiled("check", 1)


@shared
def rows_of(job: Any, lane: int) -> tuple[Any, Any]:
    """Pointers to a lane: in the work array, and in the rows of `flows`."""
    return doubles(job.work + 8 * lane), doubles(job.work + 8 * (words(job.ints)[OWN] + lane))


@shared
def goes_on(job: Any) -> bool:
    """Whether the job has been neither cancelled nor given up."""
    return not (cancelled(job) or job.wants_rescue)


@shared
def give_up(job: Any, lane: int, code: int) -> None:
    """Stop the job, and leave the path as it is for the worker to report.

    Every driver returns at `wants_rescue`, and unlike cancelling it leaves other threads alone.
    """
    w, own = rows_of(job, lane)
    if own[FAULT] == 0.0:
        own[FAULT], own[FAULT_TIME] = code, w[TIME]
    job.wants_rescue = 1


@shared
def is_sound(job: Any, lane: int) -> bool:
    """Whether a path's last rates and events can be used. If not, the job is stopped."""
    w, own = rows_of(job, lane)
    if own[FAULT] == 0.0 and _check(w, own, words(job.ints)[FLOWS]):
        return True
    give_up(job, lane, BAD_RATE)
    return False


@shared
def foresee_save(job: Any, stop: int, column: int) -> None:
    """Fetch the memory of a path's next saved time. A miss then would hold up every lane."""
    slot = words(job.stop_slot)[stop] - job.first_slot + 1
    if slot > 0:
        for row in range(job.rows):
            _prefetch(job.states + 8 * ((row * job.slot_count + slot) * job.path_count + column))


@inline(types.void, types.int64)
def _prefetch(address: Value) -> None:
    """A hint to the cache, which is harmless at any address."""
    builder, pointer = address.builder, ir.IntType(8).as_pointer()
    kind = ir.FunctionType(ir.VoidType(), [pointer, I32, I32, I32])
    function = builder.module.declare_intrinsic("llvm.prefetch.p0", fnty=kind)
    for_writing, locality, is_data = (ir.Constant(I32, n) for n in (1, 2, 1))
    builder.call(function, [builder.inttoptr(address.raw, pointer), for_writing, locality, is_data])
