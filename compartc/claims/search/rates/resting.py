"""A sharp bound where the hosts come to rest at an equilibrium, though none can be pinned.

Off the equilibrium the growth rate changes in proportion to the distance. A Lyapunov function falls
as its square, so a large enough multiple of one leaves as little as is wished of that change.
"""

from __future__ import annotations

from collections.abc import Iterator
from fractions import Fraction

import numpy as np
import scipy.linalg

from compartc.claims.search.rates.cutting import Proposal
from compartc.claims.search.rates.face import Face
from compartc.claims.search.rates.families import frame_of, linearisations
from compartc.claims.search.rates.inequality import Inequality, Part
from compartc.claims.search.rates.programs import Array
from compartc.claims.search.rates.sheets import proof_of
from compartc.claims.search.rates.terms import Terms, rounded, rounded_down, total, variable

# Shares of the rate's range. Below the first, doubles cannot hold both it and the large multiple.
_MARGINS, _MULTIPLES = (5e-8, 1.5e-7, 1e-6, 1e-4), (0.4, 2, 10)


def is_at_rest(face: Face) -> bool:
    """Whether there are hosts, and nothing is random."""
    regime, *others = face.dynamics.regimes
    noisy = any(regime.noise[x] for x in [*face.hosts, *face.block])
    return bool(face.hosts) and not (others or face.drivers or face.is_whole or noisy)


def at_rest(face: Face, sign: int, size: Terms) -> Iterator[Proposal]:
    """The sharpest first. `size` has the weights of the Perron vector at the equilibrium."""
    jacobian = _jacobian(face)
    slowest = -np.linalg.eigvals(jacobian).real.max()
    if not slowest > 0:
        return
    here, doubled = linearisations(face, face.block, (1, 2))[:, 0]
    weights = np.array([float(size.of[((x, 1),)]) for x in face.block])
    rate = float((weights @ here / weights).mean())
    spread = float(np.abs(weights @ (doubled - here) / weights).max()) or abs(rate) or 1.0
    functions = list(_lyapunov_functions(face, jacobian))
    for margin in _MARGINS:
        bound = rounded_down(sign * rate - margin * spread, margin * spread / 5)
        for function in functions:
            inequality = Inequality(face, sign, size, list(function), averages=False)
            for multiple in _MULTIPLES:
                factor = -sign * rounded(multiple * spread / margin, 1)
                chosen = [factor * weight for weight in function.values()]
                if proof := proof_of(inequality.gaps(bound, chosen), frame_of(face, size)):
                    yield Proposal(bound, inequality.entry(bound, chosen) | proof)


def _jacobian(face: Face) -> Array:
    """Of the hosts' drift, with each in units of its equilibrium."""
    drift, rest = face.dynamics.regimes[0].drift, dict(face.typical)

    def moved(y: str, step: float) -> Array:
        point = rest | {y: rest[y] * (1 + step)}
        return np.array([drift[x].at(point) / rest[x] for x in face.hosts])

    return np.column_stack([(moved(y, 1e-4) - moved(y, -1e-4)) / 2e-4 for y in face.hosts])


def _lyapunov_functions(face: Face, jacobian: Array) -> Iterator[dict[Part, Fraction]]:
    """A quadratic form, and Volterra's function. Each falls about as the squared distance."""
    # Cross terms of the same sign as the squares let a subdivision end where two hosts are huge.
    fall = np.eye(len(jacobian)) + 0.1
    form = scipy.linalg.solve_continuous_lyapunov(jacobian.T, -fall)
    rest = {x: rounded(face.typical[x], 13) for x in face.hosts}
    gaps = [variable(x) - value for x, value in rest.items()]
    units = np.array([face.typical[x] for x in face.hosts])
    form /= np.outer(units, units)
    if not face.present:
        pairs = ((a, b, form[j, k]) for j, a in enumerate(gaps) for k, b in enumerate(gaps))
        yield {Part("piece", total(a * b * rounded(c, 9) for a, b, c in pairs)): Fraction(1)}
    volterra: dict[Part, Fraction] = {}
    for x, gap, c in zip(face.hosts, gaps, form.diagonal(), strict=True):
        if [x] in face.present:
            weight = rounded(2 * c * face.typical[x], 2)
            volterra |= {Part("piece", variable(x)): weight}
            volterra |= {Part("log", variable(x)): -weight * rest[x]}
        else:
            volterra[Part("piece", gap * gap)] = rounded(c, 2)
    if face.present:
        yield volterra
