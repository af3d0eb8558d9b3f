"""Finds flows whose rate is negative, and tells them from those that are meant to run both ways.

Rates are read at some points of a run, so a flow that is negative only between them is missed.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from compartc.errors import Diagnostic
from compartc.runtime import fields
from compartc.runtime.engine.worker import Saved, Task
from compartc.runtime.features import TIME
from compartc.runtime.generated import Arrow
from compartc.runtime.instance import Instance
from compartc.runtime.types import Array, Integers, Mask

# How many rates and states a search may hold, which keeps it to a few milliseconds.
_MOST_VALUES = 2**18
_EXTRA_TIMES, _EXTRA_PATHS, _MOST_TRIED, _PROBES = 1024, 4, 16, 64
# A rate is rounding below these shares of its own largest value, and of its states over the run.
_OF_RATE, _OF_STATES = 1e-6, 1e-9


@dataclass(frozen=True)
class Points:
    """Times, the states by (row, ...), and the places of the regimes. They broadcast together."""

    t: Array
    x: Array
    places: Integers

    @classmethod
    def at_start(cls, instance: Instance, t_start: float) -> Points:
        """The initial state, in each regime."""
        places = np.arange(len(instance.active))
        x = np.repeat(instance.initial_rows[:, None], len(places), axis=1)
        return cls(np.full(len(places), t_start), x, places)

    @classmethod
    def along(cls, task: Task, saved: Saved) -> Iterator[Points]:
        """Every saved state of as many paths as fit. Rates in time are read between them too."""
        instance, times = task.instance, task.schedule.times
        room = _MOST_VALUES // (len(instance.program.flow_rates.flows) + instance.info.rows)

        def at(t: Array, paths: int) -> Points:
            # Between the saved times, the last saved state stands in.
            slots = np.searchsorted(times, t, side="right") - 1
            x = saved.states[:, slots, :paths]
            x[:, slots < 0] = instance.initial_rows[:, None, None]
            regimes = 0 if saved.regimes is None else saved.regimes[slots, :paths]
            return cls(t[:, None], x, np.where(slots[:, None] < 0, instance.start, regimes))

        kept = _thinned(times, room)
        yield at(kept, max(room // len(kept), 1))
        if TIME in instance.features:
            yield at(_thinned(_telling_times(task), room // _EXTRA_PATHS), _EXTRA_PATHS)

    def chosen(self, numbers: Integers) -> Points:
        """Some of the points on one axis, by their numbers in row-major order."""
        shape = self.x.shape[1:]
        t = np.broadcast_to(self.t, shape).ravel()
        places = np.broadcast_to(self.places, shape).ravel()
        return Points(t[numbers], self.x.reshape(len(self.x), -1)[:, numbers], places[numbers])


def _thinned(times: Array, most: int) -> Array:
    """All the times, or else an even share of them with the last."""
    return times[:: -math.ceil(len(times) / max(most, 8))][::-1]


def _telling_times(task: Task) -> Array:
    """Each row of a table, each jump in time, a time between any two of those, and a spread."""
    stops = task.schedule.time
    jumps = np.union1d(stops[task.schedule.restart], stops[[0, -1]])
    # Uneven spacing keeps a period from hiding between the samples.
    counts = np.arange(_EXTRA_TIMES)
    spread = stops[0] + (stops[-1] - stops[0]) * (counts + counts * 0.618034 % 1) / _EXTRA_TIMES
    return np.unique(np.concatenate([jumps, (jumps[1:] + jumps[:-1]) / 2, spread]))


def may_flow_back(instance: Instance) -> bool:
    """False if the signs of the constants rule it out, which spares most runs the search."""
    signs = instance.program.flow_rates.signs
    return instance.remembered("backflows", lambda: not (instance.by_regime(signs) >= 0).all())


def backflows(instance: Instance, points: Points, span: float) -> Iterator[Diagnostic]:
    """A warning for each `flow` statement that runs backwards at a point, and is not meant to."""
    flows, amounts = instance.program.flow_rates.flows, instance.info.compartments
    # A negative amount has a warning of its own.
    if (points.x < 0).any():
        x = points.x.copy()
        x[amounts] = np.maximum(x[amounts], 0)
        points = replace(points, x=x)
    rates, told = _rates(instance, points.t, points.x, points.places), set()
    for n in np.flatnonzero((rates < 0).any(axis=tuple(range(1, rates.ndim)))).tolist():
        flow, rate = flows[n], np.nan_to_num(rates[n], posinf=0, neginf=0).ravel()
        size = points.x[[*flow.sources, *flow.targets]].max(axis=0, initial=0).ravel()
        floor = np.maximum(_OF_RATE * np.abs(rate).max(), _OF_STATES * size / (span or 1))
        below = np.flatnonzero(rate < -floor)
        if flow.span in told or not len(below):
            continue
        below = below[:: len(below) // _MOST_TRIED + 1]
        tried = points.chosen(below)
        if flow.is_noisy or not (meant := _is_meant(instance, n, tried)).all():
            told.add(flow.span)
            at = 0 if flow.is_noisy else int(meant.argmin())
            yield _warning(instance, flow, rate[below[at]], tried.t[at], tried.places[at])


def _rates(instance: Instance, t: Array, x: Array, places: Integers) -> Array:
    return fields.evaluate(instance.program.flow_rates.function, instance.at(places), t, x)


def _is_meant(instance: Instance, n: int, points: Points) -> Mask:
    """At which points a negative rate is the net of two directions.

    A reversible flow, `a*S - b*R`, runs backwards with no source and forwards with no target. Net
    growth or exchange, `r*N*(1 - N/K)`, has one side, and other amounts would turn it forwards.
    """
    flow, amounts = instance.program.flow_rates.flows[n], instance.info.compartments
    filled = points.x.copy()
    filled[amounts] = np.where(filled[amounts] > 0, filled[amounts], filled[amounts].max() or 1)
    if flow.sources and flow.targets:
        x = np.stack([points.x, filled], axis=1)
        x[flow.sources, 0], x[flow.targets, 1] = 0, 0
    else:
        sizes = np.random.default_rng(0).normal(size=(len(filled), _PROBES, 1))
        with np.errstate(over="ignore"):
            x = filled[:, None] * 10 ** (sizes * np.linspace(0.5, 6, _PROBES)[:, None])
    rate = _rates(instance, points.t, x, points.places)[n]
    if flow.sources and flow.targets:
        # A form such as `k*S*(1 - P/(K*S))` has no value without its source.
        return np.asarray(~(rate[0] >= 0) & (rate[1] > 0))
    return np.asarray((rate > 0).any(axis=0))


def _warning(instance: Instance, flow: Arrow, rate: float, t: float, place: int) -> Diagnostic:
    where = f" in the regime `{instance.regimes[place]}`" if len(instance.regimes) > 1 else ""
    message = (
        f"the flow `{flow.label}` runs backwards: its rate is {rate:.4g} at t = {t:.6g}{where}"
    )
    remedy = "stop it at zero with `max(rate, 0)`, or write each direction as a flow of its own"
    if negative := [name for name in flow.parameters if instance[name][place] < 0]:
        value = instance[negative[0]][place]
        remedy = f"`{negative[0]}` is {value:g}: check its sign, or write `drift` if that is meant"
    return Diagnostic("W106", message, flow.span, remedy)
