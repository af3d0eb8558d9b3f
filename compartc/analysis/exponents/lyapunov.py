"""The top Lyapunov exponent of `dy = A(x) y dt + sum(B_j(x) y dW_j)`, by the best method.

x are the states without infection, in their stationary law. A is the `drift` and the B_j are the
`noises`. One class grows at the stationary mean of `A - sum(B_j^2)/2`, from the moment equations or
by quadrature. Constant matrices that commute give an eigenvalue. All else is simulated.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence

import numpy as np
import sympy as sp

from compartc.analysis.assumptions import COMMUTING
from compartc.analysis.exponents.linear_sde import GROWTH, Experiment, Layout, terms_of
from compartc.analysis.exponents.monte_carlo import Sample, Sampler
from compartc.analysis.linearisation.batch import abscissa
from compartc.analysis.linearisation.disease_free import Case, boundary_of
from compartc.analysis.linearisation.structure import Unanswered
from compartc.analysis.linearisation.system import Block, Matrix
from compartc.analysis.stationary import moments, quadrature
from compartc.analysis.stationary.equations import Estimate
from compartc.analysis.stationary.tails import examine
from compartc.calculus.derivatives import partial
from compartc.calculus.generator import Dynamics, generator
from compartc.calculus.terms import Channel
from compartc.errors import listing
from compartc.runtime.features import EVENTS, INPUTS, NOISE, REGIMES, TIME, Support
from compartc.runtime.types import Array
from compartc.system.system import Expr, Symbol, symbol

# The second also answers for `tails`, and for the model that `linear_sde` builds.
_EIGENVALUE = Support("the method `eigenvalue`", {NOISE, REGIMES, EVENTS, INPUTS, TIME})
_SIMULATION = Support("the method `monte carlo`", {NOISE, REGIMES, EVENTS, INPUTS, TIME})

MONTE_CARLO = "monte carlo"

_SHIFT = symbol("<shift>")
_SIZES, _MOST_CONTROLS = (1, 6, sp.Rational(1, 5), 40), 8


def mean(case: Case, expression: Expr, sampler: Sampler | None) -> Estimate:
    """The stationary mean of an expression. With no sampler, only exact methods are tried."""
    found = moments.mean(case, expression) or quadrature.mean(case, expression)
    return _completed(case, found, sampler, {(GROWTH, GROWTH): expression}, [], (GROWTH,))


def exponent(
    case: Case, drift: Matrix, noises: Sequence[Matrix], block: Block, sampler: Sampler | None
) -> Estimate:
    """The exponent of one block. `noises` has a matrix, perhaps empty, for every motion."""
    random = case.random(e for matrix in (drift, *noises) for e in matrix.values())
    if len(block) == 1 and (random or any(noises) or REGIMES in case.points.features):
        return mean(case, log_growth(drift, noises), sampler)
    found = None
    if not random:
        case.points.require(_EIGENVALUE)
        matrices = [case.dense(matrix, block) for matrix in (drift, *filter(None, noises))]
        found = commuting(matrices[0], matrices[1:], case.points.average)
    return _completed(case, found, sampler, drift, noises, block)


def log_growth(drift: Matrix, noises: Sequence[Matrix]) -> Expr:
    """The drift of the logarithm of a single class, by Itô's formula."""
    squares = (entry**2 / 2 for noise in noises for entry in noise.values())
    return sp.Add(*drift.values()) - sp.Add(*squares)


def commuting(drift: Array, noises: Sequence[Array], average: Callable[[Array], Array]) -> Estimate:
    """The exponent at the points where noise and regimes only scale all the classes together."""
    identity = np.eye(drift.shape[-1])
    level, *sizes = (matrix[..., :1, :1] for matrix in (drift, *noises))
    shape = drift - level * identity
    rests = [shape - shape[:, :1], *(b - b[..., :1, :1] * identity for b in noises)]
    scaling = [
        ~(np.abs(rest) > 1e-13 * np.abs(whole)).any(axis=(1, 2, 3))
        for rest, whole in zip(rests, (drift, *noises), strict=True)
    ]
    extra = level - level[:, :1] - sum(size**2 for size in sizes) / 2
    value = abscissa(drift[:, 0]) + average(extra[..., 0, 0])
    return Estimate.exact(value, "eigenvalue", {COMMUTING: np.all(scaling, axis=0)})


def linear_layout(
    drift: Matrix, noises: Sequence[Matrix], block: Block, taken: Expr
) -> tuple[tuple[tuple[Symbol, Expr], ...], list[list[Channel]]]:
    """The rates of change and the noise of a block, with `taken` off the growth of each class."""
    rows = {x: -taken * x for x in block}
    for (row, x), entry in drift.items():
        rows[row] += entry * x
    channels = [[Channel({row: sp.S.One}, b * x) for (row, x), b in m.items()] for m in noises]
    return tuple(rows.items()), channels


def mixing_rate(drift: Array, noises: Sequence[Array]) -> float:
    """Roughly how fast the direction of a linear system forgets its start."""
    values = np.linalg.eigvals(drift)
    first, second = values[np.argsort(-values.real)[:2]]
    return float(abs(first - second) + max((np.diag(b).var() for b in noises), default=0))


def direction(drift: Array, block: Block) -> dict[Symbol, float]:
    """A start near the leading eigenvector, with every class present."""
    values, vectors = np.linalg.eig(drift)
    leading = np.abs(vectors[:, values.real.argmax()])
    uneven = 1e-3 * np.linspace(1, 2, len(block))
    return dict(zip(block, (leading + uneven).tolist(), strict=True))


def _completed(
    case: Case,
    found: Estimate | None,
    sampler: Sampler | None,
    drift: Matrix,
    noises: Sequence[Matrix],
    block: Block,
) -> Estimate:
    """An estimate with Monte Carlo at the points that an exact method has left open."""
    found = found or Estimate.unsettled(case.points.count, MONTE_CARLO)
    for point in np.flatnonzero(np.isnan(found.error)) if sampler else ():
        assert sampler
        try:
            sample = _simulated(case.subset([int(point)]), sampler, drift, noises, block)
        except Unanswered as reason:
            sample = Sample(np.nan, np.nan, [str(reason)])
        found.value[point], found.error[point] = sample.value, sample.error
        found.method, found.notes = MONTE_CARLO, sample.notes
    return found


def _simulated(
    case: Case, sampler: Sampler, drift: Matrix, noises: Sequence[Matrix], block: Block
) -> Sample:
    points, boundary = case.points, case.boundary
    points.require(_SIMULATION)
    random = case.random(e for matrix in (drift, *noises) for e in matrix.values())
    for x in random:
        known = moments.mean(case, x**2)
        if known and np.isnan(known.value).all() and not known.error.any():
            raise Unanswered(known.notes[0])
    matrices = [case.dense(matrix, block) for matrix in (drift, *filter(None, noises))]
    if not np.isfinite(matrices).all():
        raise Unanswered("a rate has no finite value at the disease-free state")
    tails = examine(case, drift, list(filter(None, noises)), block)
    if tails.limit is not None:
        return Sample(tails.limit, 0.0, tails.notes)
    # Taking off the growth at the centre as well leaves the steps little to get wrong.
    slopes = {symbol(f"<slope {x.name}>"): (x, slope) for x, slope in tails.slopes.items()}
    shift = abscissa(matrices[0])[0] - sum(c * case.centre[x][0] for x, c in slopes.values())
    taken = _SHIFT + sp.Add(*(name * x for name, (x, _) in slopes.items()))
    given = {_SHIFT: shift} | {name: slope for name, (_, slope) in slopes.items()}
    given |= {_scale(x): np.resize(abs(case.centre[x]) or 1.0, len(shift)) for x in random}
    initial = {x: case.centre[x].item() for x in random}
    rates, classes = _relaxation(case, random), block if len(block) > 1 else ()
    rows, channels = linear_layout(drift, noises, classes, taken) if classes else ((), [])
    if classes:
        mean_drift, *mean_noises = (points.average(matrix)[0] for matrix in matrices)
        initial |= direction(mean_drift, block)
        rates.append(mixing_rate(mean_drift, mean_noises))
    states = (*random, *classes)
    shared = zip(boundary.noises, channels or [[]] * len(boundary.noises), strict=True)
    layout = Layout(
        states,
        frozenset(random + classes * _stays_positive(matrices)) & case.linear.system.compartments,
        terms_of(boundary.flows + boundary.corrections, random),
        tuple(filter(None, (terms_of(own + more, states) for own, more in shared))),
        rows or ((GROWTH, drift[GROWTH, GROWTH] - taken),),
        tuple(_controls(case, random)),
    )
    experiment = Experiment(
        layout, _constants(case, layout, given), initial, points.generator[0],
        points.probabilities[0], min((rate for rate in rates if rate > 0), default=1.0),
        bool(np.isnan(case.rest).any()),
    )  # fmt: skip
    # No effort mends an estimate that the tail has defeated.
    sampler = sampler if tails.doubt < np.inf else Sampler(sampler.seed, np.inf)
    sample = sampler.growth(experiment, tails.offset + points.probabilities[0] @ shift)
    if gone := [random[n] for n in sample.fading if random[n] in layout.compartments]:
        boundary_of(case.linear, boundary.empty.union(gone)).require_hosts()
        sample.notes.append(f"even without infection, the simulated {listing(gone)} died out")
    error = sample.error * tails.doubt if tails.doubt < np.inf else np.inf
    return Sample(sample.value, error, tails.notes + sample.notes)


def _scale(x: Symbol) -> Symbol:
    return symbol(f"<scale {x.name}>")


class _Asinh(sp.Function):  # type: ignore[misc]
    """`asinh(x/m)` of x and a positive constant m. Its slope does not divide by m."""

    def fdiff(self, argindex: int = 1) -> Expr:
        x, m = self.args
        return 1 / sp.sqrt(x**2 + m**2)


def _controls(case: Case, random: Block) -> Iterator[Expr]:
    """The generator of `asinh(x/m)` for a few sizes m. Each has mean zero and no heavy tail.

    See Henderson and Glynn, "Approximating martingales for variance reduction in Markov process
    simulation". They take out the slow swings of the boundary, which are most of the error.
    """
    boundary = case.boundary
    for x in random[:_MOST_CONTROLS]:
        columns = [{x: column[x]} for column in boundary.columns if x in column]
        dynamics = Dynamics.of_columns(boundary.drift, columns)
        for factor in _SIZES[: max(1, _MOST_CONTROLS // len(random))]:
            function = _Asinh(x, factor * _scale(x))
            # With the slope taken out, a step needs one root and no other power.
            slope, terms = function.fdiff(), sp.Add.make_args(generator(dynamics, function))
            yield slope * sp.Add(*(term / slope for term in terms))


def _stays_positive(matrices: Sequence[Array]) -> bool:
    drift, *noises = (matrix * (1 - np.eye(matrix.shape[-1])) for matrix in matrices)
    return bool((drift >= 0).all()) and not any(noise.any() for noise in noises)


def _constants(case: Case, layout: Layout, given: Mapping[Symbol, Array]) -> dict[Symbol, Array]:
    others = [x for x in layout.constants if x not in given]
    return dict(zip(others, case.values(others)[0].T, strict=True)) | dict(given)


def _relaxation(case: Case, random: Block) -> list[float]:
    """The rates at which the regimes and the random states forget where they were."""
    boundary, points = case.boundary, case.points

    def slopes(vector: Mapping[Symbol, Expr]) -> Array:
        entries = {
            (row, x): partial(x)(vector[row]) for row in random if row in vector for x in random
        }
        return np.nan_to_num(case.dense(entries, random))

    spread = sum(slopes(column) ** 2 for column in boundary.columns) * np.eye(len(random)) / 2
    rates: list[float] = []
    for matrix in (points.generator[0], points.average(slopes(boundary.drift) - spread)[0]):
        values = np.linalg.eigvals(matrix)
        # An undamped oscillation is averaged out within a few of its periods.
        damping = np.maximum(np.abs(values.real), 0.01 * np.abs(values))
        rates += damping[damping > 1e-10 * damping.max(initial=0)].tolist()
    return rates
