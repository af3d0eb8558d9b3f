"""The state at which a vector field comes to rest.

Pseudo-transient continuation proposes a rest. Its long steps damp every oscillation and can leave
the basin of the true path, so unless the field is affine that path is then followed to the rest.
"""

from __future__ import annotations

from contextlib import AbstractContextManager, nullcontext

import numpy as np

from compartc.runtime.equilibria.vector_field import INSIDE, VectorField
from compartc.runtime.types import Array, Mask

_MOST_STEPS, _TOLERANCES = 600, (0.02, 0.005)
_VANISHED, _UNBOUNDED = 1e-15, 1e25
_SMALL, _TOGETHER, _MOST_LEGS, _MOST_FOLLOWED = 32, 2048, 28, 20_000
# The solver's steps for one turn of a spiral, and the most turns that are followed to their end.
_PER_TURN, _MOST_TURNS = 50, 1500

# A path is followed until it is within one share of its rest, or of its peak if the rest is zero.
NEAR, FADED = 1e-7, 1e-12


def one_core(size: int) -> AbstractContextManager[object]:
    """Keeps linear algebra on matrices of some size in one thread.

    The threads of BLAS spin while they wait, which on a busy machine costs tens of times the work.
    """
    if size <= _SMALL:
        return nullcontext()
    from threadpoolctl import threadpool_limits

    limited: AbstractContextManager[object] = threadpool_limits(1, "blas")
    return limited


def settle(field: VectorField, start: Array, moving: Mask, affine: bool | None = None) -> Array:
    """Where each start comes to rest, or NaN. A count that rises for ever is infinite.

    Only the `moving` states change. If it is not known whether the field is `affine` in them, the
    slopes on the way decide.
    """
    with np.errstate(all="ignore"), one_core(len(start)):
        rest, curved = _continued(field, start, moving, _TOLERANCES[0])
        curved = curved if affine is None else np.full(len(curved), not affine)
        moved = ~np.isnan(rest).any(axis=0) & (rest != start)[field.read].any(axis=0)
        if moved.any():
            # Only the true path can tell whether a class that seemed to vanish grows back.
            matrices = _present(field, rest, start, moving)
            left = moved & (_circles(matrices) | (~curved & (_paces(matrices)[1] > 0)))
            rest[:, left], moved = np.nan, moved & ~left
        if (moved & curved).any():
            again = _continued(field, start, moving, _TOLERANCES[1])[0]
            # Where the end depends on the way there, rough steps disagree.
            agree = np.isclose(rest, again, rtol=1e-8, atol=0).all(axis=0)
            chosen, guess = np.flatnonzero(moved & curved), np.where(agree, rest, np.nan)
            for some in np.array_split(chosen, -(-len(chosen) // _TOGETHER)):
                rest[:, some] = follow(field.only(some), start[:, some], moving, guess[:, some])
    return rest


def rest_nearby(field: VectorField, start: Array, moving: Mask) -> Array:
    """Some resting state near the path from each start, or NaN."""
    with np.errstate(all="ignore"), one_core(len(start)):
        return _continued(field, start, moving, _TOLERANCES[0])[0]


def follow(field: VectorField, start: Array, moving: Mask, guess: Array | None = None) -> Array:
    """The rest that each path comes `NEAR` and cannot leave, or NaN if the work runs out first."""
    rest = np.full_like(start, np.nan) if guess is None else guess.copy()
    x, peak, read = start.copy(), np.abs(start), field.read
    pace = np.abs(np.einsum("iip->ip", _slopes(field, x, moving))).max(axis=0)
    spans, steps = 2 / np.where(pace > INSIDE**0.5, pace, 1), _MOST_FOLLOWED
    steps += _spiralling(field, rest, x, moving)
    running, ceiling = np.ones(len(pace), bool), _UNBOUNDED * np.maximum(peak.max(axis=0), 1)
    for _ in range(_MOST_LEGS):
        spans = np.where(running, 5 * spans, 0)
        new = field.advance(x, moving[:, None] * spans, steps)
        lost = np.isnan(new).any(axis=0)
        rest[:, running & lost], running[lost], new[:, lost] = np.nan, False, x[:, lost]
        # A class that has sunk below all doubles is still there, and may yet grow back.
        new = np.where((x > 0) & (field.positive & moving)[:, None], np.maximum(new, INSIDE), new)
        peak = np.maximum(peak, np.abs(new))
        slow = (np.abs(new - x) <= 1e-3 * np.abs(new) + 1e-9 * peak)[read].all(axis=0)
        x = new
        if (escaped := running & (peak[read] > ceiling).any(axis=0)).any():
            rest[:, escaped], running[escaped] = np.nan, False
        if len(some := np.flatnonzero(running & slow & ~_is_near(x, rest, peak, read))):
            faded = np.where(np.abs(x) <= FADED * peak, 0, x)[:, some]
            rest[:, some] = _continued(field.only(some), faded, moving, _TOLERANCES[1])[0]
        if (near := running & _is_near(x, rest, peak, read)).any():
            running &= ~(near & _holds(field, rest, x, moving))
        if not running.any():
            break
    return np.where(running, np.nan, rest)


def at_rest(rates: Array, slopes: Array, x: Array, tolerance: float = 1e-14) -> Mask:
    """Whether each rate is no more than rounding, beside the terms that make it up."""
    turnover = np.einsum("ijp,jp->ip", np.abs(slopes), np.abs(x))
    fastest = np.abs(np.einsum("iip->ip", slopes)).max(axis=0)
    return np.asarray(np.abs(rates) <= tolerance * turnover + 1e-15 * fastest * np.abs(x))


def _spiralling(field: VectorField, rest: Array, x: Array, moving: Mask) -> int:
    """The steps for the turns in which a weakly damped path would come `NEAR` its proposed rest."""
    values = np.linalg.eigvals(_present(field, rest, x, moving)[~np.isnan(rest).any(axis=0)])
    damped = values[values.real < 0]
    turns = np.log(NEAR) / damped.real * np.abs(damped.imag) / (2 * np.pi)
    return int(_PER_TURN * turns[turns <= _MOST_TURNS].max(initial=0))


def _is_near(x: Array, rest: Array, peak: Array, read: Mask) -> Mask:
    """Whether each point is at its rest. A class that fades must be too small to do anything."""
    allowed = np.where(rest == 0, FADED * peak, NEAR * np.abs(rest))
    return np.asarray((np.abs(x - rest) <= allowed)[read].all(axis=0))


def _holds(field: VectorField, rest: Array, x: Array, moving: Mask) -> Mask:
    """Whether nothing grows or circles at each rest, among the states that are present in `x`."""
    matrices = _present(field, rest, x, moving)
    return np.asarray((_paces(matrices)[1] == 0) & ~_circles(matrices))


def _present(field: VectorField, rest: Array, x: Array, moving: Mask) -> Array:
    """The Jacobians at some rests, within the states that are present there or in `x`."""
    rest = np.where(np.isfinite(rest), rest, x)
    return _live(_slopes(field, rest, moving), x, rest, moving & field.read)


def _slopes(field: VectorField, x: Array, moving: Mask) -> Array:
    # In an empty population, the classes that are held at zero must have no share.
    inside = np.where((x == 0) & (moving & field.positive)[:, None], INSIDE**0.7, x)
    slopes = np.nan_to_num(field.slopes(inside), posinf=0, neginf=0)
    slopes[~moving] = 0
    return slopes


def _continued(
    field: VectorField, start: Array, moving: Mask, tolerance: float
) -> tuple[Array, Mask]:
    """The end of linearly implicit Euler steps, and whether the field was curved on the way.

    The steps keep every conserved total, and turn into Newton's method near the end. See Kelley
    and Keyes, "Convergence analysis of pseudo-transient continuation".
    """
    x, peak, count = start.copy(), np.abs(start), start.shape[1]
    rest, running = np.full_like(x, np.nan), np.ones(count, bool)
    ceiling = _UNBOUNDED * np.maximum(peak.max(axis=0), 1)
    (step, change, growth), curved = np.zeros((3, count)), np.zeros(count, bool)
    for turn in range(_MOST_STEPS):
        rates = np.where(moving[:, None], field.limits(x), 0)
        slopes = _slopes(field, x, moving)
        still = at_rest(rates, slopes, x) | ~moving[:, None]
        arrived = running & still[field.read].all(axis=0)
        # Long steps can fall into a state that the true path spirals away from, or circles.
        held = arrived & (growth == 0)
        if turn and held.any():
            held[held] = ~_circles(_live(slopes[:, :, held], x[:, held], 0 * x[:, held], moving))
        rest[:, held] = np.where(still, x, np.inf * rates)[:, held]
        running &= ~arrived & np.isfinite(rates).all(axis=0)
        running &= (np.abs(x[field.read]) < ceiling).all(axis=0)
        if not running.any():
            break
        now, f = x[:, running], rates[:, running]
        matrix = _live(slopes[:, :, running], now, f, moving)
        if len(x) <= _SMALL or turn % 8 == 0 or (step * growth > 0.5).any():
            fastest, growth[running] = _paces(matrix)
            step[running] = step[running] if turn else 0.1 / np.where(fastest > 0, fastest, 1)
        h = np.minimum(step[running], 0.5 / growth[running])
        inverse = _inverses(np.eye(len(x)) / h[:, None, None] - matrix)
        move, trial = np.einsum("pij,jp->ip", inverse, f), x.copy()
        trial[:, running] += move
        new, size = trial[:, running], np.abs(now) + np.abs(trial[:, running])
        missed = field.limits(trial)[:, running] - f - np.einsum("pij,jp->ip", matrix, move)
        correction = np.einsum("pij,jp->ip", inverse, np.where(moving[:, None], missed, 0))
        judged = (now != 0) & field.read[:, None]
        error = np.where(judged, np.abs(correction) / (size + 1e-9 * peak[:, running]), 0).max(0)
        curved[running] |= ~(error < 1e-10)
        negative = (new < -1e-12 * peak[:, running].max(axis=0))[field.positive].any(axis=0)
        error = np.where(negative | np.isnan(error), np.inf, error)
        taken, factor = error <= tolerance, np.clip(0.8 * np.sqrt(tolerance / error), 0.2, 4)
        # Longer steps than convergence needs would only magnify rounding in the totals.
        moved = np.abs(move[field.read]).max(axis=0)
        step[running] = h * np.where(taken & (moved < 0.01 * change[running]), 1, factor)
        change[running] = moved
        gone = np.where(field.positive[:, None], new, np.abs(new)) < _VANISHED * peak[:, running]
        x[:, running] = np.where(taken, np.where(gone, 0, new), now)
        peak = np.where(x == 0, 0, np.maximum(peak, np.abs(x)))
    return rest, curved


def _paces(matrices: Array) -> tuple[Array, Array]:
    """The size of the largest eigenvalue of each matrix, and of the largest that means growth."""
    used = matrices.any(axis=(0, 1))
    values = np.linalg.eigvals(matrices[:, used][:, :, used])
    fastest = np.abs(values).max(axis=1, initial=0)
    growing = np.where(values.real > 1e-11 * fastest[:, None], np.abs(values), 0)
    return fastest, growing.max(axis=1, initial=0)


def _circles(matrices: Array) -> Mask:
    """Whether each matrix has an oscillation that is not damped."""
    values = np.linalg.eigvals(matrices)
    rounding = 1e-7 * np.abs(values).max(axis=1, keepdims=True)
    undamped = np.abs(values.real) < 1e-9 * np.abs(values.imag)
    return np.asarray((undamped & (np.abs(values.imag) > rounding)).any(axis=1))


def _live(slopes: Array, x: Array, rates: Array, moving: Mask) -> Array:
    """The Jacobians by point, without the states that are zero and that nothing will feed."""
    live, feeds = ((x != 0) | (rates != 0)) & moving[:, None], np.abs(slopes) > INSIDE**0.5
    while (fed := (feeds & live).any(axis=1) & moving[:, None] & ~live).any():
        live |= fed
    return np.where(live & live[:, None], slopes, 0).transpose(2, 0, 1)


def _inverses(matrices: Array) -> Array:
    try:
        return np.asarray(np.linalg.inv(matrices), np.float64)
    except np.linalg.LinAlgError:
        return np.asarray(np.linalg.pinv(np.nan_to_num(matrices)), np.float64)
