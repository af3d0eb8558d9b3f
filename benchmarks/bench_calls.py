"""The fixed cost of a call to `simulate`: the time for a run that has next to nothing to do."""

from collections.abc import Iterator
from functools import partial

import numpy as np

import compartc
from benchmarks.bench_ssa_tau import SIR
from benchmarks.measure import MODELS, Row, turns

TIMES = np.array([0, 1e-3])


def with_values(model: compartc.Model, values: dict, run: dict) -> object:
    """One turn of a loop that fits a model."""
    return model.using(values).simulate(**run)


def rows() -> Iterator[Row]:
    """Medians, for a call that is repeated and for one with a new value of a parameter."""
    staged = compartc.load(MODELS / "staged_hiv.compart").using(hold="high")
    cases = {
        "ssa": (compartc.loads(SIR), "gamma", {}),
        "ode": (staged, "r", {}),
        "splitting": (staged, "r", {"dt": 1e-3}),
    }
    for scheme, (model, name, options) in cases.items():
        run = {"times": TIMES, "scheme": scheme, **options}
        calls = partial(model.simulate, **run), partial(with_values, model, {name: 0.2}, run)
        same, new = (1e3 * np.median(turns(call, repeats=500)) for call in calls)
        yield Row(f"a call, {scheme}", same, "ms", at_most=None if options else 0.2)
        yield Row("  with new values, by `using`", new, "ms")
