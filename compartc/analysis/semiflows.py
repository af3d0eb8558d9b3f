"""Whether a growing infection must burn out, because it uses up what nothing replenishes.

If no flow raises some weighted total of the compartments, then only a finite amount can ever pass
through the flows that lower it. A linear programme finds the total that most flows lower. See
Angeli, De Leenheer and Sontag, "A Petri net approach to the study of persistence in chemical
reaction networks", where such totals are the semiflows.
"""

from __future__ import annotations

from collections import defaultdict
from typing import TypeAlias

import numpy as np
import sympy as sp

from compartc.analysis.linearisation.disease_free import Case
from compartc.analysis.linearisation.structure import Piece
from compartc.analysis.linearisation.system import Block
from compartc.calculus.faces import separated
from compartc.runtime.features import EVENTS, INPUTS, NOISE, REGIMES, TIME, Support
from compartc.runtime.types import Array, Integers
from compartc.system.algebra import free
from compartc.system.system import Expr, Symbol

_SUPPORT = Support("the verdict `outbreak`", {NOISE, REGIMES, EVENTS, INPUTS, TIME})

# A whole flow, or the factor of a term that depends on the states.
_Part: TypeAlias = Piece | Expr

_HEAVIEST, _LOWERED = 1e5, 1e-3


def burns_out(case: Case, block: Block) -> bool:
    """Whether a block, at the one point of a case, can only ever have finitely many cases."""
    case.points.require(_SUPPORT)
    linear, finite = case.linear, set[Piece]()
    # Whole flows are known to be positive. Their terms show births that only balance deaths.
    for split in (False, True):
        terms = {piece: _terms(case, piece, split) for piece in linear.pieces}
        lowering = _lowering(case, terms)
        if not lowering.isdisjoint(block):
            return True
        finite.update(piece for piece, own in terms.items() if lowering.issuperset(own))
    left = [piece for piece in linear.pieces if piece not in finite]
    return bool(finite) and linear.multiplying(linear.pattern(left), left).isdisjoint(block)


def _terms(case: Case, piece: Piece, split: bool) -> dict[_Part, Expr]:
    """A rate as moving parts with their coefficients. A flow that is kept whole is its own part."""
    if piece.flow.kind == "flow" and not split:
        return {piece: sp.S.One}
    return separated(piece.rate, case.linear.system.moving)


def _lowering(case: Case, terms: dict[Piece, dict[_Part, Expr]]) -> set[_Part]:
    """The parts that lower some total which no part raises."""
    system = case.linear.system
    place = {x: n for n, x in enumerate(system.symbols) if x in system.compartments}
    parts, entries = dict[_Part, int](), defaultdict[tuple[int, Symbol], list[Expr]](list)
    for piece, own in terms.items():
        for x in place.keys() & piece.change.keys():
            for part, coefficient in own.items():
                row = parts.setdefault(part, len(parts))
                entries[row, x].append(coefficient * piece.change[x])
    values = case.values(sp.Add(*each) for each in entries.values())[0]
    if not entries or not np.isfinite(values).all():
        return set()
    rows, columns = np.array([(row, place[x]) for row, x in entries]).T
    largest = np.full(len(parts), 1e-300)
    np.maximum.at(largest, rows, np.abs(values).max(axis=0))
    if _all_are_fed(rows, columns, values):
        return set()
    signed = [n for part, n in parts.items() if _has_either_sign(case, part)]
    falls = _falls(rows, columns, values / largest[rows], signed)
    return {part for part, n in parts.items() if falls[n] > _LOWERED}


def _all_are_fed(rows: Integers, columns: Integers, values: Array) -> bool:
    """Whether no state can have any weight, as in most open models. That spares the solver."""
    left = np.ones(len(rows), bool)
    while left.any():
        paid = rows[left & (values < 0).any(axis=0)]
        fed = columns[left & (values > 0).any(axis=0) & ~np.isin(rows, paid)]
        if not len(fed):
            return False
        left &= ~np.isin(columns, fed)
    return True


def _falls(rows: Integers, columns: Integers, values: Array, signed: list[int]) -> Array:
    """How far each row of a sparse matrix, which has values by regime, lowers the best total."""
    from scipy import sparse
    from scipy.optimize import linprog

    count, states = shape = rows.max() + 1, columns.max() + 1
    each = [sparse.csr_array((regime, (rows, columns)), shape) for regime in values]
    # No regime raises the total. The unknowns are the weights, and then the falls.
    limits = sparse.vstack([*each, *(-change[np.array(signed, int)] for change in each)])
    matrix = sparse.bmat([[limits, None], [sum(each), sparse.identity(count)]])
    found = linprog(
        np.append(np.zeros(states), -np.ones(count)), matrix, np.zeros(matrix.shape[0]),
        bounds=[(0, _HEAVIEST)] * states + [(0, 1)] * count,
    )  # fmt: skip
    return np.asarray(found.x[states:] if found.success else np.zeros(count))


def _has_either_sign(case: Case, part: _Part) -> bool:
    variables = case.linear.system.moving - case.linear.system.compartments
    factors = () if isinstance(part, Piece) else sp.Mul.make_args(part)
    return any(not variables.isdisjoint(free(f)) and not f.is_nonnegative for f in factors)
