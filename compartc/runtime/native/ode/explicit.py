"""One step of Dormand and Prince's pair of order 8, on all paths at once.

The method, its error estimate and its curve of order 7 are those of DOP853 (Hairer, Nørsett and
Wanner, "Solving Ordinary Differential Equations I", section II.10).
"""

from __future__ import annotations

from typing import Any

from compartc.runtime.native.jit.pointers import doubles, put, shared
from compartc.runtime.native.jit.vectors import (
    at_least,
    at_most,
    if_less,
    largest16,
    load16,
    repeat16,
    root,
    size,
    store16,
)
from compartc.runtime.native.layout import CLOCK, FIRST_STATE, STRIDE
from compartc.runtime.native.ode.access import across, place, rates, solver_at
from compartc.runtime.native.ode.tolerances import NEARLY_SUNK
from compartc.runtime.native.ode_layout import (
    ATOL,
    BEFORE,
    BLOCK,
    CARRIES,
    CURVE,
    DENSE,
    EARLIEST,
    ERRORS,
    FIFTH,
    FLOOR,
    LAST_SLOPE,
    LATEST,
    LOWEST,
    NEW,
    NODES,
    OLD,
    RATIO,
    SIZES,
    STIFFNESS,
    THIRD,
    TIMES,
    TRIAL,
    WEIGHTS,
    WIDE,
)

# A change smaller than this share of rate times time is lost in the rounding of the clock.
CLOCK_ROUNDING = 1e-14
SMALLEST = 5e-324
# Tolerances run from 1e-318 to 1e300. Scaled by this, all their reciprocals are doubles.
_SCALE = 2.0**-40


@shared
def attempt(job: Any) -> None:
    """Fill `NEW`, and each path's error as a share of its tolerance."""
    solver, table = solver_at(job.solver), doubles(job.floats)
    _stages(job, 1, 13)
    packed, h = doubles(solver.packed), across(job, SIZES)
    blur = size(across(job, TIMES)) * CLOCK_ROUNDING
    fifth = third = pull = gap = undefined = repeat16(0.0)
    for block in range(solver.blocks):
        at = block * BLOCK
        first, last = load16(packed, at), load16(packed, at + LAST_SLOPE)
        old, new = size(load16(packed, at + OLD)), load16(packed, at + NEW)
        floor = load16(packed, at + FLOOR)
        slack = load16(packed, at + ATOL) + at_most(blur * at_least(size(first), size(last)), floor)
        # What leaves zero as a high power of time has no relative accuracy in its first step.
        slack = if_less(old, SMALLEST, if_less(size(first), NEARLY_SUNK, floor, slack), slack)
        tolerance = slack + solver.rtol * at_least(old, size(new))
        weight = _SCALE / tolerance
        ratio = size(h * _sum(packed, at, table, FIFTH, 5, 12)) * weight
        store16(packed, at + RATIO, ratio)
        fifth = at_least(fifth, ratio)
        third = at_least(third, size(h * _sum(packed, at, table, THIRD, 5, 12)) * weight)
        pull = at_least(pull, size(h * (last - load16(packed, at + LAST_SLOPE - WIDE))) * weight)
        gap = at_least(gap, size(new - load16(packed, at + BEFORE)) * weight)
        undefined += new * 0.0 + last * 0.0
    fifth += undefined
    if job.width == 1:
        fifth, third = repeat16(largest16(fifth)), repeat16(largest16(third))
        pull, gap = repeat16(largest16(pull)), repeat16(largest16(gap))
    excess = third / (fifth + 1e-100)
    store16(doubles(solver.across), ERRORS, fifth / (_SCALE * root(1.0 + 0.01 * excess * excess)))
    # The last two stages are at one time, so this is the step times the largest eigenvalue.
    store16(doubles(solver.across), STIFFNESS, pull / (gap + 1e-100))


@shared
def fit_curve(job: Any) -> None:
    """Fill `CURVE` for the step just tried, which takes three more stages."""
    solver, table = solver_at(job.solver), doubles(job.floats)
    _stages(job, 13, 16)
    packed, h = doubles(solver.packed), across(job, SIZES)
    for block in range(solver.blocks):
        at = block * BLOCK
        change = h * _sum(packed, at, table, WEIGHTS + 12 * WIDE, 5, 12)
        first, last = h * load16(packed, at), h * load16(packed, at + LAST_SLOPE)
        store16(packed, at + CURVE, change)
        store16(packed, at + CURVE + WIDE, first - change)
        store16(packed, at + CURVE + 2 * WIDE, 2.0 * change - first - last)
        for n in range(4):
            term = h * _sum(packed, at, table, DENSE + n * WIDE, 5, 16)
            store16(packed, at + CURVE + (3 + n) * WIDE, term)


@shared
def _stages(job: Any, first: int, end: int) -> None:
    solver, w, table = solver_at(job.solver), doubles(job.work), doubles(job.floats)
    packed, offset, lone = doubles(solver.packed), solver.rate_offset, job.width == 1
    for stage in range(first, end):
        h = across(job, SIZES)
        if job.timed:
            clock = across(job, TIMES) + (across(job, CARRIES) + table[NODES + stage] * h)
            store16(w, CLOCK, at_most(at_least(clock, across(job, EARLIEST)), across(job, LATEST)))
        # The weights of the slopes from the second up to this one are zero.
        skipped = 1 if stage < 3 else 2 if stage < 5 else 3 if stage < 12 else 5
        for block in range(solver.blocks):
            at = block * BLOCK
            total = _sum(packed, at, table, WEIGHTS + stage * WIDE, skipped, stage)
            point = load16(packed, at + OLD) + h * total
            if stage == 11 or stage == 12:
                store16(packed, at + (BEFORE if stage == 11 else NEW), point)
            point = at_least(point, load16(packed, at + LOWEST))
            if lone:
                store16(packed, at + TRIAL, point)
            else:
                store16(w, FIRST_STATE + block * STRIDE, point)
        if lone:
            for row in range(job.rows):
                put(w, FIRST_STATE + row * STRIDE, packed[place(1, row, 0) + TRIAL])
        rates(job, 0, job.width)
        for row in range(job.rows):
            if lone:
                put(packed, place(1, row, 0) + stage * WIDE, w[offset + row * STRIDE])
            else:
                store16(packed, row * BLOCK + stage * WIDE, load16(w, offset + row * STRIDE))


@shared
def _sum(packed: Any, at: int, table: Any, weights: int, first: int, end: int) -> Any:
    """The weighted sum of the first slope and those from `first` up to `end`."""
    total = table[weights] * load16(packed, at)
    for n in range(first, end):
        total += table[weights + n] * load16(packed, at + n * WIDE)
    return total
