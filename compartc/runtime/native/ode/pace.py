"""Chooses between the two methods, and sees to it that a path either moves on or fails."""

from __future__ import annotations

import math
from typing import Any

from compartc.runtime.native.jit.elementary import absolute, maximum, minimum
from compartc.runtime.native.jit.pointers import doubles, shared, words
from compartc.runtime.native.layout import STRIDE
from compartc.runtime.native.ode.access import fail, path_of, place, solver_at, take_slope
from compartc.runtime.native.ode.legs import PATIENCE
from compartc.runtime.native.ode_layout import (
    AMOUNT,
    ASIDE,
    ATOL,
    EXPLICIT,
    FLOOR,
    LAST_SLOPE,
    LOOSENED,
    OLD,
    RATIO,
    STAGES,
    STIFF,
    WANTS_STIFF,
    WIDE,
)

# Stiff steps in a row that may fail to repay their cost, and the longest wait for another trial.
_TRIAL, _LONGEST_WAIT = 8, 4000
# The explicit method's longest stable step, times the fastest rate.
_STABLE = 6.0
# Steps still to go: that repay each unit of `stiff_cost`, that call for a test of rounding,
# that call for the other method, and that are too many to take.
_WORTH_IT, _SLOW, _VERY_SLOW, _HOPELESS = 40.0, 1e4, 1e6, 2e8
# Attempts between reviews, and the reviews that may find a path hopeless, or at a standstill.
_WINDOW, _MOST_STALLS, _MOST_FROZEN = 200, 1000, 50
# A step this much shorter divides a smooth error by 4e9, and one from rounding by 16 at most.
_PROBE, _ROUGH, _LOOSEST = 16.0, 1e-4, 1e-6
# Refused steps in a window that point to rounding, and the windows that must show such a sign.
_MOST_REFUSALS, _MOST_SIGNS = 70, 3


@shared
def keep_pace(job: Any, lane: int) -> None:
    """Look at a path after each step that it has tried."""
    solver, path = solver_at(job.solver), path_of(job, lane)
    left = doubles(job.stop_time)[job.last_stop - 1] - path.t
    change = False
    path.attempts += 1
    path.spent += 1
    if not path.error <= 1.0:
        _blame(job, lane)
    if path.probe:
        rough = path.error > _ROUGH * path.probe
        path.rough, path.probe = path.rough + 1 if rough else path.rough // 2, 0.0
        if rough and path.rough > _MOST_SIGNS:
            _loosen(job, lane, _least_accurate(job, lane), True)
    elif path.taken and path.method == EXPLICIT:
        path.hits += 1 if path.stiffness > solver.held_back else -(path.hits > 0)
        change = path.hits >= path.patience and left > _WORTH_IT * solver.stiff_cost * path.h
    elif path.taken:
        # The first stiff step is as long as the explicit ones were, beside the fastest rate.
        path.reach = path.reach or minimum(maximum(path.stiffness, solver.held_back), _STABLE)
        repaid = path.stiffness > solver.stiff_cost * path.reach
        path.hits, path.stint = 0 if repaid else path.hits + 1, path.stint + repaid
        change = path.hits >= _TRIAL
    if path.attempts >= _WINDOW and (path.taken or path.attempts >= 2 * _WINDOW):
        change |= _review(job, lane, path.attempts * left / absolute(path.t - path.mark))
    stuck = path.stalls > _MOST_STALLS or path.frozen > _MOST_FROZEN or not path.h > 1e-300
    if stuck or path.spent == solver.budget:
        fail(job, lane, path.culprit if path.culprit >= 0 else _least_accurate(job, lane))
    elif change:
        _change_method(job, lane)


@shared
def _review(job: Any, lane: int, needed: float) -> bool:
    """Judge a window, at whose pace the run `needed` so many more steps. True to change method."""
    path = path_of(job, lane)
    # A good stretch makes up for slow ones, as between the spikes of an oscillator.
    path.stalls = maximum(path.stalls + 1.0 - _HOPELESS / needed, 0.0)
    path.frozen = path.frozen + 1 if path.t == path.mark else 0
    # Rounding that makes a rate a staircase refuses step after step, and is flat to a probe.
    stumbled = needed > _SLOW and path.refusals > _MOST_REFUSALS and not path.frozen
    path.stumbles = path.stumbles + 1 if stumbled else 0
    if path.stumbles >= _MOST_SIGNS:
        _loosen(job, lane, path.culprit, False)
    if needed > _SLOW and path.error > 0.01 and path.taken:
        path.probe, path.h = path.error, path.step / _PROBE
    if not (path.frozen or path.refusals):
        path.culprit = -1
    path.mark, path.attempts, path.refusals = path.t, 0, 0
    # The estimates of stiffness can be wrong, so the other method gets a turn now and then.
    turn: bool = needed > _VERY_SLOW and path.spent // _WINDOW % 8 == 7
    return turn


@shared
def _change_method(job: Any, lane: int) -> None:
    path = path_of(job, lane)
    path.hits, path.curved, path.probe = 0, 0.0, 0.0
    if path.method == STIFF:
        # A trial that gained nothing doubles the wait for the next.
        longer = 2 * path.patience if path.patience < _LONGEST_WAIT else path.patience
        path.patience, path.method = PATIENCE if path.stint > PATIENCE else longer, EXPLICIT
        take_slope(job, lane)
    elif solver_at(job.solver).radau:
        path.method, path.stint, path.reach, path.gain = STIFF, 0, 0.0, math.inf
    else:
        job.wants_rescue |= WANTS_STIFF


@shared
def _loosen(job: Any, lane: int, row: int, is_measured: bool) -> None:
    """Rounding puts a state's tolerance out of reach, so raise it.

    Unless that `is_measured`, it is raised no further than a signed state's.
    """
    solver, usual = solver_at(job.solver), path_of(job, lane).usual
    packed, at, kind = doubles(solver.packed), place(job.width, row, lane), words(solver.kinds)[row]
    path_of(job, lane).loosened = 1
    may_rise = kind >= AMOUNT and not solver.atol and packed[at + ATOL] < usual
    if may_rise and (kind == AMOUNT or not is_measured):
        packed[at + ATOL] = packed[at + FLOOR] = usual
        # An amount that may change sign was never promised more.
        job.doubts |= LOOSENED if kind != AMOUNT else 0
    elif is_measured:
        tolerance = packed[at + ATOL] + solver.rtol * absolute(packed[at + OLD])
        # What needs more than this is no rounding, but a singularity.
        loosest = maximum(_LOOSEST * absolute(packed[at + OLD]), usual)
        packed[at + ATOL] = maximum(packed[at + ATOL], minimum(100.0 * tolerance, loosest))
        packed[at + FLOOR] = maximum(packed[at + FLOOR], 0.1 * packed[at + ATOL])
        job.doubts |= LOOSENED


@shared
def _blame(job: Any, lane: int) -> None:
    """Note the row that spoilt a step: the first with no finite rate, or the least accurate."""
    solver, path = solver_at(job.solver), path_of(job, lane)
    packed, rates = doubles(solver.packed), doubles(job.work + 8 * (solver.rate_offset + ASIDE))
    path.refusals += 1
    stiff = path.method == STIFF
    for stage in range(STAGES if stiff else 0 if path.error > 1.0 else LAST_SLOPE // WIDE + 1):
        for row in range(job.rows):
            at = place(job.width, row, lane) + stage * WIDE
            if (rates[row * STRIDE + stage] if stiff else packed[at]) * 0.0 != 0.0:
                path.culprit = row
                return
    path.culprit = _least_accurate(job, lane)


@shared
def _least_accurate(job: Any, lane: int) -> int:
    packed, worst, largest = doubles(solver_at(job.solver).packed), 0, -1.0
    for row in range(job.rows):
        ratio = packed[place(job.width, row, lane) + RATIO]
        if ratio != ratio:
            return row
        if ratio > largest:
            worst, largest = row, ratio
    return worst
