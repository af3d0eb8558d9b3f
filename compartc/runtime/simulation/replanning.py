"""Spares a repeated call its planning, which takes longer than a short run.

A plan follows from the values and the options, and never from the seed. One that gave a warning is
not kept, so that the warning is given again.
"""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from compartc.errors import warnings_given
from compartc.runtime.engine.options import cores, read_options, read_seed
from compartc.runtime.instance import Instance
from compartc.runtime.records import altered
from compartc.runtime.simulation.cautions import Cautions
from compartc.runtime.simulation.plan import Run, plan

_MOST_PLANS, _MOST_STOPS = 4, 20_000
# Equal values of one of these types are read alike, and cannot change afterwards.
_PLAIN = frozenset({type(None), int, float, str, np.float64, np.int64})


def recent_plan(instance: Instance, arguments: Mapping[str, object], seed: object) -> Run:
    """The plan for the arguments of `read_options`, from a recent call if it had the same."""
    plans: dict[object, Run] = instance.remembered("plans", dict)
    key = _key(arguments)
    if run := plans.get(key):
        options = altered(run.task.options, seed=read_seed(instance.info, seed))
        return altered(run, task=altered(run.task, options=options), cautions=Cautions())
    before = warnings_given()
    run = plan(instance, read_options(instance.info, seed=seed, **arguments))
    if key and warnings_given() == before and len(run.task.schedule.time) <= _MOST_STOPS:
        if len(plans) >= _MOST_PLANS:
            plans.clear()
        plans[key] = run
    return run


def _key(arguments: Mapping[str, object]) -> tuple[object, ...] | None:
    """What tells these arguments from any that are read otherwise, if that is quick to find."""
    others = dict(arguments)
    times = others.pop("times", None)
    kinds = tuple(map(type, others.values()))
    if not _PLAIN.issuperset(kinds):
        return None
    if times is not None:
        try:
            array = np.asarray(times)
        except (TypeError, ValueError):
            return None
        if array.dtype.kind not in "if" or array.size > _MOST_STOPS:
            return None
        times = array.dtype, array.shape, array.tobytes()
    return *others.items(), kinds, times, others.get("threads") or cores()
