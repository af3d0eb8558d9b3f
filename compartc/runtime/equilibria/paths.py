"""The path of a vector field, with a bound on the work. No other module calls an ODE solver."""

from __future__ import annotations

import warnings
from collections.abc import Callable

import numpy as np

from compartc.runtime.equilibria.vector_field import INSIDE, VectorField
from compartc.runtime.types import Array, Mask

_MOST_STEPS = 50_000
_BETWEEN_RESTARTS, _CRAWL, _TOLERANCE = 2000, 1e-4, 1e-11


def advance(
    field: VectorField,
    x: Array,
    spans: Array,
    moving: Mask,
    steps: int = _MOST_STEPS,
    logs: bool = False,
) -> tuple[Array, int]:
    """Every point after its own span of time, and the steps taken. NaN if `steps` are too few.

    With `logs`, compartments that are not empty keep their precision however small they get.
    """
    logged = (x > 0) & (field.positive & moving)[:, None] & logs
    least = 1e-14 * np.where(x != 0, np.abs(x), np.inf)[field.read].min(axis=0, initial=1)
    least = np.where(logged, _TOLERANCE, np.maximum(least, 1e-20 * np.abs(x).max(axis=0)))

    def states(y: Array) -> Array:
        plain = y.reshape(-1, len(x)).T
        # The solver's rounding must not seed a class that is empty.
        found = np.where(moving[:, None], np.where(np.abs(plain) < 1e-6 * least, 0, plain), x)
        return np.where(logged, np.maximum(x * np.exp(plain - 1), INSIDE), found) if logs else found

    def rates(y: Array) -> Array:
        now = states(y)
        change = np.where(moving[:, None], field.limits(now), 0) * spans
        return (np.where(logged, change / now, change) if logs else change).T.ravel()

    with np.errstate(all="ignore"):
        # The solver's differences are shares of a state, so a logarithm starts at 1 and not at 0.
        start = np.where(logged, 1, x).T.ravel()
        end, taken = _solved(rates, start, least.T.ravel(), len(x) - 1, steps)
        found = states(end)
    return np.where(field.positive[:, None], np.maximum(found, 0), found), taken


def _solved(
    rates: Callable[[Array], Array], y: Array, least: Array, band: int, steps: int
) -> tuple[Array, int]:
    """The solution at time 1 of a banded system, with the absolute tolerances `least`.

    LSODA takes a jump in the rates for stiffness and crawls on beyond it, until it is restarted.
    """
    from scipy.integrate import ODEintWarning, odeint

    now, taken, crawling = 0.0, 0, False
    while taken < steps and np.isfinite(y).all():
        if not rates(y).any():
            return y, taken
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", ODEintWarning)
            path, report = odeint(
                lambda y, _: rates(y), y, [0, 1 - now], full_output=True, ml=band, mu=band,
                rtol=_TOLERANCE, atol=least, mxstep=_BETWEEN_RESTARTS,
            )  # fmt: skip
        y, taken = path[-1], taken + max(int(report["nst"][-1]), 1)
        if report["message"] == "Integration successful.":
            return y, taken
        gained = float(report["tcur"][-1])
        # A path that chatters about a jump gets nowhere, however often it is restarted.
        slow = not gained > _CRAWL * (1 - now)
        if not report["message"].startswith("Excess work") or (slow and crawling):
            break
        now, crawling = now + gained, slow
    return np.full_like(y, np.nan), taken
