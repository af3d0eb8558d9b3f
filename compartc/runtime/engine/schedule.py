"""The times at which a run stops: to save, for an event, or at a breakpoint of a coefficient."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from compartc.errors import fault
from compartc.runtime.engine.breaks import breaks
from compartc.runtime.engine.options import Options, bad_argument
from compartc.runtime.instance import Instance
from compartc.runtime.types import Array, Integers

MOST_SAVED = 1001
_MOST_STOPS = 50_000_000
_MOST_STEPS = 1e13
_ROUNDING = 6 * math.ulp(1.0)


@dataclass(frozen=True)
class Schedule:
    """The stops of a run, in order. The first is its start.

    `cell` is the number of the last grid point up to each stop, and `between` is 1 if the stop
    lies beyond it. `slot` is the stop's place in `times`, or -1. The events of stop k are
    `event_parts[events[k]:events[k + 1]]`. A row of `inputs` is the stop's time, and then each
    input's value and slope from there on. `restart` is true where a coefficient or a state may be
    discontinuous.
    """

    times: Array
    time: Array
    cell: Integers
    between: Integers
    slot: Integers
    events: Integers
    event_parts: Integers
    inputs: Array
    restart: NDArray[np.bool_]

    @property
    def steps(self) -> int:
        """How many steps a path takes, switches aside."""
        return int(self.cell[-1] + self.between.sum())


def step_count(span: float, dt: float) -> int:
    """The number of steps that cover a span, the last of which may be short."""
    if span / dt > _MOST_STEPS:
        raise bad_argument(f"a step of {dt:g} would take {span / dt:.1e} steps", "raise `dt`")
    return math.ceil(span / dt * (1 - 1e-13) - 1e-9)


def saved_times(options: Options, dt: float) -> Array:
    """The times asked for, or else an even spacing on the grid with both ends."""
    if options.times is not None:
        return options.times
    stride = max(1, math.ceil(step_count(options.span, dt) / (MOST_SAVED - 1)))
    spacing = options.save_every or stride * dt
    if options.span / spacing > _MOST_STOPS:
        message = f"saving every {spacing:g} would keep {options.span / spacing:.1e} times"
        raise fault("E303", message, remedy="raise `save_every`, or use `stationary` for averages")
    count = max(step_count(options.span, spacing), 1)
    return np.append(_tidy(options.t_start + spacing * np.arange(count), spacing), options.t_end)


def make_schedule(instance: Instance, options: Options, dt: float, times: Array) -> Schedule:
    """Merge the saved times with the events, the knots of inputs and the breakpoints."""
    start, end = options.t_start, float(times[-1])
    if dt < 1000 * math.ulp(max(abs(start), abs(end))):
        raise bad_argument(f"a step of {dt:g} is lost in rounding beside these times", "raise `dt`")
    time = times if times[0] == start else np.concatenate([[start], times])
    gaps = time[1:] - time[:-1]
    closest = float(gaps.min(initial=math.inf))
    jumps, info = breaks(instance, start, end), instance.info
    if len(jumps) or info.events or info.inputs or closest <= 4 * _slack(start, dt, end):
        return _merged(instance, start, dt, times, jumps)
    # Most runs stop only to save, and a short one should not wait for the merging.
    restart, events = np.zeros(len(time), bool), np.zeros(len(time) + 1, np.int64)
    restart[0], slot = True, np.arange(len(times) - len(time), len(times))
    cell, between = _on_grid(time, start, dt, _slack(start, dt, end))
    return Schedule(
        times, time, cell, between, slot, events, events[:0], np.empty((len(time), 0)), restart
    )


def _merged(instance: Instance, start: float, dt: float, times: Array, jumps: Array) -> Schedule:
    event_times, event_parts = _events(instance, start, dt, times)
    every = np.sort(np.concatenate([[start], times, event_times, jumps]))
    # Times that differ by rounding alone are one stop.
    apart = np.ones(len(every) + 1, bool)
    apart[1:-1] = np.diff(every) > _ROUNDING * np.maximum(np.abs(every[1:]), abs(start))
    time = every[apart[:-1]]

    def stops_of(moments: Array) -> Integers:
        return time.searchsorted(moments, "right") - 1

    slot = np.full(len(time), -1, np.int64)
    slot[stops_of(times)] = np.arange(len(times))
    if np.count_nonzero(slot >= 0) < len(times):
        raise bad_argument("two of `times` differ only by rounding", "give each time once")
    event_stops, restart = stops_of(event_times), np.zeros(len(time), bool)
    restart[0] = restart[event_stops] = restart[stops_of(jumps)] = True
    order = np.argsort(event_stops, kind="stable")
    events = np.searchsorted(event_stops[order], np.arange(len(time) + 1))
    inputs = _pieces(instance, time, every[apart[1:]])
    # Two stops must not both be moved to one grid point.
    room = 0.49 * np.diff(time, prepend=-np.inf, append=np.inf)
    slack = np.minimum(np.minimum(room[1:], room[:-1]), _slack(start, dt, float(times[-1])))
    cell, between = _on_grid(time, start, dt, slack)
    return Schedule(times, time, cell, between, slot, events, event_parts[order], inputs, restart)


def _slack(start: float, dt: float, time: float) -> float:
    """How far off a time can be that was summed from many steps."""
    return _ROUNDING * max(abs(time), abs(start)) + min(1e-9 * dt, 1e-11 * (time - start))


def _on_grid(
    time: Array, start: float, dt: float, slack: Array | float
) -> tuple[Integers, Integers]:
    """`cell` and `between`. A stop within `slack` of a grid point is on it."""
    nearest = np.rint((time - start) / dt)
    beyond = time - (start + nearest * dt)
    return (nearest - (beyond < -slack)).astype(np.int64), (np.abs(beyond) > slack).astype(np.int64)


def _tidy(times: Array, spacing: float) -> Array:
    """Make 3*0.1 the number 0.3, so that users can select by the time that they typed."""
    largest = max(float(np.abs(times).max()), spacing)
    digits = 13 - math.ceil(math.log10(largest))
    rounded = np.round(times, digits) if 0 <= digits <= 22 else times
    tidy = np.where(np.abs(rounded - times) <= 2 * np.spacing(np.abs(times)), rounded, times)
    tidy[0] = times[0]
    return tidy


def _events(instance: Instance, start: float, dt: float, saved: Array) -> tuple[Array, Integers]:
    """Every firing within the run, by event in order of declaration.

    One that misses the start or a saved time by rounding is moved there, so that it is seen.
    """
    firings = [np.empty(0)]
    marks = np.append(start, saved)
    middles, end = (marks[1:] + marks[:-1]) / 2, saved[-1] + _slack(start, dt, saved[-1])
    for event in instance.info.events:
        names = {"time": event.time, "period": event.period, "last": event.last}
        known = {key: instance.known(name) for key, name in names.items() if name}
        values, span = {key: value for key, value in known.items() if value is not None}, event.span
        if any(not np.isfinite(v).all() or (v != v[0]).any() for v in values.values()):
            remedy = "give finite times that are the same in every regime"
            raise instance.program.fault("E206", "this event has no definite time", span, remedy)
        first = float(instance[event.time][0])
        times = np.array([first])
        if "period" in values:
            period = float(values["period"][0])
            last = min(float(values["last"][0]), end) if "last" in values else end
            if period <= 0 or (last - max(first, start)) / period > _MOST_STOPS:
                message = f"this event repeats every {period:g}"
                raise instance.program.fault(
                    "E206", message, span, "give a longer, positive period"
                )
            skipped = max(0, math.floor((start - first) / period))
            times = first + period * np.arange(
                skipped, math.floor((last - first) / period + 1e-9) + 1
            )
        nearest = marks[middles.searchsorted(times)]
        slack = np.minimum(1e-9 * dt, 1e-11 * (nearest - start))
        slack += _ROUNDING * np.maximum(np.abs(nearest), max(abs(first), abs(start)))
        times = np.where(np.abs(times - nearest) <= slack, nearest, times)
        firings.append(times[(times >= start) & (times <= saved[-1])])
    parts = np.repeat(np.arange(len(firings) - 1), [len(times) for times in firings[1:]])
    return np.concatenate(firings), parts.astype(np.int64)


def _pieces(instance: Instance, time: Array, latest: Array) -> Array:
    """`latest` is the last of the times that each stop stands for."""
    columns = [time] if instance.info.inputs else []
    for n, table in enumerate(instance.info.inputs):
        knots, values = (np.asarray(column, np.float64) for column in instance.tables[table.name])
        slopes = np.concatenate([[0], np.diff(values) / np.diff(knots), [0]])
        columns.append(instance.at(0).input(n, latest if table.kind == "steps" else time))
        columns.append(slopes[np.searchsorted(knots, latest, side="right")])
    return np.column_stack(columns) if columns else np.empty((len(time), 0))
