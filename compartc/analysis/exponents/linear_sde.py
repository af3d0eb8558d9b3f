"""A linear equation beside the states that drive it, compiled as an ordinary model.

A repeating event scales the linear part back to length 1, and adds the logarithm of the length to
`GROWTH`. That sum over time tends to the top Lyapunov exponent (Benettin, Galgani, Giorgilli and
Strelcyn, "Lyapunov characteristic exponents for smooth dynamical systems").
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import TypeAlias

import numpy as np
import sympy as sp

from compartc.analysis.linearisation.structure import Unanswered
from compartc.calculus.terms import Channel
from compartc.compiler import compile_system
from compartc.runtime.engine import stepsize
from compartc.runtime.engine.options import read_options
from compartc.runtime.engine.worker import Saved
from compartc.runtime.instance import Instance
from compartc.runtime.program import Program
from compartc.runtime.schemes.base import choose_scheme
from compartc.runtime.settings import Settings
from compartc.runtime.simulation.plan import planned
from compartc.runtime.types import Array
from compartc.system.algebra import free, in_order
from compartc.system.system import (
    Constant,
    Event,
    Expr,
    Flow,
    Link,
    Noise,
    State,
    Symbol,
    System,
    initial_symbol,
    symbol,
)

# A channel in a form that can be hashed: its changes, and its rate.
Term: TypeAlias = tuple[tuple[tuple[Symbol, Expr], ...], Expr]

GROWTH, _PERIOD = symbol("<growth>"), symbol("<period>")


@dataclass(frozen=True)
class Layout:
    """The equations of an experiment. Every symbol in them that is not a state is a constant.

    `linear` are the rates of change of the states that are scaled back, or of `GROWTH` itself.
    `controls` have a long-run mean of zero, and are integrated beside it.
    """

    states: tuple[Symbol, ...]
    compartments: frozenset[Symbol]
    drift: tuple[Term, ...]
    noises: tuple[tuple[Term, ...], ...]
    linear: tuple[tuple[Symbol, Expr], ...]
    controls: tuple[Expr, ...] = ()

    @property
    def constants(self) -> list[Symbol]:
        """The symbols that need a value in each regime."""
        terms = (term for each in (self.drift, *self.noises) for term in each)
        used = [e for change, rate in terms for e in (rate, *(amount for _, amount in change))]
        used += [*(rate for _, rate in self.linear), *self.controls]
        return in_order(frozenset().union(*map(free, used)) - {*self.states, GROWTH})


def terms_of(channels: Iterable[Channel], states: Iterable[Symbol]) -> tuple[Term, ...]:
    """What some channels do to some states."""
    rows = set(states)
    terms = ((tuple(p for p in c.change.items() if p[0] in rows), c.rate) for c in channels)
    return tuple(term for term in terms if term[0])


class Experiment:
    """A layout with values. `slowest` is the rate at which it forgets where it started.

    It `is_orbit` if the states that drive it move without noise or regimes, as on a limit cycle.
    It `is_restless` if they have no rest to start from, so that the start may not show their pace.
    """

    def __init__(
        self,
        layout: Layout,
        constants: Mapping[Symbol, Array],
        initial: Mapping[Symbol, float],
        generator: Array,
        probabilities: Array,
        slowest: float,
        is_restless: bool = False,
    ) -> None:
        switches = tuple((int(r), int(s)) for r, s in np.argwhere(generator > 0))
        self.program = _program(layout, len(generator), switches)
        values = {x.name: tuple(value.tolist()) for x, value in constants.items()}
        fixed = {initial_symbol(x).name: value for x, value in initial.items()}
        fixed |= {_switch(r, s).name: float(generator[r, s]) for r, s in switches}
        regimes = self.program.info.regimes
        start = regimes[int(probabilities.argmax())] if regimes else None
        self.settings = Settings({**values, **fixed}, start_in=start)
        self.size, self.slowest = len(layout.states), slowest
        drivers = set(layout.states).difference(x for x, _ in layout.linear)
        shaken = {x for terms in layout.noises for change, _ in terms for x, _ in change}
        self.drivers = len(drivers)
        self.is_orbit = bool(drivers) and drivers.isdisjoint(shaken) and not switches
        self.pace = stepsize.starting_rate(Instance(self.program, self.settings), 0, 1)
        self.is_restless = is_restless
        # By step size, the fastest rate on a typical path, or if restless on any.
        self.met: dict[float, float] = {}
        self.fastest = max(self.pace, -generator.min() / 4, slowest)

    def run(self, dt: float, period: float, times: Array, paths: range, seed: int) -> Array:
        """The states, `GROWTH` and the controls, by time and path. The period divides the times."""
        settings = replace(self.settings, values={**self.settings.values, _PERIOD.name: period})
        instance = Instance(self.program, settings)
        options = read_options(
            instance.info, times=times, dt=dt, paths=paths.stop, seed=seed, scheme="splitting"
        )
        run = planned(instance, options, choose_scheme(instance, options), dt)
        saved, tally = run.compute(paths)
        if tally.failures:
            raise Unanswered("the simulated paths without infection blow up, so they have no law")
        if not paths.start:
            sample = _as_one_path(saved) if self.is_restless else saved
            count = sample.states.shape[1]
            self.met[dt] = stepsize.rate_along(instance, np.zeros(count), sample, 256)
        return saved.states


def _as_one_path(saved: Saved) -> Saved:
    regimes = None if saved.regimes is None else saved.regimes.reshape(-1, 1)
    return Saved(saved.states.reshape(len(saved.states), -1, 1), regimes)


def _switch(first: int, second: int) -> Symbol:
    return symbol(f"<switch {first} {second}>")


@lru_cache(maxsize=32)
def _program(layout: Layout, regimes: int, switches: tuple[tuple[int, int], ...]) -> Program:
    controls = {symbol(f"<control {n}>"): rate for n, rate in enumerate(layout.controls)}
    states = (*layout.states, GROWTH, *controls)
    links = tuple(Link(first, second, _switch(first, second)) for first, second in switches)
    given = (*layout.constants, *(link.value for link in links), _PERIOD)
    constants = {x: Constant("param", (sp.S.One,)) for x in given}
    constants |= {initial_symbol(x): Constant("initial", (sp.S.Zero,)) for x in states}
    flows = [Flow({}, dict(change), rate) for change, rate in layout.drift]
    flows += [Flow({}, {x: sp.S.One}, rate, "drift") for x, rate in layout.linear]
    flows += [Flow({}, {x: sp.S.One}, rate) for x, rate in controls.items()]
    noises = [
        Noise(motion, rate, targets=dict(change))
        for motion, terms in enumerate(layout.noises)
        for change, rate in terms
    ]
    scaled = [x for x, _ in layout.linear if x != GROWTH]
    length = sp.sqrt(sp.Add(*(x**2 for x in scaled)))
    rescaling = {x: x / length for x in scaled} | {GROWTH: GROWTH + sp.log(length)}
    return compile_system(
        System(
            name="linearised",
            states=tuple(
                State(x, "compartment" if x in layout.compartments else "variable") for x in states
            ),
            constants=constants,
            flows=tuple(flows),
            motions=tuple(f"W{n + 1}" for n in range(len(layout.noises))),
            noises=tuple(noises),
            regimes=tuple(f"regime{n + 1}" for n in range(regimes)) if regimes > 1 else (),
            switches=links,
            events=(Event(_PERIOD, rescaling, _PERIOD),) if scaled else (),
        )
    )
