"""Finds flows whose rate is negative, and tells them from those that are meant to run both ways.

Rates are read at some points of a run, so a flow that is negative only between them is missed.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from compartc.errors import Diagnostic
from compartc.runtime import fields
from compartc.runtime.engine.worker import Saved
from compartc.runtime.features import TIME
from compartc.runtime.generated import Arrow
from compartc.runtime.instance import Instance
from compartc.runtime.types import Array, Integers, Mask

_MOST_TIMES, _MOST_PATHS, _MOST_VALUES, _MOST_TRIED, _PROBES = 256, 4, 2**17, 16, 64
# A rate is rounding below these shares of its own largest value, and of its states over the run.
_OF_RATE, _OF_STATES = 1e-6, 1e-9


@dataclass(frozen=True)
class Points:
    """Times in order, with the states by (row, point) and the place of the regime at each."""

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
    def along(cls, instance: Instance, t_start: float, times: Array, saved: Saved) -> Points:
        """Some saved states. Rates that follow the time are also read between the saved times."""
        paths = min(saved.states.shape[2], _MOST_PATHS)
        size = paths * (len(instance.program.flow_rates.flows) + instance.info.rows)
        count = min(max(_MOST_VALUES // size, 8), _MOST_TIMES)
        t = times[:: -(len(times) // count + 1)][::-1]
        if TIME in instance.features:
            # Uneven spacing keeps a period from hiding between the samples.
            shares = (np.arange(count) + np.arange(count) * 0.618034 % 1) / count
            lowest = [at[int(np.argmin(values))] for at, values in instance.tables.values()]
            more = np.append(t_start + (times[-1] - t_start) * shares, lowest)
            t = np.union1d(t, np.clip(more, t_start, times[-1]))
        slots = np.searchsorted(times, t, side="right") - 1
        early = slots[:, None] < 0
        x = np.where(early, instance.initial_rows[:, None, None], saved.states[:, slots, :paths])
        regimes = 0 if saved.regimes is None else saved.regimes[slots, :paths]
        places = np.broadcast_to(np.where(early, instance.start, regimes), x.shape[1:])
        return cls(np.repeat(t, paths), x.reshape(len(x), -1), places.ravel().astype(np.int64))


def may_flow_back(instance: Instance) -> bool:
    """False if the signs of the constants rule it out, which spares most runs the search."""
    signs = instance.program.flow_rates.signs
    return instance.remembered("backflows", lambda: not (instance.by_regime(signs) >= 0).all())


def backflows(instance: Instance, points: Points, span: float) -> Iterator[Diagnostic]:
    """A warning for each `flow` statement that runs backwards at a point, and is not meant to."""
    flows, x, amounts = (
        instance.program.flow_rates.flows,
        points.x.copy(),
        instance.info.compartments,
    )
    # A negative amount has a warning of its own.
    x[amounts] = np.maximum(x[amounts], 0)
    rates, told = _rates(instance, points.t, x, points.places), set()
    for n in np.flatnonzero((rates < 0).any(axis=1)).tolist():
        flow, rate = flows[n], np.nan_to_num(rates[n], posinf=0, neginf=0)
        size = x[[*flow.sources, *flow.targets]].max(axis=0, initial=0)
        floor = np.maximum(_OF_RATE * np.abs(rate).max(), _OF_STATES * size / (span or 1))
        below = np.flatnonzero(rate < -floor)
        if flow.span in told or not len(below):
            continue
        below = below[:: len(below) // _MOST_TRIED + 1]
        tried = Points(points.t[below], x[:, below], points.places[below])
        wrong = below if flow.is_noisy else below[~_is_meant(instance, n, tried)]
        if len(wrong):
            told.add(flow.span)
            at = wrong[0]
            yield _warning(instance, flow, rate[at], points.t[at], points.places[at])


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
