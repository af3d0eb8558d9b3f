"""`ssa` on a dependency graph, against closed forms and against redoing every rate.

A mean may miss by four standard errors, and a whole law fails at the same chance, 6e-5.
"""

import numpy as np
import pytest
import xarray as xr
from scipy import integrate, stats

import compartc
from compartc.runtime.engine.options import read_options
from compartc.runtime.native.ssa_layout import SPARSE, SPARSE_THINNED
from compartc.runtime.schemes.ssa_tau import Ssa
from compartc.runtime.simulation.plan import plan
from tests.runtime.test_ssa_tau import MIXED, ONE_FLOW, refusal
from tests.runtime.test_ssa_tau_laws import assert_law, assert_mean

# Flows that never fire, and make any small model a sparse one.
IDLE = "\ncompartment idle[1..90] = 0\nflow idle[j] -> @ j*idle[j] for j in 1..90"

# Totals that most flows conserve and a few do not, amounts by regime, and a flow that must wait.
PATCHES = """
regimes calm, busy
switch calm -> busy @ 1
switch busy -> calm @ 1
param litter = {calm: 1, busy: 3}, beta = {calm: 1, busy: 2}
index patch = 1..30
compartment S[patch] = 5, I[patch] = 1, W = 0
let N = sum(S[j] + I[j] for j in patch)
flow S[i] -> I[i] @ 30*beta*S[i]*(I[i] + 0.01)/N for i in patch
flow I[i] -> S[i] @ I[i] for i in patch
flow I[i] -> I[mod(i, 30) + 1] @ I[i]*(2 if S[i] > I[i] else 1) for i in patch
flow born: -> litter*S[7] @ 3
flow 2*I[8] -> W @ 2
flow W -> @ W*(1 + S[1] - I[1])^2
event at 1 every 1: S[3] = S[3] + 4
output births = recent(born)
defaults t_end = 4, save_every = 0.5, seed = 3
"""


def is_sparse(model):
    return Ssa().kernels(model.instance).method in (SPARSE, SPARSE_THINNED)


def sparse(text):
    model = compartc.loads(text)
    assert is_sparse(model)
    return model


@pytest.mark.parametrize("forcing", ["1", "(1 + sin(5*t))"], ids=["steady", "seasonal"])
def test_every_stage_of_an_open_chain_is_poisson(forcing):
    """The mean at stage j is the chance of over j ticks of the chain's clock, times `feed`."""
    model = sparse(f"""
        param feed = 3, k = 60
        compartment X[0..99] = 0
        flow -> X[0] @ feed*k*{forcing}
        flow X[j] -> X[j + 1] @ k*{forcing}*X[j] for j in 0..98
        flow X[99] -> @ k*{forcing}*X[99]
    """)
    counts = model.simulate(times=[1.3], paths=300, seed=1, scheme="ssa")["X"].values[:, 0]
    ticks = 60 * (1.3 + (0 if forcing == "1" else (1 - np.cos(6.5)) / 5))
    means = 3 * stats.poisson(ticks).sf(np.arange(100))
    for stages in np.split(np.arange(100), 5):
        assert_law(counts[:, stages].sum(axis=1), stats.poisson(means[stages].sum()).cdf)
    assert_law(counts[:, :40].ravel(), stats.poisson(3).cdf)


def test_rates_that_share_a_total_follow_it():
    """Each of the 80 leaves at the rate 2/N, so the total falls as a Poisson process."""
    model = sparse(
        """
        compartment X[1..8] = 10
        flow X[i] -> @ 2*X[i]/sum(X[j] for j in 1..8) for i in 1..8
        """
        + IDLE.replace("90", "200")
    )
    counts = model.simulate(times=[10], paths=4000, seed=2, scheme="ssa")["X"].values[:, 0]
    assert_law(80 - counts.sum(axis=1), stats.poisson(20).cdf)
    assert_mean(counts, 7.5)


def test_a_huge_rate_leaves_no_rounding_error_behind():
    model = sparse("compartment X = 50, Y = 0\nflow X -> @ 1e13*X/3\nflow -> Y @ 1e-4" + IDLE)
    end = model.simulate(times=[1e5], paths=2000, seed=3, scheme="ssa")
    assert_law(end["Y"][:, 0], stats.poisson(10).cdf)


def test_pulses_steps_and_conditions_in_time():
    model = sparse(
        """
        compartment A = 40, B = 0, C = 0
        flow A -> @ 5000*A*exp(-((t - 6.31)/0.0001)^2)
        flow -> B @ 1/(0.1 if t < 1 else 10)
        flow -> C @ 3*abs(sin(t^2)) if t > 2 + C/1e9 else 0
        """
        + IDLE
    )
    end = model.simulate(times=[10], paths=600, seed=4, scheme="ssa").isel(time=0)
    assert_law(end["A"], stats.binom(40, np.exp(-0.5 * np.sqrt(np.pi))).cdf)
    assert_law(end["B"], stats.poisson(10.9).cdf)
    t = np.linspace(2, 10, 100_001)
    assert_law(end["C"], stats.poisson(integrate.trapezoid(3 * abs(np.sin(t**2)), t)).cdf)


def test_the_paths_are_those_of_redoing_every_rate(monkeypatch, quiet):
    """Both methods make the same draws, and differ only by rounding in sums."""
    ours = sparse(PATCHES).simulate(paths=40, scheme="ssa")
    monkeypatch.setattr("compartc.codegen.ssa_graph._CHOICE_COST", 10**9)
    plain = compartc.loads(PATCHES + "# Other text, for other code.")
    assert not is_sparse(plain)
    theirs = plain.simulate(paths=40, scheme="ssa")
    xr.testing.assert_equal(ours, theirs)
    assert ours["W"].max() > 0 and ours.attrs["boundary_uses"] == theirs.attrs["boundary_uses"] > 0


@pytest.mark.parametrize("forcing", ["1", "(1 + sin(t))"], ids=["steady", "seasonal"])
def test_a_path_depends_on_neither_threads_nor_company_nor_pauses(forcing):
    model = sparse(MIXED.replace("FORCING", forcing) + IDLE)
    many = model.simulate(paths=70, threads=1, scheme="ssa")
    xr.testing.assert_identical(many, model.simulate(paths=70, threads=3, scheme="ssa"))
    xr.testing.assert_equal(model.simulate(paths=3, scheme="ssa"), many.isel(path=slice(3)))
    run = plan(model.instance, read_options(model.instance.info, paths=70, scheme="ssa"))
    worker = run.scheme.worker(run.task, np.zeros(1, np.int64))
    for path in range(5):
        for slots in (range(1), range(1, 5), range(5, 21)):
            piece = run.task.storage(1, len(slots))
            worker.advance(path, 1, piece, slots=slots)
            np.testing.assert_array_equal(piece.states[0, :, 0], many["S"][path, slots])


def test_bad_rates_are_found():
    model = sparse(ONE_FLOW + IDLE)
    assert "is -0.5 at t = " in str(refusal(model.using({"a": -2.5, "b": 1}), "ssa"))
    error = refusal(model.using({"c": 1, "X": 9}), "ssa", compartc.SimulationError)
    assert "blows up" in str(error)
    model = sparse("compartment X = 3, Y = 0\nflow X -> @ X\nflow spawn: -> Y @ Y/X" + IDLE)
    assert "`spawn` is nan" in str(
        refusal(model, "ssa", compartc.SimulationError, t_end=99, seed=1)
    )
    model = sparse("param c = 10\ncompartment X = 0\nflow -> X @ c*(1 - t/3)" + IDLE)
    for size in (10, 1e-3):
        assert "one way" in str(refusal(model.using({"c": size}), "ssa", times=[4], dt=4, seed=1))


@pytest.mark.parametrize("idle", ["", IDLE], ids=["direct", "graph"])
def test_an_explosion_names_the_flow_that_explodes(idle):
    model = compartc.loads(f"compartment A = 0, X = 1e7\nflow -> A @ 1\nflow -> X @ X^3{idle}")
    with pytest.raises(compartc.SimulationError, match=r"(?s)`-> X` is \S+e.*time stands still"):
        model.simulate(1, scheme="ssa", seed=1)
