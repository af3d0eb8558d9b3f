"""Decides whether a path that has come to a jump passes through, rests on it, or slides along it.

A path slides where the rates on both sides point at the surface (Filippov, "Differential Equations
with Discontinuous Righthand Sides"). Where only their derivatives do, or where it spirals about the
meeting of two, it crosses ever faster, and is put there once its swings are negligible.
"""

from __future__ import annotations

from typing import Any

from compartc.runtime.native.jit.elementary import absolute, floor, maximum
from compartc.runtime.native.jit.pointers import call_kernel, doubles, shared
from compartc.runtime.native.layout import STRIDE
from compartc.runtime.native.ode.access import path_of, place, solver_at, unpack
from compartc.runtime.native.ode.sides import evaluate, gather, motion, put_on
from compartc.runtime.native.ode.surfaces import (
    kind_of,
    rows_of,
)
from compartc.runtime.native.ode_layout import (
    COUNT,
    FAR,
    LAST,
    MOST_SLIDES,
    NEAR,
    OLD,
    PEAK,
    SIZE,
    SLID,
    SLIDES,
    SLIDING,
    SPEED,
    STAIRS,
    TURN,
    VALUE,
    WANTS_SLIDING,
)

# Swings are judged this many at a time, and are negligible at this share of the greatest speed.
_SWINGS, _MANY_SWINGS, _GENTLE = 20, 20_000, 1e-4
# A spiral is over when its turns take one share of the longest, or the other after so many.
_TIGHT, _LOOSE, _LONG_SPIRAL = 1e-9, 1e-3, 20_000


@shared
def choose(job: Any, lane: int, surface: int, way: float) -> None:
    rows = rows_of(job, surface, lane)
    near, near_bend = motion(job, lane, surface, NEAR)
    far, far_bend = motion(job, lane, surface, FAR)
    order, speed = 0.0, absolute(far)
    swings = absolute(near - far) <= 1e-6 * speed and way * far_bend < 0.0 < way * near_bend
    if far == 0.0 and far_bend == 0.0:
        speed, bend = motion(job, lane, surface, -1)
        put_on(job, lane, surface, FAR if speed or bend else -1, 0.0)
    elif way * far < 0.0 <= way * near:
        order = 1.0
    elif swings and _has_died_down(job, lane, surface, speed, absolute(far_bend)):
        order = 2.0
        _push(job, lane, surface, -far / (far_bend - near_bend))
    if order:
        _slide(job, lane, surface, order)
        rows[COUNT] = 0.0
    rows[SLID] = 0.0


@shared
def _has_died_down(job: Any, lane: int, surface: int, speed: float, bend: float) -> bool:
    """Whether the swings about a surface are negligible, and are not growing."""
    rows, solver = rows_of(job, surface, lane), solver_at(job.solver)
    rows[PEAK], rows[COUNT] = maximum(rows[PEAK], speed), rows[COUNT] + 1.0
    reach = speed * speed / bend
    if reach <= 1e-12 * rows[SIZE] or speed <= 1e-12 * bend * path_of(job, lane).step:
        return True
    if int(rows[COUNT]) % _SWINGS:
        return False
    is_growing, rows[LAST] = speed > 1.001 * rows[LAST], speed
    # Rounding delays each crossing a little, which keeps up a swing of its own.
    share = _GENTLE if rows[COUNT] < _MANY_SWINGS else 100.0 * _GENTLE
    return not is_growing and (speed < share * rows[PEAK] or reach <= solver.rtol * rows[SIZE])


@shared
def end_spiral(job: Any, lane: int, surface: int) -> None:
    """A path that has spiralled into the meeting of two surfaces slides along both."""
    path = path_of(job, lane)
    other, gap = path.partner, path.t - path.crossed_at
    path.streak = (
        path.streak + 1 if other != surface and rows_of(job, surface, lane)[TURN] == other else 0
    )
    path.widest = maximum(path.widest, gap) if path.streak else 0.0
    rows_of(job, other, lane)[TURN] = surface
    path.partner, path.crossed_at = surface, path.t
    share = _TIGHT if path.streak < _LONG_SPIRAL else _LOOSE
    is_over = path.streak > 8 and gap <= maximum(
        share * path.widest, 1e-12 * (path.end - path.start)
    )
    is_free = not (rows_of(job, surface, lane)[SLIDING] or rows_of(job, other, lane)[SLIDING])
    if not (is_over and is_free):
        return
    theirs = rows_of(job, other, lane)
    own_change = -motion(job, lane, surface, NEAR)[0]
    change = -theirs[SPEED]
    own_change += motion(job, lane, surface, FAR)[0]
    change += theirs[SPEED]
    if absolute(change) > absolute(own_change):
        level = floor(theirs[VALUE] + 0.5) if kind_of(job, other) == STAIRS else 0.0
        _push(job, lane, surface, (level - theirs[VALUE]) / change)
        call_kernel(solver_at(job.solver).edges_kernel, job, lane, lane + 1, 0)
    if _slide(job, lane, surface, 1.0):
        evaluate(job, lane)
        gather(job, lane, other, 1.0)
        _slide(job, lane, other, 1.0)


@shared
def _slide(job: Any, lane: int, surface: int, order: float) -> bool:
    w, rows = doubles(job.work), rows_of(job, surface, lane)
    if not solver_at(job.solver).mix:
        job.wants_rescue |= WANTS_SLIDING
    elif w[SLIDES + lane] < MOST_SLIDES:
        put_on(job, lane, surface, NEAR, order)
        w[SLIDES + lane] += 1.0
        job.boundary += not rows[SLID]
        return True
    return False


@shared
def _push(job: Any, lane: int, surface: int, time: float) -> None:
    """Move a path as the jump itself would, by acting on the far side for an extra `time`."""
    solver, w = solver_at(job.solver), doubles(job.work)
    for side in range(NEAR, FAR + 1, FAR - NEAR):
        motion(job, lane, surface, side)
        for row in range(job.rows):
            gain = time * w[solver.rate_offset + row * STRIDE + lane]
            at = place(job.width, row, lane) + OLD
            doubles(solver.packed)[at] += gain if side == FAR else -gain
    unpack(job, lane)
