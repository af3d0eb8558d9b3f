"""Exact SIR outbreaks, saved daily, beside rebop, libRoadRunner and the numba loop."""

from collections.abc import Callable, Iterator
from functools import partial
from tempfile import TemporaryDirectory

import numpy as np
import rebop
import roadrunner

import compartc
from benchmarks.bench_ssa_tau import BETA, GAMMA, PEOPLE, SEEDED, SIR, by_hand
from benchmarks.measure import Row
from benchmarks.peers.contest import Entrant, agreement, race, sbml_file

DAYS = 160
TIMES = np.arange(DAYS + 1.0)
COMPARED_DAYS = [15, 30, 45, 80]
PATHS = 1000

# From a number of paths to S and I: paths by times by 2.
Simulator = Callable[[int], np.ndarray]


def by_rebop() -> Simulator:
    """rebop's Rust core. Its public `run` wraps each path in a Dataset, which costs far more."""
    system = rebop.Gillespie()
    system.add_reaction(BETA / PEOPLE, ["S", "I"], ["I", "I"])
    system.add_reaction(GAMMA, ["I"], [])
    system.gillespie.set_init({"S": PEOPLE - SEEDED, "I": SEEDED})
    run = partial(system.gillespie.run, DAYS, DAYS, params={}, sparse=False, var_names=None)

    def simulate(paths: int) -> np.ndarray:
        counts = (run(seed=path)[1] for path in range(paths))
        return np.array([(path["S"], path["I"]) for path in counts]).swapaxes(1, 2)

    return simulate


def by_roadrunner(model: compartc.Model) -> Simulator:
    """libRoadRunner's direct method, saving on the grid and not at every jump."""
    with TemporaryDirectory() as folder:
        runner = roadrunner.RoadRunner(sbml_file(model, folder))
    runner.setIntegrator("gillespie")
    runner.integrator.variable_step_size = False
    runner.integrator.seed = 1
    runner.timeCourseSelections = ["S", "I"]

    def path() -> np.ndarray:
        runner.reset()
        return np.array(runner.simulate(0, DAYS, len(TIMES)))

    return lambda paths: np.array([path() for _ in range(paths)])


def rows() -> Iterator[Row]:
    """Times for a jump in an ensemble, and for a call that makes one outbreak."""
    model = compartc.loads(SIR)

    def ours(paths: int) -> np.ndarray:
        data = model.simulate(times=TIMES, paths=paths, seed=1, scheme="ssa", threads=1)
        return np.dstack([data["S"].values, data["I"].values])

    simulators = {
        "compartc": ours,
        "the numba loop": partial(by_hand, np.random.default_rng(1), BETA / PEOPLE, GAMMA, TIMES),
        "rebop's core": by_rebop(),
        "libRoadRunner": by_roadrunner(model),
    }
    samples = {name: simulate(PATHS) for name, simulate in simulators.items()}
    many, one = [], []
    for name, simulate in simulators.items():
        susceptible, infected = samples[name][:, -1].T
        jumps = (2 * (PEOPLE - SEEDED - susceptible) + SEEDED - infected).sum()
        many.append(Entrant(name, partial(simulate, PATHS), float(jumps)))
        one.append(Entrant(name, partial(simulate, 1)))

    yield from race(f"A jump in {PATHS:,} outbreaks among {PEOPLE:,}", "ns", many, repeats=3)
    compared = {name: s[:, COMPARED_DAYS].reshape(PATHS, -1) for name, s in samples.items()}
    mine = compared.pop("compartc")
    for name, theirs in compared.items():
        yield agreement(name, mine, theirs)
    yield from race("A call for one outbreak", "ms", one, repeats=20)
