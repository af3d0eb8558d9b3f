"""Ends work that nobody waits for, in a thread that Ctrl-C cannot reach.

The work asks at places where it is safe to stop. An exception thrown in from outside could leave a
lock or a cache broken for the other jobs in the process.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_unwanted: ContextVar[Callable[[], bool] | None] = ContextVar("compartc_unwanted", default=None)


class Stopped(BaseException):
    """Like `KeyboardInterrupt`, it passes every handler of errors."""


@contextmanager
def when(unwanted: Callable[[], bool]) -> Iterator[None]:
    """Have `check` raise in this thread once `unwanted()` holds."""
    token = _unwanted.set(unwanted)
    try:
        yield
    finally:
        _unwanted.reset(token)


def check() -> None:
    """Raise `Stopped` if the work of this thread is no longer wanted."""
    if (unwanted := _unwanted.get()) and unwanted():
        raise Stopped
