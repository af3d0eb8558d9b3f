"""Takes a path over a surface at which its rates stop being smooth."""

from __future__ import annotations

import math
from typing import Any

from compartc.runtime.native.jit.elementary import absolute, floor, maximum, minimum
from compartc.runtime.native.jit.pointers import call_kernel, doubles, job_at, shared
from compartc.runtime.native.ode.access import path_of, solver_at, unpack
from compartc.runtime.native.ode.sides import CLOSE, KEPT, evaluate, gather, put_on
from compartc.runtime.native.ode.sticking import choose, end_spiral
from compartc.runtime.native.ode.surfaces import (
    BAND,
    is_nested,
    kind_of,
    overshoot,
    rows_of,
    side_of,
    take_sides,
)
from compartc.runtime.native.ode_layout import (
    FAR,
    FEW_STAIRS,
    KINK,
    LEADER,
    MODE,
    NEAR,
    SIZE,
    SLACK,
    SLID,
    SLIDES,
    SLIDING,
    SPEED,
    STAIRS,
    VALUE,
)


def cross(address: int, lane: int, surface: int) -> None:
    """Take a path over a surface. At -1, which starts a leg, read all sides from the states."""
    job = job_at(address)
    solver, w = solver_at(job.solver), doubles(job.work)
    unpack(job, lane)
    if surface < 0:
        _start(job, lane)
    elif surface < solver.surface_count:
        call_kernel(solver.edges_kernel, job, lane, lane + 1, 0)
        rows, way = rows_of(job, surface, lane), 1.0 if path_of(job, lane).upward else -1.0
        if rows[SLIDING]:
            put_on(job, lane, surface, FAR if way > 0.0 else NEAR, 0.0)
            w[SLIDES + lane] -= 1.0
            _settle(job, lane, surface)
        elif kind_of(job, surface) == KINK or _is_real(job, lane, surface, way):
            gather(job, lane, surface, way)
            put_on(job, lane, surface, FAR, 0.0)
            if kind_of(job, surface) != KINK:
                choose(job, lane, surface, way)
                end_spiral(job, lane, surface)
            _settle(job, lane, surface)
    solver.shared_lane = -1


@shared
def _start(job: Any, lane: int) -> None:
    """Read the sides from the states. A path within its error of a surface keeps its side."""
    solver, path = solver_at(job.solver), path_of(job, lane)
    call_kernel(solver.edges_kernel, job, lane, lane + 1, 0)
    for n in range(solver.surface_count):
        rows = rows_of(job, n, lane)
        beyond = overshoot(kind_of(job, n), rows)
        is_close = 0.0 <= beyond <= rows[SLACK] + BAND * rows[SIZE] and not is_nested(job, n)
        keeps = is_close and not rows[SLIDING] and not (path.jumped and beyond == 0.0) and path.h
        rows[SLID], rows[SLIDING] = rows[SLIDING], KEPT if keeps else 0.0
        rows[SLACK] = rows[SLACK] if keeps else 0.0
    doubles(job.work)[SLIDES + lane] = 0.0
    take_sides(job, lane, False)
    for n in range(solver.surface_count):
        rows_of(job, n, lane)[SLIDING] = 0.0
    path.jumped = path.streak = 0


@shared
def _is_real(job: Any, lane: int, surface: int, way: float) -> bool:
    """Whether a path is to cross a jump. If not, the surface is given more room instead."""
    solver, path, rows = solver_at(job.solver), path_of(job, lane), rows_of(job, surface, lane)
    if absolute(rows[MODE]) == math.inf:
        rows[MODE] = floor(rows[VALUE])
        return False
    evaluate(job, lane)
    speed, left = way * rows[SPEED], doubles(job.stop_time)[job.last_stop - 1] - path.t
    if speed <= 0.0:
        # The rates do not lead there: the path nears the surface for ever, and its error crossed.
        beyond = overshoot(kind_of(job, surface), rows)
        rows[SLACK] = maximum(4.0 * maximum(rows[SLACK], beyond), 1e-300)
        return False
    is_dense = minimum(speed * left, absolute(rows[VALUE])) > 2.0 * FEW_STAIRS
    if is_dense and kind_of(job, surface) == STAIRS:
        rows[MODE] = math.inf if rows[VALUE] > 0.0 else -math.inf
        solver.shared_lane = -1
        return False
    return True


@shared
def _settle(job: Any, lane: int, surface: int) -> None:
    """Let nested surfaces follow, and forgive those just crossed for where rounding left them."""
    solver = solver_at(job.solver)
    for _ in range(solver.surface_count + 1):
        call_kernel(solver.edges_kernel, job, lane, lane + 1, 0)
        changed = False
        for n in range(solver.surface_count):
            rows, kind = rows_of(job, n, lane), kind_of(job, n)
            beyond = overshoot(kind, rows)
            if rows[LEADER] == surface:
                rows[SLACK] = 2.0 * beyond if beyond > 0.0 and not rows[SLIDING] else 0.0
            elif is_nested(job, n) and not rows[SLIDING] and beyond > CLOSE * rows[SIZE]:
                rows[MODE], changed = side_of(kind, rows[VALUE]), True
        if not changed:
            break
