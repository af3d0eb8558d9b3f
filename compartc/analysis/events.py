"""The noise-free path through a model's one-off events.

A closed population never forgets a vaccination pulse or a cull, so its long run starts after them.
"""

from __future__ import annotations

import warnings
from collections.abc import Sequence

import numpy as np

from compartc.analysis.linearisation.batch import MeanField, Points
from compartc.analysis.linearisation.disease_free import Boundary
from compartc.analysis.linearisation.structure import Unanswered
from compartc.runtime.equilibria.newton import returned
from compartc.runtime.equilibria.vector_field import VectorField
from compartc.runtime.types import Array, Mask
from compartc.system.algebra import free, substitution
from compartc.system.system import TIME, Event, Expr, System

_MOST_STEPS = 50_000


def after_events(system: System, points: Points, start: Array, absent: Sequence[int]) -> Array:
    """The state after the last event, by state and point. The `absent` classes are kept empty."""
    field, x, now = MeanField(points), start, np.zeros(points.count)
    moving, times = ~np.isin(range(len(x)), absent), _times(system, points)
    for numbers in np.argsort(times, axis=1, kind="stable").T:
        due = times[range(points.count), numbers]
        x, now = _advanced(field, x, np.fmax(due - now, 0), moving), np.fmax(now, due)
        for number in np.unique(numbers):
            event, chosen = system.events[number], (numbers == number) & (due >= 0)
            states = dict(zip(system.symbols, x[..., None], strict=True))
            values = points.values(_assigned(system, event), states)[:, points.start].T
            for state, value in zip(event.assignments, values, strict=True):
                x[system.symbols.index(state), chosen] = value[chosen]
        x = returned(field, x, absent)
    return x


def require_certainty(whole: Boundary, points: Points) -> None:
    """Refuse events that act on states which noise or the regimes have moved by then."""
    system = whole.linear.system
    generic = {x: np.full((1, 1), 1 + 1 / (n + 2)) for n, x in enumerate(system.symbols)}
    for event, time in zip(system.events, _times(system, points).T, strict=True):
        assigned = _assigned(system, event)
        changes = [new - x for x, new in zip(event.assignments, assigned, strict=True)]
        read = whole.drivers(changes)
        rates = points.values([*assigned, *(whole.drift.get(x, 0) for x in read)], generic)
        noisy = any(x in column for column in whole.columns for x in read)
        if (time > 0).any() and (noisy or (np.ptp(rates, axis=1) > 0).any()):
            raise Unanswered(
                "an event has a lasting effect whose size is left to chance; set the initial "
                "values to those after it, and remove it"
            )


def _times(system: System, points: Points) -> Array:
    return points.values([event.time for event in system.events], {})[:, points.start]


def _assigned(system: System, event: Event) -> list[Expr]:
    values = list(map(substitution({TIME: event.time}), event.assignments.values()))
    if any(not system.clocks.isdisjoint(free(value)) for value in values):
        raise Unanswered("an event reads an input; replace it by a constant")
    return values


def _advanced(field: VectorField, x: Array, spans: Array, moving: Mask) -> Array:
    """Every point after its own span of time, as one banded system. NaN if that fails."""
    from scipy.integrate import ODEintWarning, odeint

    def rates(y: Array, _: float) -> Array:
        return (np.where(moving, field.limits(y.reshape(-1, len(x)).T).T, 0).T * spans).T.ravel()

    start = x.T.ravel()
    if not rates(start, 0).any():
        return x.copy()
    band, least = len(x) - 1, 1e-14 * np.abs(x[x != 0]).min(initial=1)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ODEintWarning)
        path, report = odeint(
            rates, start, [0, 1], full_output=True, ml=band, mu=band, rtol=1e-11, atol=least,
            mxstep=_MOST_STEPS,
        )  # fmt: skip
    end = path[-1].reshape(-1, len(x)).T + (0 if report["tcur"][-1] >= 1 - 1e-9 else np.nan)
    return np.asarray(np.where(field.positive[:, None], np.maximum(end, 0), end))
