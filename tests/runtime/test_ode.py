import math
import tracemalloc

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.stats import poisson

import compartc


def test_robertson():
    """The values are from Hairer and Wanner, "Solving Ordinary Differential Equations II"."""
    model = compartc.loads("""
        compartment A = 1, B = 0, C = 0
        flow A -> B @ 0.04*A
        flow B + C -> A + C @ 1e4*B*C
        flow 2*B -> B + C @ 3e7*B^2
    """)
    result = model.simulate(times=[40, 1e11])
    assert result.scheme == "ode"
    expected = [[0.7158270687, 9.185534765e-6, 0.2841637457], [2.083340150e-8, 8.333360770e-14, 1]]
    np.testing.assert_allclose(result.to_array()[:, 0].T, expected, rtol=1e-6)


@pytest.mark.parametrize("size", [1e-6, 1, 1e9])
@pytest.mark.parametrize(("rtol", "reached"), [(None, 1e-7), (1e-12, 1e-10)])
def test_tolerances_hold_at_any_scale(size, rtol, reached):
    model = compartc.loads("""
        param K = 1
        compartment X = K/100, Y = K, Z = 0
        flow -> X @ X*(1 - X/K)
        flow Y -> Z @ 2*Y
    """)
    result = model.using({"K": size}).simulate(10, rtol=rtol).isel(path=0)
    t = result.time
    np.testing.assert_allclose(result.X, size / (1 + 99 * np.exp(-t)), rtol=reached)
    np.testing.assert_allclose(result.Y, size * np.exp(-2 * t), rtol=10 * reached)
    np.testing.assert_allclose(result.Z, -size * np.expm1(-2 * t), rtol=reached)


def test_noise_is_left_out_when_asked_for_by_name(bundled):
    result = bundled("hiv_aids").simulate(500, scheme="ode")
    assert "noise is left out" in result.note
    assert result.to_array()[:, 0, -1].values == pytest.approx(
        [3.499321, 0.7146092, 0.5716874], rel=1e-6
    )


@pytest.mark.parametrize("scheme", ["ode", "splitting"])
def test_a_brief_pulse_is_not_stepped_over(scheme):
    result = compartc.loads("variable X = 0\ndrift X = exp(-((t - 50)/0.2)^2)").simulate(
        times=[3650], scheme=scheme
    )
    assert result.X.item() == pytest.approx(0.2 * np.sqrt(np.pi), rel=1e-6)


def test_decay_to_zero_stays_non_negative():
    model = compartc.loads("""
        compartment C = 10, H = 4
        flow C -> @ C
        flow H -> @ sqrt(H)
        output h = C^1.5
    """)
    result = model.simulate(times=[2, 100, 300]).isel(path=0)
    assert result.to_array().min() >= 0
    assert result.H.values == pytest.approx([1, 0, 0], abs=1e-7)


@pytest.mark.parametrize("line", ["flow X -> @ 1", "event at 1: X = X - 2", "flow X -> @ X^p"])
def test_negative_amounts_are_told_of(line):
    with pytest.warns(compartc.CompartcWarning, match="`X` (can go|went) negative"):
        model = compartc.loads(f"param p = 0\ncompartment X = 1\nvariable y = p\n{line}")
        assert model.simulate(2).X[0, -1] == pytest.approx(-1)


def test_van_der_pol():
    """The values are from Hairer and Wanner's test set, for a stiffness of 1e6."""
    model = compartc.loads("variable x = 2, y = 0\ndrift x = y\ndrift y = ((1 - x^2)*y - x)/1e-6")
    final = model.simulate(2).to_array()[:, 0, -1]
    np.testing.assert_allclose(final, [1.706167732170483, -0.8928097010247975], rtol=1e-8)


@pytest.mark.parametrize("paths", [1, 5])
def test_values_saved_within_stiff_steps(paths):
    model = compartc.loads("variable y = 1\ndrift y = -1e8*(y - sin(t)) + cos(t)")
    result = model.simulate(100, paths=paths).isel(time=slice(1, None))
    np.testing.assert_allclose(result.y, np.tile(np.sin(result.time), (paths, 1)), atol=1e-8)


def test_a_second_wave_after_a_deep_trough():
    model = compartc.loads("""
        param mu = 1/25550
        compartment S = 99, I = 1
        flow -> S @ 100*mu
        flow S -> I @ 0.015*S*I
        flow I -> @ (0.1 + mu)*I
        flow S -> @ mu*S
    """)

    def in_logs(t, y, mu=1 / 25550):
        return [mu * (100 - y[0]) - 0.015 * y[0] * math.exp(y[1]), 0.015 * y[0] - 0.1 - mu]

    right = solve_ivp(in_logs, (0, 1e4), [99, 0], "DOP853", rtol=1e-12, atol=1e-12, max_step=20)
    assert model.simulate(1e4).S[0, -1] == pytest.approx(right.y[0, -1], rel=1e-6)


@pytest.mark.parametrize("growth", ["X", "1 - exp(-X)", "log(1 + X)", "(1 - 0.5^X)/log(2)"])
def test_a_trough_as_deep_as_a_double_holds(growth):
    model = compartc.loads(f"compartment X = 1\ndrift X = -X if t < 700 else {growth}")
    assert np.log(model.simulate(1350).X[0, -1]) == pytest.approx(-50, abs=1e-6)


def test_the_foot_of_a_smooth_switch():
    model = compartc.loads("compartment X = 0, Y = 1\nflow -> X @ (1 + tanh(t - 40))/2")
    result = model.simulate(times=[20, 30, 50]).isel(path=0)
    exact = (np.logaddexp(0, 2 * (result.time - 40)) - np.logaddexp(0, -80)) / 2
    np.testing.assert_allclose(result.X, exact, rtol=1e-7)


def test_a_deeper_trough_is_told_of_only_if_it_matters():
    model = compartc.loads("param r = 1\ncompartment X = 1\ndrift X = (-1 if t < 800 else r)*X")
    with pytest.warns(compartc.CompartcWarning, match="`X` fell below 1e-308"):
        model.simulate(times=[1600])
    assert model.using({"r": -1}).simulate(times=[1600]).X.item() == 0


@pytest.mark.filterwarnings("error")
def test_a_population_that_dies_out():
    model = compartc.loads("""
        compartment S = 990, E = 0, I = 10
        flow S -> E @ 0.5*S*I/(S + E + I)
        flow E -> I @ 2*E
        flow I -> S @ 0.5*I
        flow I -> @ I
        flow S -> @ S
    """)
    assert not model.simulate(1e4).isel(time=slice(100, None)).to_array().any()


def test_a_trough_in_states_of_either_sign():
    model = compartc.loads("""
        variable x = 1, y = 0
        drift x = (t - 15)*x + y
        drift y = (t - 15)*y - x
    """)
    assert model.simulate(times=[30]).x.item() == pytest.approx(math.cos(30), abs=1e-7)


@pytest.mark.parametrize("half", ["5e6", "K"])
def test_a_steep_hill_term_at_a_large_scale(half):
    model = compartc.loads(f"""
        param K = 5e6
        compartment x = 0, y = 0
        drift x = K/5
        drift y = 1/(1 + (x/{half})^50)
    """)
    integral = 0.1 * math.pi / math.sin(math.pi / 50)
    assert model.simulate(times=[50]).y.item() == pytest.approx(integral, rel=1e-8)


def test_rounding_in_a_rate_is_told_of():
    model = compartc.loads("compartment X = 1e-12\nflow -> X @ 1 - 1/(1 + X)")
    with pytest.warns(compartc.CompartcWarning, match="rounding in the rates"):
        assert model.simulate(10).X[0, -1] == pytest.approx(1e-12 * math.exp(10), rel=1e-3)


def test_twenty_decades_of_time():
    model = compartc.loads("compartment X = 1, Y = 0\nflow X -> Y @ X^2")
    t = np.logspace(-10, 10, 81)
    result = model.simulate(times=t).isel(path=0)
    np.testing.assert_allclose([result.X, result.Y], [1 / (1 + t), t / (1 + t)], rtol=1e-8)


@pytest.mark.filterwarnings("error:rounding")
@pytest.mark.parametrize("paths", [1, 4])
def test_a_long_stiff_chain(paths):
    """Each stage holds a Poisson probability, and `F` follows the first without delay."""
    model = compartc.loads("""
        compartment S = 1, F = 1
        compartment X[i in 1..300] = 0
        flow S -> X[1] @ S
        flow X[i] -> X[i + 1] @ X[i] for i in 1..299
        drift F = 1e7*(S - F) - S
    """)
    final = model.simulate(times=[150], paths=paths).isel(path=-1, time=0)
    np.testing.assert_allclose(final.X[:-1], poisson.pmf(np.arange(1, 300), 150), rtol=1e-6)
    assert pytest.approx(math.exp(-150), rel=1e-6) == final.F.item()


@pytest.mark.parametrize(
    ("rate", "integral"),
    [
        ("1e-4/(1e-8 + (t - 50)^2)", math.atan(50e4) + math.atan(3600e4)),
        ("exp(-((age - 200)/0.01)^2)", 0.01 * math.sqrt(math.pi)),
        ("tanh(100*(age - 70)) - tanh(100*(age - 71))", 2),
        ("max(0, 1 - abs(age - 300)/7)", 7),
        ("1000 if (age - 60)^2 < 1e-6 else 0", 2),
    ],
)
def test_brief_features_are_not_stepped_over(rate, integral):
    model = compartc.loads(f"variable age = 0, X = 0\ndrift age = 1\ndrift X = {rate}")
    assert model.simulate(times=[3650]).X.item() == pytest.approx(integral, rel=1e-7)


@pytest.mark.parametrize(
    ("rate", "message"),
    [
        ("X^2", "t = 1 "),
        ("-1/X", "t = 0.5 "),
        ("sqrt(1 - t)", "t = 1 "),
        ("sin(1e9*t)", "hundreds of millions of steps"),
    ],
)
def test_what_cannot_be_solved_ends_with_the_state_and_the_time(rate, message):
    model = compartc.loads(f"variable A = 1, X = 1\ndrift A = -A\ndrift X = {rate}")
    with pytest.raises(compartc.SimulationError, match=f"(?s)`X` could not be followed.*{message}"):
        model.simulate(100)


def test_each_path_follows_its_own_regimes():
    model = compartc.loads("""
        regimes slow, fast
        switch slow -> fast @ 1
        switch fast -> slow @ 2
        param k = {slow: 0.1, fast: 1}, on = {slow: 0, fast: 1}, fast_rate = 1e6
        compartment X = 1
        variable Y = 1, T = 0
        flow X -> @ k*X
        drift Y = fast_rate*on*(X - Y) - k*X
        drift T = on
    """)
    result = model.simulate(20, paths=37, seed=1, scheme="ode")
    exact = np.exp(-0.1 * result.time - 0.9 * result["T"]).T
    np.testing.assert_allclose([result.X, result.Y], [exact, exact], rtol=1e-7)
    assert len(np.unique(result["T"][:, -1])) == 37
    calm = model.using({"fast_rate": 1})
    stepped = calm.simulate(times=result.time, paths=37, seed=1, scheme="euler", dt=0.01)
    assert (stepped.regime == result.regime).all()


def test_memory_does_not_grow_with_solves_switches_or_crossings():
    model = compartc.loads("""
        regimes wet, dry
        switch wet -> dry @ 1
        switch dry -> wet @ 1
        param level = {wet: 2, dry: 0}
        compartment X = 1, Y = 1
        flow -> X @ level
        flow X -> @ min(X, 1) + 0.1*X
        drift Y = 1e5*(X - Y)
    """)

    def peak(t_end, solves):
        tracemalloc.start()
        for _ in range(solves):
            model.simulate(times=[t_end], scheme="ode", seed=1, threads=1)
        most = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return most

    model.simulate(times=[10], scheme="ode", seed=1)
    assert peak(500, 1) + peak(10, 50) < 1e6
