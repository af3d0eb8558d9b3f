"""What makes a call quick changes nothing: kept plans, lingering threads and direct Datasets."""

import gc
import os
import pickle
import threading
import time
import tracemalloc
import warnings
import weakref

import numpy as np
import pytest
import xarray as xr

import compartc
from compartc.runtime.engine import brief, pool
from compartc.runtime.engine.worker import Worker
from compartc.runtime.simulation import datasets

RUN = {"t_end": 1, "dt": 0.01, "scheme": "milstein"}


@pytest.fixture
def model(bundled):
    return bundled("staged_hiv").using({"r": 4})


@pytest.mark.parametrize("scheme", ["milstein", "splitting", "ode"])
@pytest.mark.parametrize("dt", [None, 0.01])
def test_a_repeated_call_equals_a_first_one(model, scheme, dt):
    run = {"times": [0, 0.5, 1], "paths": 2, "scheme": scheme, "dt": dt}
    model.simulate(seed=1, **run)
    xr.testing.assert_identical(
        model.simulate(seed=2, **run), model.using().simulate(seed=2, **run)
    )


def test_a_repeated_call_draws_a_new_seed_and_reads_its_arguments_again(model):
    times = np.array([0.5, 1])
    first, second = (model.simulate(times=times, paths=1, **RUN) for _ in range(2))
    assert first.seed != second.seed and (first.S != second.S).all()
    times[0] = 0.25
    assert model.simulate(times=times, paths=1, **RUN).time.values.tolist() == [0.25, 1]
    for bad in ({"paths": True}, {"paths": 1, "seed": -1}):
        with pytest.raises(compartc.ModelError, match="E301"):
            model.simulate(times=times, **RUN | bad)


@pytest.mark.parametrize("fault", [None, ValueError])
def test_a_brief_run_that_lasts_is_stopped_and_done_again_in_a_thread(model, monkeypatch, fault):
    monkeypatch.setattr(brief, "_BRIEF", 60)
    expected, usual, places = model.simulate(seed=1, **RUN), Worker.run, []

    def run(worker, *paths):
        places.append(threading.current_thread().name)
        due = time.monotonic() + 60
        while places == ["MainThread"] and not worker.control[0] and time.monotonic() < due:
            time.sleep(0.01)
        if fault and worker.control[0]:
            raise fault
        usual(worker, *paths)

    monkeypatch.setattr(Worker, "run", run)
    xr.testing.assert_identical(model.simulate(seed=1, **RUN), expected)
    assert places == ["MainThread", "compartc"]


def test_a_run_that_has_ever_lasted_is_not_tried_in_the_callers_thread(monkeypatch):
    pace, clock = brief.Pace(), iter([0, 0.001, 0, 1, 0, 0.001])
    monkeypatch.setattr(time, "thread_time", lambda: next(clock))
    monkeypatch.setattr(pool, "_PATIENCE", 60)
    assert pace.attempt(len) is None
    pace.timed(list)
    assert pace.attempt(len) == 1
    pool._close_idle()
    for _ in range(2):
        pace.timed(list)
        assert pace.attempt(len) is None


def test_a_repeated_call_warns_again(model):
    def told():
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            model.simulate(5, dt=5, seed=1, scheme="milstein")
        return [str(warning.message) for warning in caught]

    first = told()
    assert first and told() == first


def test_results_share_nothing_that_can_be_changed(model):
    first, second = (model.simulate(seed=1, **RUN) for _ in range(2))
    for name, variable in first.variables.items():
        assert not np.shares_memory(variable.values, second[name].values)
        variable.attrs["mine"] = 1
    first.attrs["mine"] = 1
    xr.testing.assert_identical(model.simulate(seed=1, **RUN), second)
    assert "mine" not in {*second.attrs, *second.I.attrs, *second.time.attrs}


@pytest.mark.parametrize("name", ["staged_hiv", "age_seir"])
def test_a_dataset_is_the_one_that_the_constructor_makes(bundled, name, monkeypatch):
    assert datasets._assembler(), "xarray has changed, and results are now slow to make"
    run = {"t_end": 1, "seed": 1, "scheme": "ode"}
    direct = bundled(name).simulate(**run)
    monkeypatch.setattr(datasets, "_assembler", lambda: None)
    usual = bundled(name).simulate(**run)
    for made in (direct, pickle.loads(pickle.dumps(direct))):
        xr.testing._assert_internal_invariants(made, check_default_indexes=True)
        xr.testing.assert_identical(made, usual)
        assert (repr(made), repr(made.indexes)) == (repr(usual), repr(usual.indexes))
        assert made.to_dataframe().equals(usual.to_dataframe())


def test_a_dataset_whose_parts_disagree_is_refused():
    with pytest.raises(ValueError, match="conflicting"):
        datasets.assembled({"X": (("time",), np.zeros(2), {})}, {"time": [0.0]}, {})


def test_memory_does_not_grow_with_the_calls(model):
    def calls(numbers):
        for n in numbers:
            model.simulate(times=[0.5 + n / 1000], **RUN)
            model.using({"r": 4 + n / 1000}).simulate(times=[1], **RUN)
        gc.collect()
        return tracemalloc.get_traced_memory()[0]

    calls(range(1))
    tracemalloc.start()
    try:
        before = calls(range(1, 9))
        # A plan that was kept would take several kB.
        assert calls(range(9, 41)) - before < 32 * 1000
    finally:
        tracemalloc.stop()


def test_idle_threads_keep_no_result_and_end(model, monkeypatch):
    pool._close_idle()
    monkeypatch.setattr(pool, "_LINGER", 0.05)
    numbers = weakref.ref(model.simulate(paths=200, threads=2, **RUN).S.values.base)
    gc.collect()
    assert numbers() is None
    for thread in threading.enumerate():
        if thread.name == "compartc":
            thread.join(60)
            assert not thread.is_alive()
    assert model.simulate(**RUN).sizes["path"] == 1


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_a_child_that_is_forked_just_after_a_run_can_run(model):
    expected = model.simulate(seed=1, **RUN)
    if not (child := os.fork()):
        try:
            os._exit(7 * model.simulate(seed=1, **RUN).identical(expected))
        finally:
            os._exit(1)
    due = time.monotonic() + 60
    while not (ended := os.waitpid(child, os.WNOHANG))[0]:
        if time.monotonic() > due:
            os.kill(child, 9)
        time.sleep(0.01)
    assert os.waitstatus_to_exitcode(ended[1]) == 7
