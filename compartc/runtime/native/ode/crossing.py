"""Decides what a path does at a surface: pass through, rest on it, or slide along it.

A path slides where the rates on both sides point at the surface (Filippov, "Differential Equations
with Discontinuous Righthand Sides"). Where only their derivatives do, it crosses ever faster and
ever more gently, and is put on the surface once its swings are negligible.
"""

from __future__ import annotations

from typing import Any

from compartc.runtime.native.jit.elementary import absolute, floor, maximum
from compartc.runtime.native.jit.pointers import call_kernel, call_routine, doubles, job_at, shared
from compartc.runtime.native.layout import CLOCK, FIRST_STATE, STRIDE
from compartc.runtime.native.ode.access import path_of, place, set_aside, solver_at, unpack
from compartc.runtime.native.ode.surfaces import (
    allowed,
    is_nested,
    kind_of,
    rows_of,
    side_of,
    take_sides,
)
from compartc.runtime.native.ode_layout import (
    ASIDE,
    BEND,
    COUNT,
    FAR,
    KINK,
    LAST,
    LEADER,
    MODE,
    MOST_SLIDES,
    NEAR,
    OLD,
    PEAK,
    SIZE,
    SLACK,
    SLID,
    SLIDES,
    SLIDING,
    SPEED,
    STAIRS,
    VALUE,
    WANTS_SLIDING,
    WEIGHT,
)

# Shares of a surface's size: within which another may be the same one, and of a nudge to tell.
_CLOSE, _NUDGE = 1e-10, 1e-6
# Swings are negligible at this share of the greatest speed, or the larger one after a long decline.
_GENTLE, _DECLINED, _DECLINE = 1e-6, 1e-4, 20


def cross(address: int, lane: int, surface: int) -> None:
    """Take a path over a surface. At -1, which starts a leg, read all sides from the states."""
    job = job_at(address)
    solver, w = solver_at(job.solver), doubles(job.work)
    unpack(job, lane)
    if surface < 0:
        for n in range(solver.surface_count):
            rows = rows_of(job, n, lane)
            rows[SLID], rows[SLIDING], rows[SLACK] = rows[SLIDING], 0.0, 0.0
        w[SLIDES + lane] = 0.0
        take_sides(job, lane, False)
    elif surface < solver.surface_count:
        call_kernel(solver.edges_kernel, job, lane, lane + 1, 0)
        rows, upward = rows_of(job, surface, lane), path_of(job, lane).upward
        if rows[SLIDING]:
            _put(job, lane, surface, FAR if upward else NEAR, 0.0)
            w[SLIDES + lane] -= 1.0
        else:
            _gather(job, lane, surface, 1.0 if upward else -1.0)
            _put(job, lane, surface, FAR, 0.0)
            if kind_of(job, surface) != KINK:
                _choose(job, lane, surface, 1.0 if upward else -1.0)
        _settle(job, lane, surface)
    solver.shared_lane = -1


@shared
def _gather(job: Any, lane: int, surface: int, way: float) -> None:
    """Give a surface its two sides, and make it the leader of all that are the same one.

    `X > K` and `X/K > 1` must change together. Such surfaces answer alike to any nudge.
    """
    solver, own = solver_at(job.solver), rows_of(job, surface, lane)
    nudged = False
    for n in range(solver.surface_count):
        rows, kind, ratio = rows_of(job, n, lane), kind_of(job, n), 1.0
        if rows[SLIDING]:
            continue
        rows[LEADER], level = -1.0, floor(rows[VALUE] + 0.5) if kind == STAIRS else 0.0
        if n != surface:
            if kind == KINK or kind_of(job, surface) == KINK or is_nested(job, n):
                continue
            if not absolute(rows[VALUE] - level) <= _CLOSE * rows[SIZE] + rows[SLACK]:
                continue
            if not nudged:
                nudged = _nudge(job, lane)
            mine, theirs = rows_of(job, surface, ASIDE), rows_of(job, n, ASIDE)
            ratio = (theirs[VALUE] - rows[VALUE]) / (mine[VALUE] - own[VALUE])
            other = (theirs[VALUE + 1] - rows[VALUE]) / (mine[VALUE + 1] - own[VALUE])
            if not absolute(other - ratio) < 1e-3 * absolute(ratio):
                continue
        above, below = (level, level - 1.0) if kind == STAIRS else (1.0, -1.0)
        rows[NEAR], rows[FAR] = (below, above) if ratio * way > 0.0 else (above, below)
        rows[LEADER] = surface


@shared
def _nudge(job: Any, lane: int) -> bool:
    """Put the surfaces' values at two points near a path in the first spare columns."""
    solver, w, path = solver_at(job.solver), doubles(job.work), path_of(job, lane)
    solver.shared_lane = -1
    set_aside(job, lane)
    for row in range(job.rows + 1):
        offset = FIRST_STATE + row * STRIDE if row < job.rows else CLOCK
        value = w[offset + lane]
        for n in range(2):
            # Multiples of an irrational number give directions that no model's surface prefers.
            turns = (row + 1) * (row + 2 + n) * (0.6180339887 if n else 0.4142135624)
            scale = absolute(value) if value else 1e-3 if row < job.rows else path.step
            w[offset + ASIDE + n] = value + _NUDGE * scale * (turns - floor(turns))
    call_kernel(solver.edges_kernel, job, ASIDE, ASIDE + 2, 0)
    return True


@shared
def _put(job: Any, lane: int, leader: int, side: int, sliding: float) -> None:
    """Put a leader's surfaces on their `NEAR` or `FAR` side. With -1, a jump is on neither."""
    for n in range(solver_at(job.solver).surface_count):
        rows = rows_of(job, n, lane)
        if rows[LEADER] == leader:
            at_rest = maximum(rows[NEAR], rows[FAR]) if kind_of(job, n) == STAIRS else 0.0
            rows[MODE], rows[SLIDING] = rows[side] if side >= 0 else at_rest, sliding


@shared
def _motion(job: Any, lane: int, surface: int, side: int) -> tuple[float, float]:
    """The first two derivatives of a surface's value, under the rates of one side."""
    solver, rows = solver_at(job.solver), rows_of(job, surface, lane)
    # Marked as sliding, but with no order, it keeps its side while nested surfaces take theirs.
    _put(job, lane, surface, side, -1.0)
    if doubles(job.work)[SLIDES + lane]:
        call_routine(solver.mix, job, lane, lane + 1)
    else:
        take_sides(job, lane, True)
        call_kernel(solver.sides_kernel, job, lane, lane + 1, 0)
    _put(job, lane, surface, side, 0.0)
    return rows[SPEED], rows[BEND]


@shared
def _choose(job: Any, lane: int, surface: int, way: float) -> None:
    solver, w, rows = solver_at(job.solver), doubles(job.work), rows_of(job, surface, lane)
    near, near_bend = _motion(job, lane, surface, NEAR)
    far, far_bend = _motion(job, lane, surface, FAR)
    order, speed = 0.0, absolute(far)
    if far == 0.0 and far_bend == 0.0:
        speed, bend = _motion(job, lane, surface, -1)
        _put(job, lane, surface, FAR if speed or bend else -1, 0.0)
    elif way * far < 0.0 <= way * near:
        order = 1.0
    elif absolute(near - far) <= 1e-6 * speed and way * far_bend < 0.0 < way * near_bend:
        rows[COUNT] = rows[COUNT] + 1.0 if speed < rows[LAST] else 0.0
        rows[PEAK], rows[LAST] = maximum(rows[PEAK], speed), speed
        share = _DECLINED if rows[COUNT] >= _DECLINE else _GENTLE
        bend, path = absolute(far_bend), path_of(job, lane)
        rounding = speed * speed <= 1e-12 * bend * rows[SIZE] or speed <= 1e-12 * bend * path.step
        if speed < share * rows[PEAK] or rounding:
            order = 2.0
            _stop_swinging(job, lane, surface, -far / (far_bend - near_bend))
    if order and w[SLIDES + lane] < MOST_SLIDES:
        if not solver.mix:
            job.wants_rescue |= WANTS_SLIDING
            return
        _put(job, lane, surface, NEAR, order)
        rows[WEIGHT] = 0.5
        w[SLIDES + lane] += 1.0
        job.boundary += not rows[SLID]
    rows[SLID] = 0.0


@shared
def _stop_swinging(job: Any, lane: int, surface: int, time: float) -> None:
    """Cancel the speed as the jump itself would, by acting on one side for an extra `time`."""
    solver, w = solver_at(job.solver), doubles(job.work)
    for side in range(NEAR, FAR + 1, FAR - NEAR):
        _motion(job, lane, surface, side)
        for row in range(job.rows):
            gain = time * w[solver.rate_offset + row * STRIDE + lane]
            at = place(job.width, row, lane) + OLD
            doubles(solver.packed)[at] += gain if side == FAR else -gain
    unpack(job, lane)


@shared
def _settle(job: Any, lane: int, surface: int) -> None:
    """Let nested surfaces follow, and forgive those just crossed for where rounding left them."""
    solver = solver_at(job.solver)
    for _ in range(solver.surface_count + 1):
        call_kernel(solver.edges_kernel, job, lane, lane + 1, 0)
        changed = False
        for n in range(solver.surface_count):
            rows, kind = rows_of(job, n, lane), kind_of(job, n)
            low, high = allowed(kind, rows[MODE])
            beyond = maximum(low - rows[VALUE], rows[VALUE] - high)
            if rows[LEADER] == surface:
                rows[SLACK] = 2.0 * beyond if beyond > 0.0 and not rows[SLIDING] else 0.0
            elif is_nested(job, n) and not rows[SLIDING] and beyond > _CLOSE * rows[SIZE]:
                rows[MODE], changed = side_of(kind, rows[VALUE]), True
        if not changed:
            break
