"""The arguments of `simulate`, checked before a run starts."""

from __future__ import annotations

import math
import numbers
import os
import secrets
from dataclasses import dataclass
from typing import cast

import numpy as np

from compartc.errors import ModelError, fault
from compartc.runtime.engine.arrays import ordered_increments
from compartc.runtime.info import ModelInfo
from compartc.runtime.types import Array

_MOST_SEED = 2**63 - 1


@dataclass(frozen=True)
class Options:
    """What to run. Those left as None are chosen later."""

    t_end: float
    t_start: float
    dt: float | None
    times: Array | None
    save_every: float | None
    paths: int
    seed: int
    scheme: str
    threads: int
    increments: Array | None
    rtol: float | None
    atol: float | None

    @property
    def span(self) -> float:
        """The length of the run."""
        return self.t_end - self.t_start


def bad_argument(message: str, remedy: str) -> ModelError:
    """The error for an argument that cannot be used."""
    return fault("E301", message, remedy=remedy)


def read_options(info: ModelInfo, **arguments: object) -> Options:
    """The arguments that are not None, over the model's defaults."""
    given = {name: value for name, value in arguments.items() if value is not None}
    defaults: dict[str, object] = dict(info.defaults)
    if "times" in given or "save_every" in given:
        defaults = {k: v for k, v in defaults.items() if k not in ("times", "save_every")}
    if "times" in given:
        defaults.pop("t_end", None)
    chosen = defaults | given
    if "times" in chosen and "save_every" in chosen:
        raise bad_argument("both `times` and `save_every` are given", "keep one of them")
    t_start = real("t_start", chosen.get("t_start", 0.0))
    times = _times(chosen["times"]) if "times" in chosen else None
    if "t_end" not in chosen and times is None:
        remedy = "pass `t_end` (`--t-end`), or add `defaults t_end = 100` to the model"
        raise bad_argument("the end time is not given", remedy)
    t_end = real("t_end", chosen.get("t_end", None if times is None else times[-1]))
    if not t_start <= t_end or math.isinf(t_end - t_start) or (t_start == t_end and times is None):
        message = f"`t_end` is {t_end:g}, which is not after the start at {t_start:g}"
        raise bad_argument(message, "raise `t_end`, or lower `t_start`")
    if times is not None and (times[0] < t_start or times[-1] > t_end + 1e-12 * abs(t_end)):
        message = f"`times` must lie within the run, from {t_start:g} to {t_end:g}"
        raise bad_argument(message, "change `times`, `t_start` or `t_end`")
    increments = _increments(chosen["increments"], info) if "increments" in chosen else None
    paths = whole("paths", chosen.get("paths", 1), 1)
    if increments is not None and "paths" in given and paths not in (1, len(increments)):
        message = f"`increments` holds {len(increments)} paths, and `paths` is {paths}"
        raise bad_argument(message, "leave `paths` out")
    sizes = {
        n: positive(n, chosen[n]) if n in chosen else None
        for n in ("dt", "save_every", "rtol", "atol")
    }
    return Options(
        t_end=t_end,
        t_start=t_start,
        times=times,
        paths=paths if increments is None else len(increments),
        seed=read_seed(info, given.get("seed")),
        scheme=str(chosen.get("scheme", "auto")),
        threads=whole("threads", chosen["threads"], 1) if "threads" in chosen else cores(),
        increments=increments,
        **sizes,
    )


def read_seed(info: ModelInfo, seed: object) -> int:
    """The seed that is given, or else the model's own, or else a new one."""
    seed = info.defaults.get("seed") if seed is None else seed
    return secrets.randbits(53) if seed is None else whole("seed", seed, 0)


def cores() -> int:
    """How many processors this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def real(name: str, value: object) -> float:
    """A finite number."""
    if type(value) in (float, int) and abs(cast(float, value)) < 1e308:
        return float(cast(float, value))
    if hasattr(value, "__array__") and np.asarray(value).ndim == 0:
        value = np.asarray(value).item()
    number = cast(float, value)
    if isinstance(value, bool) or not (isinstance(value, numbers.Real) and abs(number) < 1e308):
        raise bad_argument(f"`{name}` is {value!r}", "give a finite number")
    return float(number)


def positive(name: str, value: object) -> float:
    """A finite number above zero."""
    if real(name, value) <= 0:
        raise bad_argument(f"`{name}` is {value!r}", "give a number above 0")
    return real(name, value)


def whole(name: str, value: object, least: int) -> int:
    """A whole number, which may be written as a float such as `1e6`."""
    # A large seed has more digits than a float.
    number = cast(float, value)
    if real(name, value) % 1 or not least <= number <= _MOST_SEED:
        message = f"`{name}` is {str(value).removesuffix('.0')}"
        raise bad_argument(message, f"give a whole number from {least} to 2^63 - 1")
    return int(number)


def array(name: str, value: object) -> Array:
    """An array of finite numbers."""
    try:
        # NumPy would count these in its own units, such as nanoseconds.
        if np.asarray(value).dtype.kind in "mM":
            raise bad_argument(f"`{name}` holds dates or durations", "give numbers, such as days")
        values = np.asarray(value, dtype=np.float64)
    except (TypeError, ValueError):
        raise bad_argument(f"`{name}` is not an array of numbers", "give numbers only") from None
    if np.count_nonzero(np.isfinite(values)) < values.size:
        raise bad_argument(f"`{name}` holds NaN or an infinity", "give finite numbers")
    return values


def _times(value: object) -> Array:
    times = np.array(array("times", value), ndmin=1)
    if times.ndim != 1 or not len(times) or np.count_nonzero(times[1:] <= times[:-1]):
        raise bad_argument("`times` is not an increasing list", "sort it, and give each time once")
    return times


def _increments(value: object, info: ModelInfo) -> Array:
    increments = array("increments", ordered_increments(info.noises, value))
    noises = len(info.noises)
    if increments.ndim != 3 or increments.shape[2] != noises or 0 in increments.shape[:2]:
        remedy = f"give the shape (paths, n, {noises}), with n a multiple of the number of steps"
        raise bad_argument(f"`increments` has the shape {increments.shape}", remedy)
    return np.ascontiguousarray(increments)
