"""How `ssa` and `tau` run: seeds, threads, stopping, and what they refuse."""

import signal
import threading

import numpy as np
import pytest
import xarray as xr

import compartc
from compartc.runtime.engine.options import read_options
from compartc.runtime.simulation.plan import plan

both = pytest.mark.parametrize("scheme", ["ssa", "tau"])

MIXED = """
regimes dry, wet
switch dry -> wet @ 0.4
switch wet -> dry @ 0.7
param beta = {dry: 0.8, wet: 2.5}
compartment S = 60, I = 1, R = 0
flow infection: S -> I @ beta*FORCING*S*I/(S + I + R)
flow I -> R @ I
flow R -> S @ 0.2*R
event at 2 every 3: S = S - floor(S/4), R = R + floor(S/4)
output new = recent(infection)
defaults t_end = 10, save_every = 0.5, seed = 5
"""

ONE_FLOW = """
param a = 0, b = 0, c = 0, size = 1
compartment X = 3
flow -> size*X @ a + b*X + c*X^2
flow X -> @ X
defaults t_end = 100, seed = 1
"""


@pytest.fixture(scope="module", params=["1", "(1 + sin(t))"], ids=["steady", "seasonal"])
def mixed(request):
    return compartc.loads(MIXED.replace("FORCING", request.param))


@pytest.fixture(scope="module")
def simple():
    return compartc.loads(ONE_FLOW)


def refusal(model, scheme, kind=compartc.ModelError, **options):
    with pytest.raises(kind) as caught:
        model.simulate(scheme=scheme, **options)
    return caught.value


@both
def test_a_path_depends_on_neither_threads_nor_company(mixed, scheme):
    many = mixed.simulate(paths=700, threads=1, scheme=scheme)
    assert (many["S"] + many["I"] + many["R"] == 61).all() and many["new"].max() > 5
    xr.testing.assert_identical(many, mixed.simulate(paths=700, threads=3, scheme=scheme))
    for paths in (1, 3, 5, 40, 100):
        few = mixed.simulate(paths=paths, scheme=scheme)
        xr.testing.assert_equal(few, many.isel(path=slice(paths)))
    assert not many.equals(mixed.simulate(paths=700, seed=6, scheme=scheme))


@both
@pytest.mark.parametrize("paths", [1, 16])
def test_a_block_can_be_resumed_at_any_saved_time(mixed, scheme, paths):
    run = plan(mixed.instance, read_options(mixed.instance.info, paths=paths, scheme=scheme))
    whole, _ = run.compute(range(paths))
    worker = run.scheme.worker(run.task, np.zeros(1, np.int64))
    for slots in (range(1), range(1, 5), range(5, 6), range(6, 21)):
        piece = run.task.storage(paths, len(slots))
        worker.advance(0, paths, piece, slots=slots)
        np.testing.assert_array_equal(piece.states, whole.states[:, slots])
    assert worker.progress == pytest.approx(paths * run.task.schedule.steps, abs=paths)


@both
def test_summaries_and_clusters_see_the_same_paths(scheme):
    distributed = pytest.importorskip("distributed")
    model = compartc.loads(MIXED.replace("FORCING", "1"))
    paths = model.simulate(paths=300, scheme=scheme)
    summary = model.summarize(paths=300, scheme=scheme)
    np.testing.assert_allclose(summary["I"].sel(statistic="mean"), paths["I"].mean("path"))
    with distributed.Client(processes=False, n_workers=2, dashboard_address=None) as client:
        xr.testing.assert_equal(paths, model.simulate(paths=300, scheme=scheme, cluster=client))


@both
def test_long_run_averages(simple, scheme):
    law = simple.using({"a": 12}).stationary(400, scheme=scheme)["X"]
    assert abs(law.sel(statistic="mean") - 12) < 4 * law.sel(statistic="stderr") < 0.3


def test_saved_times_do_not_disturb_an_exact_path(bundled):
    model, run = bundled("sir").using({"sigma": 0}), {"paths": 50, "seed": 1, "scheme": "ssa"}
    xr.testing.assert_equal(
        model.simulate(times=[32], **run), model.simulate(32, **run).tail(time=1)
    )


@both
@pytest.mark.parametrize("start", [3, 0])
def test_nothing_left_to_happen(simple, scheme, start):
    path = simple.using({"X": start}).simulate(times=range(101), scheme=scheme)["X"][0].values
    assert len(path) == 101 and path[0] == start and path[-1] == 0 and (np.diff(path) <= 0).all()


@both
def test_an_empty_population_is_not_a_division_by_zero(bundled, scheme):
    model = bundled("sir").using({"sigma": 0, "S": 0, "I": 0})
    assert (model.simulate(scheme=scheme)["I"] == 0).all()


@pytest.fixture
def interruptible():
    """A shell's background job starts with SIGINT ignored, and Python leaves it so."""
    inherited = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, inherited)


@both
@pytest.mark.parametrize("paths", [1, 64])
def test_an_interrupt_stops_a_run_that_would_take_days(simple, interruptible, scheme, paths):
    model, run = simple.using({"a": 1e6}), {"scheme": scheme, "paths": paths, "dt": 0.1}
    model.simulate(times=[1e-3], **run)
    interrupt = threading.Timer(0.3, signal.raise_signal, [signal.SIGINT])
    with pytest.raises(KeyboardInterrupt):
        interrupt.start()
        model.simulate(times=[1e11 if scheme == "tau" else 1e7], **run)


@both
def test_environmental_noise_is_refused_with_its_switch(bundled, scheme):
    error = refusal(bundled("sir"), scheme)
    assert (error.code, error.line) == ("E302", 13)
    assert "--set sigma=0" in str(error)


def test_the_advice_on_the_command_line_works(cli):
    cli("new", "sir")
    refused = cli("run", "sir.compart", "--scheme", "ssa")
    assert refused.exit_code == 2 and "--set sigma=0" in refused.stderr
    assert cli("run", "sir.compart", "--scheme", "ssa", "--set", "sigma=0").exit_code == 0


def test_drift_and_noise_run_once_they_are_off_in_every_regime():
    model = compartc.loads("""
        regimes a, b
        switch a -> b @ 1
        param pull = 1, s[1..2] = [1, 2], mu = 1
        compartment X = 5
        variable y = 0.5
        flow X -> @ mu*X
        drift y = pull*(mu - y)
        noise X @ mu*s[1]*sqrt(X) + s[2]*X
        defaults t_end = 1
    """)
    message = str(refusal(model, "ssa"))
    assert "`--set pull=0`" in message and "`flow` lines" in message and "`--set s=0`" in message
    for still_on in ({"s": [0, 1], "pull": 0}, {"s": 0, "pull": {"a": 0, "b": 1}}):
        assert len(refusal(model.using(still_on), "ssa").diagnostics) == 1
    assert (model.using({"s": 0, "pull": 0}).simulate(scheme="ssa")["y"] == 0.5).all()


def test_a_line_without_a_switch_is_told_how_to_get_one():
    model = compartc.loads("compartment X = 1\ndrift X = -X\nnoise X @ 0.1*X")
    assert str(refusal(model, "tau", t_end=1)).count("multiply it by a parameter") == 2


@both
def test_fractions_are_refused_together(simple, scheme):
    error = refusal(simple.using({"size": 0.5, "X": 2.5}), scheme)
    assert [fault.code for fault in error.diagnostics] == ["E302", "E302"]
    assert "changes `X` by 0.5" in str(error) and "put the fraction in the rate" in str(error)
    assert "`X` starts at 2.5" in str(error) and "give a whole number" in str(error)
    assert "2^53" in str(refusal(simple.using({"X": 1e17}), scheme))


@both
def test_rounding_errors_are_not_fractions(simple, scheme):
    model = simple.using({"X": 0.07 * 100, "size": 0.1 * 3 * 10, "a": 1})
    counts = model.simulate(scheme=scheme)["X"]
    assert counts[0, 0] == 7 and (counts % 1 == 0).all()


@both
def test_an_event_must_leave_whole_counts(scheme):
    model = compartc.loads("""
        param share = 0.07
        compartment S = 100, R = 0
        flow R -> S @ 0*R
        event at 1: R = 1
        event at 2: R = 2, S = share*S
    """)
    assert model.simulate(2, scheme=scheme)["S"][0, -1] == 7
    for end in (2, 3):
        error = refusal(model.using({"share": 0.125}), scheme, t_end=end, paths=200)
        assert error.line == 6 and "`S` to 12.5 at t = 2" in str(error) and "floor(" in str(error)
    assert "take no more than" in str(refusal(model.using({"share": -1}), scheme, t_end=3))


@both
@pytest.mark.parametrize("paths", [1, 200])
def test_a_negative_rate_names_its_flow(simple, scheme, paths):
    error = refusal(simple.using({"a": -2.5, "b": 1}), scheme, paths=paths)
    assert (error.code, error.line) == ("E302", 4)
    assert "is -0.5 at t = " in str(error) and "X = 2" in str(error)
    assert "max(rate, 0)" in str(error)


def test_a_rate_that_turns_negative_in_time_is_noticed():
    model = compartc.loads("compartment X = 0\nflow -> X @ 10*(1 - t/3)")
    assert model.simulate(3, scheme="ssa", seed=1)["X"][0, -1] > 0
    assert "one way" in str(refusal(model, "ssa", times=[4], seed=1))


def test_a_rate_that_is_zero_but_for_rounding_is_accepted():
    model = compartc.loads("param K = 10\ncompartment X = 1\nflow X -> 2*X @ X*(1 - X/K)")
    for capacity in range(2, 30):
        end = model.using({"K": capacity}).simulate(times=[100], scheme="ssa", seed=1)
        assert end["X"].item() == capacity


@both
def test_a_rate_that_is_not_a_number_fails_the_run(scheme):
    model = compartc.loads("compartment X = 3, Y = 0\nflow X -> @ X\nflow spawn: -> Y @ Y/X")
    message = str(refusal(model, scheme, compartc.SimulationError, t_end=100, seed=1))
    assert "`spawn` is nan" in message and "line 3" in message and "max(N, 1)" in message


def test_a_constant_rate_that_is_not_a_number_fails_the_run():
    model = compartc.loads("param a = 0\ncompartment X = 3\nflow X -> @ X\nflow f: -> X @ a/sin(a)")
    assert "`f` is nan" in str(refusal(model, "ssa", compartc.SimulationError, times=[1], dt=1))


@both
def test_an_explosion_ends_in_an_error(simple, quiet, scheme):
    error = refusal(simple.using({"c": 1, "X": 9}), scheme, compartc.SimulationError, dt=0.04)
    assert "blows up" in str(error)


def test_a_built_module_jumps_and_refuses_without_sympy(cli, python):
    cli("new", "sir")
    cli("build", "sir.compart", "-o", ".")
    script = """if True:
        import sys, compartc
        from sir import model
        try:
            model.simulate(scheme="ssa")
        except compartc.ModelError as error:
            print(error.code)
        for scheme in ("ssa", "tau"):
            print(model.using({"sigma": 0}).simulate(scheme=scheme, seed=1)["R"].max().item() > 0)
        print("sympy" in sys.modules)
    """
    assert python("-c", script).stdout.split() == ["E302", "True", "True", "False"]
