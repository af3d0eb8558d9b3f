"""A claim needs a value wherever it was written to have one, whatever then cancels."""

import pytest

MODEL = """
index k = 1..2
regimes wet, dry
switch wet -> dry @ 1
switch dry -> wet @ 1
param a = 1, none = 0, n = 2, r = {wet: 1, dry: -1}, ratio = 1/a
compartment X = 2, Y = 1
variable z = 0
drift X = 1 - X, Y = 1 - Y, z = -z
let one = z/z
let each[k] = [X/X, z/z]
let chosen = {wet: 1, dry: z/z}
"""


@pytest.mark.parametrize(
    "claim",
    [
        "exp(log(z)) == z",
        "sqrt(z)^2 == z",
        "(z^(1/2))^2 == z",
        "tan(pi/2 - X)^2 >= 0",
        "z/z == 1",
        "0*log(z) == 0",
        "none*log(z) == 0",
        "log(z) - log(z) == 0",
        "sin(asin(z)) == z",
        "cosh(acosh(X)) == X",
        "csc(X)*sin(X) == 1",
        "mod(0, z) == 0",
        "z^-n*z^n == 1",
        "(z^n)^0*(z^(n/4))^2 == z",
        "one == 1",
        "sum(each[i] for i in k) == 2",
        "chosen == 1",
        "L(exp(log(z))) == -z",
        "L(chosen) == 0 where r > 0",
        "0*L(abs(z)) == 0",
        "regime_max(0*log(r)) == 0 where r > 0",
        "0*endemic(log(X - 1)) == 0",
        "0*disease_free(X) == 0",
        "z < 1 where sqrt(z)^2 < 1",
        "z > 0 where exp(log(z)) > 0",
        "(z/z if z >= 0 else 1) == 1",
        "(1 if z/z > 0 else 2) == 1",
        "Y*log(X - 1) == 0 where Y == 0",
        "Y/Y == 1 where Y == 0",
        "a/a == 1 for every a in -1..1",
        "ratio*a == 1 for every a in 0..1",
        "z/z bounded above",
        "z/z == 1 outside compact",
        "z/z == 1 near endemic",
    ],
)
@pytest.mark.usefixtures("quiet")
def test_what_cancels_must_still_have_a_value(verdict, claim):
    assert verdict(claim, MODEL).status == "undecided"


@pytest.mark.parametrize(
    "claim",
    [
        "exp(log(X)) == X",
        "exp(log(z)) == z where z > 0",
        "sqrt(z)^2 == z where z >= 0",
        "sin(asin(z)) == z where -1 <= z <= 1",
        "one == 1 where z != 0",
        "each[1] == 1",
        "chosen == 1 where r > 0",
        "z^n >= 0",
        "(z/z if z != 0 else 1) == 1",
        "(sqrt(z)^2 if z > 0 else -z) == abs(z)",
        "(1/none if none > 0 else 1) == 1",
        "(1 if z <= 0 or z/z > 0 else 2) == 1",
        "sum(1/(i - 1) if i > 1 else 0 for i in k) == 1",
        "z < 1 where sqrt(z)^2 < 1 and z >= 0",
        "z < 1 where 0 < z < 1/z",
        "L(log(z) if z > 1 else 0) == 0 where z < 0",
        "L(exp(log(X))) == 1 - X",
        "0*endemic(log(X)) == 0",
        "ratio*a == 1 for every a in 1..2",
        "exp(log(2 - X)) > 0 near endemic",
    ],
)
@pytest.mark.usefixtures("quiet")
def test_a_proved_domain_leaves_the_proof(verdict, claim):
    assert verdict(claim, MODEL).status == "proved"


@pytest.mark.usefixtures("quiet")
def test_a_claim_is_refuted_only_where_it_has_a_value(verdict):
    assert "no value unless z > 0" in verdict("exp(log(z)) > 0", MODEL).reason
    found = verdict("exp(log(z)) > 1", MODEL)
    assert (found.status, 0 < found.counterexample["z"] <= 1) == ("refuted", True)


def test_a_rate_that_cancels_under_the_generator_must_have_a_value(verdict):
    model = "compartment X = 2, Y = 1\nflow X -> Y @ log(X - 1)"
    assert "no value unless X - 1 > 0" in verdict("L(X + Y) == 0", model).reason
    assert verdict("L(X + Y) == 0 where X > 1", model).status == "proved"


POWER = "param n = 2\ncompartment X = 0.5\nnoise X @ X*(X - 1)^n"
ROOT = "calculus stratonovich\ncompartment X = 0.5\nnoise X @ sqrt(X - 1)"


@pytest.mark.parametrize(
    ("model", "claim", "status"),
    [
        (POWER, "L(X^2) <= 0 where X < 1", "refuted"),
        (POWER, "L(X^2) == X^2*(X - 1)^4", "proved"),
        (POWER, "L(X^2) == 0 where X < 1 for every n in 0.2..0.8", "proved"),
        (POWER, "L(X^2) == 0 where X < 1 for every n in 1.2..2.8", "refuted"),
        (POWER + "\nscenario root: n = 1.5", "c in root: L(X^2) == 0 where X < 1", "proved"),
        (POWER + "\nscenario flat: n = 0", "c in flat: L(X^2) == X^2", "proved"),
        (POWER + "\ncalculus stratonovich", "L(X) == X*(X - 1)^3*(3*X - 1)/2", "proved"),
        (POWER.replace("(X - 1)", "X"), "L(X^2) > 0 for every n in 0..2", "proved"),
        (ROOT, "L(X) == 1/4", "refuted"),
        (ROOT, "L(X) == 0 where X < 1", "proved"),
        (ROOT, "L(X) == 1/4 where X >= 1", "proved"),
        (ROOT.replace("X - 1", "X"), "L(X) == 1/4 where X == 0", "proved"),
    ],
)
def test_only_a_fractional_power_in_the_noise_is_cut_off(verdict, model, claim, status):
    assert verdict(claim, model).status == status


@pytest.mark.parametrize(
    ("line", "need"),
    [
        ("drift z = -sqrt(z)^2", "z >= 0"),
        ("drift z = -exp(log(z))", "z > 0"),
        ("let one = z/z\ndrift z = -z*one", "z != 0"),
        ("drift z = -z + 0*log(z)", "z > 0"),
        ("drift z = -z\nnoise z @ exp(log(z))", "z > 0"),
        ("param b = 1\ndrift z = -b*z\nnoise b @ z/z", "z != 0"),
    ],
)
def test_what_cancels_within_the_model_must_have_a_value(verdict, line, need):
    model = f"variable z = 1, w = 1\ndrift w = -w\n{line}"
    assert f"no value unless {need}" in verdict("L(z^2) <= 0", model).reason
    assert verdict("L(z^2) <= 0 where z > 0", model).status == "proved"
    assert verdict("L(w^2) <= 0", model).status == "proved"


DEFINED = """
param a = 1, b = a/a, c = 2*b, d[i in 1..2] = [1, sqrt(a)^2]
compartment X = 1
drift X = -c*X
scenario given: b = 1
"""


@pytest.mark.parametrize(
    ("claim", "status"),
    [
        ("L(X) <= 0", "proved"),
        ("L(X) <= 0 for every a in 0..1", "undecided"),
        ("L(X) <= 0 for every a in 0.5..1", "proved"),
        ("L(X) <= 0 for every a in 0..1 for every c in 1..2", "proved"),
        ("c in given: L(X) <= 0 for every a in 0..1", "proved"),
        ("d[2] == a for every a in -1..1", "undecided"),
        ("d[1] >= a for every a in -1..1", "proved"),
    ],
)
@pytest.mark.usefixtures("quiet")
def test_a_parameter_needs_a_value_while_it_follows_its_declaration(verdict, claim, status):
    assert verdict(claim, DEFINED).status == status


@pytest.mark.parametrize(
    ("noise", "claim", "status"),
    [
        ("sqrt(z)*sqrt(z)", "L(z^2) == z^2", "refuted"),
        ("sqrt(z)*sqrt(z)", "L(z^2) == max(z, 0)^2", "proved"),
        ("log(1 + sqrt(z))", "L(z^2) == 0 where z < 0", "proved"),
    ],
)
def test_roots_in_the_noise_need_nothing_and_stay_cut(verdict, noise, claim, status):
    assert verdict(claim, f"variable z = 1\nnoise z @ {noise}").status == status
