"""Conserved totals: the weights w with `w . v = 0` for each of some vector fields v.

Every distinct term of a field gives one linear equation in w, so a total holds for all values of
the parameters. The totals are the null space of these equations.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence

import sympy as sp

from compartc.calculus.terms import Vector
from compartc.system.algebra import size
from compartc.system.system import Expr, Symbol

_LARGEST_EXPANDED = 4000


def conserved(
    vectors: Sequence[Vector], states: Sequence[Symbol], *, quick: bool = False
) -> dict[Symbol, Vector]:
    """The weights of each total that no vector changes, by its last state, which is in no other.

    A `quick` search finds none in fields that are too large to multiply out.
    """
    entries = [(n, x, v[x]) for n, v in enumerate(vectors) for x in states if x in v]
    if quick and sum(size(entry) for *_, entry in entries) > _LARGEST_EXPANDED:
        return {}
    rows: dict[tuple[int, Expr], list[Expr]] = defaultdict(lambda: [sp.S.Zero] * len(states))
    for n, x, entry in entries:
        for term, weight in sp.expand_mul(entry).as_coefficients_dict().items():
            rows[n, term][states.index(x)] = weight
    matrix = sp.Matrix(len(rows), len(states), [w for row in rows.values() for w in row])
    totals = ({x: w for x, w in zip(states, v, strict=True) if w != 0} for v in matrix.nullspace())
    return {list(total)[-1]: total for total in totals}
