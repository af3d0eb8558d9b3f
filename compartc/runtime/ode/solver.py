"""Sets the adaptive solver up for a thread: its record, its memory and its machine code."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from compartc.runtime.engine.job import JobFields, Routine
from compartc.runtime.engine.worker import JobValue, Task, Worker, write
from compartc.runtime.generated import KernelInfo
from compartc.runtime.native import layout, ode_layout
from compartc.runtime.native.jit import loader
from compartc.runtime.native.layout import STRIDE
from compartc.runtime.native.ode_layout import (
    ACROSS,
    BLOCK,
    LANE,
    MOST_SLIDES,
    SLIDING_ROWS,
    SOLVER,
    STAGES,
    SURFACE_ROWS,
    WANTS_SLIDING,
    WANTS_STIFF,
    WIDE,
)
from compartc.runtime.ode import sparsity, tableaux
from compartc.runtime.types import Array, Integers

RTOL, _TIGHTEST = 1e-9, 3e-14
_DRIVER = Routine("ode.driver.advance")


@dataclass(frozen=True)
class OdeInfo(KernelInfo):
    """The rows and tables that `codegen.ode` adds to a scheme's usual ones."""

    constant_count: int
    rate_offset: int
    # The states whose rates are zero when they are.
    proportional: Sequence[int]
    jacobian_offset: int
    jacobian_rows: Sequence[int]
    jacobian_columns: Sequence[int]
    surface_offset: int
    surface_kinds: Sequence[int]
    watch_offset: int
    # For each watched quantity: how far it may move in a step, and the size that it is cut to.
    watch_limits: Sequence[float]

    @cached_property
    def needs(self) -> set[int]:
        """The optional routines that some run has asked for. Later runs load them at once."""
        return set()

    def factors(self, rows: int) -> sparsity.Factors:
        """The pattern of the stiff method's matrices."""
        if not self._factors:
            self._factors.append(sparsity.factors(rows, self.jacobian_rows, self.jacobian_columns))
        return self._factors[0]

    @cached_property
    def _factors(self) -> list[sparsity.Factors]:
        return []


@dataclass(frozen=True, kw_only=True)
class SolverFields(JobFields):
    """`solver` is the record that each thread starts from, and `arrays` are those it points to."""

    solver: bytes
    arrays: Sequence[JobValue]


def solver_fields(
    kernels: OdeInfo,
    kinds: Integers,
    paths: int,
    rtol: float | None = None,
    atol: float | None = None,
    own_values: Array | None = None,
    budget: int = 0,
) -> SolverFields:
    """The solver's part of a job, for states of these `kinds`.

    A row of `own_values` holds one path's initial states and then its constants. A path fails
    after `budget` attempted steps, if that is given.
    """
    width = 1 if paths < 4 else WIDE
    blocks, surfaces = -(-len(kinds) * width // WIDE), len(kernels.surface_kinds)
    starts = kernels.surface_offset + np.arange(surfaces) * SURFACE_ROWS * STRIDE
    shared_rows = np.concatenate(
        [
            [layout.TIME, layout.STEP, ode_layout.SLIDES],
            np.arange(kernels.input_offset, kernels.rate_offset, STRIDE),
            (starts[:, None] + np.arange(SLIDING_ROWS) * STRIDE).ravel(),
            kernels.constant_offset + np.arange(kernels.constant_count) * STRIDE,
        ]
    )
    values: dict[str, JobValue] = {
        "rtol": max(rtol or RTOL, _TIGHTEST),
        "atol": atol or 0,
        "budget": budget,
        "blocks": blocks,
        "kinds": kinds,
        "shared_rows": shared_rows,
        "shared_count": len(shared_rows),
        "surface_count": surfaces,
        "surface_kinds": np.array(kernels.surface_kinds, np.int64),
        "watch_count": len(kernels.watch_limits) // 2,
        "watch_limits": np.array(kernels.watch_limits, np.float64),
        "own_values": 0 if own_values is None else own_values,
    }
    for name in ("rate_offset", "jacobian_offset", "surface_offset", "watch_offset"):
        values[name] = getattr(kernels, name)
    for name in kernels.kernels.keys() & {"edges", "sides"}:
        values[f"{name}_kernel"] = loader.kernel_address(kernels.kernels[name])
    if "edges" in kernels.kernels:
        values["guard"] = Routine("ode.guard.inspect").address
    if surfaces:
        values["cross"] = Routine("ode.crossing.cross").address
    record = np.zeros((), SOLVER)
    write(record, values)
    return SolverFields(
        driver=_DRIVER,
        width=width,
        noise_count=0,
        floats=tableaux.explicit_table(),
        scratch=blocks * BLOCK + ACROSS + WIDE * LANE.itemsize // 8,
        solver=record.tobytes(),
        arrays=list(values.values()),
    )


class Solver(Worker):
    """Solves paths to a tolerance. Their regimes are those that the same seed gives any scheme."""

    def __init__(self, task: Task, control: Integers) -> None:
        super().__init__(task, control)
        kernels, own = task.kernels, task.job_fields
        assert isinstance(kernels, OdeInfo)
        assert isinstance(own, SolverFields)
        self._kernels, self._kept = kernels, list[JobValue]()
        self._solver = np.ndarray((), SOLVER, bytearray(own.solver))
        packed = int(self.job["scratch"])
        across = packed + 8 * BLOCK * int(self._solver["blocks"])
        places = {"packed": packed, "across": across, "lanes": across + 8 * ACROSS}
        write(self._solver, {**places, "restart": task.schedule.restart})
        self.set(solver=self._solver, constant_count=kernels.constant_count)
        for need in tuple(kernels.needs):
            self._load(need)

    def load_rescue(self) -> None:
        """The stiff method and the rule for sliding are compiled only on demand."""
        wanted = int(self.job["wants_rescue"]) or WANTS_STIFF | WANTS_SLIDING
        for need in (WANTS_STIFF, WANTS_SLIDING):
            if wanted & need:
                self._kernels.needs.add(need)
                self._load(need)

    def _load(self, need: int) -> None:
        kernels, rows = self._kernels, int(self.job["rows"])
        values: dict[str, JobValue] = {}
        if need == WANTS_STIFF and not self._solver["radau"]:
            factors = kernels.factors(rows)
            values = {
                "radau": Routine("ode.radau.attempt").address,
                "jacobian_kernel": loader.kernel_address(kernels.kernels["jacobian"]),
                "radau_table": tableaux.radau_table(),
                "radau_memory": np.zeros(STAGES * (2 * rows + factors.entries)),
                "pattern": factors.table,
                # An explicit step reaches about 3 over the fastest rate, and costs this much less.
                "stiff_cost": 3 * (2 + factors.products / (20 * factors.entries)),
            }
        elif need == WANTS_SLIDING and "sides" in kernels.kernels and not self._solver["mix"]:
            surfaces = len(kernels.surface_kinds)
            most = min(surfaces, MOST_SLIDES) + 2
            memory = np.zeros(most * (most + rows + 2 * surfaces))
            values = {"mix": Routine("ode.sliding.mix").address, "sliding_memory": memory}
        self._kept += values.values()
        write(self._solver, values)
