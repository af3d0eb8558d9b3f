"""Decides which compartments the model itself can make negative, at the current values.

`calculus.faces` derives each compartment's drift and noise where it is zero. Bounds on those prove
that it stays non-negative, and a point where they fail shows that it need not.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import compress

import numpy as np

from compartc.errors import listing, warn
from compartc.runtime import fields
from compartc.runtime.fields import Constants
from compartc.runtime.generated import Value
from compartc.runtime.instance import Instance, View
from compartc.runtime.intervals import (
    EVERYTHING,
    NON_NEGATIVE,
    Interval,
    interval,
    on_intervals,
)
from compartc.runtime.types import Array, Mask

NOT_CLIPPED = "Check the model's losses and events: nothing is clipped."

_SAMPLES = 256


@dataclass(frozen=True)
class Positivity:
    """The compartments that noise, or the drift, can take below zero, and those left undecided."""

    by_noise: tuple[str, ...]
    by_drift: tuple[str, ...]
    undecided: tuple[str, ...]

    @property
    def verdict(self) -> str:
        """Whether all compartments stay non-negative: `yes`, `no` or `undecided`."""
        return "no" if self.by_noise or self.by_drift else "undecided" if self.undecided else "yes"

    @property
    def explanation(self) -> str:
        """Why the verdict is `no`, and what to do about it."""
        causes = {
            "the noise does not vanish at zero": self.by_noise,
            "losses go on at zero": self.by_drift,
        }
        found = [
            f"{listing(names)} can go negative, since {why}"
            for why, names in causes.items()
            if names
        ]
        return (
            f"{'; '.join(found)}. That is the model's own behaviour, and nothing is clipped. "
            "To keep an amount positive, make its noise and losses proportional to it; if it may "
            "have either sign, declare it as a `variable`."
        )


def positivity(instance: Instance, t_start: float, t_end: float, noisy: bool = True) -> Positivity:
    """What holds in every regime at all times of a run, with the noise or without."""
    # The faces hold the Itô drift, which is not the noise-free one under Stratonovich's reading.
    noisy = noisy or instance.info.calculus != "ito"
    key = "positivity", t_start, t_end, noisy
    return instance.remembered(key, lambda: _decide(instance, t_start, t_end, noisy))


def warn_of_negatives(instance: Instance, states: Array, cause: str, slack: float = 0) -> None:
    """Warn of compartments that went below zero, by more than the share `slack` of their size."""
    below = {
        instance.info.states[row]: (states[row] < -slack * np.abs(states[row]).max()).any(axis=0)
        for row in instance.info.compartments
        if np.fmin.reduce(states[row], axis=None) < 0
    }
    names = [name for name, paths in below.items() if paths.any()]
    if names:
        paths = np.any(list(below.values()), axis=0)
        warn(f"{listing(names)} went negative on {paths.sum():,} of {len(paths):,} paths. {cause}")


def stays_non_negative(
    instance: Instance, regimes: Sequence[Constants], t_start: float, t_end: float, noisy: bool
) -> Mask:
    """The compartments that provably do. If constants are arrays, their axes follow."""
    info, amounts = instance.info, list(instance.info.compartments)
    bounded = on_intervals(instance.program.code.faces)
    safe: dict[int, Mask | np.bool_] = dict.fromkeys(amounts, np.True_)
    # Each proof assumes that the others stay non-negative, so one failure can undo another.
    while True:
        x, before = [EVERYTHING] * info.rows, dict(safe)
        for row, sure in safe.items():
            x[row] = (
                NON_NEGATIVE if sure.all() else Interval(np.where(sure, 0, -np.inf)[()], np.inf)
            )
        for view in regimes:
            with np.errstate(all="ignore"):
                found = bounded(_Bounds(instance, view), Interval(t_start, t_end), x)
            bounds = [*map(interval, found)]
            faults = [*zip(amounts, (b.low < 0 for b in bounds[::2]), strict=False)]
            faults += zip(
                info.assigned, (b.low < 0 for b in bounds[2 * len(amounts) :]), strict=True
            )
            if noisy:
                faults += zip(amounts, (b.high > 0 for b in bounds[1::2]), strict=False)
            for row, fault in faults:
                if row in safe and np.any(fault):
                    safe[row] = safe[row] & np.logical_not(fault)
        if all(safe[row] is before[row] or (safe[row] == before[row]).all() for row in amounts):
            return np.array(np.broadcast_arrays(*safe.values()), bool)


def _decide(instance: Instance, t_start: float, t_end: float, noisy: bool) -> Positivity:
    program, amounts = instance.program, instance.info.compartments
    regimes = [View(instance, place, lenient=True) for place in range(len(instance.active))]
    safe = set(compress(amounts, stays_non_negative(instance, regimes, t_start, t_end, noisy)))
    if len(safe) == len(amounts):
        return Positivity((), (), ())
    least = _sampled(instance, t_start, t_end)
    least[1 : 2 * len(amounts) : 2] *= noisy
    doubtful = [
        (program.info.states[row], least[2 * n : 2 * n + 2])
        for n, row in enumerate(amounts)
        if row not in safe
    ]
    return Positivity(
        by_noise=tuple(name for name, (_, noise) in doubtful if (noise > 0).any()),
        by_drift=tuple(name for name, (drift, _) in doubtful if (drift < 0).any()),
        undecided=tuple(
            name for name, (drift, noise) in doubtful if not ((noise > 0) | (drift < 0)).any()
        ),
    )


def _sampled(instance: Instance, t_start: float, t_end: float) -> Array:
    """The faces at scattered states, on a logarithmic scale about the initial ones."""
    draws, rows = np.random.default_rng(0), instance.info.rows
    sizes = np.resize(np.where(instance.initial != 0, instance.initial, 1), rows)
    x = sizes[:, None] * np.exp(draws.normal(size=(rows, _SAMPLES)) * np.linspace(0, 4, _SAMPLES))
    view = instance.at(np.arange(_SAMPLES) % len(instance.active))
    return fields.evaluate(
        instance.program.code.faces, view, draws.uniform(t_start, t_end, _SAMPLES), x
    )


class _Bounds(dict[str, Value]):
    """The constants of one regime, with each input as the interval of its values."""

    def __init__(self, instance: Instance, view: Constants) -> None:
        self.instance, self.view = instance, view

    def __missing__(self, name: str) -> Value:
        return self.view[name]

    def input(self, number: int, t: Interval) -> Interval:
        values = self.instance.tables[self.instance.info.inputs[number].name][1]
        return Interval(min(values), max(values))
