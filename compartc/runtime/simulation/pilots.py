"""Where pilot paths are looked at, and how they are led to regimes that few paths meet."""

from __future__ import annotations

import math

import numpy as np

from compartc.runtime.engine.breaks import breaks
from compartc.runtime.engine.options import Options
from compartc.runtime.engine.schedule import make_schedule, step_count
from compartc.runtime.instance import Instance
from compartc.runtime.types import Array

_JUMPS, _FIRINGS = 16, 8
# In steps: how long before an event the states are saved, and the least gap between saved times.
_BEFORE, _CLOSEST = 0.01, 0.004
# Entries into a regime on one path: below the first it counts as never met, and below the second
# the pilots may miss it.
_NEVER, _SELDOM = 1e-9, 0.5


def pilot_times(instance: Instance, options: Options, step: float, count: int) -> Array:
    """About `count` points of the grid that keep time with no cycle, and more after a start.

    Both sides of each event are among them, if there are no more than `count` events.
    """
    start, end, steps = options.t_start, options.t_end, step_count(options.span, step)
    shares = (np.arange(count) + np.random.default_rng(0).random(count)) / count
    early = 2.0 ** np.arange(math.log2(steps / count))
    jumps, (every, some) = breaks(instance, start, end), _firings(instance, options, step)
    firings = every if len(every) <= count else some
    after = np.ceil((jumps[:: len(jumps) // _JUMPS + 1] - start) / step)
    # An event starts the states afresh, so they are followed as closely as from the start.
    anew = np.ceil((some - start) / step)[:, None] + early[::2]
    cells = np.concatenate([np.floor(steps * shares), early, after, anew.ravel()])
    grid = start + step * cells[cells < steps - 1]
    times = np.unique(np.concatenate([grid, firings, firings - _BEFORE * step, [end]]))
    apart = np.diff(times, append=math.inf) > _CLOSEST * step
    return np.append(start, times[apart & (times > start + _CLOSEST * min(step, end - start))])


def _firings(instance: Instance, options: Options, step: float) -> tuple[Array, Array]:
    """All times of events, and a few: each one's first and a spread, with those that follow."""
    if not instance.info.events:
        return np.empty(0), np.empty(0)
    schedule = make_schedule(instance, options, step, np.array([options.t_end]))
    each = np.repeat(schedule.time, np.diff(schedule.events))
    times = np.unique(each)
    firsts = np.unique(each[np.unique(schedule.event_parts, return_index=True)[1]])
    chosen = np.concatenate([x[:: len(x) // _FIRINGS + 1] for x in (firsts, times)])
    following = times[np.minimum(times.searchsorted(chosen) + 1, len(times) - 1)]
    return times, np.union1d(chosen, following)


def hastened(instance: Instance, span: float) -> Array | None:
    """A generator that enters the rare regimes about once in a span, or None if none is rare.

    A regime is left as quickly as before, unless that is for another rare one.
    """
    if len(instance.active) == 1:
        return None
    generator = instance.generator
    entries = _entries(generator, instance.start, span)
    rare = (entries > _NEVER) & (entries < _SELDOM)
    rare[instance.start] = False
    if not rare.any():
        return None
    # A regime behind another rare one gains from both factors, so they are found by turns.
    for place in sorted(np.flatnonzero(rare), key=lambda n: -entries[n]):
        rates = generator - np.diag(generator.diagonal())
        rates[:, place] *= 1 / np.clip(_entries(generator, instance.start, span)[place], _NEVER, 1)
        generator = rates - np.diag(rates.sum(axis=1))
    return generator


def _entries(generator: Array, start: int, span: float) -> Array:
    """How often a path is expected to enter each regime, if its span is exponential."""
    size = len(generator)
    stays = np.linalg.solve(np.eye(size) / span - generator.T, np.eye(size)[start])
    return np.asarray(stays @ (generator - np.diag(generator.diagonal())))
