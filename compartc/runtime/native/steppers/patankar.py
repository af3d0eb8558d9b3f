"""The modified Patankar step of order 2, for one path whose drift is stiff.

From Burchard, Deleersnijder and Meister, "A high-order conservative Patankar-type discretisation
for stiff systems of production-destruction equations". Each piece of the drift is scaled by the
new over the old value of the compartment that it drains. The new state then solves a linear
system, is positive at any step, and keeps every total.
"""

from __future__ import annotations

from typing import Any

from compartc.runtime.native.jit.elementary import exp
from compartc.runtime.native.jit.pointers import call_kernel, doubles, shared, words
from compartc.runtime.native.layout import CLOCK, FIRST_STATE, STRIDE

# Places in `job.ints`: offsets of two sets of rows, and then where each table starts. The tables
# are those of `codegen.splitting`, in this order.
ENTRIES, SLOPES = 2, 3
PARTS, STARTS, MOTIONS, ROOTED, TARGETS, GUARDS, SIGNED = range(4, 11)


@shared
def table(job: Any, place: int) -> Any:
    """One of the scheme's tables."""
    return words(job.ints + 8 * words(job.ints)[place])


@shared
def patankar(job: Any, lane: int, h: float) -> None:
    """Advance the lane's states by h from its `CLOCK`.

    `job.scratch` holds four vectors, the matrix, and the effects of the pieces.
    """
    w, n = doubles(job.work), job.rows
    start, raw, decay = (
        doubles(job.scratch),
        doubles(job.scratch + 8 * n),
        doubles(job.scratch + 16 * n),
    )
    new, effects = doubles(job.scratch + 24 * n), doubles(job.scratch + 8 * n * (n + 4))
    state, clock = FIRST_STATE + lane, w[CLOCK + lane]
    for stage in range(2):
        w[CLOCK + lane] = clock + stage * h
        call_kernel(job.careful_kernel, job, lane, lane + 1, 0)
        for entry in range(table(job, STARTS)[table(job, PARTS)[1]]):
            effect = h * w[words(job.ints)[ENTRIES] + entry * STRIDE + lane]
            effects[entry] = 0.5 * (effects[entry] + effect) if stage else effect
        for i in range(0 if stage else n):
            start[i] = w[state + i * STRIDE]
            decay[i] = h * w[words(job.ints)[SLOPES] + i * STRIDE + lane]
        # Growth too fast for the step leaves no positive solution. Gains are then not scaled.
        for explicit_gains in range(2):
            if _solve(job, lane, explicit_gains):
                break
        for i in range(n):
            z, value = decay[i], new[i]
            # A state of either sign has no Patankar weight, so its own fast decay is taken exactly
            # (Cox and Matthews, "Exponential time differencing for stiff systems").
            if z < -0.5 and (table(job, SIGNED)[i] or start[i] < 0.0):
                trial, phi = w[state + i * STRIDE], (exp(z) - 1.0) / z
                if stage:
                    value = trial + (phi - 1.0) / z * (
                        2.0 * (value - raw[i]) - z * (trial - start[i])
                    )
                else:
                    raw[i], value = value, start[i] + phi * (value - start[i])
            w[state + i * STRIDE] = value
    w[CLOCK + lane] = clock


@shared
def _solve(job: Any, lane: int, explicit_gains: int) -> bool:
    """Solve one stage, with weights from the lane's states. False if a pivot is not positive."""
    w, n, state = doubles(job.work), job.rows, FIRST_STATE + lane
    start, new = doubles(job.scratch), doubles(job.scratch + 24 * n)
    matrix, effects = doubles(job.scratch + 32 * n), doubles(job.scratch + 8 * n * (n + 4))
    starts, targets, guards = table(job, STARTS), table(job, TARGETS), table(job, GUARDS)
    for i in range(n * n):
        matrix[i] = 0.0
    for i in range(n):
        new[i], matrix[i * n + i] = start[i], 1.0
    for piece in range(table(job, PARTS)[1]):
        # The source that empties fastest scales the gains. Any other source scales its own loss.
        leader, fastest = -1, 0.0
        for entry in range(starts[piece], starts[piece + 1]):
            i = targets[entry]
            if guards[entry] and effects[entry] < 0.0 and start[i] >= 0.0:
                share = -effects[entry] / (w[state + i * STRIDE] + 1e-300)
                matrix[i * n + i] += share
                if share > fastest:
                    leader, fastest = i, share
        for entry in range(starts[piece], starts[piece + 1]):
            i = targets[entry]
            if guards[entry] and effects[entry] < 0.0 and start[i] >= 0.0:
                continue
            if leader < 0 or explicit_gains:
                new[i] += effects[entry]
            else:
                matrix[i * n + leader] -= effects[entry] / (w[state + leader * STRIDE] + 1e-300)
    # The matrix has the signs of an M-matrix, so elimination needs no pivoting.
    for k in range(n):
        if matrix[k * n + k] <= 0.0:
            return False
        for i in range(k + 1, n):
            if matrix[i * n + k] != 0.0:
                factor = matrix[i * n + k] / matrix[k * n + k]
                new[i] -= factor * new[k]
                for j in range(k + 1, n):
                    matrix[i * n + j] -= factor * matrix[k * n + j]
    for back in range(n):
        k = n - 1 - back
        for j in range(k + 1, n):
            if matrix[k * n + j] != 0.0:
                new[k] -= matrix[k * n + j] * new[j]
        new[k] /= matrix[k * n + k]
    return True
