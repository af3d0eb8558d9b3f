"""Closed forms of R0 and of the threshold, where they are short enough to find and to read.

R0 is the leading eigenvalue of `F V^-1` (see `r0`), and the threshold comes from solving the moment
equations in symbols. A formula is given only if it agrees with the number, which is found without
it.
"""

from __future__ import annotations

import random
from collections.abc import Callable, Sequence

import networkx as nx
import numpy as np
import sympy as sp

from compartc.analysis.exponents.lyapunov import log_growth
from compartc.analysis.linearisation.batch import MeanField
from compartc.analysis.linearisation.disease_free import Case, resting
from compartc.analysis.linearisation.system import Block, Matrix
from compartc.analysis.linearisation.timeout import in_time
from compartc.analysis.r0 import NextGeneration
from compartc.analysis.stationary import moments
from compartc.analysis.threshold import Blocks
from compartc.calculus.conservation import conserved
from compartc.calculus.symbolic import Symbolic
from compartc.calculus.terms import combined
from compartc.runtime.equilibria.newton import origins
from compartc.runtime.features import EVENTS, INPUTS, NOISE, REGIMES, TIME, Support
from compartc.system.algebra import extremum, free, in_order, size, substitution
from compartc.system.system import REGIME, Expr, Symbol, initial_symbol, symbol

_SUPPORT = Support("a closed form", {NOISE, REGIMES, EVENTS, INPUTS, TIME})

regime_mean, regime_solve = sp.Function("regime_mean"), sp.Function("regime_solve")

_MOST_CLASSES, _LONGEST, _LONGEST_REST = 24, 600, 40


def r0_formula(matrices: NextGeneration, value: float) -> Expr | None:
    """R0 in the parameters."""
    if len(matrices.classes) > _MOST_CLASSES:
        return None
    return _checked(matrices.case, lambda: _radius(matrices), value)


def threshold_formula(blocks: Blocks, value: float) -> Expr | None:
    """The threshold in the parameters. With regimes it uses `regime_mean` and `regime_solve`."""

    def largest() -> Expr | None:
        rates = [_rate(blocks, block) for block in blocks.counted]
        return None if None in rates else extremum(sp.Max, rates)

    return _checked(blocks.case, largest, value) if np.isfinite(value) else None


def _checked(case: Case, find: Callable[[], Expr | None], value: float) -> Expr | None:
    case.points.require(_SUPPORT)
    formula = in_time(find)
    if formula is None or size(formula) > _LONGEST:
        return None
    symbols = [
        x for x in case.linear.system.symbols if not {x, resting(x)}.isdisjoint(free(formula))
    ]
    known = in_time(lambda: _rest(case, symbols)) or {}
    written = substitution(known | {resting(x): rest for x, rest in known.items()})(formula)
    written = in_time(lambda: _shortened(case, written)) or written
    written = in_time(lambda: _cancelled(written), 0.5) or written
    if not written.has(regime_mean) and not np.allclose(case.values([written]), value, 1e-7, 1e-12):
        return None
    if case.killed and not free(written).isdisjoint([*symbols, *map(resting, symbols)]):
        return None
    named = {x: symbol(f"disease_free({x})") for x in symbols}
    return substitution(named | {resting(x): name for x, name in named.items()})(written)


def _shortened(case: Case, formula: Expr) -> Expr:
    """Without `abs` of a positive parameter, and with denominators factored where that helps."""

    def shorter(e: Expr) -> Expr:
        if isinstance(e, sp.Abs):
            return e.args[0] if case.linear.signs.way(e.args[0]) == 1 else e
        return (
            min(e, sp.factor(e), key=size) if e.exp.is_negative and size(e) <= _LONGEST_REST else e
        )

    return formula.replace(lambda e: isinstance(e, sp.Abs | sp.Pow), shorter)


def _cancelled(formula: Expr) -> Expr:
    """Factored, if that makes it much shorter, as when a total population cancels."""
    if formula.is_Add or not _LONGEST_REST / 2 < size(formula) <= 4 * _LONGEST_REST:
        return formula
    factored = sp.factor(formula)
    return factored if size(factored) < 0.7 * size(formula) else formula


def _rest(case: Case, wanted: Sequence[Symbol]) -> dict[Symbol, Expr]:
    """Those of some states whose disease-free value has a short formula."""
    states, symbols = case.boundary.drivers(wanted), case.linear.system.symbols
    drift, start = combined(case.boundary.flows), {x: initial_symbol(x) for x in symbols}
    carriers = list(map(symbols.index, case.linear.carriers))
    for state, origin in origins(MeanField(case.points), case.points.initial.T, carriers).items():
        start[symbols[origin]] += initial_symbol(symbols[state])
    equations = [drift[x] for x in states if x in drift]
    for total in conserved([drift], states, quick=True).values():
        equations.append(sp.Add(*(weight * (x - start[x]) for x, weight in total.items())))
    for solution in sp.solve(equations, states, dict=True, check=False, simplify=False):
        found = {x: sp.factor(solution[x]) for x in wanted if x in solution}
        found = {
            x: e for x, e in found.items() if size(e) <= _LONGEST_REST and not e.has(sp.I, *states)
        }
        if found and np.allclose(case.values(found.values()), case.values(found), 1e-8, 0):
            return found
    return {}


def _matrix(entries: Matrix, classes: Block) -> sp.Matrix:
    return sp.Matrix([[entries.get((row, x), 0) for x in classes] for row in classes])


def _radius(matrices: NextGeneration) -> Expr | None:
    """The spectral radius, for each group of classes that infect each other."""
    if not matrices.classes:
        return sp.S.Zero
    gains, losses = (_matrix(m, matrices.classes) for m in (matrices.gains, matrices.losses))
    entering = [n for n in range(gains.rows) if any(gains[n, :])]
    # Each entry of V stands in as one symbol, which keeps a sum such as `mu + gamma` whole.
    names = {e: sp.Dummy() for e in losses.diagonal() if e.is_Add}
    named = losses.applyfunc(lambda e: names.get(e, e))
    times = named.LUsolve(sp.eye(gains.rows)[:, entering]).applyfunc(sp.factor)
    whole = (gains[entering, :] * times).xreplace({name: e for e, name in names.items()})
    graph = nx.DiGraph(list(whole.todok()))
    groups = sorted(map(sorted, nx.strongly_connected_components(graph)))
    radii = [_perron(whole[group, group]) for group in groups]
    return None if None in radii else extremum(sp.Max, [r for r in radii if r != 0] or [sp.S.Zero])


def _perron(matrix: sp.Matrix) -> Expr | None:
    """The leading eigenvalue of an irreducible matrix: of rank one, a cycle, or two by two."""
    draws = random.Random(0)
    point = {x: sp.Float(draws.uniform(0.1, 0.9)) for x in in_order(matrix.free_symbols)}
    sample = np.array(matrix.xreplace(point | {REGIME: 0}).evalf(), complex)
    if np.isfinite(sample).all() and np.linalg.matrix_rank(sample, rtol=1e-11) <= 1:
        return _tidy(matrix.trace())
    if len(matrix.values()) == matrix.rows:
        return sp.Pow(
            sp.Mul(*map(_tidy, matrix.values())), sp.Rational(1, matrix.rows), evaluate=False
        )
    return _larger_root(matrix.applyfunc(_tidy)) if matrix.rows == 2 else None


def _larger_root(matrix: sp.Matrix) -> Expr:
    a, b, c, d = matrix
    return (a + d + sp.sqrt((a - d) ** 2 + 4 * b * c)) / 2


def _tidy(expression: Expr) -> Expr:
    return sp.factor_terms(expression, sign=False)


def _rate(blocks: Blocks, block: Block) -> Expr | None:
    case, (drift, noises) = blocks.case, blocks.matrices(block)
    if len(block) == 1:
        return _mean(case, log_growth(drift, noises))
    if len(block) > 2 or REGIMES in case.points.features or case.random(drift.values()):
        return None
    common = [{(x, x): b[x, x]} for b in noises for x in block[:1] if (x, x) in b]
    return _larger_root(_matrix(drift, block)) + _plain(case, log_growth({}, common))


def _mean(case: Case, growth: Expr) -> Expr | None:
    """A stationary mean, by trading each moment for lower ones through its equation.

    For any w, the mean of `L(w m)` is zero. With regimes, `regime_solve` gives the w for which
    that removes the monomial m.
    """
    if (expanded := moments.expansion(case, growth)) is None:
        return None
    terms, groups = dict(expanded[1]), expanded[2]
    switching = REGIMES in case.points.features
    parts = [_plain(case, terms.pop(sp.S.One, sp.S.Zero))]
    for monomial, coefficient in terms.items():
        weights = {monomial: coefficient}
        for group in reversed(groups):
            wanted = [weights.pop(m, sp.S.Zero) for m in group]
            if not any(wanted):
                continue
            decay = -sp.Matrix([[image.get(m, 0) for image in group.values()] for m in group])
            if switching and len(group) > 1:
                return None
            solved = (
                [regime_solve(decay[0], wanted[0])]
                if switching
                else decay.LUsolve(sp.Matrix(wanted))
            )
            for w, image in zip(solved, group.values(), strict=True):
                for lower in image.keys() - group.keys():
                    weights[lower] = weights.get(lower, 0) + w * image[lower]
        part = _plain(case, weights.get(sp.S.One, sp.S.Zero))
        parts.append(part if switching else sp.factor(part))
    return regime_mean(sp.Add(*parts)) if switching else sp.Add(*parts)


def _plain(case: Case, expression: Expr) -> Expr:
    """An expression with the Cholesky factor of the correlations written out."""
    terms = case.linear.structure.terms
    if free(expression).isdisjoint(terms.mixing.values()):
        return expression
    symbolic = Symbolic(terms, case.points.base, lambda _: (sp.S.Zero, {}))
    return sp.expand_mul(sp.expand_multinomial(symbolic.shown(expression)))
