"""`disease_free` is where the model goes from its start, for each value of a freed parameter."""

import pytest

INFECTION = "\ninfected I\nflow S -> I @ 0.1*S*I\nflow I -> @ I"
# The hosts die out from below c, and otherwise reach 3.
ALLEE = (
    "param S0 = 3, c = 1, start = S0\ncompartment S = start, I = 0\ndrift S = S*(S - c)*(3 - S)"
    + INFECTION
)
LOGISTIC = "param S0 = 1, K = 2\ncompartment S = S0, I = 0\ndrift S = S*(1 - S/K)" + INFECTION
JUMP = "param S0 = 2\ncompartment S = S0, I = 0\ndrift S = 3 - S if S > 1 else -S" + INFECTION
VACCINE = f"""
param v = 1, w = 1, N = 10
compartment S = N - 1, V = 0, I = 1
flow S -> V @ v*S
flow V -> S @ w*V
{INFECTION}
"""
BIRTHS = VACCINE + "flow -> S @ 1 - S\nflow V -> @ V"
# The point (1, 1) is the only one at rest, and is a spiral that repels once `a` is positive.
SPIRAL = f"""
param a = -1
compartment S = 1.1, P = 1, I = 0
drift S = a*(S - 1) - (P - 1), P = (S - 1) + a*(P - 1)
{INFECTION}
"""
BURST = """
param p = 1
compartment S = 1, I = 0, V = 1
infected I, V
flow S -> I @ S*V
flow I -> p*V @ I
"""


@pytest.mark.parametrize(
    ("model", "claim", "status"),
    [
        (ALLEE, "disease_free(S) == 3 for every S0 in 0.5..3", "refuted"),
        (ALLEE, "disease_free(S) == 3 for every S0 in 1..9", "refuted"),
        (ALLEE, "disease_free(S) == 3 for every S0 in 1.001..9", "proved"),
        (ALLEE, "disease_free(S) == 0 for every S0 in 0..0.999", "proved"),
        (ALLEE, "disease_free(S) <= 3 for every S0 in 0.5..3", "undecided"),
        (ALLEE, "disease_free(S) == 3 for every c in 0..1.9 for every S0 in 2..4", "proved"),
        (ALLEE, "disease_free(S) == 3 for every c in 0..2.5 for every S0 in 2..4", "refuted"),
        (ALLEE, "S > 2 near disease_free for every S0 in 0.5..3", "refuted"),
        (
            ALLEE.replace("= S0", "= 0.5 + 100*(S0 - 2)^2"),
            "disease_free(S) == 3 for every S0 in 0..3",
            "undecided",
        ),
        (LOGISTIC, "disease_free(S) == K for every K in 0.5..4", "proved"),
        (LOGISTIC, "disease_free(S) == 2 for every S0 in 0..4", "refuted"),
        (JUMP, "disease_free(S) == 3 for every S0 in 0.5..4", "refuted"),
        (VACCINE, "disease_free(S) == N/2 for every N in 1..20", "proved"),
        (VACCINE, "disease_free(V) == 10*v/(v + 1) for every v in 0..2", "proved"),
        (BIRTHS, "disease_free(S + V) == 1 for every v in 0..2 for every N in 1..9", "proved"),
        (SPIRAL, "disease_free(S) == 1 for every a in -2..-0.1", "proved"),
        (SPIRAL, "disease_free(S) == 1 for every a in -2..0.01", "undecided"),
        (BURST, "disease_free(S) == 2 for every p in 1..2", "proved"),
        (BURST, "disease_free(S) == 2 for every p in 1..3", "refuted"),
    ],
)
def test_the_disease_free_state_is_followed_within_its_basin(verdict, model, claim, status):
    assert verdict(claim, model).status == status


def test_the_refutation_names_the_start_from_which_the_hosts_die_out(verdict):
    found = verdict("disease_free(S) == 3 for every S0 in 0.5..3", ALLEE).counterexample
    assert (found["S0"], found.left) == (0.5, 0)


def test_the_endemic_state_follows_a_freed_total(verdict):
    model = "param N = 5\ncompartment S = N - 1, I = 1\ninfected I\n"
    model += "flow S -> I @ S*I\nflow I -> S @ 2*I"
    assert verdict("endemic(I) == N - 2 for every N in 3..9", model).status == "proved"
    assert verdict("endemic(I) == 3 for every N in 3..9", model).status == "refuted"
    assert verdict("endemic(S) == 2 for every N in 1.5..9", model).status == "undecided"
