"""Lets Python drive one path, with the same regimes, events and saving as the compiled driver."""

from __future__ import annotations

from compartc.runtime.native.jit.pointers import job_at
from compartc.runtime.native.layout import BEGIN, NEXT_REGIME
from compartc.runtime.native.steppers.paths import arrive, begin, switch


def act(address: int, action: int, column: int) -> None:
    """Begin the path, switch its regime, or arrive at the stop whose number is `action`."""
    job = job_at(address)
    if action == BEGIN:
        begin(job, job.width)
    elif action == NEXT_REGIME:
        switch(job, job.width - 1)
    else:
        arrive(job, job.width, action, column)
