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
    "two at once": (
        HELD + "variable Z = 2\ndrift Z = -sign(Z)\ndrift Y = sign(X) + (1 if Z > 0 else 0)",
        5,
        {"Y": 1 + 4 * 0.5 + 2 + 3 * 0.5},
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
