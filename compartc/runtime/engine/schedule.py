"""The times at which a run stops: to save, for an event, or at a breakpoint of a coefficient."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy.typing import NDArray

from compartc.errors import fault, warn
from compartc.runtime import fields
from compartc.runtime.engine.options import Options, bad_argument
from compartc.runtime.features import TIME
from compartc.runtime.instance import Instance
from compartc.runtime.types import Array, Integers

MOST_SAVED = 1001
_MOST_STOPS = 50_000_000
_MOST_STEPS = 1e13
_FEWEST_SAMPLES, _MOST_SAMPLES = 2**13, 2**23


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
    slack = max(1e-9 * min(dt, (end - start) or dt), 8 * math.ulp(max(abs(start), abs(end))))
    if dt < 1000 * math.ulp(max(abs(start), abs(end))):
        raise bad_argument(f"a step of {dt:g} is lost in rounding beside these times", "raise `dt`")
    event_times, event_parts = _events(instance, start - slack, end + slack)
    breaks = _breaks(instance, start, end)
    every = np.sort(np.concatenate([[start], times, event_times, breaks]))
    # Times that differ by rounding alone are one stop, and one at a grid point is on it.
    time = every[np.diff(every, prepend=-np.inf) > slack]

    def stops_of(moments: Array) -> Integers:
        return np.searchsorted(time, moments, side="right") - 1

    slot = np.full(len(time), -1, np.int64)
    slot[stops_of(times)] = np.arange(len(times))
    if np.count_nonzero(slot >= 0) < len(times):
        raise bad_argument("two of `times` differ only by rounding", "give each time once")
    nearest = np.rint((time - start) / dt)
    between = np.abs(start + nearest * dt - time) > slack
    cell = np.where(between, np.floor((time - start) / dt), nearest).astype(np.int64)
    event_stops = stops_of(event_times)
    order = np.argsort(event_stops, kind="stable")
    events = np.searchsorted(event_stops[order], np.arange(len(time) + 1))
    inputs = _pieces(instance, time, slack)
    restart = np.isin(np.arange(len(time)), [0, *event_stops, *stops_of(breaks)])
    return Schedule(
        times,
        time,
        cell,
        between.astype(np.int64),
        slot,
        events,
        event_parts[order],
        inputs,
        restart,
    )


def _tidy(times: Array, spacing: float) -> Array:
    """Make 3*0.1 the number 0.3, so that users can select by the time that they typed."""
    largest = max(float(np.abs(times).max()), spacing)
    digits = 13 - math.ceil(math.log10(largest))
    rounded = np.round(times, digits) if 0 <= digits <= 22 else times
    tidy = np.where(np.abs(rounded - times) <= 2 * np.spacing(np.abs(times)), rounded, times)
    tidy[0] = times[0]
    return tidy


def _events(instance: Instance, start: float, end: float) -> tuple[Array, Integers]:
    """Every firing within the run, by event in order of declaration."""
    firings = [np.empty(0)]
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
        firings.append(times[(times >= start) & (times <= end)])
    parts = np.repeat(np.arange(len(firings) - 1), [len(times) for times in firings[1:]])
    return np.concatenate(firings), parts.astype(np.int64)


def _pieces(instance: Instance, time: Array, slack: float) -> Array:
    columns = [time] if instance.info.inputs else []
    for n, table in enumerate(instance.info.inputs):
        knots, values = (np.asarray(column, np.float64) for column in instance.tables[table.name])
        slopes = np.concatenate([[0], np.diff(values) / np.diff(knots), [0]])
        columns.append(instance.at(0).input(n, time + (slack if table.kind == "steps" else 0)))
        columns.append(slopes[np.searchsorted(knots, time + slack, side="right")])
    return np.column_stack(columns) if columns else np.empty((len(time), 0))


def _breaks(instance: Instance, start: float, end: float) -> Array:
    """The knots of the inputs, and the times at which a condition or a floor in time changes."""
    found = np.concatenate(
        [[], *(instance.tables[table.name][0] for table in instance.info.inputs)]
    )
    found = found[(found > start) & (found < end)]
    if TIME not in instance.features or start == end:
        return found

    def search(count: int) -> Array:
        # Uneven spacing keeps a period from hiding between the samples.
        shares = (np.arange(count) + np.random.default_rng(0).random(count)) / count
        samples = np.union1d(start + (end - start) * shares, [start, *found, end])
        return np.concatenate(
            [_bisected(instance, n, samples) for n in range(len(instance.active))]
        )

    def refine() -> Array:
        count, points = _FEWEST_SAMPLES, search(_FEWEST_SAMPLES)
        while count < _MOST_SAMPLES:
            count, before = 4 * count, len(points)
            if len(points := search(count)) <= before:
                return points
        warn("the rates jump in time too often for every jump to be found. Shorten the run.")
        return points

    has_breaks = len(_signature(instance, 0, np.array([start]))) > 0
    return np.append(
        found, instance.remembered(("breakpoints", start, end), refine) if has_breaks else []
    )


def _signature(instance: Instance, place: int, t: Array) -> Array:
    nowhere = np.zeros((instance.info.rows, 1))
    return np.nan_to_num(
        fields.evaluate(instance.program.code.breakpoints, instance.at(place), t, nowhere)
    )


def _bisected(instance: Instance, place: int, samples: Array) -> Array:
    """Bisect each interval whose ends differ. Both halves are kept, so nested ones are found."""
    signature = partial(_signature, instance, place)
    low, high, found = samples[:-1], samples[1:], [np.empty(0)]
    resolution = math.ulp(max(abs(samples[0]), abs(samples[-1])))
    while len(low):
        differs = (signature(low) != signature(high)).any(axis=0)
        if np.count_nonzero(differs) > _MOST_STOPS // 10:
            remedy = "make the conditions and floors in `t` change less often"
            raise fault("E206", "the rates jump millions of times in this run", remedy=remedy)
        located = differs & (high - low <= resolution)
        found.append(high[located])
        low, high = low[differs & ~located], high[differs & ~located]
        middle = low + (high - low) / 2
        low, high = np.concatenate([low, middle]), np.concatenate([middle, high])
    return np.concatenate(found)
