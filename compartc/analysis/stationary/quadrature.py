"""Stationary means for one random state with no regimes, by quadrature against its density.

For `dx = f dt + g dW` the density is proportional to `exp(integral(2 f / g^2)) / g^2`, between the
zeros of g (Karlin and Taylor, "A Second Course in Stochastic Processes", section 15.5). `scalar`
follows the state to where it ends, and integrates there with a bound on the error.
"""

from __future__ import annotations

import numpy as np
import sympy as sp

from compartc.analysis.assumptions import INTEGRATED, ONE_INTERVAL
from compartc.analysis.linearisation.disease_free import Case, boundary_of
from compartc.analysis.stationary.equations import Equations, Estimate, equations_of
from compartc.analysis.stationary.moments import no_law
from compartc.analysis.stationary.scalar.diffusion import Diffusion
from compartc.analysis.stationary.scalar.fate import Fate, follow
from compartc.runtime.features import EVENTS, INPUTS, NOISE, REGIMES, TIME, Support
from compartc.runtime.types import Mask
from compartc.system.system import Expr, Symbol

# Several regimes are left to another method.
_SUPPORT = Support("the method `quadrature`", {NOISE, REGIMES, EVENTS, INPUTS, TIME})


def mean(case: Case, expression: Expr) -> Estimate | None:
    """The stationary mean of an expression, which may be infinite, if this method applies."""
    if (found := _fate(case, expression, expression)) is None:
        return None
    x, fate = found
    verified = {ONE_INTERVAL: fate.certain, INTEGRATED: fate.integrated}
    estimate = Estimate.exact(fate.mean, "quadrature", verified)
    notes = {
        f"{no_law([x])} with a definite mean growth rate": np.isnan(fate.mean),
        f"even without infection, noise in the end drives `{x}` to its bound": fate.driven,
        f"without infection noise could take `{x}` to another state, but so rarely that this is "
        "left out": fate.walled,
        f"without infection noise takes `{x}` to another state only rarely, so a run may have to "
        "be very long to show this rate": fate.slow,
        f"without infection the tail of `{x}` is so heavy that a mean is infinite": np.isinf(
            fate.mean
        ),
    }
    settled = fate.certain & fate.integrated
    estimate.notes += [note for note, holds in notes.items() if (holds & settled).any()]
    return estimate


def fills(case: Case, x: Symbol, low: float, high: float) -> Mask:
    """The points at which a state is shown to end up with a density on just that interval."""
    found = _fate(case, x, sp.S.One)
    if found is None or found[0] != x:
        return np.zeros(case.points.count, bool)
    fate = found[1]
    return np.asarray(fate.certain & ~fate.walled & (fate.ends[0] == low) & (fate.ends[1] == high))


def _fate(case: Case, driven: Expr, integrand: Expr) -> tuple[Symbol, Fate] | None:
    """The one random state on which something depends, and its fate."""
    case.points.require(_SUPPORT)
    random = case.random([driven])
    equations = equations_of(case.boundary, random)
    if len(equations.states) != 1 or not equations.columns or REGIMES in case.points.features:
        return None
    (x,) = equations.states
    diffusion = Diffusion.of(case, equations, equations.eliminate(integrand))
    start = case.start[:, case.linear.system.symbols.index(x)]
    fate = follow(diffusion, start, case.centre[x][:, 0])
    if (unsettled := _has_transient(case, random)).any():
        fate.certain &= ~unsettled | _ends_alike(case, equations, random, fate)
    return x, fate


def _has_transient(case: Case, random: tuple[Symbol, ...]) -> Mask:
    """The points at which a state that acts on the random ones does not start where it ends."""
    symbols = case.linear.system.symbols
    drivers = boundary_of(case.linear, frozenset()).drivers(random)
    moving = np.zeros(case.points.count, bool)
    for y in set(drivers).difference(random):
        last = 0 if y in case.boundary.empty else case.centre[y][:, 0]
        moving |= ~np.isclose(case.start[:, symbols.index(y)], last, rtol=1e-9, atol=0)
    return moving


def _ends_alike(case: Case, equations: Equations, random: tuple[Symbol, ...], fate: Fate) -> Mask:
    """The points with the same fate from every start, so that a transient cannot change it."""
    (x,) = equations.states
    amounts = [equations.eliminate(y) for y in random if y in equations.compartments]
    values = np.abs(case.values(amounts, {x: fate.last[..., None]})[..., 0, :])
    empty = (values <= 1e-12 * np.abs(fate.last[..., None])).any(axis=-1)
    return np.asarray((np.isinf(fate.last) | empty).all(axis=0) & ~fate.walled & ~fate.crossed)
