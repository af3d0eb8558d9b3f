"""Sweeps of `ode`, whose points are solved together."""

import numpy as np
import pytest

import compartc


def means(model, values, **options):
    return model.sweep(values, of="summary", **options).sel(statistic="mean")


def test_each_point_has_its_own_rates_and_outputs():
    model = compartc.loads("""
        param r = 1, K = 2
        compartment X = 0.1
        variable Y = 0.1
        flow -> X @ r*X*(1 - X/K)
        drift Y = 10^(2*r)*(X - Y) + r*X*(1 - X/K)
        output share = X/K
    """)
    values = {"r": np.linspace(0.1, 4, 23), "K": np.geomspace(0.2, 1e6, 50)}
    result = model.sweep(values, of="summary", t_end=5, save_every=1, threads=2)
    exact = result.K / (1 + (result.K / 0.1 - 1) * np.exp(-result.r * result.time))
    for statistic in ("mean", "2.5%", "50%"):
        found = result.sel(statistic=statistic)
        assert np.abs(found.X / exact - 1).max() < 1e-7
        assert np.abs(found.Y / exact - 1).max() < 1e-7
        assert np.abs(found.share * result.K / exact - 1).max() < 1e-7
    assert not result.X.sel(statistic="std").any()
    assert result.equals(model.sweep(values, of="summary", t_end=5, save_every=1, threads=1))


def test_times_and_thresholds_can_be_swept():
    model = compartc.loads("""
        param dose = 1, stop = 2, cap = 9
        variable X = 0, Y = 0, Z = 0
        drift X = 1 if t < stop else 0
        drift Y = Z
        drift Z = 0
        variable W = 0
        drift W = 1 if W < cap else 0
        event at dose: Z = 1
    """)
    values = {"dose": [1, 2.5], "stop": [0.3, 4, 7], "cap": [1, 2, 3, 4, 6], "X": [0, 5]}
    found = means(model, values, times=[5]).isel(time=0)
    assert np.abs(found.X - found["X(0)"] - np.minimum(found.stop, 5)).max() < 1e-12
    assert np.abs(found.Y - (5 - found.dose)).max() < 1e-12
    assert np.abs(found.W - np.minimum(found.cap, 5)).max() < 1e-12


def test_only_the_points_that_stay_positive_are_held_there():
    model = compartc.loads("param a = 1\ncompartment X = 1\ndrift X = cos(a)")
    with pytest.warns(compartc.CompartcWarning, match="`X` can go negative"):
        found = means(model, {"a": [0, 3, 0.5, 1, 1.2, 6]}, times=[10])
    np.testing.assert_allclose(found.X[:, 0], 1 + 10 * np.cos(found.a))


def test_a_point_that_fails_is_named():
    model = compartc.loads("param a = 1\nvariable X = 1\ndrift X = cos(a)*X^2")
    with pytest.raises(compartc.SimulationError, match=r"at a = 6: `X` .* at t = 1\.04"):
        means(model, {"a": [2, 3, 4, 6, 8, 9, 3.5]}, times=[10])
