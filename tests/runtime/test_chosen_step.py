"""A step that compartc chooses gives the right curve, records its error, or warns."""

import math
import warnings
from dataclasses import replace

import numpy as np
import pytest
import xarray as xr
from scipy import stats
from scipy.integrate import solve_ivp

import compartc
from compartc.runtime.engine.forcing import paces
from compartc.runtime.engine.options import read_options
from compartc.runtime.native.layout import LANES
from compartc.runtime.schemes.base import scheme_named
from compartc.runtime.simulation.plan import planned

pytestmark = pytest.mark.filterwarnings("error::compartc.CompartcWarning")

# Twice the error that each scheme aims for.
ALLOWED = {"splitting": 0.006, "milstein": 0.04, "euler": 0.04}
PULSE = "exp(-((t - 200)/3)^2)/(3*sqrt(pi))"  # Its integral is 1.
AGEING = "compartment age = 0, X = 1\nflow -> age @ 1\n"
TURNING = "variable x = 1, y = 0\ndrift x = y, y = -x\nnoise y @ s\nparam s = 1e-4"


def final_mean(text, t_end, scheme):
    model = compartc.loads(text)
    return float(model.simulate(times=[t_end], paths=16, seed=1, scheme=scheme).X.mean())


@pytest.mark.parametrize(
    ("rate", "pace"),
    [
        ("(1 + cos(2*pi*t))*S", 2 * math.pi),
        ("sin(1e4*t)^2*S if V > 5 else 0", 2e4),
        ("S*(t + exp(-((t - 200.123)/1e-4)^2))", 2 / (1e-4 * math.sqrt(math.pi))),
        ("1000 if t < 100 else 1/(1 + ((t - 300)/0.01)^2)", 2 / (0.01 * math.pi)),
        ("S/(1 + exp(-100*(t - 100)))/(1 + exp(100*(t - 100.5)))", 2 / 0.5),
        ("S/(1 + exp(-1000*(t - 100)))", 1 / 100),
        ("S if 5 < t < 5.001 else 0", 0),
    ],
)
def test_the_pace_of_a_term_is_its_variation_over_its_area(rate, pace):
    model = compartc.loads(f"compartment S = 1, V = 0\nflow S -> V @ {rate}")
    assert max(paces(model.instance, 0, 3650)) == pytest.approx(pace, rel=0.1)


@pytest.mark.parametrize(
    ("text", "t_end", "truth"),
    [
        pytest.param(
            f"{AGEING}flow X -> @ {PULSE}*X if age > 50 else 0",
            3650,
            math.exp(-1),
            id="pulse behind a condition",
        ),
        pytest.param(
            "regimes calm, alert\nswitch calm -> alert @ 1\nswitch alert -> calm @ 1e-9\n"
            f"param k = {{calm: 0, alert: 1}}\ncompartment X = 1\nflow X -> @ k*{PULSE}*X",
            3650,
            math.exp(-1),
            id="pulse in a later regime",
        ),
        pytest.param(
            "regimes calm, tidal\nswitch calm -> tidal @ 1\nparam a = {calm: 0, tidal: 1}\n"
            "compartment X = 1\nflow -> X @ 0.02*(1 + a*cos(2*pi*t))\nflow X -> @ 0.02*X",
            400,
            1,
            id="tide in a later regime",
        ),
        pytest.param(
            "variable phase = 0\ncompartment X = 1\ndrift phase = 2*pi\nnoise phase @ 0.01\n"
            "flow -> X @ 0.02*(1 + cos(phase))\nflow X -> @ 0.02*X",
            400,
            1,
            id="phase variable",
        ),
        pytest.param(
            "compartment X = 0.5, C = 0\nflow -> X @ 1\nflow X -> C @ 3 if X > 1 else 0\n"
            "noise X @ 0.01*X",
            1000,
            1,
            id="sliding along a threshold",
        ),
        pytest.param(
            f"{AGEING}flow X -> @ (10 if 60.3 < age < 60.4 else 0)*X",
            1000,
            math.exp(-1),
            id="window in a state",
        ),
        pytest.param(
            "compartment X = 1\nflow X -> @ (3.5 if 5.01 < t < 5.11 else 0)*X",
            500,
            math.exp(-0.35),
            id="window shorter than the first step",
        ),
        pytest.param(
            f"{AGEING}flow X -> @ X/(1 + ((age - 60.3)/0.1)^8)",
            1000,
            math.exp(-0.2 * (math.pi / 8) / math.sin(math.pi / 8)),
            id="window made of a quotient",
        ),
        pytest.param(
            "compartment age = 0, X = 0\nflow -> age @ 1\n"
            "flow -> X @ max(0, 1 - abs(age - 300.5)/0.2)",
            1000,
            0.2,
            id="dose by age into an empty state",
        ),
        pytest.param(
            f"{AGEING}event at 10 every 10: age = 0\n"
            "flow X -> @ (0.1 if 9.71 < age < 9.81 else 0)*X",
            1000,
            math.exp(-1),
            id="window in a clock that events reset",
        ),
        pytest.param(
            "variable D = 0\ndrift D = -D\nevent at 100.3: D = 1\ncompartment X = 1\n"
            "flow X -> @ (5 if 0.5 < D < 0.51 else 0)*X",
            200,
            (0.5 / 0.51) ** 5,
            id="window in what an event starts",
        ),
        pytest.param(
            f"{AGEING}flow -> X @ 0.01*X\nflow X -> @ (5 if 10.3 < age < 10.5 else 0)*X",
            1200,
            math.exp(11),
            id="window before growth",
        ),
        pytest.param(
            "variable age = 0\ndrift age = 1\ncompartment S = 1e6\noutput X = total(deaths)\n"
            "flow deaths: S -> @ 10 if 60.3 < age < 60.4 else 0",
            1000,
            1,
            id="window in a counter",
        ),
        pytest.param(
            "compartment S = 1\noutput X = total(tests)\n"
            "flow tests: S -> S @ S*exp(-((t - 201.3)/0.1)^2)",
            1000,
            0.1 * math.sqrt(math.pi),
            id="pulse in a counter alone",
        ),
        pytest.param(
            "regimes a, b\nswitch a -> b @ 0.05\nparam k = {a: 0, b: 1}\nvariable c = 0\n"
            "drift c = k\ncompartment X = 1\nflow X -> @ k*X*(2 if 0.11 < c < 0.21 else 0)",
            500,
            math.exp(-0.2),
            id="window just after a switch",
        ),
        pytest.param(
            "variable age = 0\ndrift age = 1\ncompartment X = 1\n"
            "flow X -> @ X*(3 if (age - 201.3)^2 < 0.01 else 0)*(1 + 0.001*mod(floor(4*t), 2))",
            1000,
            math.exp(-0.6),
            id="window among thousands of jumps",
        ),
    ],
)
@pytest.mark.parametrize("scheme", ["splitting", "euler"])
def test_nothing_is_stepped_over(text, t_end, truth, scheme):
    assert final_mean(text, t_end, scheme) == pytest.approx(truth, rel=ALLOWED[scheme])


@pytest.mark.parametrize(
    ("scheme", "allowed"), [("splitting", 0.005), ("milstein", 0.03), ("tau", 0.01)]
)
def test_a_short_window_of_fast_growth(scheme, allowed):
    """With 1e9 individuals, the standard error of `tau` is below 0.001."""
    text = """
        compartment S = 999e6, I = 1e6, X = 0
        flow S -> I @ (1.2 if 100 < t < 105 else 0.1)*S*I/1e9
        flow I -> X @ 0.1*I
    """
    y = [0.999, 0.001, 0]
    for b, span in ((0.1, (0, 100)), (1.2, (100, 105)), (0.1, (105, 365))):

        def rates(t, y, b=b):
            return [-b * y[0] * y[1], b * y[0] * y[1] - 0.1 * y[1], 0.1 * y[1]]

        y = solve_ivp(rates, span, y, rtol=1e-10, atol=1e-14).y[:, -1]
    assert final_mean(text, 365, scheme) == pytest.approx(1e9 * y[2], rel=allowed)


def test_a_window_that_a_state_visits_in_one_short_excursion():
    text = """
        variable a = 0
        drift a = 0 if t < 501 else 2 if t < 502 else -2 if t < 503 else 0
        compartment X = 1
        flow X -> @ X*(3 if 1.01 < a < 1.11 else 0)
    """
    assert final_mean(text, 3000, "splitting") == pytest.approx(math.exp(-0.3), rel=0.006)


def test_a_window_that_events_leap_over_does_not_shorten_the_step():
    model = compartc.loads("""
        variable a = 0
        event at 1 every 1: a = 1 - a
        compartment X = 1
        flow X -> @ (1000 if 0.4 < a < 0.6 else 0.01)*X
    """)
    assert model.simulate(100, scheme="splitting").dt > 0.1


def test_noise_within_a_window_of_a_state():
    text = "variable X = 0, a = 0\ndrift a = 1\nnoise X @ 1 if 20.3 < a < 20.4 else 0"
    final = compartc.loads(text).simulate(times=[100], paths=400, seed=1).X[:, 0]
    assert stats.kstest(final, stats.norm(0, math.sqrt(0.1)).cdf).pvalue > 1e-4


@pytest.fixture(scope="module")
def turning():
    return compartc.loads(TURNING)


@pytest.mark.parametrize(("scheme", "turns"), [("splitting", 1000), ("euler", 10)])
def test_the_recorded_error_is_the_true_one_over_a_long_run(turning, scheme, turns):
    result = turning.using({"s": 1e-9}).simulate(2 * math.pi * turns, scheme=scheme, seed=1)
    true = float(np.hypot(result.x - np.cos(result.time), result.y + np.sin(result.time)).max())
    assert true < ALLOWED[scheme] / 2
    assert result.step_error == pytest.approx(true, rel=0.3)
    assert result.step_error_noise < true / 100


def test_an_error_in_the_spread_alone_is_seen(turning):
    """The mean is zero, and `x^2 + y^2` has the mean `t`. Euler's steps multiply it."""
    result = turning.using({"s": 1, "x": 0}).simulate(times=[200], scheme="euler", paths=1, seed=1)
    assert math.expm1(200 * result.dt) / (200 * result.dt) < 1.04**2


def test_the_step_follows_from_neither_seed_nor_paths_nor_threads():
    text = "compartment X = 0.5\nflow -> X @ 1\nflow X -> @ 3 if X > 1 else 0\nnoise X @ 0.3*X"
    one, other = (compartc.loads(text).simulate(20, seed=n, paths=n, threads=n) for n in (1, 70))
    assert (one.dt, one.step_error) == (other.dt, other.step_error)


def test_an_error_that_cannot_be_met_is_warned_of_each_time(turning):
    for _ in range(2):
        with pytest.warns(compartc.CompartcWarning, match="no step down to.*2%.*smaller `dt`"):
            result = turning.simulate(times=[4000], scheme="euler", seed=1)
    assert result.step_error > 0.5
    assert result.step_check == "failed"


def test_a_check_that_noise_leaves_blind_says_so_without_a_warning():
    model = compartc.loads("compartment X = 3\nflow X -> @ X")
    assert model.simulate(2, scheme="tau", seed=1).step_check == "inconclusive"
    assert model.using({"X": 1e10}).simulate(2, scheme="tau", seed=1).step_check == "passed"


def test_the_step_suits_a_regime_that_few_paths_enter():
    """In `c`, X rises to 1 and slides along it."""
    model = compartc.loads("""
        regimes a, b, c
        switch a -> b @ 5e-3
        switch b -> a @ 1
        switch b -> c @ 0.01
        param k = {a: 0, b: 0, c: 1}
        compartment X = 0
        flow -> X @ k
        flow X -> @ 3 if X > 1 else 0
    """)
    result = model.simulate(times=[80, 100], paths=2000, seed=1)
    entered = result.X.values[result.regime.values[:, 0] == 2, 1]
    assert len(entered)
    np.testing.assert_allclose(entered, 1, rtol=0.03)


def test_a_sweep_checks_its_inner_points_or_says_that_it_did_not():
    model = compartc.loads(
        f"{AGEING}param b = 1\nflow X -> @ (10 if 6.33 < age < 6.43 and b == 2 else 0)*X"
    )
    options = {"of": "summary", "times": [100], "scheme": "splitting", "paths": 1}
    swept = model.sweep({"b": range(1, 8)}, **options)
    assert swept.X.sel(b=2, statistic="mean").item() == pytest.approx(math.exp(-1), rel=0.006)
    assert swept.step_check == "passed"
    assert model.sweep({"b": range(3, 43)}, **options).step_check == "partial"


def test_a_pulse_too_short_for_any_step_is_warned_of():
    model = compartc.loads("compartment X = 0\nflow -> X @ exp(-((t - 200.5)/1e-6)^2)")
    with pytest.warns(compartc.CompartcWarning, match="may step over.*`event`"):
        assert model.simulate(3650, scheme="splitting").step_error == math.inf
    with pytest.warns(compartc.CompartcWarning, match="dt = 1 is too large"):
        assert "step_error" not in model.simulate(3650, dt=1, scheme="splitting").attrs


def test_summaries_sweeps_and_files_keep_the_error(turning, tmp_path):
    errors = [turning.using({"s": s}).summarize(20, paths=4).step_error for s in (1e-4, 1e-3)]
    swept = turning.sweep({"s": [1e-4, 1e-3]}, of="summary", t_end=20, paths=4)
    assert swept.step_error == max(errors) > 0
    compartc.save(swept, tmp_path / "swept.nc")
    assert xr.load_dataset(tmp_path / "swept.nc").step_error == swept.step_error


@pytest.mark.parametrize("paths", [1, 2000])
def test_halved_steps_share_the_brownian_path_across_switches(paths):
    """`V` is the integral of `W`, which only a true bridge gives the right variance."""
    model = compartc.loads("""
        regimes a, b
        switch a -> b @ rate
        switch b -> a @ rate
        param rate = 3
        variable W = 0, V = 0, U = 0, T = 0
        noise W @ 1
        noise U @ 1
        noise T @ 2
        drift V = W
    """)

    def final(rate, parts):
        instance = model.using({"rate": rate}).instance
        options = read_options(instance.info, times=[1], paths=paths, seed=1)
        run = planned(instance, options, scheme_named("euler"), 1.0)
        fields = replace(run.task.job_fields, parts=parts, bridge=5 * LANES)
        task = replace(run.task, job_fields=fields)
        return replace(run, task=task).compute(range(paths))[0].states[:, 0]

    np.testing.assert_allclose(final(3, 1)[[0, 2, 3]], final(3, 2)[[0, 2, 3]], atol=1e-12)
    # The first step is cut at 0.35, so Euler's scheme gives V = 0.65 W(0.35).
    assert stats.kstest(final(0, 2)[1], stats.norm(0, 0.65 * 0.35**0.5).cdf).pvalue > 1e-4


PULSED = "compartment X = 10\ndrift X = -0.1*X\nnoise X @ 0.01*X\nevent at 1 every 1: X = X + 1"


def test_samples_do_not_fall_in_step_with_a_pulse():
    """One unit comes in per day, and 0.1 X goes out. The step's bias is below 0.005."""
    model = compartc.loads(PULSED)
    for options in ({}, {"dt": 1}, {"save_every": 0.37}):
        mean, _, error = model.stationary(2000, seed=1, **options).X.values
        assert abs(mean - 10) < 4 * error + 0.005
    with pytest.warns(compartc.CompartcWarning, match="keep time.*`event`.*`save_every`"):
        model.stationary(2000, seed=1, save_every=0.5)


def test_even_samples_in_step_with_a_season_are_warned_of():
    model = compartc.loads("variable X = 0\ndrift X = sin(2*pi*t) - X")
    with pytest.warns(compartc.CompartcWarning, match="keep time.*`t`"):
        model.stationary(200, save_every=1, scheme="splitting")


def test_samples_do_not_fall_in_step_with_an_output():
    model = compartc.loads("variable X = 0\ndrift X = -0.01*X\nnoise X @ 1\noutput c = cos(2*pi*t)")
    mean, deviation, _ = model.stationary(10_000, seed=1).c.values
    assert (mean, deviation) == pytest.approx((0, math.sqrt(0.5)), abs=0.02)
    with pytest.warns(compartc.CompartcWarning, match="keep time.*`t`"):
        model.stationary(10_000, seed=1, save_every=1)


@pytest.mark.parametrize(
    ("there", "back", "law"), [(1e-5, 0.1, "0.0001"), (1e-3, 1e-3, "0.5"), (1e-3, 0, "0")]
)
def test_regime_shares_are_held_to_the_law_of_the_chain(there, back, law):
    model = compartc.loads("""
        regimes a, b
        switch a -> b @ there
        switch b -> a @ back
        param there = 1, back = 1, L = {a: 1, b: 10001}
        compartment X = 1
        drift X = L - X
    """)
    with pytest.warns(compartc.CompartcWarning, match=f"and {law} by the law of the chain"):
        assert (
            "regimes"
            in model.using({"there": there, "back": back}).stationary(1000, seed=1).caution
        )
    with warnings.catch_warnings(action="error"):
        model.stationary(200, seed=1)
