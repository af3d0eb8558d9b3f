"""The rates of a path that slides: the mix of both sides that keeps it on each surface.

On one surface that is Filippov's rule. On several, the far sides are entered in the order of their
weights, as in Lovász's extension ("Submodular functions and convexity"). That takes one evaluation
for each surface, not one for each corner, and is the only answer if the jumps add up.
"""

from __future__ import annotations

from typing import Any

from compartc.runtime.native.jit.elementary import absolute
from compartc.runtime.native.jit.pointers import call_kernel, doubles, job_at, shared, words
from compartc.runtime.native.layout import STRIDE
from compartc.runtime.native.ode.access import solver_at
from compartc.runtime.native.ode.surfaces import is_nested, rows_of, take_sides
from compartc.runtime.native.ode_layout import (
    BEND,
    FAR,
    LEADER,
    MODE,
    NEAR,
    SLIDES,
    SLIDING,
    SPEED,
    WEIGHT,
)

_MOST_ORDERS = 6
_ROUNDING = 4e-15


def mix(address: int, first: int, end: int) -> None:
    """Replace the rates, and the surfaces' speeds, in those of some columns that slide.

    The memory holds the leaders in order; their linear system; then the values at each corner.
    """
    job = job_at(address)
    solver = solver_at(job.solver)
    for column in range(first, end):
        count = int(doubles(job.work)[SLIDES + column])
        if count == 0:
            continue
        leaders, found = words(solver.sliding_memory), 0
        system = doubles(solver.sliding_memory + 8 * count)
        corners = doubles(solver.sliding_memory + 8 * count * (count + 2))
        for surface in range(solver.surface_count):
            rows = rows_of(job, surface, column)
            if rows[SLIDING] > 0.0 and rows[LEADER] == surface:
                leaders[found] = surface
                found += 1
        _sort(job, column, leaders, count)
        for turn in range(_MOST_ORDERS):
            _visit(job, column, leaders, count, corners)
            _weigh(job, column, leaders, count, corners, system)
            if turn == _MOST_ORDERS - 1 or not _sort(job, column, leaders, count):
                break
        values = job.rows + 2 * solver.surface_count
        for n in range(values):
            total = scale = corners[n]
            for k in range(count):
                change = corners[(k + 1) * values + n] - corners[k * values + n]
                total += system[k * (count + 1) + count] * change
                scale = absolute(scale) + absolute(change)
            # What is left when the two sides cancel is noise, which no step could resolve.
            _value(job, column, n)[0] = 0.0 if absolute(total) < _ROUNDING * scale else total


@shared
def _value(job: Any, column: int, n: int) -> Any:
    """Where one of the things to mix is: the rates, then each surface's speed and bend."""
    if n < job.rows:
        return doubles(job.work + 8 * (solver_at(job.solver).rate_offset + n * STRIDE + column))
    return rows_of(job, (n - job.rows) // 2, column + (BEND if (n - job.rows) % 2 else SPEED))


@shared
def _sort(job: Any, column: int, leaders: Any, count: int) -> bool:
    """Put the heaviest first. True if that changes the order."""
    moved = False
    for k in range(1, count):
        surface, j = leaders[k], k
        weight = rows_of(job, surface, column)[WEIGHT]
        while j and rows_of(job, leaders[j - 1], column)[WEIGHT] < weight - 1e-13:
            leaders[j], j, moved = leaders[j - 1], j - 1, True
        leaders[j] = surface
    return moved


@shared
def _visit(job: Any, column: int, leaders: Any, count: int, corners: Any) -> None:
    """Evaluate with all the leaders on their far sides, then with one fewer, down to none."""
    solver, nested = solver_at(job.solver), False
    values = job.rows + 2 * solver.surface_count
    for k in range(count, -1, -1):
        for surface in range(solver.surface_count):
            rows = rows_of(job, surface, column)
            nested |= is_nested(job, surface)
            if rows[SLIDING] > 0.0 and (k == count or rows[LEADER] == leaders[k]):
                rows[MODE] = rows[FAR if k == count else NEAR]
        if nested:
            take_sides(job, column, True)
        call_kernel(solver.sides_kernel, job, column, column + 1, 0)
        for n in range(values):
            corners[k * values + n] = _value(job, column, n)[0]


@shared
def _weigh(job: Any, column: int, leaders: Any, count: int, corners: Any, system: Any) -> None:
    """Solve for the weights that stop each surface, by Gauss and Jordan's elimination."""
    values, width = job.rows + 2 * solver_at(job.solver).surface_count, count + 1
    for i in range(count):
        n = job.rows + 2 * leaders[i] + (rows_of(job, leaders[i], column)[SLIDING] == 2.0)
        for k in range(count):
            system[i * width + k] = corners[(k + 1) * values + n] - corners[k * values + n]
        system[i * width + count] = -corners[n]
    for k in range(count):
        best = k
        for i in range(k + 1, count):
            if absolute(system[i * width + k]) > absolute(system[best * width + k]):
                best = i
        pivot = system[best * width + k]
        for j in range(k, width):
            # A surface whose side has no effect here gets no weight.
            scaled = system[best * width + j] / pivot if pivot else 0.0
            system[best * width + j], system[k * width + j] = system[k * width + j], scaled
        for i in range(count):
            factor = system[i * width + k]
            if i != k and factor:
                for j in range(k, width):
                    system[i * width + j] -= factor * system[k * width + j]
    for k in range(count):
        rows_of(job, leaders[k], column)[WEIGHT] = system[k * width + count]
