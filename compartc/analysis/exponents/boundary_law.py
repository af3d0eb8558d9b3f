"""The stationary law without infection: its moments, and densities that have a closed form.

For one state with `dx = f dt + g dW`, the density p solves the stationary Fokker-Planck equation
`(g^2 p)' = 2 f p`. The powers of x in `(log p)'` tell its family.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, cast

import numpy as np
import sympy as sp
from numpy.typing import ArrayLike

from compartc.analysis.exponents import lyapunov
from compartc.analysis.exponents.monte_carlo import Sampler
from compartc.analysis.linearisation.disease_free import Case, resting
from compartc.analysis.linearisation.structure import Unanswered
from compartc.analysis.stationary import quadrature
from compartc.analysis.stationary.equations import equations_of, polynomial, powers
from compartc.errors import listing
from compartc.runtime.features import EVENTS, INPUTS, NOISE, REGIMES, TIME, Support
from compartc.runtime.generated import Value
from compartc.system.system import Expr, Symbol

if TYPE_CHECKING:
    from scipy.stats.distributions import rv_frozen

BOUNDARY_LAW = Support("the law without infection", {NOISE, REGIMES, EVENTS, INPUTS, TIME})

_MOST_SIMULATED = 4
# SciPy's name of each family, and its names for our parameters.
_SCIPY = {
    "inverse gamma": ("invgamma", {"shape": "a", "scale": "scale"}),
    "gamma": ("gamma", {"shape": "a", "scale": "scale"}),
    "normal": ("norm", {"mean": "loc", "std": "scale"}),
}


@dataclass(frozen=True)
class Density:
    """The law of one state: a `family`, with its `parameters` as numbers and as `formulas`.

    Call it for the density at some values. `distribution` is the same law from `scipy.stats`.
    """

    family: str
    parameters: Mapping[str, float]
    formulas: Mapping[str, Expr]

    @property
    def distribution(self) -> rv_frozen:
        """For quantiles and samples."""
        from scipy import stats

        name, keywords = _SCIPY[self.family]
        return getattr(stats, name)(**{keywords[k]: v for k, v in self.parameters.items()})

    def __call__(self, x: ArrayLike) -> Value:
        return cast(Value, self.distribution.pdf(x))


@dataclass(frozen=True)
class BoundaryLaw:
    """By state. A moment may be infinite. `stderr` is that of the mean, and 0 if it is exact."""

    mean: Mapping[str, float]
    variance: Mapping[str, float]
    stderr: Mapping[str, float]
    density: Mapping[str, Density]
    notes: tuple[str, ...] = ()


def boundary_law(case: Case, sampler: Sampler) -> BoundaryLaw:
    """The law of a case with one point."""
    linear, boundary = case.linear, case.boundary
    if not linear.others:
        raise Unanswered("every class is infected, so nothing goes on without infection")
    _ = linear.noise  # Noise that starts an infection by itself leaves no such law.
    read = frozenset(boundary.drivers(e for x in boundary.states for e in boundary.coefficients(x)))
    found: dict[str, tuple[float, float, float]] = {}
    densities, skipped, simulated = {}, [], 0
    for x in linear.others:
        if x in boundary.empty or x in case.still:
            found[x.name] = case.centre[x].item(), 0.0, 0.0
            continue
        counts = x not in read and np.isinf(case.rest[0, linear.system.symbols.index(x)])
        allowed = sampler if simulated < _MOST_SIMULATED and not counts else None
        first = lyapunov.mean(case, x, allowed)
        simulated += first.method == lyapunov.MONTE_CARLO
        if np.isnan(first.value[0]):
            if first.notes and not counts:
                raise Unanswered(first.notes[0])
            skipped.append(x)
            continue
        # The second moment is taken about the centre, or a narrow law would be lost in rounding.
        mean, variance = float(first.value[0]), np.inf
        if np.isfinite(mean):
            square = lyapunov.mean(case, (x - resting(x)) ** 2, allowed).value[0]
            variance = max(float(square - (mean - case.centre[x].item()) ** 2), 0.0)
        found[x.name] = mean, variance, float(first.error[0])
        if density := _density(case, x):
            densities[x.name] = density
    means, variances, errors = ({x: each[n] for x, each in found.items()} for n in range(3))
    notes = [f"the law without infection leaves out {listing(skipped)}"] if skipped else []
    return BoundaryLaw(means, variances, errors, densities, tuple(notes))


def _density(case: Case, x: Symbol) -> Density | None:
    """Recognise the family from `(log p)' = (2 f - (g^2)') / g^2`, for g^2 a single power."""
    equations = equations_of(case.boundary, case.random([x]))
    if equations.states != (x,) or REGIMES in case.points.features:
        return None
    drift, variance = (
        polynomial(e, frozenset([x]))
        for e in (equations.drift.get(x, sp.S.Zero), equations.covariance.get((x, x), sp.S.Zero))
    )
    if not drift or not variance or len(variance) > 1:
        return None
    ((monomial, spread),) = variance.items()
    order = powers(monomial).get(x, 0)
    slope = {powers(m).get(x, 0) - order: 2 * c / spread for m, c in drift.items()}
    slope[-1] = slope.get(-1, sp.S.Zero) - order
    used = {power for power, coefficient in slope.items() if coefficient != 0}
    if used - {-1} == {-2}:
        family, formulas = "inverse gamma", {"shape": -1 - slope[-1], "scale": slope[-2]}
    elif used - {-1} == {0} and order:
        family, formulas = "gamma", {"shape": 1 + slope[-1], "scale": -1 / slope[0]}
    elif used - {0} == {1} and not order:
        centre = -slope.get(0, sp.S.Zero) / slope[1]
        family, formulas = "normal", {"mean": centre, "std": sp.sqrt(-1 / slope[1])}
    else:
        return None
    numbers = dict(zip(formulas, case.values(formulas.values())[0, 0].tolist(), strict=True))
    proper = all(value > 0 for name, value in numbers.items() if name != "mean")
    # The formula solves the equation on its own range, which the start may never lead to.
    reached = proper and quadrature.fills(case, x, -np.inf if family == "normal" else 0, np.inf)[0]
    return Density(family, numbers, formulas) if reached else None
