"""Monte Carlo estimates of a growth rate, with Richardson extrapolation and control variates.

Paths are independent, so their spread gives the sampling error. A second run with four times the
step measures the step's bias, and the two halves of each path show a start that is not forgotten.
On an orbit all paths would be one, so the stretches of one long path stand in for them.
Effort is counted in steps and not in seconds, so that a seed fixes the result.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from compartc.analysis.exponents.linear_sde import Experiment
from compartc.analysis.exponents.stationarity import fading, has_no_law
from compartc.analysis.linearisation.structure import Unanswered
from compartc.runtime.types import Array

# The step as a share of the fastest time scale, and the burn-in in units of the slowest.
_STEP, _BURN_IN = 0.125, 8.0
_COARSE, _PERIOD, _PHASES, _DISTINCT = 4, 128, 64, 0.02
_LEAST_BURN_IN, _MOST_BURN_IN, _MOST_WAITS = 8 * _PERIOD, 8192 * _PERIOD, 2
# In steps of one state. The second budget is spent only while the error is above the promised.
_PILOT, _BUDGET, _LAST_BUDGET = 1.5e7, 5e8, 2.5e9
# How much more a step costs on a lone path, which is not vectorised.
_LONE = 8
_PROMISED_SHARE, _PROMISED, _FINEST = 0.01, 0.002, 2e-5


class Sample(NamedTuple):
    """A growth rate, its standard error, what the user should know, and the drivers that fade."""

    value: float
    error: float
    notes: list[str]
    fading: tuple[int, ...] = ()


@dataclass(frozen=True)
class _Design:
    """The step, the burn-in in steps, and the number of paths. Four burn-ins are averaged over."""

    dt: float
    burn_in: int
    paths: int

    def cost(self, experiment: Experiment) -> float:
        steps = 5 * self.burn_in * self.paths * (1 + 1 / _COARSE)
        return steps * (experiment.size + 1) * (_LONE if experiment.is_orbit else 1)


class _Errors(NamedTuple):
    sampling: float
    step: float
    start: float


class Sampler:
    """Aims at a standard error of some `share` of the rate, or a small one where that is near 0.

    It keeps its last design while that serves, so that nearby points use the same random numbers.
    """

    def __init__(self, seed: int, share: float = 0.003) -> None:
        self.seed, self.share = seed, share
        self._designs: dict[object, _Design] = {}

    def growth(self, experiment: Experiment, offset: float = 0.0) -> Sample:
        """The rate at which the experiment's `GROWTH` rises, plus a known `offset`."""
        design, spent, waits = self._first_design(experiment), 0.0, 0
        least = min(_PROMISED / 2, self.share * experiment.pace / 3)
        runs = self._runs(experiment, design, 0)
        while True:
            value, errors = _judged(runs[:, experiment.size :], design)
            value, error, spent = (
                value + offset,
                math.hypot(*errors),
                spent + design.cost(experiment),
            )
            goal = max(self.share * abs(value), least)
            promised = error <= max(_PROMISED_SHARE * abs(value), _PROMISED)
            room = (_BUDGET if promised else _LAST_BUDGET) - spent
            spreading = has_no_law(experiment, runs[0, : experiment.drivers])
            # The scheme cuts up a step that is too long, and then both runs have the same bias.
            limit = _STEP if experiment.is_restless else 3 * _STEP
            if rough := not spreading and design.dt * experiment.met.get(design.dt, 0) > limit:
                errors, room = errors._replace(step=math.inf), _LAST_BUDGET - spent
            elif error <= goal and not spreading:
                break
            better = _improved(design, errors, spreading, goal, room / design.cost(experiment))
            waits += spreading
            if better.cost(experiment) > room or better == design or waits > _MOST_WAITS:
                break
            if (better.dt, better.burn_in) == (design.dt, design.burn_in):
                runs = np.concatenate([runs, self._runs(experiment, better, design.paths)], axis=-1)
            else:
                runs = self._runs(experiment, better, 0)
            design = better
        if spreading:
            raise Unanswered("the simulated states without infection reach no stationary law")
        self._designs[experiment.program] = design
        notes = []
        if rough or design.burn_in * design.dt * experiment.slowest < _BURN_IN / 4:
            notes.append(
                "the model's time scales lie too far apart for a simulation to follow them all, "
                "so the error of the estimate may be larger than stated"
            )
        # However small the scatter, two step sizes cannot vouch for more digits than this.
        finest = _FINEST * max(abs(value), experiment.pace * experiment.is_orbit)
        gone = () if experiment.is_orbit else fading(runs[0, : experiment.drivers])
        return Sample(value, max(error, finest), notes, gone)

    def _first_design(self, experiment: Experiment) -> _Design:
        dt = 2.0 ** math.floor(math.log2(_STEP / experiment.fastest))
        burn_in = _BURN_IN / experiment.slowest
        last = self._designs.get(experiment.program)
        if last and dt / 8 <= last.dt <= 2 * dt and last.dt * last.burn_in >= burn_in / 2:
            return last
        steps = 2 ** math.ceil(math.log2(burn_in / dt))
        design = _Design(dt, min(max(steps, _LEAST_BURN_IN), _MOST_BURN_IN), 64)
        while design.cost(experiment) > _LAST_BUDGET and design.burn_in > _LEAST_BURN_IN:
            design = replace(design, burn_in=design.burn_in // 2)
        return replace(design, paths=64 * math.ceil(_PILOT / design.cost(experiment)))

    def _runs(self, experiment: Experiment, design: _Design, first: int) -> Array:
        """By step size, state, time and path."""
        unit, period = design.dt * design.burn_in, _PERIOD * design.dt
        times, paths = unit * np.array([1, 3, 5]), range(first, design.paths)
        if experiment.is_orbit:
            times, paths = unit * np.arange(4, 4 * design.paths + 5, 2), range(1)
        elif experiment.is_restless:
            before = np.arange(-_PHASES, 0) / (2 * _PHASES)
            times = unit * np.concatenate([1 + before, [1, 3], 5 + before, [5]])
        steps = {design.dt: self.seed, _COARSE * design.dt: self.seed ^ 1}
        runs = np.array([experiment.run(dt, period, times, paths, s) for dt, s in steps.items()])
        if experiment.is_orbit:
            return runs[:, :, np.arange(3)[:, None] + 2 * np.arange(first, design.paths), 0]
        return _staggered(runs, experiment.drivers) if experiment.is_restless else runs


def _staggered(runs: Array, drivers: int) -> Array:
    """The usual three times, with each path's drivers read at a moment of its own before the ends.

    Weak noise leaves all paths at one phase of a cycle, which would look like a trend.
    """
    kept, path = runs[:, :, [_PHASES, _PHASES + 1, -1]], np.arange(runs.shape[-1])
    kept[:, :drivers, 0] = runs[:, :drivers, path % _PHASES, path]
    kept[:, :drivers, 2] = runs[:, :drivers, -2 - (path + path // _PHASES) % _PHASES, path]
    return kept


def _judged(integrals: Array, design: _Design) -> tuple[float, _Errors]:
    """Richardson's extrapolation for a scheme of order 2, with the parts of its error."""
    halves = np.diff(integrals, axis=2) / (2 * design.burn_in * design.dt)
    fine, coarse = halves.mean(axis=2)
    correction = (fine - coarse) / (_COARSE**2 - 1)
    weights, sampling = _controlled(fine + correction)
    trend = weights @ (halves[0, :, 1] - halves[0, :, 0])
    moving = abs(trend.mean()) > 3.5 * trend.std(ddof=1) / math.sqrt(len(trend))
    # Half as much again as the correction, since a rough or stiff model has a lower order.
    step = 1.5 * abs(np.mean(weights @ correction))
    errors = _Errors(sampling, float(step), float(abs(trend.mean()) * moving))
    return float(np.mean(weights @ (fine + correction))), errors


def _controlled(means: Array) -> tuple[Array, float]:
    """Regress the growth of each path on its controls.

    Gives the weights of the combination that varies least, and the standard error of its mean.
    """
    growth, controls, paths = means[0], means[1:], means.shape[1]
    centre, spread = controls.mean(axis=1), controls.std(axis=1) + 1e-300
    left, sizes, right = np.linalg.svd((controls - centre[:, None]) / spread[:, None], False)
    # Controls that nearly repeat each other would magnify their own step bias.
    kept = sizes > _DISTINCT * math.sqrt(paths)
    inverse = left[:, kept] / sizes[kept] / spread[:, None]
    weights = np.append(1, -inverse @ right[kept] @ growth)
    variance = (weights @ means).var(ddof=1 + np.count_nonzero(kept))
    return weights, math.sqrt(variance * (1 / paths + np.sum((centre @ inverse) ** 2)))


def _improved(
    design: _Design, errors: _Errors, spreading: bool, goal: float, room: float
) -> _Design:
    """A design that lessens the largest error, at no more than `room` times the cost if it can."""
    if spreading or errors.start == max(errors):
        return replace(design, burn_in=min(4 * design.burn_in, _MOST_BURN_IN))
    if errors.step == max(errors):
        return replace(design, dt=design.dt / 2, burn_in=2 * design.burn_in)
    factor = min(max(1.3 * (errors.sampling / goal) ** 2, 2), 16, max(0.95 * room, 1.5))
    return replace(design, paths=64 * round(design.paths * factor / 64))
