"""Stationary means for one random state with no regimes, by quadrature against its density.

For `dx = f dt + g dW` the density is proportional to `exp(integral(2 f / g^2)) / g^2`, between the
zeros of g (Karlin and Taylor, "A Second Course in Stochastic Processes", section 15.5). The ends
are mapped to infinity. There a power-law tail becomes exponential, and is summed in closed form.
"""

from __future__ import annotations

from functools import lru_cache

import numpy as np
import sympy as sp

from compartc.analysis.assumptions import INTEGRATED, ONE_INTERVAL
from compartc.analysis.linearisation.disease_free import Case, vanish
from compartc.analysis.linearisation.timeout import in_time
from compartc.analysis.stationary.equations import Equations, Estimate, equations_of, polynomial
from compartc.analysis.stationary.moments import no_law
from compartc.calculus.derivatives import partial
from compartc.runtime.features import EVENTS, INPUTS, NOISE, REGIMES, TIME, Support
from compartc.runtime.types import Array, Mask
from compartc.system.algebra import free
from compartc.system.system import Expr

# Several regimes are left to another method.
_SUPPORT = Support("the method `quadrature`", {NOISE, REGIMES, EVENTS, INPUTS, TIME})

# Intervals on each side of the centre, with the error that each grid may leave.
_GRIDS = ((128, 1e-8), (512, 1e-8), (16384, 1e-5))
_CHUNK = 400_000
# How far the grid reaches, in logarithms. Rounding blurs an end that is not at zero.
_FAR, _NEAR, _DEVIATIONS = 40.0, 18.0, 1e4
_NEGLIGIBLE, _STEEPEST = 1e-14, 1e12
# In logarithms of the density: a valley that is never crossed, and the mark of what lies beyond.
_WALL, _BEYOND = 30.0, -1e300


def mean(case: Case, expression: Expr) -> Estimate | None:
    """The stationary mean of an expression, which may be infinite, if this method applies."""
    case.points.require(_SUPPORT)
    equations = equations_of(case.boundary, case.random([expression]))
    if len(equations.states) != 1 or not equations.columns or REGIMES in case.points.features:
        return None
    count, inner = case.points.count, equations.eliminate(expression)
    value, (settled, piled, walled) = np.full(count, np.nan), np.zeros((3, count), bool)
    for intervals, tolerance in _GRIDS:
        pending = np.flatnonzero(~settled)
        for start in range(0, len(pending), _CHUNK // intervals):
            chosen = pending[start : start + _CHUNK // intervals]
            with np.errstate(all="ignore"):
                found, error, piled[chosen], walled[chosen] = _integrate(
                    case.subset(chosen), equations, inner, intervals
                )
            value[chosen], settled[chosen] = found, error <= tolerance
    estimate = Estimate.exact(value, "quadrature", {ONE_INTERVAL: settled, INTEGRATED: settled})
    if np.isnan(value[settled]).any():
        estimate.notes.append(f"{no_law(equations.states)} with a definite mean growth rate")
    (x,) = equations.states
    if (piled & settled & np.isfinite(value)).any():
        estimate.notes.append(f"even without infection, noise in the end drives `{x}` to its bound")
    if (walled & settled).any():
        estimate.notes.append(
            f"without infection noise could take `{x}` to another state, but so rarely that this "
            "is left out"
        )
    if np.isinf(value[settled]).any():
        estimate.notes.append(
            f"without infection the tail of `{x}` is so heavy that a mean is infinite"
        )
    return estimate


def _integrate(
    case: Case, equations: Equations, expression: Expr, intervals: int
) -> tuple[Array, Array, Mask, Mask]:
    """The mean at each point, and its relative error as judged from every second node.

    Then come the points where the law piles up at an end, and those where a wall cuts it off.
    """
    (x,) = equations.states
    drift, variance = equations.drift.get(x, sp.S.Zero), equations.covariance[x, x]
    nodes, stretch, spacing, ends = _grid(case, equations, intervals)
    values = case.values([drift, variance, expression], {x: nodes[..., None]})[..., 0, :]
    f, g2, h = np.moveaxis(values, -1, 0)
    slope, base = 2 * f / g2 * stretch, np.log(np.abs(stretch) / g2)
    (value, scale), (rough, _) = (
        _mean(slope[:, ::n], base[:, ::n], h[:, ::n], spacing[:, ::n], n) for n in (1, 2)
    )
    error = np.where(np.isfinite(value), np.abs(value - rough) / (15 * scale + 1e-300), 0)
    # Mass that piles up at a finite end stays there: noise has driven the state extinct.
    at_ends = case.values([expression], {x: ends[..., None]})[..., 0, 0]
    density = _log_density(slope, base, 1) - np.log(spacing)
    piling = (density[:, -1] >= density[:, -2]) & (density[:, -1] > _BEYOND / 2)
    limit = np.where(piling & np.isfinite(ends), at_ends, np.nan)
    value = np.where(piling[0] ^ piling[1], np.where(piling[0], *limit), value)
    value = np.where(piling.all(axis=0), np.nan, value)
    # Two ends that both attract leave the outcome to chance, and a hidden zero of g cuts the law.
    unusable = np.isnan(density).any(axis=(0, 1)) | (np.isnan(h) & (density > -1e3)).any(
        axis=(0, 1)
    )
    piled, walled = piling.any(axis=0), (density[:, -1] < _BEYOND / 2).any(axis=0)
    error = np.where(unusable, np.inf, np.where(piled, 0, error))
    return value, error, np.asarray(piled), np.asarray(walled)


def _log_density(slope: Array, base: Array, step: int) -> Array:
    """By side, node and point. It is summed outward, so that far tails cannot blur the middle."""
    from scipy.integrate import cumulative_simpson

    slope = np.clip(slope, -_STEEPEST, _STEEPEST)
    fine = np.diff(cumulative_simpson(slope, dx=step, axis=1, initial=0), axis=1)
    # Far out the slope grows manyfold from node to node, and a parabola can turn its sign.
    plain = step * (slope[:, 1:] + slope[:, :-1]) / 2
    rises = np.where(np.abs(fine - plain) > 1 + np.abs(plain) / 4, plain, fine)
    density = np.cumsum(np.insert(rises, 0, 0, axis=1), axis=1) + base
    # No path crosses a valley that deep, such as lies before the extinction of an Allee effect.
    deep = density < np.fmax.accumulate(density, axis=1) - _WALL
    rising = np.fmax.accumulate(density[:, ::-1], axis=1)[:, ::-1] > density + _WALL / 6
    density[np.logical_or.accumulate(deep & rising, axis=1)] = _BEYOND
    return np.asarray(density - np.nanmax(density, axis=(0, 1)))


def _mean(slope: Array, base: Array, h: Array, spacing: Array, step: int) -> tuple[Array, Array]:
    from scipy.integrate import simpson

    weight = np.exp(_log_density(slope, base, step))

    def total(values: Array) -> Array:
        last, before = values[:, -1] / spacing[:, -1], values[:, -2] / spacing[:, -2]
        decay = np.log(before / last) / (step * np.sqrt(spacing[:, -1] * spacing[:, -2]))
        tail = np.where(decay > 1e-7, last / decay, last * np.inf)
        ignored = (last == 0) | (
            ~(decay <= 1e-7) & (np.abs(tail) < _NEGLIGIBLE * np.abs(values).max(1))
        )
        return np.asarray((simpson(values, dx=step, axis=1) + np.where(ignored, 0, tail)).sum(0))

    weighted, mass = np.where(weight > 0, weight * h, 0), total(weight)
    return total(weighted) / mass, total(np.abs(weighted)) / mass


def _grid(case: Case, equations: Equations, intervals: int) -> tuple[Array, Array, Array, Array]:
    """Nodes x, with dx and |dy| from one to the next, by side, node and point; and the two ends.

    y is the state with its ends at infinity. It grows as a sinh, from the width of the peak.
    """
    (x,) = equations.states
    variance, centre = equations.covariance[x, x], case.centre[x][:, 0]
    low, high = ends = _ends(case, equations)
    pull = partial(x)(equations.drift.get(x, sp.S.Zero))
    g2, slope = case.values([variance, pull])[:, 0].T
    width = np.nan_to_num(np.sqrt(g2 / np.abs(2 * slope)), nan=1, posinf=1)
    below, above = centre - low, high - centre
    unit = 1 / (1 / below + 1 / above)
    open_ended = np.isinf(unit)
    width = np.where(open_ended, width, np.minimum(width / unit, 1))
    blurred = np.isfinite(ends) & (ends != 0)
    reach = np.where(open_ended, _DEVIATIONS * width, np.where(blurred, _NEAR, _FAR))
    du = (np.arcsinh(reach / width) / intervals)[:, None]
    u, side = np.arange(intervals + 1)[:, None] * du, np.array([-1, 1])[:, None, None]
    y, spacing = side * width * np.sinh(u), width * np.cosh(u) * du
    odds = np.exp(np.where(open_ended, 0, np.where(np.isinf(low), -y, y)))
    share = odds * below / (above + odds * below)
    kinds = [open_ended, np.isinf(high), np.isinf(low)]
    nodes = np.select(
        kinds, [centre + y, low + below * odds, high - above * odds], low + (high - low) * share
    )
    slopes = np.select(kinds, [1, below * odds, above * odds], (high - low) * share * (1 - share))
    return nodes, side * slopes * spacing, spacing, ends


def _ends(case: Case, equations: Equations) -> Array:
    """The nearest zeros of the noise below and above the centre, by point."""
    (x,) = equations.states
    centre, ends = case.centre[x][:, 0], np.full((2, case.points.count), [[-np.inf], [np.inf]])
    for root in _roots(equations):
        place = case.values([root])[..., 0]
        found = vanish(case.points, [equations.covariance[x, x]], case.centre | {x: place})[:, 0]
        place = place[:, 0]
        ends[0] = np.where(found & (place < centre), np.maximum(ends[0], place), ends[0])
        ends[1] = np.where(found & (place > centre), np.minimum(ends[1], place), ends[1])
    return ends


@lru_cache(maxsize=64)
def _roots(equations: Equations) -> list[Expr]:
    """Zero, and the roots of the linear factors of one noise."""
    (x,) = equations.states
    factored = in_time(lambda: sp.factor(equations.columns[0][x] ** 2), 1.0)
    roots = [sp.S.Zero]
    for factor in sp.Mul.make_args(factored) if factored is not None else ():
        base = factor.as_base_exp()[0]
        terms = polynomial(base, frozenset([x])) if x in free(base) else None
        if terms and terms.keys() == {1, x}:
            roots.append(-terms[sp.S.One] / terms[x])
    return roots
