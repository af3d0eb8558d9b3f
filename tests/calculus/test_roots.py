"""Powers in the noise: a whole one is no root, and a root is zero below zero in every term."""

import numpy as np
import pytest
import sympy as sp

import compartc

SCHEMES = ["euler", "milstein", "splitting"]
POINTS = [-0.5, 0.0, 0.5, 1.0, 2.5]
STRATONOVICH = "calculus stratonovich\n"


def at(model, expression, **states):
    """An entry of `symbolic` at some states and the model's values."""
    values = {name: model.instance[name][0] for name in model.instance.info.parameters} | states
    return float(expression.subs({x: values[x.name] for x in expression.free_symbols}))


@pytest.mark.parametrize("calculus", ["", STRATONOVICH], ids=["ito", "stratonovich"])
@pytest.mark.parametrize(
    ("exponent", "n", "p"),
    [("n", 2, 2), ("n", 1, 1), ("n", 0, 0), ("n", -1, -1), ("2*n", 1.5, 3), ("n/2", 4, 2),
     ("n/10", 70, 7), ("n", 0.5, 0.5), ("n/2", 3, 1.5), ("-n", 0.5, -0.5)],
)  # fmt: skip
def test_a_power_from_a_parameter_has_the_terms_of_its_value(calculus, exponent, n, p):
    text = f"{calculus}param n = 0.3\ncompartment X = 0.5\nnoise X @ (X - 1)^({exponent})"
    model = compartc.loads(text).using({"n": n})
    for x in (x for x in POINTS if x != 1 or p >= 0):
        u, live = x - 1, p == int(p) or x >= 1
        noise = u**p if live else 0
        drift = p / 2 * u ** (2 * p - 1) if calculus and live and p else 0
        slope = p * (p - 0.5) * u ** (2 * p - 2) if calculus and live and p not in (0, 0.5) else 0
        assert model.diffusion(0, [x])[0, 0] == pytest.approx(noise)
        assert model.drift(0, [x])[0] == pytest.approx(drift)
        assert model.jacobian(0, [x])[0, 0] == pytest.approx(slope)
        if x != 1:
            assert at(model, model.symbolic.diffusion[0], X=x) == pytest.approx(noise)
            assert at(model, model.symbolic.drift[0], X=x) == pytest.approx(drift)


@pytest.mark.parametrize("scheme", SCHEMES)
@pytest.mark.usefixtures("quiet")
def test_a_power_from_a_parameter_gives_the_paths_of_the_written_one(scheme):
    # Y starts so near zero that the rules for roots would show.
    text = "compartment X = 0.5, Y = 0.01\nnoise X @ X^2*(X - 1)^{0}\nnoise Y @ Y^{0}/(1 + Y^2)"
    general = compartc.loads("param n = 0.7\n" + text.format("n"))
    for n in (2, 0, 0.5):
        found, written = (
            model.simulate(t_end=1, dt=0.05, paths=40, scheme=scheme, seed=3)
            for model in (general.using({"n": n}), compartc.loads(text.format(n)))
        )
        for name in "XY":
            np.testing.assert_allclose(found[name], written[name], rtol=1e-7, atol=1e-9)
        for name in ("strong_order", "weak_order", "boundary_rule", "boundary_uses"):
            assert found.attrs.get(name) == written.attrs.get(name)


@pytest.mark.usefixtures("quiet")
def test_a_loss_of_order_zero_does_not_stop_at_zero():
    model = compartc.loads("param n = 0\ncompartment X = 0.33\nflow X -> @ X^n")
    found = model.simulate(t_end=1, dt=0.1, scheme="splitting")
    assert found["X"].values.ravel()[-1] == pytest.approx(-0.67)


@pytest.mark.usefixtures("quiet")
def test_each_regime_and_scenario_has_its_own_reading_of_a_power():
    model = compartc.loads("""
        regimes smooth, rough
        param n = {smooth: 2, rough: 0.5}
        compartment X = 0.5
        noise X @ X*(X - 1)^n
        scenario cubic: n = 3
    """)
    assert model.using(hold="smooth").diffusion(0, [0.5])[0, 0] == 0.125
    assert model.using(hold="rough").diffusion(0, [0.5])[0, 0] == 0
    assert model.using(scenario="cubic", hold="rough").diffusion(0, [0.5])[0, 0] == -0.0625
    for regime, moves in (("smooth", True), ("rough", False)):
        paths = model.using(start_in=regime).simulate(t_end=1, dt=0.1, paths=4, seed=1)
        assert (paths["X"] != 0.5).any() == moves


@pytest.mark.parametrize(
    ("noise", "drifts"),
    [
        ("sqrt(X - 1)", {0.5: 0, 1: 1 / 4, 2: 1 / 4}),
        ("sqrt(X)", {-1: 0, 0: 1 / 4, 2: 1 / 4}),
        ("sqrt(X + a)", {0.5: 0, 2: 1 / 4}),
        ("(X - 1)^1.5", {0.5: 0, 3: 3}),
        ("(X - 1)^0.25", {0.5: 0, 5: 1 / 16}),
        ("X*sqrt(X - 1)", {0.5: 0, 2: 2}),
        ("sqrt(X - 1)*sqrt(3 - X)", {0.5: 0, 1.5: 1 / 4, 4: 0}),
        ("sqrt(X - 1) + sqrt(3 - X)", {0.5: -1 / 4, 2: 0, 4: 1 / 4}),
        ("X + sqrt(X - 1)", {0.5: 1 / 4, 2: 9 / 4}),
        ("(1 + sqrt(X - 1))^2", {0.5: 0, 2: 4}),
    ],
)
@pytest.mark.usefixtures("quiet")
def test_the_stratonovich_correction_ends_with_its_root(noise, drifts):
    """It is a quarter of the slope of the squared noise."""
    model = compartc.loads(f"{STRATONOVICH}param a = -1\ncompartment X = 2\nnoise X @ {noise}")
    symbolic = model.symbolic
    for x, drift in drifts.items():
        assert model.drift(0, [x])[0] == pytest.approx(drift)
        if x > 0:
            assert at(model, symbolic.drift[0], X=x) == pytest.approx(drift)
            assert at(model, symbolic.generator("X"), X=x) == pytest.approx(drift)
            assert at(model, symbolic.milstein(0, 0)[0], X=x) == pytest.approx(2 * drift)


def test_the_root_of_an_amount_is_shown_plainly():
    model = compartc.loads(f"{STRATONOVICH}param k = 2\ncompartment X = 1\nnoise X @ sqrt(k*X)")
    k, x = (model.symbolic.symbols[name] for name in "kX")
    assert (model.symbolic.drift[0], model.symbolic.diffusion[0]) == (k / 4, sp.sqrt(k * x))


@pytest.mark.parametrize("scheme", SCHEMES)
@pytest.mark.usefixtures("quiet")
def test_nothing_moves_where_a_stratonovich_root_is_zero(scheme):
    model = compartc.loads(f"{STRATONOVICH}compartment X = 0.5\nnoise X @ sqrt(X - 1)")
    assert (model.simulate(t_end=1, dt=0.1, paths=3, scheme=scheme, seed=1)["X"] == 0.5).all()


@pytest.mark.parametrize(
    ("noise", "p"),
    [("sqrt(z)*sqrt(z)", 1), ("sqrt(z)^2", 1), ("z^1.5*z^0.5", 2), ("z^h*z^h", 1), ("(z^h)^4", 2),
     ("(z^0.5)^(4*h)", 1), ("square", 1), ("prod(sqrt(z) for i in 1..4)", 2),
     ("sqrt(4*z)*sqrt(z)/2", 1), ("z^3/(sqrt(z)*sqrt(z))", 2), ("z^1.5/sqrt(z)", 1)],
)  # fmt: skip
@pytest.mark.usefixtures("quiet")
def test_roots_that_merge_into_a_whole_power_are_still_cut(noise, p):
    lines = ["param h = 0.5", "variable z = -1, w = 0", "let square = sqrt(z)*sqrt(z)"]
    lines += [f"noise z @ {noise}", "drift w = square"]
    model = compartc.loads(STRATONOVICH + "\n".join(lines))
    for z in (-2.0, 2.0):
        g = z**p if z > 0 else 0
        assert model.diffusion(0, [z, 0])[0, 0] == pytest.approx(g)
        assert model.drift(0, [z, 0]) == pytest.approx([p * g * g / z / 2, z])
        assert model.jacobian(0, [z, 0])[0, 0] == pytest.approx(p * (p - 0.5) * (g / z) ** 2)
        assert at(model, model.symbolic.diffusion[0], z=z) == pytest.approx(g)


@pytest.mark.parametrize("scheme", SCHEMES)
@pytest.mark.usefixtures("quiet")
def test_merged_powers_move_a_negative_state_only_if_they_are_whole(scheme):
    model = compartc.loads("param h = 0.5\nvariable z = -1\nnoise z @ 0.1*z^h*z^h")
    whole = compartc.loads("variable z = -1\nnoise z @ 0.1*z^2")
    cut, found, written = (
        each.simulate(t_end=0.5, dt=0.05, paths=4, scheme=scheme, seed=3)["z"]
        for each in (model, model.using({"h": 1}), whole)
    )
    assert np.all(cut == -1)
    np.testing.assert_allclose(found, written, rtol=1e-7)


@pytest.mark.parametrize(("kind", "commutes"), [("variable", False), ("compartment", True)])
def test_noises_must_commute_on_both_sides_of_a_root(kind, commutes):
    # In y, the bracket is 1/2 - 1/2 for positive x, and 0 - 1/2 for negative x.
    lines = [f"{kind} x = 1", "variable y = 0, w = 0", "noise A: x @ sqrt(x)", "noise A: y @ w/2"]
    model = compartc.loads("\n".join([*lines, "noise B: y @ sqrt(x)", "noise B: w @ 1"]))
    assert model.symbolic.commutative is commutes
    assert model.compilation.terms.noncommuting == ([] if commutes else [(0, 1)])
