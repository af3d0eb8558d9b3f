"""`ssa` and `tau` against closed forms and against the master equation.

A mean may miss by four standard errors, and a whole law fails at the same chance, 6e-5.
"""

import numpy as np
import pytest
from scipy import integrate, linalg, special, stats

import compartc

both = pytest.mark.parametrize("scheme", ["ssa", "tau"])
PATHS = 20_000

BIRTH_DEATH = """
param arrivals = 0, birth = 0, death = 0
compartment X = 0
flow arrive: -> X @ arrivals
flow X -> 2*X @ birth*X
flow die: X -> @ death*X
output arrived = total(arrive), died = total(die), lately = recent(arrive)
output extinct = 1 if X == 0 else 0
"""


@pytest.fixture(scope="module")
def birth_death():
    return compartc.loads(BIRTH_DEATH)


def assert_mean(sample, expected):
    sample = np.asarray(sample, float)
    error = sample.std(axis=0, ddof=1) / np.sqrt(len(sample))
    assert np.all(np.abs(sample.mean(axis=0) - expected) <= 4 * error)


def assert_law(sample, cdf):
    """Pearson's test of whole numbers, in at most forty bins."""
    sample = np.asarray(sample)
    assert (sample == np.rint(sample)).all()
    edges = np.unique(np.quantile(sample, np.linspace(0.002, 0.998, 40), method="lower"))
    edges = edges[cdf(edges) < 1 - 1e-9]
    seen = np.bincount(np.searchsorted(edges, sample), minlength=len(edges) + 1)
    expected = len(sample) * np.diff([0, *cdf(edges), 1])
    assert len(edges) and stats.chisquare(seen, expected).pvalue > 6e-5


def master_cdf(start, jumps, t, shown):
    """The law of `shown(state)` at t, where `jumps(state)` lists pairs of a rate and a state."""
    states, entries = [start], []
    for n, state in enumerate(states):
        for rate, target in jumps(state):
            if rate > 0:
                states += [] if target in states else [target]
                entries.append((n, states.index(target), rate))
    generator = np.zeros((len(states), len(states)))
    for source, target, rate in entries:
        generator[source, target] += rate
        generator[source, source] -= rate
    law, values = linalg.expm(generator * t)[0], np.array([shown(state) for state in states])
    return lambda edges: (values <= np.asarray(edges)[:, None]) @ law


@both
def test_immigration_and_death_are_poisson(birth_death, scheme):
    model = birth_death.using({"arrivals": 30, "death": 1})
    paths = model.simulate(times=[0.5, 4], paths=PATHS, seed=1, scheme=scheme)
    for t in (0.5, 4):
        assert_law(paths["X"].sel(time=t), stats.poisson(30 * (1 - np.exp(-t))).cdf)


@both
def test_summarize_gives_the_probability_of_extinction(birth_death, scheme):
    model, times = birth_death.using({"X": 2, "birth": 1.5, "death": 1}), np.array([1, 3, 6])
    summary = model.summarize(times=times, paths=PATHS, seed=2, scheme=scheme)
    # Kendall's formula for one line of descent.
    chance = ((np.exp(times / 2) - 1) / (1.5 * np.exp(times / 2) - 1)) ** 2
    error = np.sqrt(chance * (1 - chance) / PATHS)
    assert (abs(summary["extinct"].sel(statistic="mean") - chance) < 4 * error).all()


@both
def test_counters_count_every_jump(birth_death, scheme):
    model = birth_death.using({"arrivals": 7, "death": 2, "X": 5})
    paths = model.simulate(3, save_every=1, paths=5000, seed=3, scheme=scheme)
    assert (paths["X"] == 5 + paths["arrived"] - paths["died"]).all()
    assert (paths["lately"].cumsum("time") == paths["arrived"]).all()
    assert_law(paths["lately"].sel(time=2), stats.poisson(7).cdf)


@both
def test_the_size_of_an_outbreak_follows_the_master_equation(bundled, scheme):
    def jumps(state):
        s, i = state
        return [(0.3 * s * i / 22, (s - 1, i + 1)), (0.1 * i, (s, i - 1))]

    model = bundled("sir").using({"sigma": 0, "S": 20, "I": 2})
    paths = model.simulate(times=[25], paths=PATHS, seed=4, scheme=scheme)
    assert_law(paths["cases"][:, 0], master_cdf((20, 2), jumps, 25, lambda state: 20 - state[0]))


@both
def test_regimes_change_rates_and_coefficients(scheme):
    model = compartc.loads("""
        regimes calm, storm
        switch calm -> storm @ 1
        switch storm -> calm @ 3
        param k = {calm: 0.05, storm: 0.6}, size = {calm: 2, storm: 3}
        compartment P = 20, D = 0
        flow size*P -> D @ k*P*(P - 1)*(P - size + 1 if size > 2 else 8)/50
        noise demographic
    """)

    def jumps(state):
        p, d, storm = state
        rate = p * (p - 1) * (0.6 * (p - 2) if storm else 0.05 * 8) / 50
        return [(rate, (p - 2 - storm, d + 1, storm)), (3 if storm else 1, (p, d, 1 - storm))]

    paths = model.simulate(times=[0.8], paths=PATHS, seed=5, scheme=scheme).isel(time=0)
    joint = master_cdf((20, 0, 0), jumps, 0.8, lambda state: 2 * state[0] + state[2])
    assert_law(2 * paths["P"] + paths["regime"], joint)


@both
def test_events_act_at_their_times(scheme):
    model = compartc.loads("""
        compartment X = 0, Y = 0
        variable open = 1
        flow -> X @ 10*open
        event at 1 every 1 until 2: X = 0, Y = Y + X
        event at 2.5: open = 0.25
    """)
    paths = model.simulate(times=[1, 3.5], paths=PATHS, seed=6, scheme=scheme)
    assert (paths["X"].sel(time=1) == 0).all()
    assert_law(paths["Y"].sel(time=3.5), stats.poisson(20).cdf)
    assert_law(paths["X"].sel(time=3.5), stats.poisson(5 + 2.5).cdf)


# Each is a rate of arrival, with its integral up to t = 10.
IN_TIME = {
    "3*(1 + cos(7*t))": 30 + 3 * np.sin(70) / 7,
    "4000*exp(-((t - 6.3)/0.001)^2)": 4 * np.sqrt(np.pi),
    "5 if 2 < t < 2.5 else 0": 2.5,
    "2/(1 + mod(t, 2))": 10 * np.log(3),
    "max(0, 20*sin(t) - 19)": 4 * (np.sqrt(39) - 19 * np.arccos(0.95)),
    "sqrt(10 - t)": 2 / 3 * 10**1.5,
    "1/(1 + exp(-900*(t - 4)))": 6,
}


@pytest.mark.parametrize("paths", [PATHS, 1])
def test_rates_in_time_are_exact_whatever_the_step(paths):
    lines = (f"compartment X{n} = 0\nflow -> X{n} @ c*({rate})" for n, rate in enumerate(IN_TIME))
    scale = PATHS // paths
    model = compartc.loads("\n".join(["param c = 1", *lines])).using({"c": scale})
    end = model.simulate(times=[10], dt=10, paths=paths, seed=7, scheme="ssa").isel(time=0)
    for n, mean in enumerate(IN_TIME.values()):
        assert abs(end[f"X{n}"].sum() - PATHS * mean) < 4 * np.sqrt(PATHS * mean)
        if paths > 1:
            assert_law(end[f"X{n}"], stats.poisson(mean).cdf)


def test_a_pulse_is_found_when_nothing_else_happens():
    model = compartc.loads("compartment X = 40\nflow X -> @ 5000*X*exp(-((t - 631)/0.0001)^2)")
    paths = model.simulate(times=[630, 1000], paths=5000, seed=8, scheme="ssa")
    assert (paths["X"].sel(time=630) == 40).all()
    assert_law(paths["X"].sel(time=1000), stats.binom(40, np.exp(-0.5 * np.sqrt(np.pi))).cdf)


@both
def test_a_rate_stops_at_the_time_of_its_condition(scheme):
    model = compartc.loads("compartment X = 0\nflow -> X @ 50 if t <= 1 else 0")
    paths = model.simulate(times=[1, 2], dt=0.5, paths=5000, seed=8, scheme=scheme)["X"]
    assert (paths[:, 0] == paths[:, 1]).all()
    assert_law(paths[:, 1], stats.poisson(50).cdf)


def test_a_condition_may_compare_time_with_a_state():
    model = compartc.loads("compartment X = 1\nflow X -> @ 2 if t > 3*X > 0 else 0")
    paths = model.simulate(times=[3, 3.5], paths=PATHS, seed=9, scheme="ssa")
    assert_mean(paths["X"], [1, np.exp(-1)])


@both
def test_inputs_and_regimes_together(tmp_path, scheme):
    (tmp_path / "rain.csv").write_text("day,level\n0,0\n1.3,6\n2.1,1\n")
    (tmp_path / "m.compart").write_text("""
        input ramp = linear("rain.csv", "day", "level")
        input stair = steps("rain.csv", "day", "level")
        regimes on, off
        switch on -> off @ 0.5
        param k = {on: 1, off: 0}
        compartment A = 0, B = 0, C = 0
        flow -> A @ ramp
        flow -> B @ stair
        flow -> C @ k*ramp
    """)
    end = compartc.load(tmp_path / "m.compart").simulate(
        times=[3], paths=PATHS, seed=10, scheme=scheme
    )
    assert_law(end["A"][:, 0], stats.poisson(3.9 + 2.8 + 0.9).cdf)
    assert_law(end["B"][:, 0], stats.poisson(4.8 + 0.9).cdf)
    while_on = integrate.quad(
        lambda t: np.exp(-t / 2) * np.interp(t, [0, 1.3, 2.1], [0, 6, 1]), 0, 3, points=[1.3, 2.1]
    )
    assert_mean(end["C"][:, 0], while_on[0])


@both
def test_a_long_chain_of_seasonal_stages(scheme):
    """Enough flows for kernels that are driven from a table."""
    model = compartc.loads("""
        index stage = 0..199
        param k[stage] = 20
        compartment X[j in stage] = 30 if j == 0 else 0
        flow X[j] -> X[j + 1] @ k[j]*(1 + sin(5*t))*X[j] for j in stage if j < 199
    """)
    run = {"times": [1], "seed": 17, "scheme": scheme, "dt": 0.005}
    counts = model.simulate(paths=100, **run)["X"].values[:, 0]
    assert (counts.sum(axis=1) == 30).all()
    assert (model.simulate(paths=1, **run)["X"].values[0, 0] == counts[0]).all()
    reached = np.repeat(np.arange(200), counts.sum(axis=0).astype(int))
    assert_law(reached, stats.poisson(20 * (1 + (1 - np.cos(5)) / 5)).cdf)


@pytest.mark.parametrize("mean", [0.02, 7, 19, 21, 60, 3e3, 1e9, 1e13])
def test_one_leap_is_poisson(birth_death, mean):
    model = birth_death.using({"arrivals": mean})
    paths = model.simulate(times=[1], dt=1, paths=200_000, seed=11, scheme="tau")
    # SciPy's Poisson law loses its digits at these means, where the normal one is within 1e-5.
    normal = lambda k: special.ndtr((k + 0.5 - mean) / np.sqrt(mean))  # noqa: E731
    assert_law(paths["X"][:, 0], stats.poisson(mean).cdf if mean < 1e9 else normal)


def test_leaps_have_weak_order_two_at_large_counts(birth_death):
    model, errors = birth_death.using({"X": 1e13, "birth": 1}), []
    for dt in (0.1, 0.05, 0.025):
        end = model.simulate(times=[2], dt=dt, paths=64, seed=12, scheme="tau")["X"]
        errors.append(abs(float(end.mean()) / 1e13 - np.exp(2)))
    assert np.log2(np.divide(errors[:-1], errors[1:])) == pytest.approx([2, 2], abs=0.1)


def test_leaps_keep_the_chance_of_extinction_from_one_individual(birth_death):
    model = birth_death.using({"X": 1, "birth": 1.5, "death": 1})
    end = model.simulate(times=[2], dt=0.1, paths=400_000, seed=16, scheme="tau")
    assert_mean(end["extinct"], (np.e - 1) / (1.5 * np.e - 1))


def test_a_long_step_is_split_where_losses_are_fast(birth_death):
    """Births hide the deaths from the Jacobian, so nothing else would shorten this step."""
    model = birth_death.using({"X": 1000, "birth": 5, "death": 5})
    end = model.simulate(times=[1], dt=1, paths=PATHS, seed=13, scheme="tau")["X"][:, 0]
    assert_mean(end, 1000)
    assert_mean((end - 1000) ** 2, 10_000)


@pytest.mark.parametrize(("scheme", "crowd"), [("ssa", 0), ("tau", 0), ("tau", 2000)])
def test_competing_exits_share_what_there_is(quiet, scheme, crowd):
    """A busy flow elsewhere makes `tau` leap, though the exits have few to take."""
    model = compartc.loads("""
        param crowd = 0
        compartment X = 10, A = 0, B = 0, C = 0
        flow X -> A @ 5*X
        flow X -> B @ 5*X
        flow -> C @ crowd
    """).using({"crowd": crowd})
    end = model.simulate(times=[1], dt=1, paths=PATHS, seed=14, scheme=scheme).isel(time=0)
    assert (end["X"] >= 0).all() and (end["X"] + end["A"] + end["B"] == 10).all()
    assert_law(end["A"], stats.binom(10, (1 - np.exp(-10)) / 2).cdf)


@both
def test_a_flow_waits_while_its_source_is_empty(scheme):
    model = compartc.loads("compartment S = 9, V = 0\nflow 2*S -> V @ 4")
    with pytest.warns(compartc.CompartcWarning, match="does not fire"):
        paths = model.simulate(times=[1], paths=PATHS, seed=15, scheme=scheme)
    assert paths["S"].min() == 1 and paths.attrs["boundary_uses"] > 0
    assert_law(paths["V"][:, 0], lambda k: np.where(k < 4, stats.poisson(4).cdf(k), 1))
