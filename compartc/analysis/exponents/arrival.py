"""Where the states that drive the infection end up, from the model's own start and first regime.

Unless their equations show that the start is forgotten, many paths are followed until they settle.
The typical one and those that lie farthest out are handed on, so that a rate that depends on chance
shows as a gap between them. Some of the paths have more noise, added in Stratonovich's sense, and
longer stays. They can reach just what the true paths can (Stroock and Varadhan, "On the support of
diffusion processes with applications to the strong maximum principle"), but they cross a barrier in
a run that the true paths would cross only long after it.
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cached_property

import numpy as np
import sympy as sp

from compartc.analysis.exponents.linear_sde import Experiment, Layout, Start, gap, terms_of
from compartc.analysis.exponents.monte_carlo import LAST_BUDGET, STEP
from compartc.analysis.linearisation.disease_free import Case
from compartc.analysis.linearisation.structure import Unanswered
from compartc.analysis.linearisation.system import Block
from compartc.analysis.stationary import moments
from compartc.calculus.derivatives import partial
from compartc.calculus.terms import Channel
from compartc.runtime.types import Array, Integers, Mask
from compartc.system.system import Expr, Symbol, symbol

_ROOT_OF_HEAT, _HEAT = symbol("<root of heat>"), 3.0
# The length of the run, in the slowest time scale and in the mean time for regimes to be left.
_SETTLING, _LEAVING = 48, 10
_FEWEST_PATHS, _MOST_PATHS, _EFFORT, _WATCHED = 64, 1024, 1e7, 2


class Drivers:
    """The `random` states that some rates depend on, at the one point of a case."""

    def __init__(self, case: Case, rates: Sequence[Expr]) -> None:
        self.case, self.random = case, case.random(rates)
        self._start = dict(zip(case.linear.system.symbols, case.start[0].tolist(), strict=True))
        self._law, self._generator = case.points.probabilities[0], case.points.generator[0]
        self._forgets = all(list(map(self._has_one_law, self.random)))

    @property
    def is_restless(self) -> bool:
        """Whether the paths may circle, and not keep near the centre."""
        values = np.linalg.eigvals(self._slopes(self._law))
        repels = (values.real >= -1e-9 * np.abs(values)) & (values != 0)
        return not self._forgets and bool(np.isnan(self.case.rest).any() or repels.any())

    def is_stable(self, law: Array) -> bool:
        """Whether the centre attracts, with some law of the regimes."""
        return bool(
            (np.linalg.eigvals(self._slopes(law)).real < -1e-9 * self.relaxation(law)).all()
        )

    def relaxation(self, law: Array) -> float:
        """The slowest rate at which the random states forget, with some law of the regimes."""
        return _slowest(self._slopes(law))

    def starts(self, seed: int) -> list[Start]:
        """Where to start in the long run. The first is typical, and none means that any will do."""
        if self._forgets:
            return []
        own = Start({x: self._start[x] for x in self.random}, self.case.points.start)
        is_noisy = any(x in column for column in self.case.boundary.columns for x in self.random)
        is_random = is_noisy or np.count_nonzero(self._law) > 1
        if not (is_random or self._is_passing):
            return [own]
        plain, span = self._experiment(own), self._span()
        dt, count = self._effort(plain, span)

        def ends(trial: Experiment, start: Start, paths: int) -> tuple[Array, Integers]:
            saved = trial.follow(start, dt, span, np.array([0.5, 1]) * span, range(paths), seed)[1]
            last = np.zeros(paths, int) if saved.regimes is None else saved.regimes[-1].astype(int)
            return saved.states[: len(self.random)], last

        def at(states: Array, regimes: Integers, path: int) -> Start:
            values = zip(self.random, states[:, -1, path].tolist(), strict=True)
            return Start(dict(values), int(regimes[path]))

        states, regimes = ends(plain, own, count)
        found = [at(states, regimes, _typical(states[:, -1]))]
        with suppress(Unanswered):  # More noise may be more than the step can bear.
            if is_random:
                hot, last = ends(self._heated(plain), own, count)
                states, regimes = np.dstack([states, hot]), np.append(regimes, last)
        for path in _outermost(states, self._law[regimes] > 0):
            start = at(states, regimes, path)
            if path >= count:
                cooled, last = ends(plain, start, 16)
                start = at(cooled, last, _typical(cooled[:, -1]))
            if not any(_is_near(start, other) for other in found):
                found.append(start)
        return found

    @cached_property
    def _is_passing(self) -> bool:
        """Whether the first regime is one that is left for good."""
        return not self._law[self.case.points.start]

    def _has_one_law(self, x: Symbol) -> bool:
        """Whether the moment equations show it. A state of either sign needs its square too."""
        first, second = (moments.mean(self.case, x**n) for n in (1, 2))
        if not first or not second or first.error[0] != 0:
            return False
        if np.isnan(first.value[0]) and first.notes:
            raise Unanswered(first.notes[0])
        known = first if x in self.case.linear.system.compartments else second
        return bool(np.isfinite(known.value[0]))

    def _slopes(self, law: Array) -> Array:
        return np.asarray(np.tensordot(law, self._slopes_by_regime, 1))

    @cached_property
    def _slopes_by_regime(self) -> Array:
        return _slopes(self.case, self.random)

    def _span(self) -> float:
        """The time in which the regimes that pass have passed, and the states have settled."""
        slowest, passing = (
            min(self.relaxation(self._law), gap(self._generator, self._law)),
            self._law == 0,
        )
        if not self._is_passing:
            return _SETTLING / (slowest if slowest < np.inf else 1.0)
        stays = np.linalg.solve(-self._generator[np.ix_(passing, passing)], np.ones(passing.sum()))
        return float(_SETTLING / slowest + _LEAVING * stays.max())

    def _effort(self, plain: Experiment, span: float) -> tuple[float, int]:
        """The step and the number of paths."""
        size, longest = len(self.random), STEP / max(plain.fastest, _SETTLING / span)
        if span / longest * size * _FEWEST_PATHS > LAST_BUDGET / 2:
            what = "leave the first regime" if self._is_passing else "settle"
            raise Unanswered(
                f"without infection the paths take too long to {what} for a simulation to follow "
                "them; start from the values and the regime that they reach"
            )
        dt = min(max(span * size * _MOST_PATHS / _EFFORT, longest / 8), longest)
        blocks = math.ceil(_EFFORT * dt / (span * size * _FEWEST_PATHS))
        return dt, min(blocks * _FEWEST_PATHS, _MOST_PATHS)

    def _experiment(self, own: Start) -> Experiment:
        """The states alone, with every regime at its own values."""
        case, boundary, states, extra = self.case, self.case.boundary, self.random, []
        for column in boundary.columns:
            for x in set(states).intersection(column):
                pull = sp.Add(*(column[y] * partial(y)(column[x]) for y in states if y in column))
                extra += [Channel({x: sp.S.One}, (_ROOT_OF_HEAT**2 - 1) * pull / 2)] * (pull != 0)
        noises = ([Channel(c.change, _ROOT_OF_HEAT * c.rate) for c in cs] for cs in boundary.noises)
        layout = Layout(
            states,
            case.linear.system.compartments.intersection(states),
            terms_of(boundary.flows + boundary.corrections + sorted(extra, key=str), states),
            tuple(filter(None, (terms_of(channels, states) for channels in noises))),
            (),
        )
        ones, given = np.ones(len(self._law)), case.centre | {_ROOT_OF_HEAT: np.ones((1, 1))}
        constants = {
            x: ones * (given[x] if x in given else case.points[x.name])[0] for x in layout.constants
        }
        # With the regimes weighted alike, the step suits each of them and no clock is slowed much.
        law = ones / len(ones) if self._is_passing else self._law
        return Experiment(layout, constants, {}, self._generator, law, 0.0, starts=[own])

    def _heated(self, plain: Experiment) -> Experiment:
        heat = {_ROOT_OF_HEAT: np.full(len(self._law), math.sqrt(_HEAT))}
        generator = self._generator / np.where(self._law > 0, _HEAT, 1)[:, None]
        return replace(plain, constants={**plain.constants, **heat}, generator=generator)


def _slopes(case: Case, states: Block) -> Array:
    """By regime, how the distance from the centre grows in logarithms."""

    def of(vector: Mapping[Symbol, Expr]) -> Array:
        entries = {
            (row, x): partial(x)(vector[row]) for row in states if row in vector for x in states
        }
        return np.asarray(np.nan_to_num(case.dense(entries, states)[0], posinf=0, neginf=0))

    boundary = case.boundary
    spread = sum(of(column) ** 2 for column in boundary.columns) * np.eye(len(states)) / 2
    return np.asarray(of(boundary.drift) - spread)


def _slowest(slopes: Array) -> float:
    values = np.linalg.eigvals(slopes)
    # An undamped oscillation is averaged out within a few of its periods.
    damping = np.maximum(np.abs(values.real), 0.01 * np.abs(values))
    return float(damping[damping > 1e-10 * damping.max(initial=0)].min(initial=np.inf))


def _typical(states: Array) -> int:
    """The path whose states are nearest to the middle in rank."""
    ranks = states.argsort(axis=1).argsort(axis=1)
    return int(np.abs(ranks - states.shape[1] / 2).max(axis=0).argmin())


def _outermost(states: Array, allowed: Mask) -> list[int]:
    """The lowest and the highest path in the states that remember most from halfway to the end."""
    paths = np.flatnonzero(allowed)
    centred = states[..., paths] - states[..., paths].mean(axis=2, keepdims=True)
    spread = (centred**2).mean(axis=(1, 2))
    memory = np.abs(centred.prod(axis=1).mean(axis=1)) / np.where(spread > 0, spread, np.inf)
    watched = states[np.argsort(-memory, kind="stable")[:_WATCHED], -1][:, paths]
    return list(dict.fromkeys(paths[[*watched.argmin(axis=1), *watched.argmax(axis=1)]].tolist()))


def _is_near(first: Start, second: Start) -> bool:
    return all(math.isclose(v, second.states[x], rel_tol=1e-6) for x, v in first.states.items())
