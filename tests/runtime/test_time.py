"""Saved times, switching, events, inputs and jumps in time, under every continuous scheme."""

import numpy as np
import pytest
from scipy import stats

import compartc

SCHEMES = ["euler", "milstein", "splitting", "ode"]
CLOCK = "variable X = 0\ndrift X = 1"
CHAIN = """
    regimes a, b, c
    switch a -> b @ 1
    switch a -> c @ 2
    switch b -> a @ 0.5
    switch c -> a @ back
    param back = 4
    let in_a = {a: 1, b: 0, c: 0}, in_b = {a: 0, b: 1, c: 0}
    variable A = 0, B = 0, W = 0
    drift A = in_a, B = in_b
    noise W @ 1
"""


@pytest.mark.parametrize("scheme", SCHEMES)
def test_the_last_saved_time(scheme):
    result = compartc.loads(CLOCK).simulate(0.3, save_every=0.1, scheme=scheme)
    assert result.time.values.tolist() == [0, 0.1, 0.2, 0.3]
    np.testing.assert_allclose(result.X[0], result.time, atol=1e-12)


@pytest.mark.parametrize(
    ("t_end", "dt"), [(1, 0.3), (100, 0.01), (10.005, 0.01), (7, 0.001), (1, 5)]
)
def test_default_times_are_on_the_grid_with_both_ends(t_end, dt):
    time = compartc.loads(CLOCK).simulate(t_end, dt=dt, scheme="euler").time.values
    assert (time[0], time[-1]) == (0, t_end)
    assert len(time) <= 1001
    np.testing.assert_allclose(time[:-1] / dt, np.round(time[:-1] / dt), atol=1e-9)


def test_a_saved_time_cuts_a_step_and_leaves_the_grid(quiet):
    model = compartc.loads("variable X = 1\ndrift X = X")
    result = model.simulate(t_start=1, times=[1.25, 2], dt=0.5, scheme="euler")
    assert result.X[0].values.tolist() == [1.25, 1.25 * 1.25 * 1.5]


def test_a_cut_inside_an_increment_uses_a_bridge():
    model = compartc.loads("variable W = 0\nnoise W @ 1")
    result = model.simulate(
        times=[0.25, 1], scheme="euler", seed=1, increments=np.full((20_000, 1, 1), 2.0)
    )
    np.testing.assert_allclose(result.W[:, 1], 2)
    assert stats.kstest(result.W[:, 0], stats.norm(0.5, np.sqrt(3 / 16)).cdf).pvalue > 1e-4


def test_holding_times_are_exponential_whatever_the_step():
    model = compartc.loads(CHAIN).using({"back": 0}, start_in="b")
    result = model.using(start_in="a").simulate(
        times=[200], dt=50, paths=20_000, seed=1, scheme="euler"
    )
    # Every path ends in c, after a geometric number of stays in a: in all, exponential at rate 2.
    assert (result.regime == 2).all()
    assert stats.kstest(result.A[:, 0], stats.expon(scale=0.5).cdf).pvalue > 1e-4
    assert model.simulate(times=[0]).regime.item() == 1


def test_occupancy_and_noise_across_switches():
    paths, law = 20_000, np.array([1, 2, 0.5]) / 3.5
    result = compartc.loads(CHAIN).simulate(
        times=[20], dt=1, paths=paths, seed=1, scheme="milstein"
    )
    shares = np.bincount(result.regime[:, 0]) / paths
    assert (abs(shares - law) < 4 * np.sqrt(law * (1 - law) / paths)).all()
    assert stats.kstest(result.W[:, 0], stats.norm(0, np.sqrt(20)).cdf).pvalue > 1e-4


def test_the_regimes_of_a_seed_are_the_same_under_every_scheme_and_step():
    model, options = compartc.loads(CHAIN), {"t_end": 5, "save_every": 0.5, "seed": 7}
    runs = [
        model.simulate(dt=0.5 / (n + 1), scheme=s, paths=3 + n, **options)
        for n, s in enumerate(SCHEMES)
    ]
    for run in runs[1:]:
        np.testing.assert_array_equal(run.regime[:3], runs[0].regime)
        np.testing.assert_allclose(run.B[:3], runs[0].B, atol=1e-9)


@pytest.mark.parametrize("scheme", SCHEMES)
def test_events(scheme):
    model = compartc.loads("""
        param first = 0.1
        variable X = 0, Y = 5, N = 0, Z[1..3] = [1, 2, 3]
        drift X = 1
        event at 0.75: X = Y, Y = X
        event at first every 0.1 until 0.3: N = N + 1
        event at 0: Z[i] = Z[i - 1] for i in 2..3
        event at 1: N = 10*N + t
    """)
    result = model.simulate(times=[0, 0.3, 0.75, 1], dt=0.4, scheme=scheme).isel(path=0)
    assert result.X.values == pytest.approx([0, 0.3, 5, 5.25])
    assert result.Y.values == pytest.approx([5, 5, 0.75, 0.75])
    assert result.N.values.tolist() == [0, 3, 3, 31]
    assert result.Z[0].values.tolist() == [1, 1, 2]
    assert model.using({"first": 0.2}).simulate(0.5, scheme=scheme).N[0, -1] == 2


@pytest.mark.parametrize("scheme", SCHEMES)
def test_jumps_in_time_cut_the_step(scheme, quiet):
    model = compartc.loads("""
        param stop = 3.3
        variable A = 0, B = 0, C = 0, D = 0
        drift A = 1 if t <= stop else 0
        drift B = 1000 if 5.0001 < t < 5.0002 else 0
        drift C = floor(t)
        drift D = 1 if mod(t, 3) < 0.01 else 0
    """)
    final = model.simulate(10, dt=0.7, scheme=scheme).isel(path=0, time=-1)
    assert final.to_array().values == pytest.approx([3.3, 0.1, 45, 0.04], abs=1e-8)


@pytest.mark.parametrize("scheme", ["splitting", "ode"])
def test_inputs(tmp_path, scheme, quiet):
    (tmp_path / "table.csv").write_text("day,level\n1,2\n2.5,5\n4,1\n")
    text = """
        input smooth = linear("table.csv", "day", "level")
        input held = steps("table.csv", "day", "level")
        variable A = 0, B = 0
        drift A = smooth, B = held
        output shown = smooth + held
    """
    result = compartc.loads(text, folder=tmp_path).simulate(times=[2, 6], dt=0.9, scheme=scheme)
    assert result.A[0].values == pytest.approx([2 + 3, 2 + 5.25 + 4.5 + 2], abs=1e-7)
    assert result.B[0].values == pytest.approx([4, 5 + 7.5 + 2], abs=1e-7)
    assert result.shown[0].values == pytest.approx([6, 2])


@pytest.mark.parametrize("paths", [1, 8])
def test_a_rate_that_depends_on_time(paths):
    model = compartc.loads("compartment X = 1\nflow X -> @ (1 + cos(40*t))*X/10")
    result = model.simulate(10, scheme="splitting", paths=paths)
    exact = np.exp(-(result.time + np.sin(40 * result.time) / 40) / 10)
    np.testing.assert_allclose(result.X[-1], exact, rtol=1e-5)


@pytest.mark.parametrize("scheme", ["splitting", "ode"])
def test_many_short_seasons_and_one_instant(scheme, quiet):
    model = compartc.loads("""
        variable A = 0, B = 0
        drift A = 1 if cos(2*pi*t) > 0.99 else 0
        drift B = 100 if t == 500.5 else 0
    """)
    final = model.simulate(times=[1001], dt=1, scheme=scheme).isel(path=0, time=-1)
    assert pytest.approx([1001 * np.arccos(0.99) / np.pi, 0]) == [final.A, final.B]


@pytest.mark.parametrize("scheme", ["splitting", "ode"])
def test_no_window_is_too_short_to_be_found(scheme, quiet):
    model = compartc.loads("""
        param a = 1, b = 1
        variable A = 0, B = 0, C = 0
        drift A = 1e6 if exp(-(t - 543.21)^2) > 1 - 1e-10 else 0
        drift B = 1e6 if abs(mod(t, 100) - 31.4) < 1e-6 else 0
        drift C = max(a*t, b*t)
    """)
    final = model.simulate(times=[1000], dt=10, scheme=scheme).isel(path=0, time=-1)
    assert final.to_array().values == pytest.approx([20, 20, 5e5], rel=1e-5)


def test_a_condition_that_cannot_be_decided_is_warned_of():
    model = compartc.loads("variable A = 0\ndrift A = 1 if t*(t + 1) - t^2 - t > 1e-9 else 0")
    with pytest.warns(compartc.CompartcWarning, match="cannot be decided.*may be missed"):
        assert model.simulate(times=[100], dt=1, scheme="euler").A.item() == 0


@pytest.mark.parametrize("scheme", ["euler", "ode"])
def test_saved_times_may_span_twenty_decades(scheme, quiet):
    model = compartc.loads("""
        variable X = 0, Y = 0, N = 0
        drift X = 1, Y = 1e9 if 2e-9 < t < 3e-9 else 0
        event at 5e-10: N = 1
    """)
    times = np.logspace(-10, 10, 21)
    result = model.simulate(times=times, scheme=scheme).isel(path=0)
    np.testing.assert_allclose(result.X, times, rtol=1e-9)
    np.testing.assert_allclose(result.Y, times > 3e-9, atol=1e-9)
    np.testing.assert_array_equal(result.N, times > 5e-10)
