"""Robertson's problem and other people's SBML models, beside libRoadRunner at the same tolerances.

`COMPARTC_SBML` lists the files, or folders of them, as `PATH` does.
"""

import os
import warnings
from collections.abc import Iterator
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import roadrunner

import compartc
from benchmarks.measure import Row, best_times
from benchmarks.peers.contest import sbml_file

RTOL, ATOL = 1e-9, 1e-12
TIMES = np.linspace(0, 100, 101)
MOST_GAP = 1e-4
ROBERTSON = """
    compartment A = 1, B = 0, C = 0
    flow A -> B @ 0.04*A
    flow B + C -> A + C @ 1e4*B*C
    flow 2*B -> B + C @ 3e7*B^2
"""


def solves(name: str, model: compartc.Model, file: str, times: np.ndarray) -> Iterator[Row]:
    """Our speed as a multiple of libRoadRunner's, with `atol` and with our own default for it."""
    runner = roadrunner.RoadRunner(file)
    runner.integrator.relative_tolerance, runner.integrator.absolute_tolerance = RTOL, ATOL
    runner.integrator.maximum_num_steps = 10**7
    species = runner.model.getFloatingSpeciesIds() + runner.model.getBoundarySpeciesIds()
    runner.timeCourseSelections = ids = [name for name in species if name in model.states]

    def ours(atol: float | None = ATOL):
        return model.simulate(times=times, scheme="ode", rtol=RTOL, atol=atol, threads=1)

    def theirs() -> np.ndarray:
        # Events can have changed the parameters too.
        runner.resetAll()
        return runner.simulate(times=times.tolist())

    alike, default, peer = best_times(ours, lambda: ours(None), theirs, repeats=5)
    yield Row(f"{name}, {len(model.states)} states: libRoadRunner", 1e3 * peer, "ms")
    yield Row("    against it", peer / alike, "x", 0.5)
    yield Row("    against it, with no `atol`", peer / default, "x", 0.5)
    mine, other = ours(None)[ids].to_array()[:, 0].values.T, np.array(theirs())
    gap = float((np.abs(mine - other).max(axis=0) / (np.abs(other).max(axis=0) + 1e-6)).max())
    yield Row("    widest gap, as a share of a state's size", gap, "", at_most=MOST_GAP)


def rows() -> Iterator[Row]:
    """Each model once it is built."""
    roadrunner.Logger.setLevel(roadrunner.Logger.LOG_FATAL)
    places = [
        Path(place) for place in os.environ.get("COMPARTC_SBML", "").split(os.pathsep) if place
    ]
    files = [f for place in places for f in (sorted(place.glob("*.xml")) or [place])]
    with TemporaryDirectory() as folder, warnings.catch_warnings(action="ignore"):
        model = compartc.loads(ROBERTSON)
        times = np.append(0, np.logspace(-5, 11, 100))
        yield from solves("Robertson", model, sbml_file(model, folder), times)
        for file in files:
            yield from solves(file.stem, compartc.load(file), str(file), TIMES)
