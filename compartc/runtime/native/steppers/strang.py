"""One step of the splitting scheme: the order of its parts. See `codegen.splitting`.

`job.ints` opens with the number of parts and the number that are exact. Part 0 is the drift.
"""

from __future__ import annotations

from compartc.runtime.native.jit.pointers import call_kernel, call_routine, doubles, job_at, words
from compartc.runtime.native.layout import ALARM, CLOCK, SPAN, STEP, TIME


def step(address: int, first: int, end: int) -> None:
    """Half the drift, every noise, and half the drift.

    The noises are taken in reverse in every other cell of the grid. Two cells together are then
    symmetric, which keeps weak order 2 where they do not commute, and all paths share one order.
    """
    job = job_at(address)
    w, parts, exact = doubles(job.work), words(job.ints)[0], words(job.ints)[1]
    for lane in range(first, end):
        w[CLOCK + lane], w[SPAN + lane] = w[TIME + lane], w[STEP + lane]
    for turn in range(parts + 1):
        part = parts - turn if job.cell & 1 else turn
        part = 0 if part == parts else part
        if turn == parts and job.timed:
            for lane in range(first, end):
                w[CLOCK + lane] = w[TIME + lane] + 0.5 * w[STEP + lane]
        call_kernel(job.step_kernel, job, first, end, part)
        if 0 < part <= exact:
            continue
        alarms = 0
        for lane in range(first, end):
            alarms += w[ALARM + lane] > 0.0
        if alarms and not job.rescue:
            job.wants_rescue = 1
        elif alarms:
            for lane in range(first, end):
                if w[ALARM + lane] > 0.0:
                    call_routine(job.rescue, job, lane, part)
