"""Whatever the data, the checker either accepts it or raises `Rejected`, in little time."""

import itertools
from contextlib import suppress
from fractions import Fraction

import numpy as np
import pytest

from compartc.claims.certificate import algebra, bernstein
from compartc.claims.certificate.algebra import Rejected
from compartc.claims.certificate.theorems import check
from tests.claims.certificate.writing import (
    bound,
    certificate,
    changed,
    multiplier,
    regime,
    sir,
    total,
    written,
)

GOOD = certificate(sir(), bounds=[bound("low", "-9")])
LONG, DRIFT = "9" * 700, "equations.regimes.0.drift.I"
NAMES = [f"A{n}" for n in range(16)]


def nested(depth, wrap, inner):
    for _ in range(depth):
        inner = wrap(inner)
    return inner


def with_rate(rate, count=0, **fields):
    """The infection dies at a rate, whose sign is to be shown by subdivision."""
    model = regime(I=["*", "-1", "I", ["+", "1", written(rate)]], S="1 - S", x="-x")
    model["drift"] |= {x: written(f"1 - {x}") for x in NAMES[:count]}
    data = certificate(model, bounds=[bound("high", "0", splits=[["."]]) | fields])
    data["moments"]["totals"] = [
        {"total": total([x]), "order": "9999", "weights": ["1"]} for x in data["global"]
    ]
    return data


def dying(rate):
    return changed(GOOD, DRIFT, ["*", "-1", "I", rate])


MALFORMED = [
    ("object is missing", []),
    ("may hold only", changed(GOOD, "bounds.0.assume", "1")),
    ("list is missing", changed(GOOD, "blocks", "I")),
    ("must have 1 entries", changed(GOOD, "bounds.0.splits", [])),
    ("string is missing", changed(GOOD, "bounds.0.value", 0.5)),
    ("number is malformed", changed(GOOD, "bounds.0.value", "1e999999999")),
    ("must be positive", changed(GOOD, "global.S", "0")),
    ("given twice", changed(GOOD, "equations.infected", ["I", "I"])),
    ("total is empty", changed(GOOD, "global", {})),
    ("operator is unknown", changed(GOOD, DRIFT, ["sin", "1"])),
    ("bad list of states", changed(GOOD, "equations.drivers", ["S"])),
    ("bad name", changed(GOOD, "equations.compartments", ["S", "I", "exp(x)"])),
    ("bad name", changed(GOOD, "equations.compartments", ["S", "I", "|x|"])),
    ("bad name", changed(GOOD, "equations.compartments", ["S", "I", "ln[a]"])),
    ("or none", changed(GOOD, "equations.regimes", [])),
    ("motion's number", certificate(sir(correlation=[[0, 1.0, "0"]]))),
    ("correlation is out of place", certificate(sir(correlation=[[1, 1, "0"]]))),
    ("names no block", changed(GOOD, "bounds.0.block", -1)),
    ("no side", changed(GOOD, "bounds.0.side", "both")),
    ("part is missing", {name: part for name, part in GOOD.items() if name != "global"}),
]
HUGE = [
    ("too deep", dying(nested(30, lambda a: ["+", a], "1"))),
    ("exponent is too large", dying(["^", "2", "9999"])),
    ("exponent is too large", dying(written("exp(1)**65"))),
    ("power is too large", dying(written("(1 + S + I)**2000"))),
    (
        "expression is too large",
        dying(["*", *[["*", *(written(f"1 + S**{2**n}") for n in range(11))]] * 2]),
    ),
    ("number is too large", dying(["^", LONG, "2000"])),
    ("number is too large", dying(["+", *(f"1/{int(LONG) - n}" for n in range(40))])),
    (
        "number is too large",
        dying(["log", ["*", *(written(f"exp({4990 + n})**64") for n in range(9))]]),
    ),
    ("order is too large", changed(GOOD, "moments.totals.0.order", LONG)),
    ("too many motions", certificate(sir([{}] * 400, [[0, k, "0"] for k in range(1, 400)]))),
    (
        "too many blocks",
        certificate(sir(**{x: f"-{x}" for x in NAMES}), blocks=["I", *([x] for x in NAMES)]),
    ),
    ("driver has too high a power", with_rate("x**2000", averaged=["x"])),
    ("divisor has too high a power", with_rate("(1 + S)**-2000")),
    ("too high a degree", with_rate("S**1.001")),
    ("too many symbols", with_rate("*".join(NAMES), 16)),
    ("inequality is too large", with_rate("(A0*A1*A2)**99", 3)),
    ("too many digits", with_rate(["*", ["^", LONG, "5"], written("(A0*A1*A2)**60")], 3)),
    ("number is too large", with_rate("S**100", scales={"S": LONG})),
]


@pytest.mark.parametrize(("failure", "data"), [*MALFORMED, *HUGE])
def test_data_that_is_refused(failure, data):
    with pytest.raises(Rejected, match=failure):
        check(data, seconds=20)


def test_a_constant_of_many_digits_has_a_name():
    assert "moments" in check(dying(["log", ["^", LONG, "9"]]) | {"bounds": []}).proved


def test_a_name_does_not_grow_with_nesting():
    terms = nested(15, lambda a: algebra.irrational("exp", algebra.scaled(-1, a)), algebra.ONE)
    assert max(map(len, algebra.symbols(terms))) < 100


def test_time_and_memory_are_limited(monkeypatch):
    with pytest.raises(Rejected, match="too long"):
        check(GOOD, seconds=0)
    monkeypatch.setattr(algebra, "_MOST_BYTES", -(10**12))
    with pytest.raises(Rejected, match="too much memory"):
        check(GOOD)


def places(data, path=()):
    for key, value in data.items() if isinstance(data, dict) else enumerate(data):
        yield ".".join(here := (*path, str(key)))
        if isinstance(value, dict | list) and len(path) < 4:
            yield from places(value, here)


def test_any_entry_may_be_of_any_type():
    fields = {
        "settled": [{"vanish": total("R")}],
        "multipliers": multiplier("S", "2", "1", rate="1/2"),
        "averaged": ["x"],
        "scales": {"S": "2"},
        "centres": {"x": ["1", "1"]},
        "splits": [["."]],
    }
    high = bound("high", "1", pieces={"x": "1"}, **fields)
    good = certificate(sir([{"x": "1"}], R="-R", x="-x"), bounds=[high], fed=["S"])
    assert check(good).high == 1
    for path in places(good):
        for junk in (None, 1.5, "0", [[]], {"S": []}):
            with suppress(Rejected):
                check(changed(good, path, junk))


def test_halving_never_rounds_up():
    generator = np.random.default_rng(0)
    for size in (1.0, 1e-322):
        row = generator.uniform(-1, 1, 40) * size
        exact, (lower, upper) = list(map(Fraction, row)), bernstein.halves(row, 0)
        for low, high in zip(lower, upper[::-1], strict=True):
            assert Fraction(low) <= exact[0]
            assert Fraction(high) <= exact[-1]
            exact = [(a + b) / 2 for a, b in itertools.pairwise(exact)]


def test_a_negative_coefficient_too_small_for_a_double():
    terms = {(): Fraction(-1, 10**400), (("a", 1),): 1}
    with pytest.raises(Rejected, match="not shown"):
        bernstein.check_non_negative(terms, [], {}, {}, ["."])
