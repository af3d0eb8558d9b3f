"""The stability of an endemic state at which the noise vanishes.

A small distance x from it follows `dx = A x dt + sum(B_j x dW_j)`, where A and the B_j are the
Jacobians of the drift and of each noise. The second moments `M = E[x x']` follow
`dM = (A M + M A' + sum(B_j M B_j')) dt`, whose leading eigenvalue is the mean-square rate. See
Khasminskii, "Stochastic Stability of Differential Equations", chapter 6.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from compartc.analysis.exponents import simulation, spectrum
from compartc.analysis.exponents.linear_sde import Experiment, Layout, terms_of
from compartc.analysis.exponents.monte_carlo import Sampler
from compartc.analysis.linearisation.batch import Points, abscissa
from compartc.analysis.linearisation.disease_free import vanish
from compartc.analysis.linearisation.structure import Unanswered
from compartc.analysis.linearisation.system import Linearisation, Matrix
from compartc.calculus.terms import Vector
from compartc.runtime.features import EVENTS, INPUTS, NOISE, REGIMES, TIME, Support
from compartc.runtime.types import Array
from compartc.system.algebra import free
from compartc.system.system import Symbol, symbol

# Several regimes and coefficients that depend on time are declined.
STABILITY = Support("the stability of the endemic state", {NOISE, REGIMES, EVENTS, INPUTS, TIME})

_MOST_NOISY_STATES = 40


@dataclass(frozen=True)
class Stability:
    """Growth rates near the state: of `E|x|^2`, and of `|x|` on almost every path."""

    mean_square: float
    almost_sure: float
    stderr: float


def stability(
    linear: Linearisation,
    points: Points,
    state: Array,
    totals: Array,
    read: Sequence[int],
    sampler: Sampler,
) -> Stability:
    """The rates at an equilibrium, for the states that are `read`, within the conserved totals."""
    system, terms = linear.system, linear.structure.terms
    at = {x: np.full((1, 1), value) for x, value in zip(system.symbols, state, strict=True)}
    place = {system.symbols[n]: k for k, n in enumerate(read)}
    noise = [linear.fix(g) for column in terms.columns for x, g in column.items() if x in place]
    if any(not system.clocks.isdisjoint(free(g)) for g in noise):
        raise Unanswered("the noise depends on time")
    if not vanish(points, noise, at).all():
        raise Unanswered(
            "the noise does not vanish at the endemic state, so paths do not stay there"
        )
    unit = np.where(state[read] == 0, 1, np.abs(state[read]))

    def slopes(vector: Vector) -> Array:
        every = terms.jacobian({x: linear.fix(e) for x, e in vector.items()}).items()
        entries = {(place[r], place[x]): e for (r, x), e in every if r in place and x in place}
        matrix = np.zeros((len(read), len(read)))
        for position, value in zip(entries, points.values(entries.values(), at)[0, 0], strict=True):
            matrix[position] = value
        return matrix * unit / unit[:, None]

    drift, *noises = (slopes(vector) for vector in (terms.drift, *terms.columns))
    if not np.isfinite([drift, *noises]).all():
        raise Unanswered("the model has no derivative at the endemic state")
    drift, *noises = _on_leaf([drift, *(b for b in noises if b.any())], totals[:, read] * unit)
    if not drift.size:
        raise Unanswered("the drift moves no state near the endemic one")
    if not noises:
        rate = float(abscissa(drift))
        return Stability(2 * rate, rate, 0.0)
    if len(drift) > _MOST_NOISY_STATES:
        raise Unanswered(f"the rates are found for at most {_MOST_NOISY_STATES} states")
    identity = np.eye(len(drift))
    second = (
        np.kron(drift, identity) + np.kron(identity, drift) + sum(np.kron(b, b) for b in noises)
    )
    return Stability(float(abscissa(second)), *_almost_sure(drift, noises, sampler))


def _on_leaf(matrices: list[Array], totals: Array) -> list[Array]:
    """The matrices within the totals that they all conserve. A change of a total never decays."""
    from scipy.linalg import null_space

    totals = totals / np.linalg.norm(totals, axis=1, keepdims=True)
    if not len(totals) or any(abs(totals @ m).max() > 1e-8 * abs(m).max() for m in matrices):
        return matrices
    basis = null_space(totals)
    return [basis.T @ matrix @ basis for matrix in matrices]


def _almost_sure(drift: Array, noises: list[Array], sampler: Sampler) -> tuple[float, float]:
    exact = spectrum.commuting(
        drift[None, None], [b[None, None] for b in noises], lambda v: v[:, 0]
    )
    if exact.error[0] == 0:
        return float(exact.value[0]), 0.0
    block = tuple(symbol(f"x{n}") for n in range(len(drift)))
    constants: dict[Symbol, Array] = {}
    matrices: list[Matrix] = []
    shift = float(abscissa(drift))
    for n, matrix in enumerate([drift - shift * np.eye(len(drift)), *noises]):
        names = {(i, j): symbol(f"M{n}[{i},{j}]") for i, j in np.argwhere(matrix).tolist()}
        constants |= {name: matrix[place][None] for place, name in names.items()}
        matrices.append({(block[i], block[j]): name for (i, j), name in names.items()})
    rows, channels = simulation.linear_layout(matrices[0], matrices[1:], block, 0)
    layout = Layout(block, frozenset(), (), tuple(terms_of(each, block) for each in channels), rows)
    slowest = simulation.mixing_rate(drift, noises) or float(np.abs(noises).max() ** 2)
    start = simulation.direction(drift, block)
    experiment = Experiment(layout, constants, start, np.zeros((1, 1)), np.ones(1), slowest)
    sample = sampler.growth(experiment, shift)
    return sample.value, sample.error
