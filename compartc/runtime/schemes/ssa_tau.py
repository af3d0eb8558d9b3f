"""The schemes for whole individuals: which models they can run, and what went wrong in a run."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from compartc.errors import (
    CompartcError,
    Diagnostic,
    ModelError,
    SimulationError,
    Span,
    listing,
    printable,
)
from compartc.runtime import fields
from compartc.runtime.engine.options import Options
from compartc.runtime.engine.worker import Task, Worker
from compartc.runtime.instance import Instance
from compartc.runtime.native import ssa_layout
from compartc.runtime.native.layout import FIRST_STATE, LANES, STRIDE
from compartc.runtime.schemes.base import Scheme
from compartc.runtime.types import Array

Part = Mapping[str, Any]

# A negative rate is rounding if it stands for fewer jumps than this in the whole run.
_NEGLIGIBLE_JUMPS = 1e-6
_MOST_NAMED = 4


class _JumpWorker(Worker):
    """Turns the fault at which machine code stopped into an error with its place in the model."""

    def __init__(self, task: Task, control: NDArray[np.int64]) -> None:
        super().__init__(task, control)
        options = task.options
        self._row(ssa_layout.SLACK)[:] = _NEGLIGIBLE_JUMPS / (options.span or 1)
        self._row(ssa_layout.GRAIN)[:] = 4 * math.ulp(max(abs(options.t_start), abs(options.t_end)))

    def run(self, first_path: int, paths: int) -> None:
        super().run(first_path, paths)
        lanes = np.flatnonzero(self._row(ssa_layout.FAULT))
        if len(lanes):
            lane = int(lanes[self._row(ssa_layout.FAULT_TIME)[lanes].argmin()])
            code, time = (
                int(self._row(ssa_layout.FAULT)[lane]),
                self._row(ssa_layout.FAULT_TIME)[lane],
            )
            if code > 0:
                raise self._event_fault(code - 1, time, self._row(ssa_layout.FAULT_VALUE)[lane])
            raise self._rate_fault(lane, time, stalled=code == ssa_layout.STALLED)

    def _row(self, offset: int) -> Array:
        return self.work[self.task.part["own"] + offset :][:LANES]

    def _event_fault(self, assignment: int, time: float, value: float) -> CompartcError:
        program, (row, span) = self.task.instance.program, self.task.part["assigned"][assignment]
        message = f"this event sets `{program.states[row]}` to {value:.15g} at t = {time:g}"
        if not abs(value) <= ssa_layout.LARGEST_COUNT:
            remedy = "look for a division by zero, or a count beyond 2^53"
        elif value < 0:
            remedy = "take no more than there are, as in `S = S - min(S, 100)`"
        else:
            message += ", which is not a whole number"
            remedy = "move whole individuals, as in `S = S - floor(0.2*S), R = R + floor(0.2*S)`"
        return program.fault("E302", message, span, remedy)

    def _rate_fault(self, lane: int, time: float, stalled: bool) -> CompartcError:
        program, part = self.task.instance.program, self.task.part
        rates = self.work[part["own"] + ssa_layout.RATES + lane :: STRIDE][: len(part["flows"])]
        negative = not stalled and bool(np.isfinite(rates).all() and rates.min() < 0)
        flow = rates.argmin() if negative else np.abs(rates).argmax()
        label, span, rows = part["flows"][flow]
        counts = [
            f"{program.states[row]} = {self.work[FIRST_STATE + row * STRIDE + lane]:.15g}"
            for row in rows[:_MOST_NAMED]
            if row < len(program.states)
        ]
        message = f"the rate of `{label}` is {rates[flow]:.6g} at t = {time:.6g}"
        message += f", where {', '.join(counts)}" if counts else ""
        if negative:
            remedy = (
                "a flow runs one way: stop it at zero with `max(rate, 0)`, "
                "or write each direction as a flow of its own"
            )
            return program.fault("E302", message, span, remedy)
        remedy = (
            "Jumps come so fast that time stands still. Unless the model blows up there, use `tau`."
            if stalled
            else "The model blows up there, divides by zero, or takes a root or a log of a "
            "negative number. A divisor that can empty is made safe as in `b*S*I/max(N, 1)`."
        )
        line = f" (line {program.source.locate(span[0])[0]})" if span else ""
        return SimulationError(printable(f"{message}{line}.\n{remedy}"))


class _Jumps(Scheme):
    """A scheme that fires the flows a whole number of times."""

    worker = _JumpWorker
    boundary_cause = "a flow had a positive rate but too few individuals to take"
    boundary_rule = (
        "Such a flow does not fire, so no count is negative. To say so in the model, "
        "write its rate as in `r if X >= 1 else 0`."
    )

    def check(self, instance: Instance, options: Options) -> None:
        super().check(instance, options)
        part = instance.program.part(self.name)
        faults = [
            *self._continuous(instance, part),
            *self._coefficients(instance, part),
            *self._counts(instance, part),
        ]
        if faults:
            # The members of a family share a line, and one of them is enough to show.
            by_place = {fault.span or fault.message: fault for fault in reversed(faults)}
            raise ModelError(list(by_place.values())[::-1], instance.program.source)

    def wiring(self, instance: Instance, options: Options, dt: float) -> dict[str, Any]:
        part = instance.program.part(self.name)
        initial = np.append(instance.initial, np.zeros(len(instance.about["counters"])))
        counted = _counted(instance, part)
        initial[counted] = np.rint(initial[counted])
        widest = max((len(rows) for *_, rows in part["flows"]), default=0)
        return {
            "ints": np.array([part["own"], len(part["flows"]), widest, part["thinned"]], np.int64),
            "initial": initial,
            "noise_count": 0,
        }

    def promises(self, instance: Instance, options: Options, dt: float) -> dict[str, Any]:
        may_hold = instance.program.part(self.name)["may_hold"]
        rule = {"boundary_rule": self.boundary_rule} if may_hold else {}
        return {"non_negative": "yes", "conserves_totals": "yes", **rule}

    def _continuous(self, instance: Instance, part: Part) -> Iterator[Diagnostic]:
        strengths = _by_regime(instance, part["strengths"])
        for (keyword, span, switches), each in zip(part["continuous"], strengths, strict=True):
            if not each.any():
                continue
            names = list(dict.fromkeys(name.partition("[")[0] for name in switches))
            off = "multiply it by a parameter that you set to 0"
            if names:
                flags = " ".join(f"--set {name}=0" for name in names)
                off = f"switch it off by setting {listing(names)} to 0 (`{flags}`)"
            what = "`drift`" if keyword == "drift" else "environmental `noise`"
            other = "write it as `flow` lines" if keyword == "drift" else "remove the line"
            message = f"`{self.name}` moves whole individuals, so it cannot run {what}"
            yield _refusal(message, span, f"{off}, or {other}")

    def _coefficients(self, instance: Instance, part: Part) -> Iterator[Diagnostic]:
        amounts = _by_regime(instance, part["amounts"])
        entries = [(label, span, row) for label, span, rows in part["flows"] for row in rows]
        for entry, place in np.argwhere(~_is_whole(amounts)):
            label, span, row = entries[entry]
            message = (
                f"the flow `{label}` changes `{instance.program.states[row]}` by "
                f"{amounts[entry, place]:.15g}, but `{self.name}` needs whole numbers"
            )
            remedy = (
                "put the fraction in the rate: `A -> p*B + (1 - p)*C @ r` becomes "
                "`A -> B @ p*r` and `A -> C @ (1 - p)*r`"
            )
            yield _refusal(message, span, remedy)

    def _counts(self, instance: Instance, part: Part) -> Iterator[Diagnostic]:
        program, whole = instance.program, _is_whole(instance.initial)
        for row in (row for row in _counted(instance, part) if not whole[row]):
            name, value = program.states[row], instance.initial[row]
            message = f"`{name}` starts at {value:.15g}, but `{self.name}` counts whole individuals"
            remedy = (
                "give a whole number, with `floor(...)` if it is computed; shares or "
                "concentrations must be scaled to counts, along with the rates"
                if value <= ssa_layout.LARGEST_COUNT
                else "keep counts below 2^53, or use `noise demographic` with another scheme"
            )
            given = f"{name}(0)" in instance.settings.values
            yield _refusal(message, None if given else program.span(f"{name}(0)"), remedy)


class Exact(_Jumps):
    """Every jump, at its exact time."""

    name = "ssa"
    has_steps = False

    def wiring(self, instance: Instance, options: Options, dt: float) -> dict[str, Any]:
        return super().wiring(instance, options, dt) | {
            "driver": "steppers.ssa.advance",
            "scratch": 2 + LANES,
        }


class Leaping(_Jumps):
    """Many jumps at a time, in Poisson leaps of at most `dt`."""

    name = "tau"
    accurate, fewest_steps = 0.025, 200

    def wiring(self, instance: Instance, options: Options, dt: float) -> dict[str, Any]:
        part, common = instance.program.part(self.name), super().wiring(instance, options, dt)
        changed = [rows for *_, rows in part["flows"]]
        used = (
            np.arange(common["ints"][ssa_layout.ENTRIES]) < np.array([*map(len, changed)])[:, None]
        )
        offsets = np.full(used.shape, FIRST_STATE, np.int64)
        offsets[used] += STRIDE * np.array([row for rows in changed for row in rows], np.int64)
        amounts = np.zeros((len(instance.active), *used.shape))
        amounts[:, used] = np.rint(_by_regime(instance, part["amounts"])).T
        return common | {
            "stepper": "steppers.tau_leap.step",
            "ints": np.append(common["ints"], offsets),
            "floats": amounts,
            "scratch": len(changed) + instance.program.rows,
            "timed": 1,
        }

    def promises(self, instance: Instance, options: Options, dt: float) -> dict[str, Any]:
        note = "The weak order is 2 while counts are large. Where they are small, `ssa` is exact."
        return super().promises(instance, options, dt) | {"weak_order": 1.0, "note": note}


def _by_regime(instance: Instance, function: Any) -> Array:
    """The results of a generated function of the constants, by (result, regime)."""
    places = np.arange(len(instance.active))
    return fields.evaluate(lambda v, *_: function(v), instance.at(places), places, np.empty(0))


def _counted(instance: Instance, part: Part) -> list[int]:
    """The compartments that flows change. The others are as good as parameters."""
    changed = {row for *_, rows in part["flows"] for row in rows}
    return sorted(row for row in changed if row < len(instance.program.states))


def _is_whole(values: Array) -> NDArray[np.bool_]:
    size = np.abs(values)
    with np.errstate(invalid="ignore"):
        near = np.abs(values - np.rint(values)) <= ssa_layout.ROUNDING * (size + 1000)
    return np.asarray(near & (size <= ssa_layout.LARGEST_COUNT))


def _refusal(message: str, span: Sequence[int] | None, remedy: str) -> Diagnostic:
    return Diagnostic("E302", message, Span(*span) if span else None, remedy)
