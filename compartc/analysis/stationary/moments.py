"""Exact stationary means of polynomials, where the moment equations close.

With an affine drift and a covariance of degree two, the generator L raises no degree. For each
monomial m and regime r, `y(m, r) = E[m; regime r]` then solves

    0 = y(L m, r) + sum(q_sr y(m, s) over the regimes s).

Here q are the switching rates. The moment is finite if the part of this system within its own
degree is stable. A system that is only just not stable, as at a centre or with a total that these
values happen to conserve, says nothing of the time averages. See Mao and Yuan, "Stochastic
Differential Equations with Markovian Switching", section 5.3.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from functools import lru_cache
from typing import TypeAlias

import networkx as nx
import numpy as np
import sympy as sp

from compartc.analysis.assumptions import FORGETS
from compartc.analysis.linearisation.disease_free import Case, vanish
from compartc.analysis.linearisation.switching import coupled, mean_decays, stability_signs
from compartc.analysis.stationary.equations import (
    Equations,
    Estimate,
    Polynomial,
    degree,
    equations_of,
    polynomial,
    powers,
)
from compartc.calculus.generator import generator
from compartc.errors import listing
from compartc.runtime.features import EVENTS, INPUTS, NOISE, REGIMES, TIME, Support
from compartc.runtime.types import Array, Mask
from compartc.system.algebra import in_order
from compartc.system.system import Expr, Symbol

_SUPPORT = Support("the method `moments`", {NOISE, REGIMES, EVENTS, INPUTS, TIME})

# The generator of each monomial, in groups that depend on each other and on earlier groups alone.
Closure: TypeAlias = list[dict[Expr, Polynomial]]

_MOST_MONOMIALS = 600


def expansion(case: Case, expression: Expr) -> tuple[Equations, Polynomial, Closure] | None:
    """An expression as a polynomial in the random states, with its moments' equations if closed."""
    case.points.require(_SUPPORT)
    equations = equations_of(case.boundary, case.random([expression]))
    terms = polynomial(equations.eliminate(expression), frozenset(equations.states))
    groups = None if terms is None else _closure(equations, (*equations.states, *terms))
    return None if terms is None or groups is None else (equations, terms, groups)


def mean(case: Case, expression: Expr) -> Estimate | None:
    """The stationary mean of an expression, which may be infinite, if this method applies."""
    if (expanded := expansion(case, expression)) is None:
        return None
    equations, terms, groups = expanded
    moments = {sp.S.One: case.points.probabilities}
    (lawless, doubtful), notes = np.zeros((2, case.points.count), bool), []
    with np.errstate(all="ignore"):
        for group in groups:
            solved, drifting, unknown = _solve(case, equations, group, moments)
            doubtful |= unknown & ~lawless
            moments |= dict(zip(group, solved, strict=True))
            if (drifting & ~lawless & ~doubtful).any():
                notes.append(no_law(group))
            lawless |= drifting & ~doubtful
            if degree(next(iter(group))) == 1 and (gone := _worn_down(case, group, solved)):
                notes.append(f"even without infection, noise drives {listing(gone)} extinct")
        order = sorted(terms, key=degree)
        doubtful |= ~_signs_are_harmless(case, equations, order) & ~lawless
        value = np.zeros(case.points.count)
        for monomial, weight in zip(
            order, _by_last(case.values(map(terms.get, order))), strict=True
        ):
            term = np.where(weight == 0, 0, weight * moments[monomial]).sum(axis=1)
            # In one state, the highest infinite moment outweighs the lower ones.
            value = np.where(np.isinf(term) & (len(equations.states) == 1), term, value + term)
    infinite = [m for m in order if not np.isfinite(moments[m][~lawless & ~doubtful]).all()]
    if infinite:
        names = listing(str(monomial).replace("**", "^") for monomial in infinite)
        notes.append(f"without infection the tail is so heavy that the mean of {names} is infinite")
    value = np.where(lawless, np.nan, value)
    estimate = Estimate.exact(value, "moments", {FORGETS: ~doubtful})
    estimate.notes += notes if lawless.any() or not doubtful.all() else []
    return estimate


def no_law(states: Iterable[Expr]) -> str:
    """The reason to give when some states drift away."""
    return f"without infection there is no stationary law of {listing(states)}"


def _worn_down(case: Case, group: Iterable[Expr], means: Array) -> list[Expr]:
    """The compartments with a mean of zero, which the noise-free model keeps."""
    zeros = (x for x, mean in zip(group, means, strict=True) if not mean.any())
    return [x for x in zeros if x in case.linear.system.compartments and case.centre[x].all()]


def _solve(
    case: Case, equations: Equations, group: dict[Expr, Polynomial], known: dict[Expr, Array]
) -> tuple[Array, Mask, Mask]:
    """The moments of a group by monomial, point and regime.

    Then come the points with no law at all, and those at which the equations cannot tell.
    """
    points, (count, regimes), size = case.points, case.points.shape, len(group)
    own, forcing = _own(case, group), np.zeros((count, regimes, size))
    for row, image in enumerate(group.values()):
        lower = [other for other in image if other not in group]
        for other, value in zip(lower, _by_last(case.values(map(image.get, lower))), strict=True):
            forcing[..., row] += np.where(value == 0, 0, value * known[other])
    lasting = points.probabilities > 0
    matrix = coupled(points, own)
    source = np.where(lasting[..., None], forcing, 0).reshape(count, -1, 1)
    growth = stability_signs(matrix)
    finite, forced = (growth < 0) & np.isfinite(source).all(axis=(1, 2)), source.any(axis=(1, 2))
    solved = np.zeros_like(source)
    solved[finite] = np.linalg.solve(matrix[finite], -source[finite])
    solved = solved.reshape(count, regimes, size)
    signed = [_is_signed(equations, monomial) for monomial in group]
    solved[(~finite & forced)[:, None] & lasting] = np.where(signed, np.nan, np.inf)
    unstable, drifting = ~(growth < 0), np.zeros(count, bool)
    if not unstable.any():
        return solved.transpose(2, 0, 1), drifting, unstable
    # A moment that grows is infinite or zero in the law, unless its terms cancel or never move.
    states = [x for x in equations.states if any(x in powers(monomial) for monomial in group)]
    unknown = unstable & (any(signed) | (forced & _can_rest(case, equations, states, known)))
    if degree(next(iter(group))) == 1:
        falls, drifting = _long_run(case, equations, states, own, growth, forcing)
        unknown, drifting = (unknown | ~falls) & unstable & ~drifting, drifting & unstable
    return solved.transpose(2, 0, 1), drifting, unknown


def _own(case: Case, group: dict[Expr, Polynomial]) -> Array:
    """The part of a group's equations within itself, by point and regime."""
    entries = {(m, other): c for m, image in group.items() for other, c in image.items()}
    return case.dense(entries, list(group))


def _long_run(
    case: Case, equations: Equations, states: Sequence[Symbol], own: Array, growth: Array,
    forcing: Array,
) -> tuple[Mask, Mask]:  # fmt: skip
    """Where states whose means do not settle are held all the same, and where they drift away."""
    points, every = case.points, frozenset(equations.states)
    variances = [polynomial(equations.covariance.get((x, x), sp.S.Zero), every) for x in states]
    scaling = [c for v in variances for m, c in (v or {}).items() if degree(m) == 2]
    if len(states) > 1:
        plain = ~case.values(scaling).any(axis=(1, 2)) & (own == own[:, :1]).all(axis=(1, 2, 3))
        return np.zeros(points.count, bool), plain & (growth > 0)
    # Noise can hold a state whose mean grows: its logarithm must fall when it is large.
    (x,), variance = states, variances[0] or {}
    spread, steady = _by_last(case.values(variance.get(m, sp.S.Zero) for m in (x**2, sp.S.One)))
    rate = own[..., 0, 0] - spread / 2
    mean, rounding = points.average(rate), 1e-13 * points.average(np.abs(own[..., 0, 0]) + spread)
    pushed = (rounding > 0) | (forcing.sum(axis=(1, 2)) != 0) | (points.average(steady) > 0)
    return mean < -rounding, (mean > rounding) | ((mean >= -rounding) & pushed)


def _can_rest(
    case: Case, equations: Equations, states: Sequence[Symbol], known: dict[Expr, Array]
) -> Mask:
    """Whether one of some states is at rest at its mean, where its law may be a single point."""
    means = {x: known[x].sum(axis=1, keepdims=True) for x in equations.states if x in known}
    at, found = case.centre | means, np.zeros(case.points.count, bool)
    for x in states:
        moves = [vector[x] for vector in (equations.drift, *equations.columns) if x in vector]
        found |= vanish(case.points, moves, at).all(axis=1)
    return found


def _is_signed(equations: Equations, monomial: Expr) -> bool:
    return any(n % 2 and x not in equations.compartments for x, n in powers(monomial).items())


def _signs_are_harmless(case: Case, equations: Equations, monomials: Sequence[Expr]) -> Mask:
    """Whether states of either sign that drive each other are held in size, and not just in mean.

    Noise or switching that turns them can keep a mean at zero while they grow. So their even
    moments have to be stable, up to the degree that is asked for.
    """
    points, fine = case.points, np.ones(case.points.count, bool)
    highest = max(map(degree, monomials), default=0)
    for states in nx.strongly_connected_components(case.boundary.graph.subgraph(equations.states)):
        if len(states) == 1 or equations.compartments.issuperset(states):
            continue
        evens = [x ** max(2, highest + highest % 2) for x in in_order(states)]
        if (groups := _closure(equations, tuple(evens))) is None:
            return ~fine
        for group in groups:
            if all(powers(monomial).keys() <= states for monomial in group):
                fine &= mean_decays(points, _own(case, group))
    return fine


def _by_last(values: Array) -> Array:
    return np.moveaxis(values, -1, 0)


@lru_cache(maxsize=256)
def _closure(equations: Equations, monomials: Sequence[Expr]) -> Closure | None:
    states = frozenset(equations.states)
    for x in equations.states:
        variance = polynomial(equations.covariance.get((x, x), sp.S.Zero), states)
        if variance is None or any(degree(monomial) > 2 for monomial in variance):
            return None
    images: dict[Expr, Polynomial] = {}
    pending = [monomial for monomial in dict.fromkeys(monomials) if monomial != 1]
    for monomial in pending:
        image = polynomial(generator(equations.dynamics, monomial), states)
        if image is None or len(pending) > _MOST_MONOMIALS:
            return None
        if any(degree(other) > degree(monomial) for other in image):
            return None
        images[monomial] = image
        pending += [other for other in image if other != 1 and other not in pending]
    graph = nx.DiGraph([(other, m) for m, image in images.items() for other in image if other != 1])
    graph.add_nodes_from(images)
    condensed = nx.condensation(graph)
    groups = (condensed.nodes[n]["members"] for n in nx.topological_sort(condensed))
    return [{m: images[m] for m in images if m in members} for members in groups]
