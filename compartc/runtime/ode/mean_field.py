"""Follows the noise-free rates, averaged over the regimes, for an analysis or an equilibrium."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from compartc.runtime import stopping
from compartc.runtime.generated import Value
from compartc.runtime.native import layout
from compartc.runtime.native.jit import loader
from compartc.runtime.native.memory import Field, start_of, write
from compartc.runtime.native.ode_layout import KEEPS_SIGN, NEVER_NEGATIVE, SIGNED, WIDE
from compartc.runtime.ode.solver import DRIVER, OdeInfo, Solver, SolverPlan
from compartc.runtime.ode.tableaux import explicit_table
from compartc.runtime.types import Array, Mask

_TOLERANCE = 1e-11
# Points between looks at whether to stop.
_BATCH = 4 * WIDE


def own_name(kind: str, key: object) -> str:
    """The name of a constant of `codegen.mean_field`. No model's own has a `|` in front."""
    return f"|{kind}|{key}"


class Constants(dict[str, Value]):
    """What the kernels' constants are made from. `read` gives one of the model's in a regime."""

    def __init__(self, read: Callable[[str, int], Value], given: dict[str, Value]) -> None:
        super().__init__(given)
        self._read = read

    def __missing__(self, name: str) -> Value:
        _, place, own = name.split("|", 2)
        return self._read(own, int(place))


def solved(
    kernels: OdeInfo, constants: Constants, x: Array, paces: Array, positive: Mask, steps: int
) -> Array:
    """Each point after one unit of time, with each rate times its pace. NaN if `steps` fall short.

    `x` and `paces` are by state and point.
    """
    rows, count = x.shape
    constants.update({own_name("pace", row): pace for row, pace in enumerate(paces)})
    values = np.empty((count, rows + kernels.constant_count))
    with np.errstate(all="ignore"):
        for column, value in enumerate([*x, *kernels.constants(constants)]):
            values[:, column] = value
    kinds = np.full(rows, SIGNED)
    kinds[list(kernels.proportional)] = KEEPS_SIGN
    kinds[positive] = NEVER_NEGATIVE
    plan = SolverPlan(kernels, kinds, count, _TOLERANCE, own_values=values, budget=steps)
    solver, ends = Solver(plan, np.ones(2, bool)), np.full((rows, count), np.nan)
    # The job of a run from 0 to 1 with no events and no switching, which saves its end.
    zeros, job = np.zeros(values.shape[1] + 8), np.zeros((), layout.JOB)
    fields: dict[str, Field] = {
        **dict.fromkeys(("initial", "constants", "leaving", "key", "control"), zeros),
        **dict.fromkeys(("stop_cell", "stop_events"), zeros),
        "rows": rows,
        "first_recent": rows,
        "work": np.zeros(kernels.height),
        "streams": np.zeros(layout.STREAM_WORDS),
        "table": np.array(kernels.table, np.int64),
        "floats": explicit_table(),
        "step_kernel": loader.kernel_address(kernels.kernels["step"]),
        "constant_offset": kernels.constant_offset,
        "constant_count": kernels.constant_count,
        "solver": solver.record,
        "width": plan.width,
        "stop_time": np.array([0.0, 1.0]),
        "stop_slot": np.array([-1, 0]),
        "last_stop": 2,
        "states": ends,
        "slot_count": 1,
        "path_count": count,
    }
    write(job, fields)
    drive, first = loader.call_routine(loader.routine_address(DRIVER)), 0
    while first < count:
        stopping.check()
        write(job, {"first_column": first, "wants_rescue": 0, "failure_time": math.inf})
        drive(start_of(job), first, min(_BATCH, count - first))
        if job["wants_rescue"]:
            solver.load(int(job["wants_rescue"]))
        else:
            first += _BATCH
    return ends
