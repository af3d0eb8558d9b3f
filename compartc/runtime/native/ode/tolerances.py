"""The size below which each state of a path counts as nothing."""

from __future__ import annotations

import math
from typing import Any

from compartc.runtime.native.jit.elementary import absolute, maximum, minimum
from compartc.runtime.native.jit.pointers import doubles, shared, words
from compartc.runtime.native.ode.access import path_of, place, solver_at, take_slope
from compartc.runtime.native.ode_layout import (
    ATOL,
    FLOOR,
    KEEPS_SIGN,
    LINKED,
    LOWEST,
    OLD,
    SLOPE,
    SUNK,
)

# Shares of the model's own scale that count as nothing: of the smallest initial state for an
# amount, and of its own size for a state of either sign.
_AMOUNT_FLOOR, _SIGNED_FLOOR = 1e-12, 1e-3
# What is left of the absolute tolerance for a state that keeps its sign.
NOTHING = 1e-318
# Below this a double loses digits. A state that sinks there takes the nearly sunk along.
LEAST_NORMAL, NEARLY_SUNK = 2.3e-308, 1e-280
# What the rates read for an empty amount, once a whole population has sunk and left 0/0.
_TRACE = 1e-322


@shared
def set_tolerances(job: Any, lane: int) -> None:
    """Take the model's scale, and the first step, from where a path starts."""
    solver, path = solver_at(job.solver), path_of(job, lane)
    packed, span = doubles(solver.packed), path.end - path.t
    smallest, gained, rate = math.inf, math.inf, 0.0
    for row in range(job.rows):
        at = place(job.width, row, lane)
        value, slope = absolute(packed[at + OLD]), absolute(packed[at + SLOPE])
        if value > 0.0:
            smallest, rate = minimum(smallest, value), maximum(rate, slope / value)
        elif slope > 0.0:
            gained = minimum(gained, slope * minimum(span, 1.0))
    if smallest == math.inf:
        smallest = minimum(gained, 1.0)
    for row in range(job.rows):
        at, kind = place(job.width, row, lane), words(solver.kinds)[row]
        scale = absolute(packed[at + OLD]) if packed[at + OLD] != 0.0 else smallest
        floor = _SIGNED_FLOOR * scale if kind <= LINKED else _AMOUNT_FLOOR * smallest
        packed[at + FLOOR] = maximum(maximum(solver.rtol * floor, solver.atol), 1e-290)
        packed[at + ATOL] = NOTHING if kind >= KEEPS_SIGN else packed[at + FLOOR]
        if solver.atol:
            packed[at + ATOL] = solver.atol
    path.usual = solver.rtol * _SIGNED_FLOOR * smallest
    path.h = maximum(minimum(0.1 / rate, 0.1 * span), 1e-12 * span)


@shared
def follow_linked(job: Any, lane: int) -> None:
    """Let the tolerances of the linked states fall along with the largest of them."""
    solver, share = solver_at(job.solver), 0.0
    packed, kinds = doubles(solver.packed), words(solver.kinds)
    for row in range(job.rows):
        at = place(job.width, row, lane)
        if kinds[row] == LINKED:
            share = maximum(share, absolute(packed[at + OLD]) * (solver.rtol / packed[at + FLOOR]))
    # Rounding that was found in a rate overrules this.
    for row in range(0 if path_of(job, lane).loosened else job.rows):
        at = place(job.width, row, lane)
        if kinds[row] == LINKED:
            packed[at + ATOL] = packed[at + FLOOR] * minimum(share * _SIGNED_FLOOR, 1.0) + NOTHING


@shared
def sink(job: Any, lane: int) -> None:
    """Put the states that have left the range of doubles at zero."""
    packed = doubles(solver_at(job.solver).packed)
    for row in range(job.rows):
        at = place(job.width, row, lane)
        if 0.0 < absolute(packed[at + OLD]) < NEARLY_SUNK:
            if absolute(packed[at + OLD]) > _TRACE:
                job.doubts |= SUNK
            packed[at + OLD] = 0.0
    path_of(job, lane).curved = 0.0
    take_slope(job, lane)
    undefined = 0.0
    for row in range(job.rows):
        undefined += 0.0 * packed[place(job.width, row, lane) + SLOPE]
    if undefined == 0.0:
        return
    for row in range(job.rows):
        at = place(job.width, row, lane)
        if packed[at + OLD] == 0.0 and packed[at + LOWEST] == 0.0:
            packed[at + LOWEST], packed[at + FLOOR] = _TRACE, packed[at + ATOL]
    take_slope(job, lane)
