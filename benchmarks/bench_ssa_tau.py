"""`ssa` against the loop that a user would write in numba for one SIR outbreak, and `tau`."""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
from numba import njit

import compartc
from benchmarks.measure import Row, best_times, turns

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


def ring(flows: int, forcing: str = "1") -> str:
    """SIRS near its equilibrium in a ring of patches, with five flows to a patch."""
    return f"""
        const n = {flows // 5}
        index patch = 1..n
        param beta[i in patch] = 0.003 + 0.001*i/n, gamma = 0.1, wane = 0.05, move = 0.02
        compartment S[patch] = 30, I[patch] = 20, R[patch] = 50
        flow infection: S[i] -> I[i] @ beta[i]*{forcing}*S[i]*I[i] for i in patch
        flow recovery: I[i] -> R[i] @ gamma*I[i] for i in patch
        flow waning: R[i] -> S[i] @ wane*R[i] for i in patch
        flow onward: I[i] -> I[mod(i, n) + 1] @ move*I[i] for i in patch
        flow back: I[mod(i, n) + 1] -> I[i] @ move*I[mod(i, n) + 1] for i in patch
    """


def jump_costs(flows: int, forcing: str) -> np.ndarray:
    """Nanoseconds for one of a million jumps in `ring`: in 64 paths, and in a lone path."""
    text = ring(flows, forcing)
    names = "infection", "recovery", "waning", "onward", "back"
    counter = f"output jumps = {' + '.join(f'total({name})' for name in names)}"
    runs = [
        {"times": [6e5 / flows / paths], "paths": paths, "seed": 1, "scheme": "ssa", "threads": 1}
        for paths in (64, 1)
    ]
    # Counting would add to the cost, so a twin model does it.
    model, twin = compartc.loads(text), compartc.loads(text + counter)
    jumps = [twin.simulate(**run)["jumps"].sum().item() for run in runs]
    seconds = best_times(*(partial(model.simulate, **run) for run in runs), repeats=5)
    return 1e9 * np.divide(seconds, jumps)


def rows() -> Iterator[Row]:
    """Speeds on one thread, as multiples of the loop's."""
    model = compartc.loads(SIR)

    def calls(paths: int, saves: int) -> tuple[Callable[[], object], ...]:
        times, rng = np.linspace(0, 160, saves), np.random.default_rng(1)
        return (
            lambda: by_hand(rng, BETA / PEOPLE, GAMMA, times, paths),
            lambda: model.simulate(times=times, paths=paths, seed=1, scheme="ssa", threads=1),
        )

    loop, ours = best_times(*calls(1000, 161), repeats=5)
    yield Row("ssa, 1,000 SIR outbreaks saved daily, against the loop", loop / ours, "x", 2.5)
    end = model.simulate(times=[160], paths=1000, seed=1, scheme="ssa")
    jumps = float((2 * (PEOPLE - SEEDED - end["S"]) + SEEDED - end["I"]).sum())
    yield Row("  time for a jump", 1e9 * ours / jumps, "ns")
    loop, ours = best_times(*calls(1000, 1001), repeats=5)
    yield Row("ssa, the same saved 1,001 times", loop / ours, "x", 2.5)
    loop, ours = np.median(turns(*calls(1, 161), repeats=500), axis=1)
    yield Row("ssa, one call for one outbreak", loop / ours, "x", 0.5)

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

    for kind, forcing in (("", "1"), (", seasonal", "(1 + sin(t/5)/2)")):
        costs = {flows: jump_costs(flows, forcing) for flows in (10, 100, 1000)}
        for n, company in enumerate(("in an ensemble", "in a lone path")):
            for flows, cost in costs.items():
                yield Row(f"ssa{kind}, a jump among {flows:,} flows {company}", cost[n], "ns")
            growth = costs[1000][n] / costs[10][n]
            yield Row("  growth for 100 times the flows", growth, "times", at_most=20)
