"""Does a brief run in the caller's thread, since handing it to another takes as long as it does.

Machine code cannot see Ctrl-C. So only a run that has always been brief is tried in this way, and
if it lasts after all, a pool's thread stops it. It is then done again as usual, from the same seed.
"""

from __future__ import annotations

import threading
import time
from collections.abc import Callable
from typing import TypeVar

import numpy as np

from compartc.runtime.engine.pool import Pool
from compartc.runtime.types import Integers

_T = TypeVar("_T")

_BRIEF = 0.005


class Pace:
    """How long the runs of one plan have taken."""

    def __init__(self) -> None:
        self._longest: float | None = None

    def timed(self, work: Callable[[], _T]) -> _T:
        """The result of a whole run, which is done in this thread."""
        start = time.thread_time()
        try:
            return work()
        finally:
            self._longest = max(self._longest or 0.0, time.thread_time() - start)

    def attempt(self, work: Callable[[Integers], _T]) -> _T | None:
        """The result of `work`, which ends early once its argument holds 1, or None if it may last.

        Only the main thread tries, since Python does not wait at exit for every other.
        """
        is_brief = self._longest is not None and self._longest < _BRIEF
        if not is_brief or threading.current_thread() is not threading.main_thread():
            return None
        control, pool = np.zeros(1, np.int64), Pool.borrow()
        try:
            pool.watch(control)
            result = work(control)
            return None if control[0] else result
        except Exception:
            if control[0]:
                return None
            raise
        finally:
            pool.give_back()
