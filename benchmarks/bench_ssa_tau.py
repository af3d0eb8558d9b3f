"""`ssa` against the loop that a user would write in numba for one SIR outbreak, and `tau`."""

from collections.abc import Iterator

import numpy as np
from numba import njit

import compartc
from benchmarks.measure import Row, best_times

BETA, GAMMA, PEOPLE, SEEDED = 0.3, 0.1, 10_000, 10
SIR = f"""
param beta = {BETA / PEOPLE}, gamma = {GAMMA}
compartment S = {PEOPLE - SEEDED}, I = {SEEDED}
flow S -> I @ beta*S*I
flow I -> @ gamma*I
"""


@njit
def by_hand(rng, beta, gamma, times, paths):
    """Gillespie's direct method: S and I by path and time."""
    saved = np.empty((paths, len(times), 2), np.int64)
    for path in range(paths):
        s, i, clock, slot = PEOPLE - SEEDED, SEEDED, 0.0, 0
        while slot < len(times):
            infection = beta * s * i
            both = infection + gamma * i
            clock = clock + rng.standard_exponential() / both if both > 0 else np.inf
            while slot < len(times) and times[slot] < clock:
                saved[path, slot] = s, i
                slot += 1
            if rng.random() * both < infection:
                s, i = s - 1, i + 1
            else:
                i -= 1
    return saved


def rows() -> Iterator[Row]:
    """Speeds on one thread, as multiples of the loop's."""
    model = compartc.loads(SIR)

    def compare(paths: int, saves: int) -> tuple[float, float]:
        times, rng = np.linspace(0, 160, saves), np.random.default_rng(1)
        return best_times(
            lambda: by_hand(rng, BETA / PEOPLE, GAMMA, times, paths),
            lambda: model.simulate(times=times, paths=paths, seed=1, scheme="ssa", threads=1),
            repeats=5,
        )

    loop, ours = compare(1000, 161)
    yield Row("ssa, 1,000 SIR outbreaks saved daily, against the loop", loop / ours, "x", 1.5)
    end = model.simulate(times=[160], paths=1000, seed=1, scheme="ssa")
    jumps = float((2 * (PEOPLE - SEEDED - end["S"]) + SEEDED - end["I"]).sum())
    yield Row("  time for a jump", 1e9 * ours / jumps, "ns")
    loop, ours = compare(1000, 1001)
    yield Row("ssa, the same saved 1,001 times", loop / ours, "x", 1.5)

    large = model.using({"S": 10**6 - SEEDED, "beta": BETA / 10**6})
    run = {"times": [0, 200], "seed": 1, "threads": 1}
    lone, exact, leaping = best_times(
        lambda: large.simulate(scheme="ssa", **run),
        lambda: large.simulate(scheme="ssa", paths=64, **run),
        lambda: large.simulate(scheme="tau", paths=64, **run),
        repeats=3,
    )
    end = large.simulate(scheme="ssa", **run).isel(time=-1)
    jumps = float((2 * (10**6 - SEEDED - end["S"]) + SEEDED - end["I"]).sum())
    yield Row("ssa, one outbreak among a million: time for a jump", 1e9 * lone / jumps, "ns")
    yield Row("tau against ssa, 64 outbreaks among a million", exact / leaping, "x")
