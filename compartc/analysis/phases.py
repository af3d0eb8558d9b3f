"""The times between a model's one-off events, each as the model with only the events so far.

The long run comes after the last event, and an outbreak may be over by then.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import NamedTuple

from compartc.analysis.events import start_time
from compartc.analysis.linearisation.batch import Points
from compartc.analysis.threshold import Threshold
from compartc.compiler import Compilation


@dataclass(frozen=True)
class Phase:
    """R0 and the threshold from `start` up to the event at `end`, as if no further event came."""

    start: float
    end: float
    r0: float | None
    threshold: Threshold | None


class Stretch(NamedTuple):
    """A time without events, and the model that has only those before it."""

    start: float
    end: float
    compilation: Compilation


def stretches(compilation: Compilation, points: Points) -> list[Stretch]:
    """One up to each later time at which a one-off event comes, for a model's own values."""
    system = compilation.system
    times = points.values([event.time for event in system.events], {})[0, points.start].tolist()
    once = {time for e, time in zip(system.events, times, strict=True) if e.period is None}
    first, found = start_time(points), []
    ends = sorted(time for time in once if first < time < float("inf"))
    for start, end in zip([first, *ends], ends, strict=False):
        past = tuple(e for e, time in zip(system.events, times, strict=True) if time < end)
        earlier = Compilation(compilation.recipe, replace(system, events=past))
        found.append(Stretch(start, end, earlier))
    return found
