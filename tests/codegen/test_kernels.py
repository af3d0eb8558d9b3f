"""Generated kernels, run against independent answers."""

import math
import re

import llvmlite.binding as llvm
import numpy as np
import pytest
import sympy as sp
from hypothesis import given, settings
from hypothesis import strategies as st

import compartc
from benchmarks.large import dense, sparse
from compartc.codegen import kernel_builder
from compartc.compiler import compile_system
from compartc.runtime.engine.options import read_options
from compartc.runtime.instance import Instance
from compartc.runtime.native.jit import compiler
from compartc.runtime.schemes.base import scheme_named
from compartc.runtime.simulation.simulate import simulate

pytestmark = pytest.mark.usefixtures("quiet")


def one_step(text, increments, scheme="milstein", dt=0.01):
    return (
        compartc.loads(text).simulate(dt, dt=dt, scheme=scheme, increments=[[increments]]).X[0, -1]
    )


def test_a_milstein_step_at_a_kink():
    assert one_step("variable X = -2\nnoise X @ abs(X)", [0.3]) == pytest.approx(-1.48, abs=1e-14)


def test_a_milstein_step_with_cross_terms():
    text = "variable X = 1\nnoise X @ 0.3*X\nnoise X @ 0.4*X"
    assert one_step(text, [0.1, 0.2]) == pytest.approx(1.1148, abs=1e-14)


def test_a_milstein_step_with_areas_equals_the_textbook_sum(bundled):
    model = bundled("hiv_aids").using({"sigma": 0.5})
    fine = np.random.default_rng(1).normal(0, 0.05, (1, 8, 4))
    x, total, dt = np.array(list(model.initial.values())), fine[0].sum(axis=0), 0.02
    middle = np.cumsum(fine[0], axis=0) - fine[0] / 2
    integrals = middle.T @ fine[0] - dt / 2 * np.eye(4)
    g = model.diffusion(0, x)
    slopes = [
        (model.diffusion(0, x + h) - model.diffusion(0, x - h)) / 2e-6 for h in 1e-6 * np.eye(3)
    ]
    expected = x + model.drift(0, x) * dt + g @ total + np.einsum("lj,lik,jk", g, slopes, integrals)
    result = model.simulate(dt, dt=dt, scheme="milstein", increments=fine)
    np.testing.assert_allclose(result.to_array()[:, 0, -1], expected, rtol=1e-9)


FUNCTIONS = {
    "exp(x)": np.exp, "log(abs(x))": lambda x: np.log(abs(x)), "sin(x)": np.sin, "cos(x)": np.cos,
    "tan(x)": np.tan, "tanh(x)": np.tanh, "atan(x)": np.arctan, "asinh(x)": np.arcsinh,
    "abs(x)^p": lambda x: abs(x) ** 0.7, "x^q": lambda x: x**3, "x^-5": lambda x: x**-5.0,
    "abs(x)^1.5": lambda x: abs(x) ** 1.5,
    "floor(x) + ceil(x)*sign(x)": lambda x: np.floor(x) + np.ceil(x) * np.sign(x),
    "max(x, p, -2*x)": lambda x: np.maximum(np.maximum(x, 0.7), -2 * x),
    "1 if not (x > 1 or x < -1) and p < q else 2": lambda x: np.where(abs(x) <= 1, 1, 2),
}  # fmt: skip


def test_inline_functions_match_numpy():
    # One step of noise puts x at each test point, and an event applies the functions there.
    lines = [f"variable y{n} = 0\nevent at 1: y{n} = {text}" for n, text in enumerate(FUNCTIONS)]
    model = compartc.loads("\n".join(["param p = 0.7, q = 3\nvariable x = 0\nnoise x @ 1", *lines]))
    draws = np.random.default_rng(2)
    x = np.concatenate(
        [draws.uniform(-700, 700, 2000), draws.normal(size=2000), np.logspace(-50, 2, 99)]
    )
    result = model.simulate(1, scheme="euler", increments=x[:, None, None]).isel(time=-1)
    for n, (text, function) in enumerate(FUNCTIONS.items()):
        exact = function(x)
        # A power is exp(y log x), which magnifies the rounding of the logarithm by |y log x|.
        units = 4 + ("^" in text) * abs(np.log(abs(exact) + 1e-300))
        assert (abs(result[f"y{n}"] - exact) <= units * np.finfo(float).eps * abs(exact)).all(), (
            text
        )


@pytest.mark.parametrize(
    ("name", "scheme"), [("staged_hiv", "milstein"), ("hiv_aids", "splitting")]
)
def test_kernels_are_vectorised(bundled, name, scheme):
    features = llvm.get_host_cpu_features()
    if not any(features.get(feature) for feature in ("sse4.1", "neon")):
        pytest.skip("this processor has no vector instructions")
    ir = compiler.kernel_ir(scheme_named(scheme).kernels(bundled(name).instance).kernels["step"])
    vector, scalar = (
        len(re.findall(f"store {kind}", ir)) for kind in (r"<\d+ x double>", "double")
    )
    assert vector >= scalar > 0
    assert not re.search(r"^declare .* @(?!llvm\.)", ir, re.MULTILINE)


IRREGULAR = """
    regimes wet, dry
    switch wet -> dry @ 2
    switch dry -> wet @ 3
    param b = {wet: 1, dry: 2}, k = 40
    compartment S = 1, I = 0.2, R = 0
    variable x = 0.3
    flow infection: S -> I @ b*exp(x)*S*I/(1 + I^2) * (1 if t < 0.5 and k > 1 else 0.5)
    flow I -> R @ k*I*(1 if S > 0.9 or R > 0.25 else 0.1)
    drift x = -x
    noise x @ 0.3
    noise S -> I @ 0.5*S*I
    noise R @ 0.2*R
    event at 0.7: S = I, I = S
    output cases = total(infection)
"""


@pytest.mark.parametrize("scheme", ["milstein", "splitting"])
def test_a_table_driven_kernel_equals_a_written_one(monkeypatch, scheme):
    model = compartc.loads(IRREGULAR)
    options = {"t_end": 1, "dt": 0.05, "paths": 70, "seed": 1, "scheme": scheme}
    written = model.simulate(**options)
    monkeypatch.setattr(kernel_builder, "LARGEST_WRITTEN", 0)
    instance = Instance(compile_system(model.compilation.system))
    rolled = simulate(instance, read_options(instance.info, **options))
    assert scheme_named(scheme).kernels(instance).table
    assert not scheme_named(scheme).kernels(model.instance).table
    np.testing.assert_allclose(rolled.to_array(), written.to_array(), rtol=1e-9, atol=1e-13)
    alone = simulate(instance, read_options(instance.info, **options | {"paths": 1}))
    np.testing.assert_allclose(alone.to_array(), written.to_array()[:, :1], rtol=1e-9, atol=1e-13)


@pytest.mark.parametrize("n", [10, 50, 100])
def test_a_large_dense_model(n):
    model = compartc.loads(dense(n))
    np.testing.assert_allclose(model.simulate(1).x[0, -1], 0.731059, atol=1e-6)
    changed = model.using({"A": np.full((n, n), 2 / n)})
    assert changed.instance.program is model.instance.program
    np.testing.assert_allclose(changed.simulate(1).x[0, -1], 0.5, atol=1e-8)


def test_a_sparse_model_keeps_its_kernel_as_it_grows():
    parts = [
        scheme_named("milstein").kernels(compartc.loads(sparse(n)).instance) for n in (100, 400)
    ]
    small, large = (part.kernels["step"].__code__.co_code for part in parts)
    assert small == large
    assert len(parts[1].table) < 4.1 * len(parts[0].table)


def test_the_age_structured_model_meets_its_final_size_relation(bundled):
    model = bundled("age_seir")
    p, result = model.parameters, model.simulate(2000, scheme="ode", save_every=500)
    attacked = result.R[0, -1].values / p["population"]
    escape = np.exp(-p["beta"] / p["gamma"] * p["C"] @ attacked)
    np.testing.assert_allclose(result.S[0, -1], result.S[0, 0] * escape, rtol=1e-6)
    assert attacked.min() > 0.05


@st.composite
def flow_models(draw):
    """A closed population whose flows and noise vanish with their source."""
    names = "ABCD"[: draw(st.integers(2, 4))]
    starts = [draw(st.sampled_from([0, 1e-6, 1, 300])) for _ in names]
    lines = ["compartment " + ", ".join(f"{x} = {v}" for x, v in zip(names, starts, strict=True))]
    size = st.sampled_from([0.01, 1, 50, 1e4])
    for _ in range(draw(st.integers(1, 4))):
        a, b, *_ = draw(st.permutations(names))
        form = draw(
            st.sampled_from(
                ["{a}", "{a}*{c}", "{a}^2/(1 + {a})", "{a}*{c}/(2 + {b})", "({a} - {b})"]
            )
        )
        lines.append(
            f"flow {a} -> {b} @ {draw(size)}*"
            + form.format(a=a, b=b, c=draw(st.sampled_from(names)))
        )
        if draw(st.booleans()):
            lines.append(f"noise {a} -> {b} @ {math.sqrt(draw(size))}*{a}*{b}/(1 + {b})")
    return compartc.loads("\n".join(lines))


@settings(max_examples=12)
@given(flow_models(), st.sampled_from([0.01, 1, 100]))
def test_generated_flow_models(model, dt):
    paths = model.simulate(5 * dt, dt=dt, paths=20, seed=1, scheme="splitting")
    values, total = paths.to_array(), sum(model.initial.values())
    assert (paths.non_negative, paths.conserves_totals) == ("yes", "yes")
    assert values.min() >= 0
    np.testing.assert_allclose(values.sum("variable"), total, rtol=1e-7)

    x = 0.5 + np.arange(len(model.states))
    point = {
        model.symbolic.symbols[name]: sp.Float(v) for name, v in zip(model.states, x, strict=True)
    }
    drift, diffusion = (
        np.array(matrix.xreplace(point), dtype=float).reshape(len(x), -1)
        for matrix in (model.symbolic.drift, model.symbolic.diffusion)
    )
    increments = np.eye(len(model.noises) + 1)[:, None, 1:]
    moved = model.using(dict(zip(model.states, x, strict=True)))
    step = moved.simulate(1, scheme="euler", increments=increments).to_array()[:, :, -1].values
    np.testing.assert_allclose(step[:, :1] - x[:, None], drift, rtol=1e-10, atol=1e-9)
    np.testing.assert_allclose(step[:, 1:] - step[:, :1], diffusion, rtol=1e-10, atol=1e-9)


MANY_LOOPS = """if True:
    import sys
    from compartc.runtime.native.jit import loader
    loop = " if part == {0}:\\n  for lane in range(first, end):\\n   w[lane] += {0}.5\\n"
    # A function whose text cannot be found is translated by numba.
    exec("def many(w, c, table, first, end, part):\\n" + "".join(map(loop.format, range(70))))
    print(loader.kernel_address(many) != 0, "numba" in sys.modules)
"""


def test_a_kernel_of_many_loops_loads_from_the_cache_without_numba(python):
    python("-c", MANY_LOOPS)
    assert python("-c", MANY_LOOPS).stdout == "True False\n"
