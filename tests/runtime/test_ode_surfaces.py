"""Conditions on states under `ode`. Each value is worked out from the pieces of its solution."""

import math

import pytest

import compartc

TURNING = """
    variable x = 2, y = 0
    drift x = -y + (-x if x^2 + y^2 > 1 else x)
    drift y = x + (-y if x^2 + y^2 > 1 else y)
"""
# X reaches zero at t = 1, and to stay there spends three quarters of the time above it.
HELD = "variable X = 1, Y = 0\ndrift X = -1 if X > 0 else 3\n"

CROSSING = {
    "stairs": ("variable X = 0, Y = 0\ndrift X = 1\ndrift Y = floor(X)", 100, {"Y": 4950}),
    "kink": (
        "compartment X = 0\nflow -> X @ 1\nflow X -> @ 2*max(0, X - 1)",
        3,
        {"X": 1.5 - 0.5 * math.exp(-4)},
    ),
    "runs dry": ("compartment X = 1, Y = 0\nflow X -> Y @ 1 if X > 0 else 0", 9, {"X": 0, "Y": 1}),
    "guarded root": ("compartment X = 2\nflow X -> @ sqrt(X - 1) if X > 1 else 0", 10, {"X": 1}),
    "an asymptote": (
        "compartment N = 10, Y = 0\nflow -> N @ N*(1 - N/1000)\nflow -> Y @ 1 if N > 1000 else 0",
        365,
        {"Y": 0},
    ),
    "from two surfaces": (
        "variable X = 0\ndrift X = (0.1 if X < t/2 else 0) - floor(X)",
        2,
        {"X": 0.2},
    ),
    "never leaves": ("compartment X = 0\nflow -> X @ 1 if X > 0 else 0", 5, {"X": 0}),
}
SLIDING = {
    "share of time": (HELD + "drift Y = 1 if X > 0 else 0", 5, {"X": 0, "Y": 4}),
    "nested": (HELD + "drift Y = max(0, (2 if X > 0 else -2) + 1)", 5, {"Y": 12}),
    "stiff": (HELD + "drift Y = 1e6*((1 if X > 0 else 0) - Y)", 100, {"Y": 0.75}),
    "one surface written in three ways": (
        """variable X = 2, Y = 0
        drift X = (-1 if X > 1 else 0) + (3 if 2*X < 2 else 0)
        drift Y = 1 if X^3 > 1 else 0""",
        5,
        {"X": 1, "Y": 4},
    ),
    "one surface through zero, written twice": (
        HELD + "drift Y = 1 if 3*X + X^3 > 0 else 0",
        5,
        {"Y": 4},
    ),
    "two at once": (
        HELD + "variable Z = 2\ndrift Z = -sign(Z)\ndrift Y = sign(X) + (1 if Z > 0 else 0)",
        5,
        {"Y": 1 + 4 * 0.5 + 2 + 3 * 0.5},
    ),
    "one jump behind another": (
        HELD + "drift Y = 1 - (8 if Y > 2 and X < 0 else 0)",
        5,
        {"Y": 2},
    ),
    "a spiral into two": (
        "variable x = 1, y = 0.3\ndrift x = 2*sign(y) - sign(x)\ndrift y = -2*sign(x) - sign(y)",
        30,
        {"x": 0, "y": 0},
    ),
    "along many": (
        """variable X[i in 1..8] = i/8, Y = 0
        drift X[i] = -1 if X[i] > 0 else 3 for i in 1..8
        drift Y = sum(1 if X[i] > 0 else 0 for i in 1..8)""",
        5,
        {"Y": 4.5 + 0.75 * 35.5},
    ),
    "and leaves": ("variable X = 0\ndrift X = t - 2*sign(X)", 4, {"X": 2}),
    "curved": (TURNING, 100, {"x": math.cos(100), "y": math.sin(100)}),
    "on a stair": ("variable X = 0\ndrift X = 2.5 - floor(X)", 100, {"X": 3}),
    "dry friction": (
        "variable x = 5.5, v = 0\ndrift x = v\ndrift v = -x - sign(v)",
        99,
        {"x": 0.5},
    ),
    "ever faster swings": (
        "variable x = 1, v = 0, Y = 0\ndrift x = v\ndrift v = 0.5 - sign(x) - v\ndrift Y = sign(x)",
        100,
        {"x": 0, "v": 0, "Y": 51},
    ),
}


def check(text, t_end, expected):
    model = compartc.loads(text)
    for paths in (1, 4):
        final = model.simulate(t_end, paths=paths).isel(path=-1, time=-1)
        assert {name: final[name].item() for name in expected} == pytest.approx(expected, abs=1e-7)


@pytest.mark.parametrize("case", CROSSING)
def test_crossing(case):
    check(*CROSSING[case])


@pytest.mark.parametrize("case", SLIDING)
def test_sliding(case):
    with pytest.warns(compartc.CompartcWarning, match="slid along a condition"):
        check(*SLIDING[case])


@pytest.mark.parametrize("incubation", [10, 1e6])
def test_a_lockdown_that_holds_the_infection_at_its_threshold(incubation):
    """While I stays at 50, as many fall ill as recover: 5 a day."""
    model = compartc.loads(f"""
        compartment S = 990, E = 0, I = 10
        flow S -> E @ (0.5 if I < 50 else 0.05)*S*I/1000
        flow E -> I @ {incubation}*E
        flow I -> @ 0.1*I
    """)
    with pytest.warns(compartc.CompartcWarning, match="slid along a condition"):
        result = model.simulate(times=[50, 100]).isel(path=0)
    assert result.I.values == pytest.approx(50, rel=1e-7)
    assert result.S.diff("time").item() == pytest.approx(-250, rel=1e-7)


def test_too_many_stairs_to_cross():
    """The floor is half a unit below its argument, on average."""
    model = compartc.loads("compartment X = 1e9\nflow X -> @ 0.1*floor(X)")
    assert model.simulate(10).X[0, -1] == pytest.approx((1e9 - 0.5) / math.e + 0.5, rel=1e-8)
