"""The state at which a vector field comes to rest, by pseudo-transient continuation."""

from __future__ import annotations

from contextlib import AbstractContextManager, nullcontext

import numpy as np

from compartc.runtime.equilibria.vector_field import INSIDE, VectorField
from compartc.runtime.types import Array, Mask

_MOST_STEPS, _TOLERANCES = 600, (0.02, 0.005)
_VANISHED, _UNBOUNDED = 1e-15, 1e25
_SMALL = 32


def one_core(size: int) -> AbstractContextManager[object]:
    """Keeps linear algebra on matrices of some size in one thread.

    The threads of BLAS spin while they wait, which on a busy machine costs tens of times the work.
    """
    if size <= _SMALL:
        return nullcontext()
    from threadpoolctl import threadpool_limits

    limited: AbstractContextManager[object] = threadpool_limits(1, "blas")
    return limited


def settle(field: VectorField, start: Array, moving: Mask, exact: bool = True) -> Array:
    """Where each start comes to rest, or NaN. A count that rises for ever is infinite.

    Only the `moving` states change. Unless `exact`, any resting state near the path will do.
    """
    with np.errstate(all="ignore"), one_core(len(start)):
        rest = _continued(field, start, moving, _TOLERANCES[0])
        if not exact or np.isnan(rest).all():
            return rest
        # Where the end depends on the way there, rough steps disagree, and it takes an ODE solver.
        again = _continued(field, start, moving, _TOLERANCES[1])
        agree = np.isclose(rest, again, rtol=1e-8, atol=0, equal_nan=True).all(axis=0)
        for point in np.flatnonzero(~agree):
            rest[:, point] = _integrated(field.only(int(point)), start[:, point], moving)
    return rest


def at_rest(rates: Array, slopes: Array, x: Array, tolerance: float = 1e-14) -> Mask:
    """Whether each rate is no more than rounding, beside the terms that make it up."""
    turnover = np.einsum("ijp,jp->ip", np.abs(slopes), np.abs(x))
    fastest = np.abs(np.einsum("iip->ip", slopes)).max(axis=0)
    return np.asarray(np.abs(rates) <= tolerance * turnover + 1e-15 * fastest * np.abs(x))


def _continued(field: VectorField, start: Array, moving: Mask, tolerance: float) -> Array:
    """Linearly implicit Euler steps, as long as the linearisation allows.

    They keep every conserved total, and turn into Newton's method near the end. See Kelley and
    Keyes, "Convergence analysis of pseudo-transient continuation".
    """
    x, peak, count = start.copy(), np.abs(start), start.shape[1]
    rest, running = np.full_like(x, np.nan), np.ones(count, bool)
    ceiling = _UNBOUNDED * np.maximum(peak.max(axis=0), 1)
    step, change, growth = np.zeros((3, count))
    for turn in range(_MOST_STEPS):
        rates = np.where(moving[:, None], field.limits(x), 0)
        # In an empty population, the classes that are held at zero must have no share.
        inside = np.where((x == 0) & (moving & field.positive)[:, None], INSIDE**0.7, x)
        slopes = np.nan_to_num(field.slopes(inside), posinf=0, neginf=0)
        slopes[~moving] = 0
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
    return rest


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


def _integrated(field: VectorField, start: Array, moving: Mask) -> Array:
    """Follow one path closely until rough steps from its end no longer go anywhere."""
    from scipy.integrate import solve_ivp

    def rates(_: float, y: Array) -> Array:
        return np.where(moving, field.limits(y[:, None])[:, 0], 0)

    x, least = start, 1e-14 * np.abs(start[start != 0]).min(initial=1)
    pace = np.abs(np.nan_to_num(np.diag(field.slopes(x[:, None])[..., 0]))).max() or 1
    for decade in range(1, 13):
        solved = solve_ivp(rates, (0, 10.0**decade / pace), x, "LSODA", rtol=1e-10, atol=least)
        x = solved.y[:, -1]
        if not solved.success or not np.isfinite(x).all() or solved.nfev > 50_000:
            break
        x = np.where(field.positive, np.maximum(x, 0), x)
        rest = _continued(field, x[:, None], moving, _TOLERANCES[1])[:, 0]
        if np.allclose(x[field.read], rest[field.read], rtol=1e-7, atol=1e6 * least):
            return rest
    return np.full_like(start, np.nan)
