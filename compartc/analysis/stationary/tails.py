"""How heavy the tail of a state's stationary law is, and how to mend a time average over it.

Far out, a state follows `dx = a x dt + b x dW`. Its moment of order p is finite while
`p a + p (p - 1) b^2 / 2`, with the switching added, is negative. See Bardet, Guérin and Malrieu,
"Long time behavior of diffusions with Markov switching".

With a heavy tail, much of the mean of x lies in peaks that no simulation meets. If the growth rate
rises as `c x` for large x, that much is taken off every class in the simulation, and `c E[x]` is
added back exactly. What is left rises more slowly, and can be sampled. How fast it rises is read
from the form of the rates, by `asymptotics`.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np
import sympy as sp

from compartc.analysis.assumptions import HEAVY_TAIL
from compartc.analysis.linearisation.batch import abscissa
from compartc.analysis.linearisation.bounds import bounds
from compartc.analysis.linearisation.disease_free import Case
from compartc.analysis.linearisation.system import Block, Matrix
from compartc.analysis.stationary import moments
from compartc.analysis.stationary.asymptotics import Far, far_out
from compartc.analysis.stationary.equations import Estimate, polynomial
from compartc.calculus.derivatives import partial
from compartc.runtime.features import REGIMES
from compartc.runtime.types import Array
from compartc.system.algebra import ByRegime, free
from compartc.system.system import REGIME, Expr, Symbol

_ORDERS = np.arange(0.02, 8, 0.02)[:, None]
_FAR, _MOST_COUPLED = 1e12, 6
# From this order of moments on, a plain average does better than the control.
_LIGHT = 4.0


def typical(case: Case, x: Symbol) -> Array:
    """The size of a state at the one point of a case."""
    return np.where(case.centre[x] == 0, 1, np.abs(case.centre[x]))


def tail_order(case: Case, x: Symbol) -> float:
    """Roughly from which order a random state's moments are infinite, at a case's one point."""
    boundary, group = case.boundary, case.random([x])
    noisy = any(y in g for g in boundary.columns for y in group)
    if (not noisy and REGIMES not in case.points.features) or _is_fenced(case, x):
        return np.inf

    def per_head(y: Symbol, at: dict[Symbol, Array]) -> Array:
        """The drift and each noise over x, by regime."""
        entries = [vector.get(y, sp.S.Zero) for vector in (boundary.drift, *boundary.columns)]
        return np.asarray(np.nan_to_num(case.values(entries, at)[0].T / at[x]))

    far, certain, slow = {x: typical(case, x) * _FAR}, True, 0.0
    for y in (y for y in group if y != x):
        here, step = per_head(x, far), 1e-3 * typical(case, y)
        slope = (per_head(x, far | {y: case.centre[y] + step}) - here) / step
        if (np.abs(slope * step) <= 1e-10 * np.abs(here).max()).all():
            continue
        certain = False
        if x in case.random([y]):
            # A consumer that has grown large has used up its resource, or has fed its enemy.
            way = np.sign(per_head(y, far)[0].sum())
            moved = far | {y: typical(case, y) * _FAR ** (way / 2)}
            far = moved if per_head(x, moved)[0].sum() < here[0].sum() else far
        else:
            slow = slow + slope[0] ** 2 * _long_run_variance(case, y)
    pull, *noise = per_head(x, far)
    rates = _ORDERS * (pull + (_ORDERS - 1) * sum(g**2 for g in noise) / 2 + _ORDERS * slow / 2)
    lasting = case.points.probabilities[0] > 0
    growth = case.points.generator + rates[:, None] * np.eye(len(pull))
    growth = abscissa(growth[:, lasting][:, :, lasting])
    infinite = growth > 1e-9 * abs(pull).max()
    if infinite.any() and (certain or not infinite[0]):
        return float(_ORDERS[infinite.argmax(), 0] - 0.01)
    # Classes that feed each other, such as S and the vaccinated, can grow large together.
    for power in (2, 4) if 1 < len(group) <= _MOST_COUPLED else ():
        if (known := moments.mean(case, x**power)) and np.isinf(known.value[0]):
            return 0.75 * power
    return np.inf


def _is_fenced(case: Case, x: Symbol) -> bool:
    """Whether a positive state starts below a zero of its noise that the drift does not cross."""
    from scipy.optimize import brentq

    noise = [column[x] for column in case.boundary.columns if x in column]
    if not noise or case.random([x]) != (x,) or _ways(case, x) != (1,):
        return False
    moves, lasting = [case.boundary.drift.get(x, sp.S.Zero), *noise], case.points.probabilities[0]

    def at(value: Array) -> Array:
        return case.values(moves, {x: np.reshape(value, (-1, 1, 1))})[:, 0, lasting > 0]

    start = case.start[0, case.linear.system.symbols.index(x)]
    grid = max(start, 1e-9 * typical(case, x).item()) * 1.1 ** np.arange(400)
    signs = np.sign(at(grid)[:, 0, 1])
    for n in np.flatnonzero(signs[:-1] * signs[1:] < 0):
        zero = brentq(lambda value: at(value)[0, 0, 1], grid[n], grid[n + 1], xtol=1e-300)
        here, before = at(np.array([zero, 0.9 * zero]))
        here[:, 1:] = np.abs(here[:, 1:])
        if (here <= 1e-12 * np.abs(before)).all():
            return True
    return False


def _long_run_variance(case: Case, y: Symbol) -> Array:
    """The variance of the integral of a state per unit time, as if it were Ornstein-Uhlenbeck."""
    boundary = case.boundary
    pull = partial(y)(boundary.drift.get(y, sp.S.Zero))
    back, *noise = case.values([pull, *(g.get(y, sp.S.Zero) for g in boundary.columns)])[0].T
    return np.asarray(sum(g**2 for g in noise) / np.where(back < 0, back, np.inf) ** 2)


@dataclass
class Tails:
    """The slopes c by regime, the mean of what they take off, and what the rest of the tail does.

    `doubt` multiplies the standard error. The `heavy` states have a power-law tail.
    """

    slopes: dict[Symbol, Array] = field(default_factory=dict)
    offset: float = 0.0
    doubt: float = 1.0
    heavy: set[Symbol] = field(default_factory=set)
    notes: list[str] = field(default_factory=list)


def examine(case: Case, drift: Matrix, noises: Sequence[Matrix], block: Block) -> Tails:
    """What the tail of each random state does to a simulation at a single point."""
    rates = in_logarithms(drift, noises)
    random = case.random(e for matrix in (drift, *noises) for e in matrix.values())
    orders, tails = {x: tail_order(case, x) for x in random}, Tails()
    for x in random:
        if (order := min(orders[y] for y in case.random([x]))) == np.inf:
            continue
        tails.heavy.add(x)
        rises = {
            way: np.transpose([_rise(each, block) for each in _far_out(case, rates, x, way)])
            for way in _ways(case, x)
        }
        way = next(iter(rises))
        slope = way * rises[way][0]
        known = _mean(case, x, slope) if order < _LIGHT and slope.any() else np.nan
        if np.isfinite(known):
            tails.slopes[x], tails.offset = slope, tails.offset + known
        taken, power = tails.slopes.get(x, 0), 1e-9
        for way, (own, rest) in rises.items():
            linear = ~np.isclose(way * own, taken, rtol=1e-12, atol=0)
            power = max(power, rest.max(), linear.any())
        _weigh(tails, x, order / power)
    return tails


def unbounded(case: Case, drift: Matrix, noises: Sequence[Matrix], block: Block) -> Estimate:
    """An infinite exponent at a single point, where a tail is shown to make it so.

    Classes that only add to each other grow at least as fast as any one of them would alone.
    """
    rates = in_logarithms(drift, noises)
    apart = all(row == x for noise in noises for row, x in noise)
    for y in block:
        own = rates.get((y, y), sp.S.Zero)
        if len(random := case.random([own])) != 1:
            continue
        way = _sign_of_infinite_mean(case, own, *random)
        feeding = [entry for (row, x), entry in drift.items() if row != x]
        if way and (len(block) == 1 or (way > 0 and apart and _never_negative(case, feeding))):
            found = Estimate.exact(np.array([way * np.inf]), "tail", {HEAVY_TAIL: True})
            found.notes.append(f"{_so_heavy(*random)} a mean is infinite")
            return found
    return Estimate.unsettled(1, "tail")


def _sign_of_infinite_mean(case: Case, rate: Expr, x: Symbol) -> int:
    """0 unless it is shown that the mean of a rate is infinite.

    x must follow `dx = (c + a x) dt + g dW` with an inflow c, and `g^2 = b x^2 + d x`. Then it has
    one law, which reaches infinity, and the order of its moments is known exactly.
    """
    boundary, points = case.boundary, case.points
    variance = sp.Add(*(column[x] ** 2 for column in boundary.columns if x in column))
    f, g2 = (polynomial(e, frozenset([x])) for e in (boundary.drift.get(x, sp.S.Zero), variance))
    if f is None or g2 is None or f.keys() - {1, x} or g2.keys() - {x, x**2}:
        return 0
    lasting = points.probabilities[0] > 0
    parts = [f.get(sp.S.One, 0), f.get(x, 0), g2.get(x**2, 0), g2.get(x, 0)]
    inflow, pull, spread, root = case.values(parts)[0, lasting].T
    if not (inflow.any() and (np.array([inflow, spread, root]) >= 0).all()):
        return 0
    far = [each[x, x] for each in _far_out(case, {(x, x): rate}, x, 1)]
    top = max(each.bound for each in far)
    signs = {int(np.sign(each.size)) for each in far if each.bound == top}
    has_law = points.probabilities[0, lasting] @ (pull - spread / 2) < 0
    # A rate with a pole could be infinite the other way too.
    everywhere = bounds(points, [rate], case.centre | {x: (0.0, _FAR * typical(case, x))})
    if not (has_law and 0 < top < np.inf and len(signs) == 1 and everywhere.defined.all()):
        return 0
    growth = np.diag(top * (pull + (top - 1) * spread / 2))
    growth += points.generator[0][np.ix_(lasting, lasting)]
    return signs.pop() if abscissa(growth) > 1e-12 * np.abs(growth).max() else 0


def _never_negative(case: Case, entries: Sequence[Expr]) -> bool:
    amounts = case.linear.system.compartments
    box = {x: (0.0 if x in amounts else -np.inf, np.inf) for x in case.random(entries)}
    return bool((bounds(case.points, entries, case.centre | box).low >= 0).all())


def in_logarithms(drift: Matrix, noises: Sequence[Matrix]) -> Matrix:
    """`A - sum(B_j^2)/2`."""
    rates = dict(drift)
    for noise in noises:
        for (row, middle), first in noise.items():
            for x, second in ((x, b) for (other, x), b in noise.items() if other == middle):
                rates[row, x] = rates.get((row, x), sp.S.Zero) - first * second / 2
    return rates


def _ways(case: Case, x: Symbol) -> tuple[int, ...]:
    """The signs that a state can have."""
    if x in case.linear.system.compartments:
        return (1,)
    entries = [v.get(x, sp.S.Zero) for v in (case.boundary.drift, *case.boundary.columns)]
    pull, *noise = case.values(entries, {x: np.zeros((1, 1))})[0].T
    side = 1 if case.centre[x].item() >= 0 else -1
    kept = case.random([x]) == (x,) and (side * pull >= 0).all() and not np.any(noise)
    return (side,) if kept else (side, -side)


def _far_out(
    case: Case, rates: Matrix, x: Symbol, way: int
) -> Iterator[dict[tuple[Symbol, Symbol], Far]]:
    """A matrix in each regime as x grows, with the other random states at a typical size."""
    others = list(frozenset().union(*map(free, rates.values())) - {x})
    moved = {y: typical(case, y) for y in case.random(rates.values())}
    law = case.points.probabilities[0]
    # A regime that is left for good has no say in the long run, so one that lasts stands in.
    regimes = np.where(law > 0, range(len(law)), law.argmax())
    for numbers in case.values(others, moved)[0, regimes].tolist():
        values = {
            y: sp.Integer(round(n)) if y == REGIME else sp.Float(n)
            for y, n in zip(others, numbers, strict=True)
        }
        yield {place: far_out(entry, x, values, way) for place, entry in rates.items()}


def _rise(entries: dict[tuple[Symbol, Symbol], Far], block: Block) -> tuple[float, float]:
    """The slope of a matrix's leading eigenvalue in x, and a bound on the power of what is left."""
    size, rest = len(block), 0.0
    powers, slopes = np.full((size, size), -np.inf), np.zeros((size, size))
    for (row, x), far in entries.items():
        place = block.index(row), block.index(x)
        powers[place], slopes[place] = far.bound, far.size * (far.power == 1)
        rest = max(rest, far.rest if far.power == 1 else far.bound)
    # No eigenvalue outgrows the best cycle of entries, as each term of a determinant is cycles.
    walks, cycles = powers, powers.diagonal().max()
    with np.errstate(invalid="ignore"):
        for length in range(2, size + 1):
            walks = np.fmax.reduce(walks[:, :, None] + powers, axis=1)
            cycles = np.fmax.reduce(walks.diagonal() / length, initial=cycles)
    if rest >= 1 or cycles < 1:
        return 0.0, float(cycles)
    values, unit = np.linalg.eigvals(slopes), np.abs(slopes).max()
    slope = float(values.real.max()) if abs(values.real.max()) > 1e-12 * unit else 0.0
    # An eigenvalue with a Jordan block of length n moves by the n-th root of a perturbation.
    shifted = (slopes - slope * np.eye(size)) / unit
    ranks = np.linalg.matrix_rank([shifted, shifted @ shifted], 1e-10)
    length = 1 if ranks[0] == ranks[1] else max(np.sum(abs(values - slope) < 1e-4 * unit), 2)
    return slope, float(1 - (1 - rest) / length)


def _weigh(tails: Tails, x: Symbol, order: float) -> None:
    """Record what follows when the growth rate has moments up to some order."""
    if order < 1.5:
        tails.doubt = np.inf
        effect = "simulation misses much of the mean, and its error is unknown"
    elif order < 2:
        tails.doubt = max(tails.doubt, 3)
        effect = "simulation converges slowly, and its error has been tripled"
    else:
        return
    tails.notes.append(f"{_so_heavy(x)} {effect}")


def _so_heavy(x: Symbol) -> str:
    return f"without infection the tail of `{x}` is so heavy that"


def _mean(case: Case, x: Symbol, slopes: Array) -> float:
    """The exact mean of x times a number for each regime, or NaN."""
    total = 0.0
    for position, slope in zip(case.points.active, slopes, strict=True):
        chosen = (sp.Integer(n == position) for n in range(max(case.points.active) + 1))
        share = moments.mean(case, x * ByRegime(REGIME, *chosen))
        total += slope * share.value[0] if share else np.nan
    return total
