"""Measures how fast a model moves, so that a step can be chosen or found too large."""

from __future__ import annotations

import math

import numpy as np

from compartc.runtime import fields
from compartc.runtime.engine.forcing import paces
from compartc.runtime.engine.worker import Saved
from compartc.runtime.features import TIME
from compartc.runtime.instance import Instance, View
from compartc.runtime.types import Array, Integers

_NUDGE = 1e-5
_DENSE_STATES, _SAMPLES, _PATHS = 24, 12, 5


def round_step(step: float) -> float:
    """The largest of 1, 2 or 5 times a power of ten that is not above `step`."""
    exponent = math.floor(math.log10(step) + 1e-9)
    digit = max(d for d in (1, 2, 5) if d * 10.0**exponent <= step * (1 + 1e-8))
    return float(f"{digit}e{exponent}")


def starting_rate(instance: Instance, t_start: float, t_end: float) -> float:
    """The fastest rate at the initial state, in any regime and at any time of the run."""

    def measure() -> float:
        places = np.arange(len(instance.active))
        moments = np.linspace(t_start, t_end, _SAMPLES if TIME in instance.features else 1)
        t, regimes = np.tile(moments, len(places)), np.repeat(places, len(moments))
        x = np.repeat(instance.initial[:, None], len(t), axis=1)
        return float(np.nan_to_num(_rates(instance, t, x, regimes), posinf=0).max())

    return instance.remembered(("rate", t_start, t_end), measure)


def first_rate(instance: Instance, t_start: float, t_end: float) -> float:
    """What is known before any run: the `starting_rate`, or the pace of a term in time."""
    return max([starting_rate(instance, t_start, t_end), *paces(instance, t_start, t_end)])


def rate_along(instance: Instance, times: Array, saved: Saved, most_times: int = _SAMPLES) -> float:
    """The fastest rate that the typical path met, judged from a sample of saved states."""
    count = len(instance.info.states)
    slots = np.unique(np.linspace(0, len(times) - 1, most_times).round().astype(int))
    x = saved.states[:count, slots, :_PATHS]
    shape = x.shape[1:]
    regimes = np.zeros(shape, int) if saved.regimes is None else saved.regimes[slots, : shape[1]]
    t = np.repeat(times[slots], shape[1])
    rates = _rates(instance, t, x.reshape(count, -1), regimes.ravel().astype(int)).reshape(shape)
    typical = np.sort(np.nan_to_num(rates, posinf=0), axis=1)[:, shape[1] // 2]
    return float(typical.max())


def _rates(instance: Instance, t: Array, x: Array, regimes: Integers) -> Array:
    """At each point: the spectral radius of the drift, or the noise's squared slope if larger."""
    finite, view = np.isfinite(x).all(axis=0), instance.at(regimes)
    x = np.where(finite, x, instance.initial[:, None])
    scale = np.abs(x).max(axis=1)
    nudge = _NUDGE * np.where(scale > 0, scale, scale[scale > 0].min(initial=1))
    noise = fields.evaluate(instance.program.code.noise_rates, view, t, x)
    with np.errstate(all="ignore"):
        drift = (_dense if len(x) <= _DENSE_STATES else _matrix_free)(view, t, x, nudge[:, None])
        return np.where(finite, np.fmax(drift, np.fmax.reduce(noise, axis=0, initial=0)), 0)


def _dense(view: View, t: Array, x: Array, nudge: Array) -> Array:
    shifts = np.column_stack([np.zeros(len(x)), np.diagflat(nudge), np.diagflat(nudge) / 16])
    values = fields.drift(view, t, x[:, None, :] + shifts[:, :, None])
    wide, close = np.split(
        np.nan_to_num(values[:, 1:] - values[:, :1], posinf=0, neginf=0), 2, axis=1
    )
    # A slope that grows as the nudge shrinks is a break or a root, which no step would resolve.
    slopes = np.where(16 * np.abs(close) > 1.3 * np.abs(wide), 0, 16 * close / nudge)
    return np.asarray(np.abs(np.linalg.eigvals(slopes.transpose(2, 0, 1))).max(axis=1))


def _matrix_free(view: View, t: Array, x: Array, nudge: Array) -> Array:
    """Power iteration on differences of the drift, for models too large for a dense Jacobian."""
    base, growth = fields.drift(view, t, x), []
    direction = np.random.default_rng(0).normal(size=x.shape)
    for _ in range(7):
        direction /= np.linalg.norm(direction, axis=0)
        direction = (fields.drift(view, t, x + nudge * direction) - base) / nudge
        growth.append(np.linalg.norm(direction, axis=0))
    return np.asarray(np.prod(growth[-4:], axis=0) ** 0.25)
