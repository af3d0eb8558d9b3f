"""The arithmetic of one exact firing, written once for a vector of paths and for a lone path.

The direct method is from Gillespie, "Exact stochastic simulation of coupled chemical reactions".
Rates that depend on time are thinned from a bound, as in Lewis and Shedler, "Simulation of
nonhomogeneous Poisson processes by thinning". In each function `w` points at the first of the lanes
in the work array, and `own` at the same lane in the rows of `flows`.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils

from compartc.runtime.native import ssa_layout
from compartc.runtime.native.jit.intrinsics import I64, Inline, Value, inline
from compartc.runtime.native.jit.pointers import DOUBLES
from compartc.runtime.native.jit.target import vector_width
from compartc.runtime.native.layout import ALARM, BOUNDARY, STRIDE, TIME

VECTOR = 2 * vector_width()

# The number of candidates that a window should hold: more make its bound loose.
_CANDIDATES = 4


class _Lanes:
    """Some neighbouring lanes. Those that rest keep their time, and fire nothing."""

    def __init__(self, width: int, w: Value, own: Value, count: Value) -> None:
        self.width, self.w, self.own, self.count = width, w, own, count
        self.time, self.horizon = w.load(TIME, width), self[ssa_layout.HORIZON]
        self.live, self.zero = self.horizon.test("==", self.horizon), self.time.like(0)

    def __getitem__(self, offset: Value | int) -> Value:
        return self.own.load(offset, self.width)

    def direct(self) -> Value:
        """Choose the time and the flow of the next firing."""
        total, sound = self._total()
        self._choose(self[ssa_layout.PICK] * total, self.live)
        return self._finish(self.time + (self[ssa_layout.WAIT] / total).llvm("fabs"), sound)

    def alarms(self) -> Value:
        """What `direct` would give, after a kernel that has done its work."""
        return self._bits(self.w.load(ALARM, self.width).test(">", 0))

    def open_window(self) -> None:
        """Say how far ahead the rates are to be bounded."""
        self.own.store(ssa_layout.LIMIT, _least(self.time + self[ssa_layout.WINDOW], self.horizon))

    def propose(self) -> None:
        """Move to the next candidate under the bound, or else to the end of the window."""
        limit, window, ceiling = (
            self[ssa_layout.LIMIT],
            self[ssa_layout.WINDOW],
            self[ssa_layout.CEILING],
        )
        ceiling = ceiling.like(math.inf).unless(ceiling.test(">=", 0), ceiling.llvm("fabs"))
        self.own.store(ssa_layout.CEILING, ceiling)
        self._move(_least(self.time + self[ssa_layout.WAIT] / ceiling, limit))
        wanted = _most(
            _CANDIDATES / ceiling, _most((limit - self.time) * 0.25, self[ssa_layout.GRAIN])
        )
        longest = _most(window, (limit - self.time) * 2)
        self.own.store(ssa_layout.WINDOW, window.unless(self.live, _least(wanted, longest)))

    def thin(self) -> Value:
        """Let the candidate be a firing of some flow, or of none."""
        limit, ceiling, grain = (
            self[ssa_layout.LIMIT],
            self[ssa_layout.CEILING],
            self[ssa_layout.GRAIN],
        )
        total, sound = self._total()
        target = self[ssa_layout.PICK] * ceiling
        self._choose(target, self.live & self.time.test("<", limit))
        # No window across a step in a divisor has a useful bound, so the last grain is skipped.
        stuck = (ceiling * grain).test(">", 1) & (limit - self.time).test("<", grain * 2)
        return self._finish(self.time.unless(stuck & target.test(">=", total), limit), sound)

    def check(self) -> Value:
        """Whether the rates can be used."""
        return self._total()[1]

    def _total(self) -> tuple[Value, Value]:
        total, lowest = self._over_flows(
            lambda rate, total, lowest: (total + _positive(rate), _least(rate, lowest))
        )
        slack = self[ssa_layout.SLACK] + total * ssa_layout.NEGLIGIBLE
        return total, total.test("<", math.inf) & (lowest + slack).test(">=", 0)

    def _choose(self, target: Value, allowed: Value) -> None:
        """The choice is the number of flows whose rates, summed in order, stay within a target."""
        target = target.like(math.inf).unless(allowed, target)

        def count(rate: Value, total: Value, passed: Value) -> tuple[Value, Value]:
            total += _positive(rate)
            return total, (passed + 1).unless(total.test(">", target), passed)

        self.own.store(ssa_layout.CHOICE, self._over_flows(count)[1])

    def _over_flows(self, fold: Callable[..., tuple[Value, Value]]) -> list[Value]:
        """Carry two values, which start at zero, through the rate of every flow."""
        builder = self.w.builder
        cells = [cgutils.alloca_once_value(builder, self.zero.raw) for _ in range(2)]

        def carried() -> list[Value]:
            return [Value(builder, builder.load(cell)) for cell in cells]

        with cgutils.for_range(builder, self.count.raw) as loop:
            rate = self[Value(builder, loop.index) * STRIDE + ssa_layout.RATES]
            for cell, value in zip(cells, fold(rate, *carried()), strict=True):
                builder.store(value.raw, cell)
        return carried()

    def _move(self, time: Value) -> None:
        self.w.store(TIME, self.time.unless(self.live, time))

    def _finish(self, time: Value, sound: Value) -> Value:
        """Move on. Gives a bit for each lane that has reached its horizon or has a bad rate."""
        self._move(self.time.unless(sound, time))
        uses = self.w.load(BOUNDARY, self.width)
        self.w.store(BOUNDARY, uses + self.zero.unless(self.live, self[ssa_layout.HELD]))
        return self._bits(self.live.unless(sound, time.test(">=", self.horizon)))

    def _bits(self, tests: Value) -> Value:
        builder = self.w.builder
        return Value(builder, builder.zext(builder.bitcast(tests.raw, ir.IntType(self.width)), I64))


def _least(a: Value, b: Value) -> Value:
    return b.unless(a.test("<", b), a)


def _most(a: Value, b: Value) -> Value:
    return b.unless(a.test(">", b), a)


def _positive(rate: Value) -> Value:
    return rate.unless(rate.test("<", 0), 0)


def compiled(method: str, width: int) -> Inline:
    """A method of `_Lanes`, as a function of `w`, `own` and the number of flows."""
    result = dict.fromkeys(["direct", "alarms", "thin"], types.int64) | {"check": types.boolean}

    def call(w: Value, own: Value, count: Value) -> Any:
        return getattr(_Lanes(width, w, own, count), method)()

    return inline(result.get(method, types.void), DOUBLES, DOUBLES, types.int64)(call)


@inline(types.int64, types.int64)
def lowest_bit(bits: Value) -> Value:
    """The position of the lowest bit that is set."""
    return Value(bits.builder, bits.builder.cttz(bits.raw, ir.Constant(ir.IntType(1), 0)))
