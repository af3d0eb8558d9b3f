"""Threads that linger after a run, since starting one takes longer than a short run does.

A run has a pool to itself. An idle pool ends after a second, and before a fork.
"""

from __future__ import annotations

import atexit
import os
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from queue import Empty, SimpleQueue
from typing import Generic, TypeVar
from weakref import WeakSet

from compartc.runtime.types import Integers

_T = TypeVar("_T")

_LINGER, _PATIENCE = 1.0, 0.05

_idle: list[Pool] = []
_pools: WeakSet[Pool] = WeakSet()


class Call(Generic[_T]):
    """A call in another thread. It does less than a `Future`, in a fraction of the time."""

    _result: _T

    def __init__(self, function: Callable[[], _T]) -> None:
        self._function: Callable[[], _T] | None = function
        self._errors: list[BaseException] = []
        self._running = threading.Lock()
        self._running.acquire()

    def run(self) -> None:
        """Make the call, and keep what comes of it."""
        try:
            assert self._function
            self._result = self._function()
        except BaseException as error:
            self._errors.append(error)
        self._function = None
        self._running.release()

    def wait(self, seconds: float) -> bool:
        """Whether the call has ended, or does so in this time."""
        return self._function is None or self._running.acquire(timeout=seconds)

    def result(self) -> _T:
        """What the ended call returned, or its error."""
        if self._errors:
            raise self._errors.pop()
        return self._result


class Pool:
    """Some threads, which take calls from one queue."""

    def __init__(self) -> None:
        self._calls: SimpleQueue[Callable[[], None] | None] = SimpleQueue()
        self._threads: list[threading.Thread] = []
        self._watched: tuple[Integers, float] | None = None
        self._returned = time.monotonic()
        _pools.add(self)

    @staticmethod
    def borrow() -> Pool:
        """A pool that no other run uses until `give_back`."""
        try:
            return _idle.pop()
        except IndexError:
            return Pool()

    def give_back(self) -> None:
        """Leave the threads to the next run."""
        self._watched, self._returned = None, time.monotonic()
        # A pool from before a fork or the exit has no threads.
        if self in _pools:
            _idle.append(self)

    def submit(self, function: Callable[[], _T], threads: int) -> Call[_T]:
        """Queue a call, with at least this many threads to serve the queue."""
        self._start(threads)
        call = Call(function)
        self._calls.put(call.run)
        return call

    def watch(self, control: Integers) -> None:
        """Set `control[0]` unless the pool is given back within a moment. No thread is woken."""
        self._start(1)
        self._watched = control, time.monotonic() + _PATIENCE

    def close(self) -> None:
        """End the threads, once the queue is empty."""
        self._calls.put(None)
        for thread in self._threads:
            thread.join()

    def _start(self, threads: int) -> None:
        while len(self._threads) < threads:
            thread = threading.Thread(target=self._serve, name="compartc", daemon=True)
            thread.start()
            self._threads.append(thread)

    def _serve(self) -> None:
        while True:
            try:
                run = self._calls.get(timeout=_PATIENCE)
            except Empty:
                now = time.monotonic()
                if (watched := self._watched) and now > watched[1]:
                    watched[0][0] = 1
                if now > self._returned + _LINGER:
                    # Taking the pool from the list is atomic, so no run can borrow it meanwhile.
                    with suppress(ValueError):
                        _idle.remove(self)
                        break
                continue
            if run is None:
                break
            run()
            # A result must not outlive its run.
            del run
        self._calls.put(None)


def _close_idle() -> None:
    with suppress(IndexError):
        while True:
            _idle.pop().close()


def _forget() -> None:
    _idle.clear()
    _pools.clear()


@atexit.register
def _close_all() -> None:
    """No thread may be left in machine code while Python frees its memory."""
    pools = list(_pools)
    _forget()
    for pool in pools:
        pool.close()


if hasattr(os, "register_at_fork"):
    # A child has none of its parent's threads, and Python warns of a fork while there are any.
    os.register_at_fork(before=_close_idle, after_in_child=_forget)
