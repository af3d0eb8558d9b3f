"""`staged_hiv` without noise, beside libRoadRunner's CVODE and heyoka's Taylor method."""

from collections.abc import Iterator
from functools import partial
from tempfile import TemporaryDirectory

import heyoka
import numpy as np
import roadrunner
from scipy.integrate import solve_ivp

from benchmarks.measure import Row, process_time
from benchmarks.peers import staged
from benchmarks.peers.contest import Entrant, race, sbml_file

T_END = 100
TIMES = np.arange(T_END + 1.0)
RTOL, ATOL = 1e-9, 1e-12
MOST_ERROR = 1e-6
# heyoka's tolerance is absolute for states below 1, so small ones have fewer digits.
MOST_GAP = 1e-4
SWEPT = np.linspace(1, 9, 1024)

# Whole programs, each given its model's file.
OUR_SCRIPT = f"""import sys, compartc
compartc.load(sys.argv[1]).using(hold="high").simulate({T_END}, save_every=1, scheme="ode")"""
THEIR_SCRIPT = f"""import sys, roadrunner
roadrunner.RoadRunner(sys.argv[1]).simulate(0, {T_END}, {len(TIMES)})"""


def solves(file: str) -> Iterator[Row]:
    """The time for a solve once the model is loaded, and each program's error."""
    model, runner = staged.model(), roadrunner.RoadRunner(file)
    runner.integrator.relative_tolerance, runner.integrator.absolute_tolerance = RTOL, ATOL

    def ours() -> np.ndarray:
        data = model.simulate(times=TIMES, scheme="ode", rtol=RTOL, atol=ATOL, threads=1)
        return staged.states(data)[0]

    def theirs() -> np.ndarray:
        runner.reset()
        return np.array(runner.simulate(0, T_END, len(TIMES)))[:, 1:]

    entrants = [Entrant("compartc", ours), Entrant("libRoadRunner", theirs, target=1)]
    yield from race(f"A solve to t = {T_END} at rtol {RTOL:g}", "ms", entrants, repeats=20)
    exact = solve_ivp(
        staged.drift, (0, T_END), staged.INITIAL, "DOP853", TIMES, rtol=1e-13, atol=1e-16
    ).y.T
    for entrant in entrants:
        error = float(np.abs(entrant.run() / exact - 1).max())
        if not error <= MOST_ERROR:
            raise SystemExit(f"The solution of {entrant.name} is off by {error:.1e} of its value.")
        yield Row(f"  largest relative error of {entrant.name}", error, "", at_most=MOST_ERROR)


def sweeps(file: str) -> Iterator[Row]:
    """The same solve at many values of `r`, each saved at every one of the times."""
    model, runner = staged.model(), roadrunner.RoadRunner(file)
    runner.integrator.relative_tolerance, runner.integrator.absolute_tolerance = RTOL, ATOL
    states, size = heyoka.make_vars(*"sabcd"), 2 * heyoka.recommended_simd_size()
    start = np.repeat(staged.INITIAL[:, None], size, axis=1)
    system = list(zip(states, staged.drift(0, states, heyoka.par[0]), strict=True))
    loose, tight = (heyoka.taylor_adaptive_batch(system, start, tol=x) for x in (RTOL, ATOL))
    grid = np.repeat(TIMES[:, None], size, axis=1)

    def ours():
        options = {"scheme": "ode", "rtol": RTOL, "atol": ATOL, "threads": 1, "quantiles": []}
        return model.sweep({"r": SWEPT}, of="summary", times=TIMES, **options)

    def one_by_one() -> np.ndarray:
        found = np.empty((len(SWEPT), len(TIMES), 5))
        for n, r in enumerate(SWEPT):
            runner.reset()
            runner["r"] = r
            found[n] = runner.simulate(0, T_END, len(TIMES))[:, 1:]
        return found

    def in_batches(taylor) -> np.ndarray:
        found = np.empty((len(SWEPT), len(TIMES), 5))
        for first in range(0, len(SWEPT), size):
            taylor.set_time(0.0)
            taylor.state[:], taylor.pars[0] = start, SWEPT[first : first + size]
            found[first : first + size] = taylor.propagate_grid(grid)[-1].transpose(2, 0, 1)
        return found

    entrants = [
        Entrant("compartc", ours),
        Entrant("libRoadRunner", one_by_one, target=10),
        Entrant(f"heyoka in batches, at {RTOL:g}", partial(in_batches, loose)),
        Entrant(f"heyoka in batches, at {ATOL:g}", partial(in_batches, tight)),
    ]
    yield from race(f"A sweep of {len(SWEPT):,} such solves", "ms", entrants)
    mine = staged.states(ours().sel(statistic="mean"))
    for entrant in entrants[1:]:
        gap = float(np.abs(entrant.run() / mine - 1).max())
        if not gap <= MOST_GAP:
            raise SystemExit(f"compartc and {entrant.name} differ by {gap:.1e} of a value.")
        yield Row(f"  largest relative gap to {entrant.name}", gap, "", at_most=MOST_GAP)


def rows() -> Iterator[Row]:
    """A solve in a running process, and a first one in a new process."""
    with TemporaryDirectory() as folder:
        file = sbml_file(staged.model(), folder)
        yield from solves(file)
        yield from sweeps(file)
        script = partial(process_time, "-c", cache=folder)
        entrants = [
            Entrant("compartc, cached", partial(script, OUR_SCRIPT, staged.FILE)),
            Entrant("libRoadRunner", partial(script, THEIR_SCRIPT, file)),
        ]
        yield Row("A new process to its first solve: compartc, empty cache", entrants[0].run(), "s")
        yield from race("A new process to its first solve", "s", entrants, repeats=2)
