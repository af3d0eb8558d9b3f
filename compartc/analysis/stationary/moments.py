"""Exact stationary means of polynomials, where the moment equations close.

With an affine drift and a covariance of degree two, the generator L raises no degree. For each
monomial m and regime r, `y(m, r) = E[m; regime r]` then solves

    0 = y(L m, r) + sum(q_sr y(m, s) over the regimes s).

Here q are the switching rates. The moment is finite if the part of this system within its own
degree is stable. See Mao and Yuan, "Stochastic Differential Equations with Markovian Switching",
section 5.3.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from functools import lru_cache
from typing import TypeAlias

import networkx as nx
import numpy as np
import sympy as sp

from compartc.analysis.assumptions import FORGETS
from compartc.analysis.linearisation.batch import abscissa
from compartc.analysis.linearisation.disease_free import Case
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
from compartc.runtime.types import Array
from compartc.system.system import Expr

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
    lawless, notes = np.zeros(case.points.count, bool), []
    with np.errstate(all="ignore"):
        for group in groups:
            solved, drifting = _solve(case, equations, group, moments)
            moments |= dict(zip(group, solved, strict=True))
            if (drifting & ~lawless).any():
                notes.append(no_law(group))
            lawless |= drifting
            if degree(next(iter(group))) == 1 and (gone := _worn_down(case, group, solved)):
                notes.append(f"even without infection, noise drives {listing(gone)} extinct")
        order = sorted(terms, key=degree)
        value = np.zeros(case.points.count)
        for monomial, weight in zip(
            order, _by_last(case.values(map(terms.get, order))), strict=True
        ):
            term = np.where(weight == 0, 0, weight * moments[monomial]).sum(axis=1)
            # In one state, the highest infinite moment outweighs the lower ones.
            value = np.where(np.isinf(term) & (len(equations.states) == 1), term, value + term)
    infinite = [m for m in order if not np.isfinite(moments[m][~lawless]).all()]
    if infinite:
        names = listing(str(monomial).replace("**", "^") for monomial in infinite)
        notes.append(f"without infection the tail is so heavy that the mean of {names} is infinite")
    estimate = Estimate.exact(np.where(lawless, np.nan, value), "moments", {FORGETS: True})
    estimate.notes += notes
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
) -> tuple[Array, Array]:
    """The moments of a group by monomial, point and regime, and where there is no law at all."""
    points, place = case.points, {monomial: n for n, monomial in enumerate(group)}
    (count, regimes), size = points.shape, len(group)
    own, forcing = np.zeros((count, regimes, size, size)), np.zeros((count, regimes, size))
    entries = [(place[m], other, c) for m, image in group.items() for other, c in image.items()]
    values = _by_last(case.values(coefficient for *_, coefficient in entries))
    for (row, other, _), value in zip(entries, values, strict=True):
        if other in place:
            own[..., row, place[other]] = value
        else:
            forcing[..., row] += np.where(value == 0, 0, value * known[other])
    lasting = points.probabilities > 0
    switching = np.where(lasting[:, :, None], points.generator, 0)
    own = np.where(lasting[..., None, None], own, -np.abs(own).max() * np.eye(size))
    matrix = np.einsum("prab,rs->prasb", own, np.eye(regimes))
    matrix += np.einsum("psr,ab->prasb", switching, np.eye(size))
    matrix, source = matrix.reshape(count, regimes * size, -1), forcing.reshape(count, -1, 1)
    stable = abscissa(matrix) < -1e-13 * np.abs(np.einsum("pii->pi", matrix)).max(axis=1)
    finite = stable & np.isfinite(source).all(axis=(1, 2))
    solved = np.zeros_like(source)
    solved[finite] = np.linalg.solve(matrix[finite], -source[finite])
    solved = solved.reshape(count, regimes, size)
    signed = [
        any(n % 2 and x not in equations.compartments for x, n in powers(m).items()) for m in group
    ]
    unbounded = ~finite & (source != 0).any(axis=(1, 2))
    solved[unbounded[:, None] & lasting] = np.where(signed, np.nan, np.inf)
    drifting = ~stable & (degree(next(iter(group))) == 1)
    if drifting.any() and size == 1:
        # Noise can hold a state whose mean grows: its logarithm must fall when it is large.
        (x,) = group
        variance = polynomial(
            equations.covariance.get((x, x), sp.S.Zero), frozenset(equations.states)
        )
        spread = case.values([(variance or {}).get(x**2, sp.S.Zero)])[..., 0]
        drifting &= ~(points.average(np.where(lasting, own[..., 0, 0], 0) - spread / 2) < 0)
    return solved.transpose(2, 0, 1), drifting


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
