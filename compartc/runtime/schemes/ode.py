"""The scheme `ode`: SciPy's LSODA on the compiled drift, restarted at every discontinuity.

LSODA moves between Adams and BDF formulas as the problem turns stiff (Petzold, "Automatic selection
of methods for solving stiff and nonstiff systems of ordinary differential equations").
"""

from __future__ import annotations

import threading
import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, TypeAlias

import numpy as np

from compartc.errors import warn
from compartc.runtime import fields
from compartc.runtime.engine.job import JobFields, Routine
from compartc.runtime.engine.options import Options
from compartc.runtime.engine.stepsize import forcing
from compartc.runtime.engine.worker import Saved, Task, Worker
from compartc.runtime.features import EVENTS, INPUTS, NOISE, REGIMES, TIME
from compartc.runtime.generated import KernelInfo
from compartc.runtime.info import ModelInfo
from compartc.runtime.instance import Instance
from compartc.runtime.native import layout
from compartc.runtime.native.jit import loader
from compartc.runtime.native.layout import STRIDE
from compartc.runtime.positivity import NOT_CLIPPED, positivity, warn_of_negatives
from compartc.runtime.schemes.base import Guarantees, Scheme
from compartc.runtime.types import Array, Integers

if TYPE_CHECKING:
    from scipy.integrate import OdeSolver

# Makes the solution within a step, as a function of some times.
_Interpolant: TypeAlias = Callable[[], Callable[[Array], Array]]

RTOL = 1e-9
# Amounts are followed to the relative tolerance until they are this far below the smallest
# initial one, since an infection that has nearly vanished decides when the next wave comes.
_AMOUNT_FLOOR, _SIGNED_FLOOR = 1e-12, 1e-3
# A solver has stalled if it gains less than the share `_CRAWL` of its way in `_WINDOW` steps.
_WINDOW, _CRAWL = 500, 1e-6
_SLIDING_STEPS = 20_000

# A solve changes the process's warning filters, and holds the interpreter in any case.
_ONE_AT_A_TIME = threading.Lock()


@dataclass(frozen=True)
class OdeInfo(KernelInfo):
    """`rate_offset` is the first of the rows that the kernel fills with the drift."""

    rate_offset: int


class _StoppedError(Exception):
    """The solver cannot go on from this time, with trouble in this row."""


class Integrator(Worker):
    """Solves one path at a time. Its regimes are those that the same seed gives any scheme."""

    def __init__(self, task: Task, control: Integers) -> None:
        super().__init__(task, control)
        assert isinstance(task.kernels, OdeInfo)
        rows, offset = task.instance.info.rows, task.kernels.rate_offset
        self._state = self.work[layout.FIRST_STATE :: STRIDE][:rows]
        self._rates = self.work[offset::STRIDE][:rows]
        self._kernel = loader.call_kernel(int(self.job["step_kernel"]))
        self._arguments = (*(int(self.job[name]) for name in ("work", "scalars", "table")), 0, 1, 0)
        # An amount that the model keeps non-negative can still dip below zero within the tolerance.
        decided = positivity(task.instance, task.options.t_start, task.options.t_end, noisy=False)
        free = {*decided.by_noise, *decided.by_drift, *decided.undecided}
        self._lowest = np.full(rows, -np.inf)
        for row in task.instance.info.compartments:
            self._lowest[row] = -np.inf if task.instance.info.states[row] in free else 0

    def run(self, first_path: int, paths: int) -> None:
        """Carry out the job as it is set."""
        job = self.job
        for done in range(paths):
            job["first_path"] = first_path + done
            try:
                with _ONE_AT_A_TIME, warnings.catch_warnings(), np.errstate(all="ignore"):
                    warnings.filterwarnings("ignore", module="scipy")
                    self._path(int(job["first_column"]) + done)
            except _StoppedError as stopped:
                time, row = stopped.args
                job["failures"] += 1
                if time < job["failure_time"]:
                    self.set(failure_time=time, failure_row=row, failure_path=first_path + done)
            if self.control[0]:
                return

    def _path(self, column: int) -> None:
        job, schedule, address = self.job, self.task.schedule, self.job.ctypes.data
        stop, last = int(job["first_stop"]), int(job["last_stop"])
        if stop == 0:
            self.driver(address, layout.BEGIN, 0)
        restarts, t = np.flatnonzero(schedule.restart), float(job["t"])
        recent = slice(int(job["first_recent"]), None)
        while stop < last and not self.control[0]:
            following = restarts[np.searchsorted(restarts, stop) :]
            final = min(int(following[0]) if len(following) else last, last - 1)
            end = min(float(schedule.time[final]), float(self.work[layout.SWITCH]))
            # Saving empties the `recent` counters, which the solver goes on adding to.
            counted, final_state = np.zeros_like(self._state[recent]), self._state.copy()
            for reached, y, between in self._solve(t, end):
                if stop < final and schedule.time[stop] <= reached:
                    passed = min(int(schedule.time.searchsorted(reached, "right")), final)
                    counted = self._save(
                        stop, between()(schedule.time[stop:passed]), counted, column
                    )
                    job["progress"] += schedule.cell[passed - 1] - schedule.cell[stop - 1]
                    stop = passed
                final_state = y
            np.maximum(final_state, self._lowest, out=self._state)
            self._state[recent] -= counted
            at_stop = schedule.time[final] == end
            self.driver(address, final if at_stop else layout.NEXT_REGIME, column)
            job["progress"] += at_stop * (schedule.cell[final] - schedule.cell[max(final - 1, 0)])
            stop += int(at_stop)
            t = end
        job["t"] = t
        self._check(t, self._state)

    def _save(self, stop: int, values: Array, counted: Array, column: int) -> Array:
        """Save at a run of stops where nothing else happens. Gives the counters' new totals."""
        first = self.task.schedule.slot[stop] - int(self.job["first_slot"])
        slots, recent = slice(first, first + values.shape[1]), len(values) - len(counted)
        self.saved.states[:, slots, column] = np.maximum(values, self._lowest[:, None])
        if len(counted):
            self.saved.states[recent:, slots, column] = np.diff(
                values[recent:], prepend=counted[:, None]
            )
        if self.saved.regimes is not None:
            self.saved.regimes[slots, column] = self.work[layout.REGIME]
        return values[recent:, -1]

    def _solve(self, start: float, end: float) -> Iterator[tuple[float, Array, _Interpolant]]:
        """Each step's end, the state there, and a maker of the solution within the step."""
        t, y = start, self._state.copy()
        self._check(t, y)
        if end - start <= 100 * np.spacing(abs(end)):
            yield end, y, lambda: lambda times: np.repeat(y[:, None], len(times), axis=1)
            return
        self.work[layout.TIME], self.work[layout.STEP] = start, end - start
        floors = self._floors(start, end, y)
        for method in self._methods(floors):
            solver, steps, mark = method(self._drift, t, y, end), 0, t
            while solver.status == "running" and not self.control[0]:
                try:
                    solver.step()
                except ValueError:  # SciPy refuses to factor a matrix with NaN in it.
                    break
                if solver.status == "failed" or not np.isfinite(solver.y).all():
                    break
                t, y, steps = solver.t, solver.y.copy(), steps + 1
                yield t, y, solver.dense_output
                if steps % _WINDOW == 0:
                    # A stiff start is slow too, but it gathers pace.
                    if t - mark < min(_CRAWL * (end - start), (mark - start) / 4):
                        break
                    mark = t
            if t == end or self.control[0]:
                return
        speeds = np.abs(self._drift(t, y)) / (np.abs(y) + floors)
        raise _StoppedError(t, int(np.argmax(np.nan_to_num(speeds, nan=np.inf))))

    def _methods(self, floors: Array) -> Iterator[Callable[..., OdeSolver]]:
        """The solvers to try, each from where the last one stalled."""
        from scipy.integrate import LSODA, RK23, Radau

        instance, options = self.task.instance, self.task.options
        view, rtol = instance.at(int(self.work[layout.REGIME])), max(options.rtol or RTOL, 3e-14)

        def jacobian(t: float, y: Array) -> Array:
            matrix = fields.jacobian(
                view, t, np.maximum(y, self._lowest), noise_free=True, counters=True
            )
            return np.nan_to_num(matrix, posinf=0, neginf=0)

        # A brief forcing could be stepped over while the solution is at rest.
        pace = forcing(instance, options.t_start, options.t_end)
        longest = min(options.span / 1000, 1 / pace) if pace else np.inf
        common = {"rtol": rtol, "jac": jacobian, "max_step": longest}
        yield partial(LSODA, atol=options.atol or rtol * floors, **common)
        # Rounding in the drift can put the floors out of reach.
        yield partial(Radau, atol=options.atol or 1e9 * rtol * floors, **common)
        if instance.info.kinked:
            self.job["boundary"] += 1
            step = min(longest, options.span / _SLIDING_STEPS)
            yield lambda drift, t, y, end: RK23(
                drift, t, y, end, atol=1e300, max_step=step, first_step=min(step, end - t)
            )

    def _drift(self, t: float, y: Array) -> Array:
        np.maximum(y, self._lowest, out=self._state)
        self.work[layout.CLOCK] = t
        self._kernel(*self._arguments)
        return self._rates.copy()

    def _floors(self, start: float, end: float, y: Array) -> Array:
        """The size below which each state is taken as nothing, in the model's own units."""
        instance = self.task.instance
        initial = np.abs(instance.initial_rows)
        sizes = initial if initial.any() else np.abs(self._drift(start, y)) * (end - start)
        sizes = np.where(np.isfinite(sizes), sizes, 0)
        scale = np.where(initial > 0, initial, sizes[sizes > 0].min(initial=1))
        amounts = np.isin(np.arange(len(y)), instance.info.compartments)
        smallest = scale.min()
        return np.maximum(
            np.where(amounts, _AMOUNT_FLOOR * smallest, _SIGNED_FLOOR * scale), 1e-280
        )

    def _check(self, t: float, y: Array) -> None:
        if not np.isfinite(y).all():
            raise _StoppedError(t, int(np.argmin(np.isfinite(y))))


class Ode(Scheme):
    """The noise-free model, solved to a tolerance."""

    name = "ode"
    features = frozenset({NOISE, REGIMES, EVENTS, INPUTS, TIME})
    worker = Integrator
    has_steps = is_compiled = False
    fewest_steps = 500
    failure = "could not be followed further"
    boundary_cause = "the solution slid along a condition on a state"

    def is_random(self, info: ModelInfo) -> bool:
        return False

    def kernels(self, instance: Instance) -> OdeInfo:
        return instance.program.kernels(self.name, OdeInfo)

    def check(self, instance: Instance, options: Options) -> None:
        super().check(instance, options)
        decided = positivity(instance, options.t_start, options.t_end, noisy=False)
        if decided.verdict == "no":
            warn(decided.explanation)

    def review(self, instance: Instance, options: Options, sample: Saved) -> None:
        if positivity(instance, options.t_start, options.t_end, noisy=False).verdict != "no":
            warn_of_negatives(instance, sample.states, NOT_CLIPPED, slack=options.rtol or RTOL)

    def job_fields(self, instance: Instance, options: Options, dt: float) -> JobFields:
        return JobFields(driver=Routine("steppers.manual.act"), width=1, noise_count=0)

    def guarantees(self, instance: Instance, options: Options, dt: float) -> Guarantees:
        verdict = positivity(instance, options.t_start, options.t_end, noisy=False).verdict
        rule = (
            f"No tolerance can be met there, so the rest is taken in steps of 1/{_SLIDING_STEPS:,} "
            "of the run, with an error of about one step's change."
        )
        return Guarantees(
            rtol=options.rtol or RTOL,
            atol=options.atol,
            model_non_negative=verdict,
            boundary_rule=rule if instance.info.kinked else None,
            note="The noise is left out." if NOISE in instance.features else None,
        )

    def remedy(self, dt: float) -> str:
        return (
            "The model blows up there, divides by zero, or takes a root or a log of a negative "
            "number. Look at the rates of that state, and at its values just before."
        )
