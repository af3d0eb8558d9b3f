"""The growth rate of a tiny infection in a full model, simulated with none of compartc's code.

It takes Heun steps, with the noise read at the start of a step for Itô and at both ends for
Stratonovich. The infected are scaled back to 1e-60 as it goes, and the logarithms are added up.
"""

import math
from typing import NamedTuple

import numba
import numpy as np
from numba import types

_VECTOR = types.float64[::1]
_RATES = types.void(_VECTOR, _VECTOR, _VECTOR, _VECTOR, _VECTOR)
_TINY = 1e-60


class Growth(NamedTuple):
    """`bias` is how far the rate moves with a coarser step or an earlier stretch of time."""

    value: float
    stderr: float
    bias: float


def growth(sketch, seed, span=600.0, dt=1 / 128, paths=24):
    """The rate over the last two thirds of `span`."""
    states = {**sketch.compartments, **sketch.variables}
    motions = sorted({noise[0] for noise in sketch.noises})
    rates = _compiled(sketch, list(states), motions)
    values = np.array([np.resize(v, sketch.regimes) for v in sketch.parameters.values()], float)
    switching = np.zeros((sketch.regimes, sketch.regimes))
    for place, rate in sketch.switches.items():
        switching[place] = rate
    infected = np.array([x in sketch.infected for x in states])
    start = np.where(infected, _TINY, list(states.values()))
    fine, coarse = (
        _paths(
            rates, start, infected, _amounts(sketch, states),
            values.T.copy(), switching, len(motions), sketch.stratonovich, step, span,
            paths if motions or sketch.switches else 2, seed,
        )
        for step in (dt, 4 * dt)
    )  # fmt: skip
    each = fine.mean(axis=1)
    stderr = each.std(ddof=1) / math.sqrt(len(each))

    def beyond_chance(gaps):
        return max(abs(gaps.mean()) - 2 * gaps.std(ddof=1) / math.sqrt(len(gaps)), 0)

    bias = beyond_chance(each - coarse.mean(axis=1)) + 2 * beyond_chance(fine[:, 1] - fine[:, 0])
    return Growth(float(each.mean()), float(stderr), float(bias))


def _amounts(sketch, states):
    return np.array([x in sketch.compartments for x in states])


def _compiled(sketch, states, motions):
    lines = [f"{x} = x_[{n}]" for n, x in enumerate(states)]
    lines += [f"{name} = p_[{n}]" for n, name in enumerate(sketch.parameters)]
    lines += [f"for n in range({len(states)}): f_[n] = g_[n] = 0.0"]
    moves = [("f_", *flow) for flow in sketch.flows]
    moves += [("f_", "", x, rate) for x, rate in sketch.drifts.items()]
    moves += [("g_", a, b, f"({size})*w_[{motions.index(w)}]") for w, a, b, size in sketch.noises]
    for vector, source, target, rate in moves:
        for x, sign in ((source, "-"), (target, "+")):
            lines += [f"{vector}[{states.index(x)}] {sign}= {rate}"] if x else []
    scope = {"exp": math.exp, "tanh": math.tanh}
    exec("\n    ".join(["def rates(x_, p_, w_, f_, g_):", *lines]).replace("^", "**"), scope)
    return numba.cfunc(_RATES, error_model="numpy")(scope["rates"])


@numba.njit(error_model="numpy")
def _paths(
    rates, start, infected, amounts, values, switching, motions, both_ends, dt, span, n, seed
):
    """By path, the growth rate in the second and in the last third of the span."""
    np.random.seed(seed)
    size, steps, found = len(start), round(span / 3 / dt), np.zeros((n, 3))
    f, g, f2, g2, guess = start.copy(), start.copy(), start.copy(), start.copy(), start.copy()
    w = np.zeros(max(motions, 1))
    for path in range(n):
        x, regime = start.copy(), 0
        wait = np.random.exponential() / switching[regime].sum()
        for step in range(3 * steps):
            p = values[regime]
            for j in range(motions):
                w[j] = np.random.standard_normal() * math.sqrt(dt)
            rates(x, p, w, f, g)
            for i in range(size):
                guess[i] = x[i] + f[i] * dt + g[i]
            rates(guess, p, w, f2, g2)
            total = 0.0
            for i in range(size):
                x[i] += (f[i] + f2[i]) / 2 * dt + ((g[i] + g2[i]) / 2 if both_ends else g[i])
                x[i] = abs(x[i]) if amounts[i] else x[i]
                x[i] = 0.0 if abs(x[i]) < 1e-200 else x[i]
                total += x[i] * infected[i]
            if step % 64 == 63 or (step + 1) % steps == 0:
                found[path, step // steps] += math.log(total / _TINY)
                for i in range(size):
                    x[i] *= _TINY / total if infected[i] else 1.0
            wait -= dt
            if wait < dt / 2:
                shares = np.cumsum(switching[regime])
                regime = np.searchsorted(shares, np.random.random() * shares[-1], "right")
                wait += np.random.exponential() / switching[regime].sum()
    return found[:, 1:] / (steps * dt)
