"""Large models: the time to a first result, growth from 50 to 500 states, and a lone path."""

import json
import tempfile
from pathlib import Path

import numpy as np

import compartc
from benchmarks.large import dense, sparse, switching
from benchmarks.measure import MODELS, Row, process_time, turns

FIRST = """if True:
    import json, resource, sys, compartc
    compartc.load(sys.argv[1]).simulate(**json.loads(sys.argv[2]))
    open("memory", "w").write(str(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss))
"""


def first_result(text, **options):
    """The seconds and the peak memory of a new process with an empty cache."""
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "model.compart").write_text(text, "utf-8")
        arguments = "-c", FIRST, "model.compart", json.dumps(options)
        seconds = process_time(*arguments, cache=Path(folder, "cache"), folder=folder)
        return seconds, int(Path(folder, "memory").read_text("utf-8"))


def step_growth(scheme):
    """The median ratio of a step's cost, from the difference between long runs and short ones."""
    models = [compartc.loads(sparse(n)) for n in (50, 500)]
    options = {"dt": 0.05, "paths": 256, "threads": 1, "seed": 1, "scheme": scheme}
    runs = [lambda m=m, t=t: m.simulate(times=[t], **options) for m in models for t in (1, 21)]
    small_short, small_long, large_short, large_long = turns(*runs, repeats=21)
    return np.median((large_long - large_short) / (small_long - small_short))


def lone_cost(text, scheme):
    """The median cost of a lone path's step, over that of a path's step in an ensemble."""
    model, options = compartc.loads(text), {"dt": 0.05, "threads": 1, "seed": 1, "scheme": scheme}
    runs = [
        lambda t=t, paths=paths: model.simulate(times=[t], paths=paths, **options)
        for t, paths in ((1, 1), (641, 1), (1, 128), (21, 128))
    ]
    lone_short, lone_long, many_short, many_long = turns(*runs, repeats=21)
    return np.median((lone_long - lone_short) / 640 / ((many_long - many_short) / 20 / 128))


def rows():
    age = (MODELS / "age_seir.compart").read_text("utf-8")
    yield Row("age_seir, first result", first_result(age)[0], "s", at_most=15)
    yield Row(
        "100 dense species, first result", first_result(dense(100), t_end=1)[0], "s", at_most=60
    )
    small, large = (first_result(sparse(n), t_end=10, dt=0.05, paths=64) for n in (50, 500))
    yield Row("50 to 500 states, first result", large[0] / small[0], "times", at_most=10)
    yield Row("50 to 500 states, peak memory", large[1] / small[1], "times", at_most=10)
    for scheme in ("splitting", "milstein"):
        name = f"50 to 500 states, cost of a step by {scheme}"
        yield Row(name, step_growth(scheme), "times", at_most=10)
        for kind, text in (("", sparse(100)), (" with regimes", switching(100))):
            name = f"100 states{kind}, a lone path over its share, {scheme}"
            yield Row(name, lone_cost(text, scheme), "times", at_most=4)
