"""Warnings of a run that can be done as asked, but is probably not what was meant."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator

from compartc.errors import Diagnostic, warn
from compartc.runtime.engine.worker import Task
from compartc.runtime.info import InputInfo, initial_name
from compartc.runtime.instance import Instance
from compartc.runtime.simulation.backflows import Points, backflows, may_flow_back

# The share of a run that may lie beyond a table.
_OUTSIDE = 0.05
_MOST_FLOWS = 3


class Cautions:
    """Gives each warning once, however many runs a result is made of."""

    def __init__(self) -> None:
        self._told: set[tuple[str, object]] = set()

    def of_times(self, task: Task) -> None:
        """Warn of a run that leaves its tables, or starts at an event."""
        for diagnostic in (*_beyond_tables(task), *_events_at_start(task)):
            self._tell(task.instance, diagnostic)

    def of_flows(self, instance: Instance, found: Iterable[Diagnostic]) -> None:
        """Warn of the first few flows that were found to run backwards."""
        for diagnostic in found:
            if sum(code == diagnostic.code for code, _ in self._told) >= _MOST_FLOWS:
                return
            self._tell(instance, diagnostic)

    def of_step(self, caution: str) -> None:
        """Warn of a chosen step that is not good enough."""
        if ("step", None) not in self._told:
            self._told.add(("step", None))
            warn(caution)

    def of_values(self, instance: Instance) -> None:
        """Warn of flows that run backwards from the model's own start."""
        if may_flow_back(instance):
            start = Points.at_start(instance, own_start(instance))
            self.of_flows(instance, backflows(instance, start, span=1))

    def _tell(self, instance: Instance, diagnostic: Diagnostic) -> None:
        if (key := (diagnostic.code, diagnostic.span)) not in self._told:
            self._told.add(key)
            warn(diagnostic.render(instance.program.source))


def own_start(instance: Instance) -> float:
    """The time at which the model starts unless a run says otherwise."""
    start = instance.info.defaults.get("t_start")
    return float(start) if isinstance(start, float | int) else 0.0


def _beyond_tables(task: Task) -> Iterator[Diagnostic]:
    """One warning for the inputs of a file that cover the same times."""
    start, end = task.options.t_start, float(task.schedule.times[-1])
    short: dict[tuple[str, float, float], InputInfo] = {}
    for table in task.instance.info.inputs:
        times = task.instance.tables[table.name][0]
        if len(times) < 2:
            continue
        # The last row of weekly steps stands for a week.
        last = 2 * times[-1] - times[-2] if table.kind == "steps" else times[-1]
        if min(end, last) - max(start, times[0]) < (1 - _OUTSIDE) * (end - start):
            short.setdefault((table.file, times[0], times[-1]), table)
    for (file, first, last), table in short.items():
        if end <= first or start >= last:
            how = "wholly outside"
            remedy = "set `t_start` and `t_end` within it, or change its times"
        else:
            how = "partly outside"
            remedy = "shorten the run, or add rows; repeat a value to hold it on purpose"
        message = (
            f"the run lies {how} the table `{file}`, which goes from t = {first:.8g} to "
            f"{last:.8g}. Beyond that, `{table.name}` holds its nearest value"
        )
        yield Diagnostic("W107", message, table.span, remedy)


def _events_at_start(task: Task) -> Iterator[Diagnostic]:
    """A saved state is the one after the events, so a run that goes on from it repeats them."""
    instance, schedule, start = task.instance, task.schedule, task.options.t_start
    firing = schedule.event_parts[schedule.events[0] : schedule.events[1]]
    if not len(firing):
        return
    is_set = any(initial_name(name) in instance.settings.values for name in instance.info.states)
    # From the model's own start and states, its author has asked for just this.
    if start == own_start(instance) and not is_set:
        return
    later = start + 10 ** math.ceil(
        math.log10(max(1e-8 * task.options.span, 1e-12 * abs(start), 1e-9))
    )
    message = f"this event fires at t = {start:.12g}, where the run starts, on the initial values"
    remedy = f"if they were saved after it, start at `t_start = {later:.15g}`"
    for part in firing:
        yield Diagnostic("W108", message, instance.info.events[part].span, remedy)
