"""A progress bar that appears on a terminal once a run has taken a while."""

from __future__ import annotations

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from contextvars import ContextVar
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from rich.progress import Progress

_QUIET = 1.0

_overall: ContextVar[Bar | None] = ContextVar("compartc_progress", default=None)


class Bar:
    """Counts work towards a total. It shows until `stack` closes, unless the total is 0."""

    def __init__(self, stack: ExitStack, total: int) -> None:
        self._stack, self._total, self._done = stack, total, 0
        self._due = time.monotonic() + _QUIET
        self._progress: Progress | None = None

    def advance(self, amount: int) -> None:
        """Add to the work done."""
        self._done += amount
        if not (
            self._total and time.monotonic() > self._due and sys.stderr and sys.stderr.isatty()
        ):
            return
        if self._progress is None:
            from rich.console import Console
            from rich.progress import Progress

            progress = Progress(console=Console(stderr=True), transient=True, redirect_stdout=False)
            self._progress = self._stack.enter_context(progress)
            self._task = progress.add_task("running", total=self._total)
        self._progress.update(self._task, completed=self._done)


def status_line(stack: ExitStack) -> Callable[[str], None]:
    """A function that says what is being done, beside the time so far, until `stack` closes."""
    if not (sys.stderr and sys.stderr.isatty()):
        return lambda doing: None
    from rich.console import Console
    from rich.progress import Progress, SpinnerColumn, TextColumn, TimeElapsedColumn

    columns = SpinnerColumn(), TimeElapsedColumn(), TextColumn("{task.description}", markup=False)
    line = Progress(*columns, console=Console(stderr=True), transient=True, redirect_stdout=False)
    task = stack.enter_context(line).add_task("", total=None)
    return lambda doing: line.update(task, description=doing)


def bar(stack: ExitStack, total: int) -> Bar:
    """The bar of the larger job that this work belongs to, or else a new one."""
    return _overall.get() or Bar(stack, total)


@contextmanager
def overall(total: int) -> Iterator[Bar]:
    """One bar for a job of several runs, whose steps add up to `total`."""
    with ExitStack() as stack:
        shown = bar(stack, total)
        stack.callback(_overall.reset, _overall.set(shown))
        yield shown


@contextmanager
def hidden() -> Iterator[None]:
    """Keep runs from counting towards a bar that measures something else."""
    with ExitStack() as stack:
        stack.callback(_overall.reset, _overall.set(Bar(stack, 0)))
        yield
