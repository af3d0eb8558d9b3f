"""One random state: where it ends up from its start, and means against its density."""

import math
import warnings
from itertools import pairwise

import numpy as np
import pytest
from pytest import approx
from scipy import integrate, special, stats

import compartc
from compartc.analysis import over_values, threshold
from compartc.analysis.classify import only_case

pytestmark = pytest.mark.filterwarnings("ignore:.*is never used", "ignore:.*can go negative")


def model(drift, noises, growth, start=1, more=""):
    lines = "".join(f"noise B{n}: x @ {noise}\n" for n, noise in enumerate(noises.split(";")))
    return compartc.loads(
        f"variable x = {start}\ncompartment I = 0.001\ninfected I\n{more}\n"
        f"drift x = {drift}\n{lines}drift I = ({growth})*I"
    )


def exact(*arguments, **options):
    """The estimate of the exact methods alone."""
    built = model(*arguments, **options)
    blocks = threshold.Blocks(only_case(built.compilation.terms, built.instance, True))
    return blocks.rate(blocks.counted[0], None)


def mean(log_density, function, *edges):
    """By SciPy, between edges that are put at every feature."""

    def total(h):
        def weighted(x):
            return h(x) * math.exp(log_density(x))

        pieces = pairwise(edges)
        return sum(integrate.quad(weighted, a, b, epsabs=0, epsrel=1e-11)[0] for a, b in pieces)

    with warnings.catch_warnings():
        warnings.simplefilter("ignore", integrate.IntegrationWarning)
        return total(function) / total(lambda _: 1)


WEATHER, NORMAL = ("20 - x", "5*sqrt(2)"), stats.norm(20, 5)
WINDOW = NORMAL.cdf(25.3) - NORMAL.cdf(25)
WHOLE = np.arange(-40, 80)


@pytest.mark.parametrize(
    ("growth", "truth"),
    [
        ("10 if 25 < x < 25.3 else 0", 10 * WINDOW),
        ("1 if 25 < x < 25.0001 else 0", NORMAL.cdf(25.0001) - NORMAL.cdf(25)),
        ("1 if x > 60 else 0", NORMAL.sf(60)),
        ("exp(-(x - 25)^2/1e-4)", stats.norm(20, 25.00005**0.5).pdf(25) * (1e-4 * math.pi) ** 0.5),
        ("1/(1 + (x - 25)^2/1e-8)", 1e-4 * math.pi * special.voigt_profile(5, 5, 1e-4)),
        ("tanh(1e5*(x - 25)) - tanh(1e5*(x - 25.3))", 2 * WINDOW),
        ("1/(1 + exp(1e5*(25 - x)))/(1 + exp(1e5*(x - 25.3)))", WINDOW),
        ("max(0, 1 - 1e4*abs(x - 25))", 1e-4 * NORMAL.pdf(25)),
        ("floor(x/7)", sum(n * (NORMAL.cdf(7 * n + 7) - NORMAL.cdf(7 * n)) for n in WHOLE)),
        ("cos(x/2) + sin(40*x)", math.cos(10) * math.exp(-25 / 8)),
        ("cosh(x/4)", math.cosh(5) * math.exp(25 / 32)),
        ("exp((x - 20)^2/51)", 51**0.5),
        ("log(1 + exp(x - 25))", NORMAL.expect(lambda x: np.logaddexp(0, x - 25))),
        (
            "x*(x - 13)*sqrt(40 - x) if 13 < x < 40 else 0",
            NORMAL.expect(lambda x: x * (x - 13) * (40 - x) ** 0.5, lb=13, ub=40),
        ),
    ],
)
def test_windows_and_peaks_in_the_growth(growth, truth):
    found = exact(*WEATHER, growth, start=20)
    assert (found.value[0], found.error[0]) == (approx(truth, rel=1e-7, abs=0), 0)
    assert not found.notes


def test_a_window_decides_the_verdict():
    found = model(*WEATHER, "(10 if 25 < x < 25.3 else 0) - 0.02").analyze(seed=1).threshold
    assert (found.value, found.stderr) == (approx(10 * WINDOW - 0.02), 0)
    assert (found.method, found.verdict) == ("quadrature", "persistence")


@pytest.mark.parametrize(
    ("drift", "noise", "log_density"),
    [
        (
            "-x + (1e3 if 1 < x < 1.001 else 0)",
            "sqrt(2)",
            lambda x: -(x**2) / 2 + 1e3 * np.clip(x - 1, 0, 1e-3),
        ),
        (
            "-x + 1e4*exp(-(x - 1)^2/1e-8)",
            "sqrt(2)",
            lambda x: -(x**2) / 2 + math.pi**0.5 / 2 * math.erf(1e4 * (x - 1)),
        ),
        (
            "-x",
            "sqrt(2)*(0.03 if 1 < x < 1.001 else 1)",
            lambda x: (
                -(x**2) / 2
                - (1 / 9e-4 - 1) * np.clip(x, 1, 1.001) ** 2 / 2
                + 555
                - math.log(9e-4) * (1 < x < 1.001)
            ),
        ),
        ("-sign(x)", "sqrt(2)", lambda x: -abs(x)),
        ("1 - exp(x)", "1", lambda x: 2 * x - 2 * math.exp(x)),
        ("-2*x", "1; x", lambda x: -3 * math.log1p(x**2)),
    ],
)
def test_windows_and_peaks_in_the_drift_and_the_noise(drift, noise, log_density):
    truth = mean(log_density, lambda x: math.atan(x + 1), -600, -9, 0, 0.999, 1, 1.001, 9, 600)
    assert exact(drift, noise, "atan(x + 1)", start=0).value[0] == approx(truth, rel=1e-8)


def _beyond_half(x):
    d = x - 0.5
    potential = -0.375 / d + 0.25 * math.log(d) - 1.5 * d - d**2 / 2
    return potential / 0.32 - 2 * math.log(d)


@pytest.mark.parametrize("start", [-1, 0.2, 0.5, 3])
def test_the_drift_crosses_a_zero_of_the_noise(start):
    found = model("x - x^3", "0.8*(x - 0.5)", "x - 0.7", start).analyze(seed=1).threshold
    truth = mean(_beyond_half, lambda x: x - 0.7, 0.5, 1, 12)
    assert (found.value, found.stderr) == (approx(truth, rel=1e-8), 0)


@pytest.mark.parametrize(
    ("noise", "low", "high"),
    [
        ("x^2 - 2", 2**0.5, 1e4),
        ("(x^2 - 2)*0.6; (x^2 - 2)*0.8", 2**0.5, 1e4),
        ("2*sin(x)", math.pi, 2 * math.pi),
        ("exp(x/9) - 1.2", 9 * math.log(1.2), 60),
    ],
)
def test_zeros_that_are_no_linear_factors(noise, low, high):
    def variance(x):
        names = {"x": x, "sin": math.sin, "exp": math.exp}
        return sum(eval(each.strip().replace("^", "**"), names) ** 2 for each in noise.split(";"))

    def rates(x, y):
        weight = math.exp(y[0]) / variance(x)
        return [2 * (4 - x - 0.01 * x**3) / variance(x), weight, weight * math.exp(-x)]

    ends = low + 1e-3, high - 1e-3
    sides = [integrate.solve_ivp(rates, (3.5, e), [0, 0, 0], rtol=1e-11, atol=1e-14) for e in ends]
    _, mass, moment = sides[1].y[:, -1] - sides[0].y[:, -1]
    found = exact("4 - x - 0.01*x^3", noise, "exp(-x)", start=0.5)
    assert found.value[0] == approx(moment / mass, rel=1e-7)


@pytest.mark.parametrize(
    ("drift", "noise", "growth", "truth"),
    [
        ("x*(1 - x)", "x", "0.01*exp(1.95*x) - 1", -0.6),
        ("x*(1 - x)", "x", "x*7^x", 2 / (2 - math.log(7)) ** 2),
        ("x*(1 - x)", "x", "exp(2.05*x)", np.inf),
        ("x*(1 - x)", "x", "1 - 1/x", -np.inf),
        ("x*(1 - x)", "x", "x^-0.99", 2**0.99 * math.gamma(0.01)),
        ("x*(1 - x)", "x", "log(x)", special.digamma(1) - math.log(2)),
        ("x*(1 - x/1e5)", "x", "1e-5*(1 - exp(-1e-5*x))", 1e-5 / 3),
        (
            "x*(1 - x)",
            "x",
            "exp(900*x - 900)/(1 + exp(900*x - 900))",
            math.exp(-2) / np.sinc(1 / 450),
        ),
        ("x*(1 - x)", "x", "exp(1.99*x) if x > 1 else 0", 200 * math.exp(-0.01)),
        ("x*(1 - x)", "x", "max(exp(1.95*x), 1)", 40),
        ("1e4 - x", "1", "(1 if x < 0 else 0)*exp(x) + abs(x - 1e4)", math.pi**-0.5),
        ("1 - 1e-5*x", "0.01", "sqrt(x)", 1e5**0.5 * (1 - 5e-10 / 8)),
        ("-x", "1", "exp(1e-3*x^3)", np.inf),
        ("0.1*(1 - x)", "x", "x^1.19", 0.2**1.19 * math.gamma(0.01) / math.gamma(1.2)),
        ("0.1*(1 - x)", "x", "x^1.21", np.inf),
        ("0.1*(1 - x)", "x", "x^2 if x < 1e9 else 0", 0.2**1.2 * 1e9**0.8 / 0.8 / math.gamma(1.2)),
        ("x*log(3/x)", "x", "sqrt(x)", math.exp((math.log(3) - 0.5) / 2 + 1 / 16)),
        ("0.01 - x", "sqrt(x)", "sqrt(x)", 0.5**0.5 * math.gamma(0.52) / math.gamma(0.02)),
        ("1 - 1e-5*x", "1e-9*x", "sqrt(x)", 1e5**0.5 * (1 - 5e-14 / 8)),
    ],
)
def test_tails_and_overflow(drift, noise, growth, truth):
    found = exact(drift, noise, growth)
    assert (found.value[0], found.error[0]) == (approx(truth, rel=1e-6, abs=0), 0)


@pytest.mark.parametrize(
    ("drift", "noise", "start", "end"),
    [
        ("x*(1 - x)", "2*x", 1, 0),  # Never reached.
        ("x*(0.5 - x)", "x", 1, 0),  # It does not attract, but holds all the mass.
        ("x*(1 - x)", "sqrt(x)", 1, 0),  # Absorbing.
        ("2 - x - (x - 2)^3", "x - 2", -5, 2),
        ("x*(1 - x)", "x*(1 - x)", 0.1, 1),
        ("x*(1 - x)", "0.1*x", 0, 0),
        ("-1 - x^3", "max(x, 0)", 2, -1),  # The noise ends at 0, and the drift goes on.
        ("x - x^3", "0.8*(x - 0.5)*(x + 1)", -3, -1),
    ],
)
def test_a_state_that_ends_at_one_place(drift, noise, start, end):
    assert exact(drift, noise, "exp(x)", start).value[0] == approx(math.exp(end), rel=1e-12)


def test_a_state_that_drifts_out_of_a_range_without_noise():
    found = exact("1 - x", "sqrt(max(x, 0))", "exp(-x)", start=-4)
    assert found.value[0] == approx((1 + 0.5) ** -2)


@pytest.mark.parametrize(
    ("drift", "noise", "growth", "start"),
    [
        ("0.1*x*(1 - x)", "sqrt(x*(1 - x))", "exp(x)", 0.5),  # Either end may absorb it.
        ("x - x^3", "0.5*(x^2 - 0.25)", "exp(x)", 0.1),  # It leaves on either side.
        ("x - x^3", "0.05", "exp(x)", 0.01),  # It falls into either of two deep wells.
        ("x*(x - 2)*(10 - x)", "0.1*x", "exp(x)", 2.01),
        ("0.1 - x", "max(x, 0)^0.2", "exp(x)", 1),  # It sticks at zero for part of the time.
        ("x*(1 - x)", "x", "exp(2*x)/(1 + x^3)", 1),  # Finite, but only just.
        ("-x", "1", "1/(x - 1)", 0),
        ("-x", "1", "sqrt(x + 3)", 0),
    ],
)
def test_what_is_not_verified_is_left_to_simulation(drift, noise, growth, start):
    assert np.isnan(exact(drift, noise, growth, start).error[0])


@pytest.mark.parametrize(("drift", "noise"), [("0*x", "1"), ("x", "1"), ("x", "0.1*x")])
def test_a_state_that_wanders_off_has_no_law(drift, noise):
    found = exact(drift, noise, "tanh(x)")
    assert np.isnan(found.value[0])
    assert "no stationary law of `x`" in found.notes[0]


@pytest.mark.parametrize("start", [-3, -0.5, 0.5])
def test_a_wall_is_taken_from_the_side_of_the_start(start):
    edges = np.sign(start) * np.array([0.1, 1, 3])
    truth = mean(lambda x: 800 * (0.1 * x - (x**2 - 1) ** 2 / 4), math.exp, *edges)
    found = exact("x - x^3 + 0.1", "0.05", "exp(x)", start)
    assert (found.value[0], "so rarely" in found.notes[0]) == (approx(truth, rel=1e-8), True)


@pytest.mark.parametrize(("start", "hosts"), [(1e4, 0), (3e4, 1e5)])
def test_an_allee_effect_among_many_hosts(start, hosts):
    found = exact("1e-5*x*(x/2e4 - 1)*(1 - x/1e5)", "1e-3*sqrt(x)", "sqrt(x + 1)", start)
    assert found.value[0] == approx((hosts + 1) ** 0.5, rel=1e-6)


def test_a_valley_that_is_seldom_crossed_counts_with_a_note():
    truth = mean(lambda x: 88 * (0.1 * x - (x**2 - 1) ** 2 / 4), math.exp, -3, 0, 3)
    found = exact("x - x^3 + 0.1", "sqrt(2/88)", "exp(x)", -1)
    assert (found.value[0], "very long" in found.notes[0]) == (approx(truth, rel=1e-8), True)


def test_a_pole_that_the_state_never_nears():
    truth = mean(lambda x: -((x - 100) ** 2) / 4, lambda x: x / (x + 5), 70, 130)
    found = exact("100 - x", "2", "x/(x + 5)", 100)
    assert (found.value[0], found.notes) == (approx(truth, rel=1e-10), [])


def test_a_transient_may_carry_the_state_over_a_wall():
    arguments = "x - x^3 + 9*u", "0.1", "exp(x)", -1
    assert np.isnan(exact(*arguments, more="variable u = 1\ndrift u = -u").error[0])
    assert exact(*arguments, more="variable u = 0\ndrift u = -u").value[0] < 1
    found = exact("9*u - x", "1", "exp(x)", more="variable u = 1\ndrift u = -u")
    assert found.value[0] == approx(math.exp(0.25))


def test_a_sweep_over_the_ends_and_the_start():
    built = model("x*(1 - x)", "s*x", "exp(-x)", start="a", more="param s = 1, a = 1")
    s, a = np.tile(np.linspace(0.01, 2, 300), 2), np.repeat([1e-9, 1e6], 300)
    value, error = over_values(built.compilation, built.instance, {"s": s, "a": a})
    assert value == approx((1 + s**2 / 2) ** np.minimum(1 - 2 / s**2, 0), rel=1e-9)
    assert not error.any()


@pytest.mark.parametrize(("start", "named"), [(1, True), (-1, False)])
def test_a_density_is_named_only_if_the_start_leads_to_it(start, named):
    # From below zero x runs away, and never crosses to its gamma law.
    law = model("x*(1 - x)", "0.5*x", "x", start).analyze(seed=1).boundary
    assert (law is not None and "x" in law.density) == named
