"""The coefficients of both methods, laid out as `native.ode_layout` says."""

from __future__ import annotations

from functools import cache

import numpy as np

from compartc.runtime.native.ode_layout import STAGES, WIDE
from compartc.runtime.ode import dormand_prince
from compartc.runtime.types import Array


@cache
def explicit_table() -> Array:
    """DOP853, sixteen numbers to a row, and then the points at which a curve is sampled."""
    rows = [*dormand_prince.WEIGHTS, *dormand_prince.OTHERS, np.linspace(0, 1, WIDE).tolist()]
    return np.array([[*row, *[0.0] * (WIDE - len(row))] for row in rows])


@cache
def radau_table() -> Array:
    """Radau IIA with seven stages, and an eighth point at which its defect is measured.

    The inverse of its matrix has one real eigenvalue and three complex pairs, which split Newton's
    system into four (Hairer and Wanner, "Solving Ordinary Differential Equations II", IV.8). Their
    real parts fill half of a vector, and their imaginary parts the rest. The real system has no
    imaginary part, so that place carries the defect. Each matrix is stored by columns.
    """
    count = STAGES - 1
    legendre = np.polynomial.Legendre([0] * (count - 1) + [-1, 1])
    roots = np.sort(legendre.roots().real)
    roots -= legendre(roots) / legendre.deriv()(roots)
    nodes = np.append((roots[:-1] + 1) / 2, 1)
    # The defect is largest between the first two nodes.
    extra = 0.6 * nodes[0] + 0.4 * nodes[1]
    knots = np.append(0, nodes)
    inverse, at_extra = _derivatives(knots)[1:, 1:], _lagrange(knots, extra)[1:]
    values, vectors = np.linalg.eig(inverse)
    order = np.argsort(values.imag)[count // 2 :]
    left, right = np.linalg.inv(vectors)[order], vectors[:, order] * [1, 2, 2, 2]
    forward, backward = np.zeros((2, STAGES, STAGES))
    forward[:, :count] = np.vstack([left.real, left.imag])
    backward[:count] = np.hstack([right.real, -right.imag])
    backward[count] = at_extra @ backward[:count]
    weights = _lagrange(nodes, extra)
    forward[STAGES // 2], backward[:, STAGES // 2] = np.append(-weights, 1), 0
    slopes, fit = np.zeros((2, STAGES, STAGES))
    slopes[:, :count] = np.vstack([inverse, weights @ inverse])
    # The curve is in the explicit method's basis: x, x(1 - x), x^2 (1 - x), and so on.
    basis = np.cumprod([1 - nodes if n % 2 else nodes for n in range(count)], axis=0)
    fit[:count, :count] = np.linalg.inv(basis.T)
    shifts = np.append(values[order].real, values[order].imag)
    parts = [np.append(nodes, extra), slopes.T, forward.T, backward.T, shifts, fit.T]
    return np.concatenate([part.ravel() for part in parts])


def _barycentric(knots: Array) -> Array:
    weights: Array = 1 / (knots[:, None] - knots + np.eye(len(knots))).prod(axis=1)
    return weights


def _lagrange(knots: Array, x: float) -> Array:
    """The weights that give a polynomial at `x` from its values at the knots."""
    terms = _barycentric(knots) / (x - knots)
    return terms / float(terms.sum())


def _derivatives(knots: Array) -> Array:
    """The matrix that gives its slopes at the knots."""
    weights = _barycentric(knots)
    matrix: Array = weights / weights[:, None] / (knots[:, None] - knots + np.eye(len(knots)))
    np.fill_diagonal(matrix, 1 - matrix.sum(axis=1))
    return matrix
