"""A time limit on symbolic work, in any thread."""

from __future__ import annotations

import ctypes
import threading
from collections.abc import Callable
from typing import TypeVar

_T = TypeVar("_T")

SECONDS = 3.0


class _Late(BaseException):
    """Not an `Exception`, which SymPy catches in places."""


def in_time(work: Callable[[], _T], seconds: float | None = None) -> _T | None:
    """The result of some pure SymPy work, or None if it takes too long or SymPy cannot do it."""
    thread, lock, running = ctypes.c_ulong(threading.get_ident()), threading.Lock(), True

    def interrupt() -> None:
        with lock:
            if running:
                ctypes.pythonapi.PyThreadState_SetAsyncExc(thread, ctypes.py_object(_Late))

    timer = threading.Timer(SECONDS if seconds is None else seconds, interrupt)
    timer.daemon = True
    try:
        try:
            timer.start()
            return work()
        finally:
            with lock:
                running = False
            timer.cancel()
    except (_Late, NotImplementedError, ValueError, ZeroDivisionError, RecursionError):
        return None
