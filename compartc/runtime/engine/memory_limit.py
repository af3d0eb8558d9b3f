"""Refuses work whose result could not fit in memory, before any of it is done."""

from __future__ import annotations

import os
from contextlib import suppress
from pathlib import Path

from compartc.errors import fault

_USABLE, _TRIFLE = 0.8, 1e7
_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


def check_memory(what: str, needed: float, remedy: str) -> None:
    """Raise unless `needed` bytes can be had."""
    if needed > _TRIFLE and needed > _USABLE * (limit := _memory()):
        message = f"{what} would take {amount(needed)} of memory, and there are {amount(limit)}"
        raise fault("E303", message, remedy=remedy)


def amount(size: float) -> str:
    """A number of bytes, in a unit that suits it."""
    for unit in ("bytes", "kB", "MB", "GB"):
        if size < 999.5:
            return f"{size:.3g} {unit}"
        size /= 1000
    return f"{size:,.1f} TB"


def _memory() -> float:
    """Physical memory, or the limit of the container or the process if that is lower."""
    limits = [float("inf")]
    with suppress(AttributeError, ValueError, OSError):
        limits.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
    for path in _CONTAINER_LIMITS:
        with suppress(ValueError, OSError):
            limits.append(int(Path(path).read_text()))
    with suppress(ImportError):
        import resource

        limits.append(resource.getrlimit(resource.RLIMIT_AS)[0])
    return min(limit for limit in limits if limit > 0)
