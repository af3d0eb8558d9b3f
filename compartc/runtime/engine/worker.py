"""One thread's share of a run: the memory and the job that it hands to machine code."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from compartc.runtime import fields
from compartc.runtime.engine.options import Options
from compartc.runtime.engine.schedule import Schedule
from compartc.runtime.instance import Instance
from compartc.runtime.native import layout
from compartc.runtime.native.jit import loader
from compartc.runtime.types import Array

_CHECK_EVERY = 128
_ALIGNMENT = 64


class Saved(NamedTuple):
    """Saved values: states and counters by (row, time, path), and regimes by (time, path)."""

    states: Array
    regimes: NDArray[np.int16] | None


class Failure(NamedTuple):
    """The earliest time by which a path was no longer finite, and the first such row."""

    time: float
    path: int
    row: int


@dataclass
class Tally:
    """What happened in some paths, besides their values."""

    boundary: int = 0
    failures: int = 0
    first_failure: Failure | None = None

    def __add__(self, other: Tally) -> Tally:
        first = min(filter(None, [self.first_failure, other.first_failure]), default=None)
        return Tally(self.boundary + other.boundary, self.failures + other.failures, first)


@dataclass(frozen=True)
class Task:
    """A run with everything chosen. `wiring` is what the scheme adds to the job.

    Its values are numbers, arrays, or the names of shared routines. `driver` names the routine
    that runs the job, `scratch` and `bridge` count doubles, and `extra_rows` adds work rows.
    """

    instance: Instance
    options: Options
    part: Mapping[str, Any]
    dt: float
    schedule: Schedule
    wiring: Mapping[str, Any] = field(default_factory=dict)

    @property
    def width(self) -> int:
        """Paths in a block. It follows from their number alone, so threads cannot change a bit."""
        paths = self.options.paths
        usual = 1 if paths < 4 else 16 if paths <= 32 else 32 if paths <= 64 else layout.LANES
        return int(self.wiring.get("width", usual))

    def storage(self, paths: int, slots: int | None = None) -> Saved:
        """Room for some paths, at every saved time or at `slots` of them."""
        shape = (len(self.schedule.times) if slots is None else slots, paths)
        regimes = np.zeros(shape, np.int16) if self.instance.regimes else None
        return Saved(np.full((self.instance.program.rows, *shape), np.nan), regimes)

    @cached_property
    def shared(self) -> dict[str, Any]:
        """The job's fields that all threads share. Machine code is compiled here if need be."""
        instance, part, schedule = self.instance, self.part, self.schedule
        about, count = instance.about, len(instance.active)
        constants = instance.remembered(part["constants"], lambda: _constants(instance, part))
        leaving = -np.diag(instance.generator)
        reached = np.cumsum(instance.generator + np.diag(leaving), axis=1)
        kernels = {"step_kernel": "step", "event_kernel": "events"}
        values = {
            "t_start": self.options.t_start,
            "dt": self.dt,
            "key": np.random.SeedSequence(self.options.seed).generate_state(4, np.uint64),
            "initial": np.append(instance.initial, np.zeros(len(about["counters"]))),
            "scalars": constants,
            "constants": constants,
            "constant_count": constants.shape[1] if about["regimes"] else 0,
            "table": _table(instance, part),
            "leaving": leaving,
            "destinations": reached / np.where(leaving > 0, reached[:, -1], 1)[:, None],
            "regime_count": count,
            "start_regime": instance.start,
            "rows": instance.program.rows,
            "first_recent": instance.program.rows - sum(recent for _, recent in about["counters"]),
            "input_count": schedule.inputs.shape[1],
            "noise_count": len(about["noises"]),
            "motion_count": len(about["noises"]),
            "width": self.width,
            "check": _CHECK_EVERY,
            "event_parts": schedule.event_parts,
            "driver": "steppers.fixed_step.advance",
            "scratch": 0,
            "bridge": 0,
            "extra_rows": 0,
        }
        for name in ("time", "cell", "between", "slot", "events", "inputs"):
            values[f"stop_{name}"] = getattr(schedule, name)
        values |= {n: part[n] for n in ("input_offset", "noise_offset", "constant_offset", "timed")}
        values |= {n: part["kernels"][k] for n, k in kernels.items() if k in part["kernels"]}
        return {name: _loaded(value) for name, value in (values | dict(self.wiring)).items()}


class Worker:
    """Runs paths of a task in the calling thread. Setting `control[0]` stops it."""

    def __init__(self, task: Task, control: NDArray[np.int64]) -> None:
        self.task = task
        shared = dict(task.shared)
        self._driver = loader.call_routine(shared.pop("driver"))
        noises = shared["noise_count"]
        self.work = _aligned(
            task.part["height"] + shared.pop("extra_rows") * layout.STRIDE, np.float64
        )
        draws = max(noises * layout.LANES, layout.AHEAD + noises) + 2 * layout.PACK
        self._arrays = shared | {
            "work": self.work,
            "streams": _aligned(layout.STREAM_WORDS, np.int64),
            "raw": _aligned(draws, np.int64),
            "normals": _aligned(2 * draws, np.float32),
            "scratch": np.zeros(shared["scratch"]),
            "bridge": np.zeros(shared["bridge"]),
            "control": control,
        }
        self.job: Any = np.zeros((), layout.JOB)
        self.control = control
        self.set(**self._arrays)

    @property
    def progress(self) -> int:
        """Steps taken, summed over paths. Another thread may read it."""
        return int(self.job["progress"])

    def set(self, **values: Any) -> None:
        """Write fields of the job. The caller keeps any array alive."""
        for name, value in values.items():
            self.job[name] = value.ctypes.data if isinstance(value, np.ndarray) else value

    def advance(
        self, first_path: int, paths: int, saved: Saved, column: int = 0, slots: range | None = None
    ) -> Tally:
        """Fill the columns of `saved` from `column` on with paths from number `first_path` on.

        `first_path` must be a multiple of the task's width. With `slots`, only those saved times
        are reached, and the next call may go on from there with the same one block of paths.
        """
        schedule, job, self.saved = self.task.schedule, self.job, saved
        stops = 0, len(schedule.time)
        if slots is not None:
            saves = np.flatnonzero(schedule.slot >= 0)
            stops = saves[slots.start - 1] + 1 if slots.start else 0, saves[slots.stop - 1] + 1
            self.load_rescue()
        self.set(
            states=saved.states,
            regimes=0 if saved.regimes is None else saved.regimes,
            slot_count=saved.states.shape[1],
            path_count=saved.states.shape[2],
            first_column=column,
            first_slot=slots.start if slots else 0,
            first_stop=stops[0],
            last_stop=stops[1],
        )
        progress = self.progress
        while True:
            self.set(
                boundary=0, failures=0, failure_time=math.inf, wants_rescue=0, progress=progress
            )
            self.run(first_path, paths)
            if not job["wants_rescue"]:
                break
            self.load_rescue()
        first = Failure(
            float(job["failure_time"]), int(job["failure_path"]), int(job["failure_row"])
        )
        return Tally(int(job["boundary"]), int(job["failures"]), first if job["failures"] else None)

    def run(self, first_path: int, paths: int) -> None:
        """Carry out the job as it is set."""
        self._driver(self.job.ctypes.data, first_path, paths)

    def load_rescue(self) -> None:
        """Most runs never need the careful steps, so they are compiled only on demand."""
        part = self.task.part
        if "rescue" in part:
            self.set(
                rescue=_loaded(part["rescue"]), careful_kernel=_loaded(part["kernels"]["careful"])
            )


def _loaded(value: Any) -> Any:
    if isinstance(value, np.ndarray):
        return np.ascontiguousarray(value)
    if isinstance(value, str):
        return loader.routine_address(value)
    return loader.kernel_address(value) if callable(value) else value


def _table(instance: Instance, part: Mapping[str, Any]) -> NDArray[np.int64]:
    return instance.remembered(
        (part["constants"], "table"), lambda: np.array(part["table"], np.int64)
    )


def _constants(instance: Instance, part: Mapping[str, Any]) -> Array:
    """The constants of a scheme, by regime."""
    places = np.arange(len(instance.active))
    by_regime = fields.evaluate(
        lambda v, *_: part["constants"](v), instance.at(places), places, np.empty(0)
    )
    return np.ascontiguousarray(by_regime.T)


def _aligned(count: int, kind: type) -> NDArray[Any]:
    """Zeros that start on a cache line, so that no vector straddles two."""
    size = np.dtype(kind).itemsize
    room: NDArray[Any] = np.zeros(count + _ALIGNMENT // size, kind)
    skip = -room.ctypes.data % _ALIGNMENT // size
    return room[skip : skip + count]
