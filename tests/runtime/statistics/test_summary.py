import tracemalloc

import numpy as np
import pytest
import xarray as xr
from scipy import stats

import compartc

# X is lognormal, W changes sign, and `rare` is mostly zero.
SPREAD = """
param sigma = 1, level = 0
compartment X = 0.7
variable W = level
noise B: X @ sigma*X
noise B: W @ 1
output rare = floor(max(W - level, 0))
output root = sqrt(W - level + 1)
"""
RUN = {"times": [0, 0.5, 1], "dt": 0.5, "seed": 1}
LEVELS = [0, 0.001, 0.025, 0.5, 0.975, 1]

pytestmark = pytest.mark.usefixtures("quiet")


@pytest.fixture(scope="module")
def spread():
    return compartc.loads(SPREAD)


def assert_summarises(summary, paths, name, levels, rtol):
    values = paths[name].values
    np.testing.assert_allclose(summary[name][0], values.mean(axis=0), rtol=1e-9)
    np.testing.assert_allclose(summary[name][1], values.std(axis=0), rtol=1e-6, atol=1e-11)
    np.testing.assert_allclose(summary[name][2:], np.quantile(values, levels, axis=0), rtol=rtol)


def test_a_summary_is_the_same_run_as_simulate(bundled):
    model, run = bundled("staged_hiv"), {"t_end": 2, "save_every": 0.5, "paths": 300, "seed": 3}
    summary, paths = model.summarize(**run), model.simulate(**run)
    assert list(summary.statistic.values) == ["mean", "std", "2.5%", "50%", "97.5%"]
    assert summary["I"].dims == ("statistic", "time", "stage")
    assert summary.attrs == paths.attrs | {"paths": 300}
    for name in ("S", "I", "regime"):
        assert_summarises(summary, paths, name, [0.025, 0.5, 0.975], 1e-12)


@pytest.mark.parametrize("sigma", [0.001, 3, 25])
def test_streamed_quantiles_are_within_one_percent_on_any_spread(spread, sigma):
    model, run = spread.using({"sigma": sigma}), RUN | {"paths": 100_001}
    summary, paths = model.summarize(**run, quantiles=LEVELS), model.simulate(**run)
    assert_summarises(summary, paths, "X", LEVELS, 0.008)
    assert_summarises(summary, paths, "W", LEVELS, 0.008)
    assert_summarises(summary, paths, "rare", LEVELS, 0)
    assert (summary["X"].sel(time=0).values == [0.7, 0, *[0.7] * len(LEVELS)]).all()


def test_a_narrow_band_far_from_zero_keeps_its_width(spread):
    model, run = spread.using({"level": 1e9}), RUN | {"paths": 100_000}
    found = model.summarize(**run)["W"].sel(time=1)[2:]
    expected = np.quantile(model.simulate(**run)["W"].sel(time=1), [0.025, 0.5, 0.975])
    np.testing.assert_allclose(found - 1e9, expected - 1e9, atol=0.01)


def test_quantiles_match_the_lognormal_law(spread):
    paths, levels = 200_000, np.array([0.025, 0.5, 0.975])
    run = {"times": [1], "dt": 0.01, "seed": 1, "paths": paths}
    found = spread.using({"sigma": 2}).summarize(**run)["X"].sel(time=1)[2:]
    law = stats.lognorm(2, scale=0.7 * np.exp(-2))
    stderr = np.sqrt(levels * (1 - levels) / paths) / law.pdf(law.ppf(levels))
    assert (abs(found - law.ppf(levels)) < 4 * stderr).all()


@pytest.mark.parametrize("paths", [100, 50_000])
def test_an_output_that_is_nan_on_some_path_has_no_statistics(spread, paths):
    root = spread.summarize(**RUN, paths=paths)["root"]
    assert root.sel(time=1).isnull().all()
    assert root.sel(time=0).values.tolist() == [1, 0, 1, 1, 1]


def test_increments_in_sorted_order_still_give_the_right_quantiles(spread):
    draws = np.sort(np.random.default_rng(1).normal(size=50_000))
    summary = spread.summarize(1, increments=draws[:, None, None], scheme="euler")
    expected = np.quantile(draws, [0.025, 0.5, 0.975])
    np.testing.assert_allclose(summary["W"].sel(time=1)[2:], expected, rtol=0.008)


@pytest.mark.parametrize("paths", [3, 1000, 70_001])
def test_threads_do_not_change_a_bit(spread, paths):
    one, three = (spread.summarize(**RUN, paths=paths, threads=n) for n in (1, 3))
    xr.testing.assert_identical(one, three)


def test_millions_of_paths_need_no_more_memory_than_a_hundred_thousand(spread, thorough):
    def peak(paths):
        tracemalloc.start()
        spread.summarize(times=[1], dt=1, paths=paths, seed=1, threads=1, scheme="euler")
        try:
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    peak(100_000)
    # A million paths would take 32 MB. The allowance is for the timing of one chunk.
    assert peak(10_000_000 if thorough else 2_000_000) < peak(100_000) + 1e6


def test_quantiles_can_be_chosen_or_left_out(spread):
    chosen = spread.summarize(**RUN, paths=10, quantiles=[0.07, 0.999, 0.07])
    assert list(chosen.statistic.values) == ["mean", "std", "7%", "99.9%"]
    bare = spread.summarize(**RUN, paths=10, quantiles=())
    xr.testing.assert_identical(bare, chosen.isel(statistic=[0, 1]))


def test_a_percentage_is_not_a_quantile(spread):
    with pytest.raises(compartc.ModelError, match=r"0\.025 for 2\.5%"):
        spread.summarize(1, quantiles=[50])


def test_a_failed_path_raises_instead_of_skewing_the_summary(spread):
    with pytest.raises(compartc.SimulationError, match=r"`X`.* of 100 paths failed"):
        spread.using({"sigma": 1e200}).summarize(2, dt=0.5, paths=100, scheme="euler")


def test_a_few_negative_paths_among_many_are_warned_of(spread):
    # One Euler step turns X negative beyond 4.3 deviations, on 9 paths in a million.
    model = spread.using({"sigma": 1 / 4.3})
    with pytest.warns(compartc.CompartcWarning, match="`X` went negative"):
        model.summarize(times=[1], dt=1, paths=10**6, seed=1, scheme="euler", quantiles=())


def test_paths_that_cannot_fit_are_refused_with_the_way_out(bundled):
    with pytest.raises(compartc.ModelError, match=r"(?s)TB of memory.*summarize.*stationary") as e:
        bundled("staged_hiv").simulate(paths=10**10)
    assert e.value.code == "E303"
