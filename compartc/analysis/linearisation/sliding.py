"""Paths that slide along a condition, such as vaccination that is on only while `V < 600`.

Where both branches push towards the condition's edge, the path follows the mix of them that keeps
it there (Filippov, "Differential Equations with Discontinuous Righthand Sides"). It is the limit
of the paths of a field whose jumps are narrow ramps, and is extrapolated from two widths.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import lru_cache

import numpy as np
import sympy as sp

from compartc.analysis.linearisation.batch import MeanField, Points
from compartc.calculus.derivatives import partial
from compartc.calculus.terms import Channel, Terms, combined
from compartc.codegen import mean_field
from compartc.runtime.equilibria.vector_field import VectorField
from compartc.runtime.generated import Value
from compartc.runtime.ode.solver import OdeInfo
from compartc.runtime.program import execute
from compartc.runtime.records import record
from compartc.runtime.types import Array, Integers
from compartc.system.algebra import free, substitution
from compartc.system.system import Expr, Symbol, System, symbol

_WIDTH, _SHARE = symbol("<width>"), 1e-6


def with_sliding(
    system: System,
    points: Points,
    start: Array,
    found: Array,
    solve: Callable[[VectorField, Integers], Array],
) -> Array:
    """The ends of some paths, by state and point, with ramps where the plain field `found` none.

    `solve` takes a field for some of the points, and their positions.
    """
    failed = np.flatnonzero(np.isnan(found).any(axis=0) & np.isfinite(start).all(axis=0))
    if not len(failed) or _ramped(system) is None:
        return found
    some, found = points.subset(failed), found.copy()
    with np.errstate(all="ignore"):
        wide = solve(_Ramps(system, some, start[:, failed], 2 * _SHARE), failed)
        if not np.isnan(wide).all():
            narrow = solve(_Ramps(system, some, start[:, failed], _SHARE), failed)
            limit = np.where(np.isinf(narrow), narrow, 2 * narrow - wide)
            found[:, failed] = np.where(np.abs(limit) < 1e-3 * np.abs(narrow), 0, limit)
    return found


class _Ramps(MeanField):
    """The mean field with a ramp for each jump, as wide as a `share` of what is compared."""

    def __init__(self, system: System, points: Points, start: Array, share: float) -> None:
        super().__init__(points)
        self.system, self.start, self.share = system, start, share
        self.drift = _ramped(system) or ()

    def rates(self, x: Array) -> Array:
        return self._values(self.drift, x)

    def slopes(self, x: Array) -> Array:
        entries = _jacobian(self.drift, self.system.symbols)
        return self._values(entries, self._inside(x)).reshape(len(x), *x.shape)

    def only(self, points: Sequence[int] | Integers) -> _Ramps:
        return _Ramps(self.system, self.points.subset(points), self.start[:, points], self.share)

    def _kernels(self) -> OdeInfo:
        return _kernels(self.system)

    def _constant(self, name: str, place: int) -> Value:
        firsts = [_first(x).name for x in self.system.symbols]
        if name in firsts:
            return self.start[firsts.index(name), :]
        if name == _WIDTH.name:
            return self.share
        return self.points.lasting(name)[:, self.points.place_of(place)]

    def _values(self, expressions: Sequence[Expr], x: Array) -> Array:
        states = dict(zip(self.system.symbols, x[..., None], strict=True))
        states |= zip(map(_first, self.system.symbols), self.start[..., None], strict=True)
        states |= dict.fromkeys(self.system.clocks, np.zeros(1)) | {_WIDTH: np.full(1, self.share)}
        return self.points.average(self.points.values(expressions, states)).T


def _first(x: Symbol) -> Symbol:
    return symbol(f"<first {x.name}>")


@lru_cache(maxsize=16)
def _kernels(system: System) -> OdeInfo:
    drift = zip(system.symbols, _ramped(system) or (), strict=True)
    source = mean_field.generate(Terms(system), [Channel({x: sp.S.One}, f) for x, f in drift])
    return record(OdeInfo, execute(source, "ramps")["MEAN_FIELD"])


@lru_cache(maxsize=16)
def _jacobian(drift: tuple[Expr, ...], states: tuple[Symbol, ...]) -> tuple[Expr, ...]:
    return tuple(partial(x)(f) for f in drift for x in states)


@lru_cache(maxsize=16)
def _ramped(system: System) -> tuple[Expr, ...] | None:
    """The drift of each state, or None if it has no jump."""
    states = frozenset(system.symbols)
    at_first = substitution({x: _first(x) for x in states})

    def above(high: Expr, low: Expr) -> Expr:
        size = sp.Abs(at_first(high - low)) if 0 in (high, low) else sp.Abs(high) + sp.Abs(low)
        return sp.Min(1, sp.Max(0, (high - low) / (_WIDTH * size + 1e-300)))

    def truth(condition: Expr) -> Expr:
        if isinstance(condition, sp.And | sp.Or):
            return (sp.Min if isinstance(condition, sp.And) else sp.Max)(
                *map(truth, condition.args)
            )
        if isinstance(condition, sp.Not):
            return 1 - truth(condition.args[0])
        if isinstance(condition, sp.Lt | sp.Le | sp.Gt | sp.Ge) and free(condition) & states:
            return above(condition.gts, condition.lts)
        return sp.Piecewise((1, condition), (0, True))

    def ramp(e: Expr) -> Expr:
        if isinstance(e, sp.sign):
            return above(e.args[0], sp.S.Zero) - above(sp.S.Zero, e.args[0])
        result = e.args[-1].expr
        for value, condition in e.args[-2::-1]:
            # A branch need have no value where it has no weight.
            weight = truth(condition)
            mix = weight * value + (1 - weight) * result
            ends = (
                (value, sp.Ge(weight, 1, evaluate=False)),
                (result, sp.Le(weight, 0, evaluate=False)),
            )
            result = sp.Piecewise(*ends, (mix, True), evaluate=False)
        return result

    def jumps(e: Expr) -> bool:
        tests = [pair.cond for pair in e.args] if isinstance(e, sp.Piecewise) else e.args
        return isinstance(e, sp.Piecewise | sp.sign) and any(free(c) & states for c in tests)

    if not any(jumps(e) for flow in system.flows for e in flow.rate.atoms(sp.Piecewise, sp.sign)):
        return None
    drift = combined(Channel(f.change, f.rate.replace(jumps, ramp)) for f in system.flows)
    return tuple(drift.get(x, sp.S.Zero) for x in system.symbols)
