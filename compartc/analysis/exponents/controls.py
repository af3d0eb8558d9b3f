"""Control variates: sums along a path whose long-run mean is zero."""

from __future__ import annotations

from collections.abc import Iterator

import sympy as sp

from compartc.analysis.linearisation.disease_free import Boundary
from compartc.analysis.linearisation.system import Block
from compartc.calculus.generator import Dynamics, generator
from compartc.system.system import Expr, Symbol, symbol

_SIZES, _MOST_CONTROLS = (1, 6, sp.Rational(1, 5), 40), 8


def scale(x: Symbol) -> Symbol:
    """The constant that holds the typical size of a state."""
    return symbol(f"<scale {x.name}>")


class _Asinh(sp.Function):  # type: ignore[misc]
    """`asinh(x/m)` of x and a positive constant m. Its slope does not divide by m."""

    def fdiff(self, argindex: int = 1) -> Expr:
        x, m = self.args
        return 1 / sp.sqrt(x**2 + m**2)


def controls(boundary: Boundary, random: Block) -> Iterator[Expr]:
    """The generator of `asinh(x/m)` for a few sizes m. Each has mean zero and no heavy tail.

    See Henderson and Glynn, "Approximating martingales for variance reduction in Markov process
    simulation". They take out the slow swings of the boundary, which are most of the error.
    """
    for x in random[:_MOST_CONTROLS]:
        columns = [{x: column[x]} for column in boundary.columns if x in column]
        dynamics = Dynamics.of_columns(boundary.drift, columns)
        for factor in _SIZES[: max(1, _MOST_CONTROLS // len(random))]:
            function = _Asinh(x, factor * scale(x))
            # With the slope taken out, a step needs one root and no other power.
            slope, terms = function.fdiff(), sp.Add.make_args(generator(dynamics, function))
            yield slope * sp.Add(*(term / slope for term in terms))
