"""Refuses work whose result could not fit in memory, before any of it is done."""

from __future__ import annotations

import re
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path, PurePosixPath

from compartc.errors import fault

# Bytes that are granted without asking.
TRIFLE = 1e7
_USABLE = 0.8
_ROOT = Path("/")
# For cgroups v1 and v2: the type of file system, its usual place, and the file of a group's limit.
_V1 = "cgroup", "/sys/fs/cgroup/memory", "memory.limit_in_bytes"
_V2 = "cgroup2", "/sys/fs/cgroup", "memory.max"


def check_memory(what: str, needed: float, remedy: str) -> None:
    """Raise unless `needed` bytes can be had."""
    if needed > TRIFLE and needed > _USABLE * (limit := _memory()):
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
    """Physical memory, or the limit of the job, the container or the process if that is lower."""
    import psutil

    limits = [float("inf"), *_group_limits()]
    with suppress(OSError):
        limits.append(psutil.virtual_memory().total)
    with suppress(ImportError):
        import resource

        limits += [resource.getrlimit(x)[0] for x in (resource.RLIMIT_AS, resource.RLIMIT_DATA)]
    return min(limit for limit in limits if limit > 0)


def _group_limits() -> Iterator[int]:
    """The limits of this process's control group and of those above it, where SLURM sets one."""
    groups = {_V1: "/", _V2: "/"}
    for controllers, group in re.findall(r"^\d+:(.*?):(.*)", _read("/proc/self/cgroup"), re.M):
        if not controllers or "memory" in controllers.split(","):
            groups[_V1 if controllers else _V2] = group
    # proc(5): a mount shows the groups below its root, which in a container is not the top.
    mounts = re.findall(r"^(?:\S+ ){3}(\S+) (\S+) .* - (\S+) ", _read("/proc/self/mountinfo"), re.M)
    for (kind, usual, file), group in groups.items():
        own = PurePosixPath(group)
        for root, place in {("/", usual), *(mount[:2] for mount in mounts if mount[2] == kind)}:
            for each in (x for x in (own, *own.parents) if x.is_relative_to(root)):
                # A group with no limit has no file, or the word `max` in it.
                with suppress(ValueError):
                    yield int(_read(f"{place}/{each.relative_to(root)}/{file}"))


def _read(path: str) -> str:
    try:
        return (_ROOT / path.lstrip("/")).read_text(encoding="utf-8", errors="surrogateescape")
    except OSError:
        return ""
