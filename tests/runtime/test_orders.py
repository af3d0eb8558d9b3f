"""For each scheme and class of noise: the order of convergence and, apart from it, the limit."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import linalg

import compartc
from compartc.runtime.engine.options import read_options
from compartc.runtime.schemes.base import scheme_named
from compartc.runtime.simulation.plan import planned

pytestmark = pytest.mark.usefixtures("quiet")

J = np.array([[0.0, 1], [0, 0]])

# Linear equations dX = A X dt + sum(B X dW), by regime, whose moments are matrix exponentials.
# A constant third state makes additive noise linear too.
LINEAR = {
    "additive": (
        [[[-1, 0.5, 0], [-1, -0.5, 0], [0, 0, 0]]],
        [[[[0, 0, 0.8], [0, 0, 0], [0, 0, 0]]]],
    ),
    "diagonal": ([[[-1, 0.5], [1, -0.5]]], [[np.diag([0.6, 0]), np.diag([0, 0.4])]]),
    "commutative": ([[[-1, 0.5], [1, -0.5]]], [[0.5 * np.eye(2) + 0.3 * J, 0.6 * J]]),
    "non-commutative": ([[[-1, 0.5], [1, -0.5]]], [[0.8 * J, 0.7 * J.T]]),
    "switching": (
        [[[-1, 0.5], [1, -0.5]], [[0.5, 0], [0.2, -2]]],
        [[np.diag([0.6, 0]), np.diag([0, 0.4])], [np.diag([0.1, 0]), np.diag([0, 0.7])]],
    ),
}
CHAIN = np.array([[-2.0, 2], [3, -3]])
SCHEMES = ["euler", "milstein", "splitting"]


def linear(kind):
    drifts, noises = (np.array(part, float) for part in LINEAR[kind])
    states = ["x", "y", "1"][: drifts.shape[1]]
    lines = ["variable x = 1, y = 2"]
    if kind == "switching":
        lines += ["regimes a, b", "switch a -> b @ 2", "switch b -> a @ 3"]

    def row(name, entries):
        if len(entries) == 1:
            return " + ".join(f"{c}*{x}" for c, x in zip(entries[0], states, strict=True))
        for n, each in enumerate(entries.T):
            value = f"{{a: {each[0]}, b: {each[1]}}}"
            lines.extend([f"param {name}{n} = {value}"] * bool(each.any()))
        return " + ".join(f"{name}{n}*{x}" for n, x in enumerate(states) if entries[:, n].any())

    for i, x in enumerate("xy"):
        lines.append(f"drift {x} = " + row(f"a{x}", drifts[:, i]))
    for j, (i, x) in ((j, pair) for j in range(noises.shape[1]) for pair in enumerate("xy")):
        if noises[:, j, i].any():
            lines.append(f"noise W{j}: {x} @ " + row(f"b{j}{x}", noises[:, j, i]))
    return compartc.loads("\n".join(lines))


def exact_moments(kind):
    """E x, E y, E x^2, E xy and E y^2 at t = 1."""
    drifts, noises = (np.array(part, float) for part in LINEAR[kind])
    eye, start = np.eye(drifts.shape[1]), np.array([1.0, 2, 1])[: drifts.shape[1]]
    squares = [
        np.kron(a, eye) + np.kron(eye, a) + sum(np.kron(b, b) for b in each)
        for a, each in zip(drifts, noises, strict=True)
    ]
    moments = []
    for blocks, first in ((drifts, start), (squares, np.kron(start, start))):
        mixing = np.kron(CHAIN.T, np.eye(len(first))) if len(blocks) > 1 else 0
        final = linalg.expm(linalg.block_diag(*blocks) + mixing)[:, : len(first)] @ first
        moments.append(final.reshape(len(blocks), -1).sum(axis=0))
    return np.array([*moments[0][:2], *moments[1][[0, 1, len(eye) + 1]]])


def powers(x, y):
    return np.array([x, y, x * x, x * y, y * y])


def driven(model, scheme, steps, increments, seed=1):
    """The final states under given increments, which `simulate` does not take for splitting."""
    options = replace(
        read_options(model.instance.info, times=[1], seed=seed),
        increments=increments,
        paths=len(increments),
    )
    run = planned(model.instance, options, scheme_named(scheme), 1 / steps)
    return run.compute(range(len(increments)))[0].states[:, 0]


def slope(steps, errors):
    return -np.polyfit(np.log(steps), np.log(errors), 1)[0]


def brownian(paths, count, motions, seed=3):
    return np.random.default_rng(seed).normal(0, count**-0.5, (paths, count, motions))


@pytest.mark.parametrize("scheme", SCHEMES)
@pytest.mark.parametrize("kind", LINEAR)
def test_the_limit_has_the_exact_moments(kind, scheme):
    dt = 0.05 if scheme == "splitting" else 0.002
    result = linear(kind).simulate(times=[1], dt=dt, paths=40_000, seed=1, scheme=scheme)
    samples = powers(result.x[:, 0], result.y[:, 0])
    stderr = samples.std(axis=1) / np.sqrt(40_000)
    assert (abs(samples.mean(axis=1) - exact_moments(kind)) < 4 * stderr).all()


@pytest.mark.parametrize("scheme", SCHEMES)
@pytest.mark.parametrize("kind", LINEAR)
def test_strong_order(kind, scheme):
    model, steps = linear(kind), np.array([32, 64, 128])
    increments = brownian(300, 4096, len(model.noises))
    reference = driven(
        model, "milstein" if kind == "non-commutative" else "splitting", 4096, increments
    )
    errors = [np.abs(driven(model, scheme, n, increments) - reference).mean() for n in steps]
    half = (
        kind != "additive"
        if scheme == "euler"
        else (kind, scheme) == ("non-commutative", "splitting")
    )
    assert slope(steps, errors) == pytest.approx(0.5 if half else 1, abs=0.15)
    assert model.simulate(0.1, dt=0.1, scheme=scheme).strong_order == (0.5 if half else 1)


@pytest.mark.parametrize("scheme", SCHEMES)
@pytest.mark.parametrize("kind", [kind for kind in LINEAR if kind != "switching"])
def test_weak_order(kind, scheme):
    """Gauss-Hermite quadrature over two steps gives a linear scheme's moments with no sampling."""
    model, steps, errors = linear(kind), np.array([16, 32, 64]), []
    nodes, weights = np.polynomial.hermite_e.hermegauss(4)
    picks = np.array(list(np.ndindex(*[4] * 2 * len(model.noises))))
    weight = (weights / weights.sum())[picks].prod(axis=1)
    starts = np.array([[0, 0], [1, 0], [0, 1], [1, 1], [2, 0], [0, 2]], float)
    before = np.vstack([np.ones(6), powers(*starts.T)])
    for n in steps:
        increments = nodes[picks].reshape(len(picks), 2, -1) / np.sqrt(n)
        after = []
        for x, y in starts:
            instance = model.using({"x": x, "y": y}).instance
            options = replace(
                read_options(instance.info, times=[2 / n]), increments=increments, paths=len(picks)
            )
            run = planned(instance, options, scheme_named(scheme), 1 / n)
            after.append([1, *powers(*run.compute(range(len(picks)))[0].states[:, 0]) @ weight])
        two_steps = np.transpose(after) @ np.linalg.inv(before)
        final = np.linalg.matrix_power(two_steps, n // 2) @ [1, *powers(1, 2)]
        errors.append(np.abs(final[1:] - exact_moments(kind)).max())
    assert slope(steps, errors) == pytest.approx(2 if scheme == "splitting" else 1, abs=0.15)


@pytest.mark.parametrize("scheme", SCHEMES)
def test_weak_order_with_switching(scheme):
    """Given the regimes' path, the mean of a linear model is its noise-free solution."""
    model = linear("switching").using({"b0x0": 0, "b1y1": 0})
    steps, options = np.array([32, 64, 128]), {"times": [1], "paths": 40, "seed": 4}
    exact = model.simulate(scheme="ode", **options).x
    errors = [
        abs((model.simulate(dt=1 / n, scheme=scheme, **options).x - exact).mean()) for n in steps
    ]
    assert slope(steps, errors) == pytest.approx(2 if scheme == "splitting" else 1, abs=0.15)


EXACT = {
    "geometric": ("variable X = 1\ndrift X = X/2\nnoise X @ X", 1, lambda w: np.exp(w[:, 0])),
    "stratonovich": (
        "calculus stratonovich\nvariable X = 1\nnoise X @ X",
        1,
        lambda w: np.exp(w[:, 0]),
    ),
    "nonlinear": (
        "variable X = 0\ndrift X = X/2\nnoise X @ sqrt(1 + X^2)",
        1,
        lambda w: np.sinh(w[:, 0]),
    ),
    "two noises": (
        "variable X = 1\nnoise X @ 0.6*X\nnoise X @ 0.8*X",
        2,
        lambda w: np.exp(w @ [0.6, 0.8] - 0.5),
    ),
}


@pytest.mark.parametrize(("scheme", "order"), [("euler", 0.5), ("milstein", 1)])
@pytest.mark.parametrize("name", EXACT)
def test_strong_order_against_an_exact_solution(name, scheme, order):
    text, motions, solution = EXACT[name]
    model, steps, increments = (
        compartc.loads(text),
        np.array([16, 64, 256]),
        brownian(2000, 256, motions),
    )
    exact = solution(increments.sum(axis=1))
    runs = (
        model.simulate(times=[1], dt=1 / n, scheme=scheme, increments=increments) for n in steps
    )
    assert slope(steps, [abs(run.X[:, 0] - exact).mean() for run in runs]) == pytest.approx(
        order, abs=0.15
    )


AREA = "variable X = 0, Y = 0, Z = 0\nnoise A: X @ 1\nnoise B: Y @ X\nnoise B: Z @ 1"


def test_areas_summed_from_increments_have_the_right_sign():
    increments = brownian(50, 512, 2)
    result = compartc.loads(AREA).simulate(
        times=[1], dt=0.25, scheme="milstein", increments=increments
    )
    middle = np.cumsum(increments[:, :, 0], axis=1) - increments[:, :, 0] / 2
    np.testing.assert_allclose(
        result.Y[:, 0], (middle * increments[:, :, 1]).sum(axis=1), atol=1e-12
    )


def test_drawn_areas_have_levys_law():
    """In one step, Var A = 1/4, E[A^2 | W] = (1 + |W|^2)/12, and E cos(kA) = 1/cosh(k/2)."""
    paths = 200_000
    result = compartc.loads(AREA).simulate(times=[1], dt=1, paths=paths, seed=1, scheme="milstein")
    x, y, z = (result[name].values[:, 0] for name in "XYZ")
    area = y - x * z / 2
    checks = [(y**2, 0.5), (area**2 * (x * x + z * z), 10 / 12), (np.cos(area), 1 / np.cosh(0.5))]
    for samples, expected in checks:
        assert abs(samples.mean() - expected) < 4 * samples.std() / np.sqrt(paths)


def test_milstein_has_strong_order_one_on_hiv_aids(bundled):
    model = bundled("hiv_aids").using({"sigma": 0.3})
    result = model.convergence(1, scheme="milstein", dt=1 / 8, paths=300, seed=1)
    assert result.strong_order == pytest.approx(1, abs=0.15)
    assert list(result.dt) == [1 / 8, 1 / 16, 1 / 32, 1 / 64]
    coarse = model.simulate(1, dt=1 / 16, scheme="milstein", increments=brownian(1, 16, 4))
    assert coarse.strong_order == 0.5


def test_convergence_measures_weak_order_two(bundled):
    result = bundled("sir").using({"sigma": 0}).convergence(40, dt=1, paths=2, seed=1)
    assert (result.scheme, result.weak_order) == ("splitting", pytest.approx(2, abs=0.15))
