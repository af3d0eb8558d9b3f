"""The numeric solver, on models that are hard for it."""

import math

import pytest
from pytest import approx

import compartc

OPEN = """
param N = 1, r0 = 3, mu = 0.01, start = 1
compartment S = start, I = start/100, R = 0
infected I
flow -> S @ mu*N
flow S -> I @ r0*(1 + mu)/N*S*I
flow I -> R @ I
flow S -> @ mu*S
flow I -> @ mu*I
flow R -> @ mu*R
output peak = endemic(I)
output full = disease_free(S)
"""


@pytest.mark.parametrize(
    ("N", "start", "r0", "mu"),
    [(1e12, 1, 3, 0.01), (1e-9, 1e3, 3, 0.01), (1e8, 1e8, 1.000001, 1e-6), (1, 1, 1e5, 1e-7)],
)
def test_bad_scaling(analysed, N, start, r0, mu):
    analysis = analysed(OPEN, N=N, start=start, r0=r0, mu=mu)
    infected = mu * N * (1 - 1 / r0) / (1 + mu)
    assert analysis.outputs == approx({"peak": infected, "full": N}, rel=1e-7, abs=0)
    assert [e.stability for e in analysis.equilibria] == ["unstable", "stable"]


def test_no_endemic_state_just_below_the_threshold(analysed):
    assert [e.kind for e in analysed(OPEN, r0=0.999999).equilibria] == ["disease-free"]


def test_a_rest_that_depends_on_the_way_there(analysed):
    text = """
    compartment S = 10, V = 0, M = 2, I = 0
    infected I
    flow S -> V @ S*M
    flow M -> @ M
    flow S -> I @ S*I
    flow I -> @ I
    """
    assert analysed(text).disease_free["S"] == approx(10 * math.exp(-2), rel=1e-7)


@pytest.mark.parametrize(("start", "rest"), [(1.9, 0), (2.1, 10)])
def test_the_start_chooses_between_two_rests(analysed, start, rest):
    text = """
    compartment N = 1, P = 0
    infected P
    drift N = N*(N - 2)*(10 - N) - N*P
    drift P = N*P - 5*P
    """
    analysis = analysed(text, N=start)
    assert analysis.disease_free == approx({"N": rest, "P": 0})
    assert sorted(e["N"] for e in analysis.equilibria) == approx([0, 2, 5, 10])


def test_a_cycle_without_infection_is_no_rest(analysed):
    text = """
    compartment N = 5, P = 1, I = 0
    infected I
    drift N = N*(1 - N/10) - N*P/(1 + N/2)
    drift P = 0.6*N*P/(1 + N/2) - 0.4*P - P*I
    drift I = P*I - 2*I
    """
    analysis = analysed(text)
    assert (analysis.disease_free, analysis.r0) == (None, None)


def test_a_centre_is_neutral(analysed):
    text = "compartment N = 1, P = 1\ninfected P\ndrift N = N*(2 - P)\ndrift P = P*(N - 3)"
    centre = analysed(text).equilibria[-1]
    assert (dict(centre), centre.stability) == (approx({"N": 3, "P": 2}), "neutral")


def test_several_stable_states_are_refused_by_the_language():
    text = (
        "compartment I = 1\ninfected I\ndrift I = I*(1 - I)*(2 - I)*(3 - I)\noutput e = endemic(I)"
    )
    analysis = compartc.loads(text).analyze()
    assert [e["I"] for e in analysis.equilibria] == approx([0, 1, 2, 3])
    assert (analysis.endemic, analysis.outputs) == (None, {"e": None})
    assert "there are 3, of which 2 are stable" in " ".join(analysis.notes)


def test_many_patches(analysed):
    text = """
    index patch = 1..20
    compartment S[patch] = 1, I[patch] = 0.01, R[patch] = 0
    flow -> S[i] @ 0.01 for i in patch
    flow S[i] -> I[i] @ S[i]*(0.45*I[i] + 0.05*I[1 if i == 20 else i + 1]) for i in patch
    flow I[i] -> R[i] @ 0.1*I[i] for i in patch
    flow S[i] -> @ 0.01*S[i] for i in patch
    flow R[i] -> @ 0.01*R[i] for i in patch
    """
    analysis = analysed(text)
    assert (analysis.r0, analysis.endemic["S[7]"]) == approx((5, 0.2))
    assert len(analysis.equilibria) == 2


@pytest.mark.parametrize("noise", ["S @ 0.1*sin(t)*S", "I @ 0.1*sin(t)*I", "beta @ 0.1*sin(t)"])
def test_seasonal_noise_leaves_r0_and_no_threshold(analysed, noise):
    text = "param beta = 3\ncompartment S = 1, I = 1\nflow -> S @ 1 - S\nflow S -> I @ beta*S*I\n"
    found = analysed(f"{text}flow I -> @ I\nnoise {noise}").to_dict()
    assert (found["r0"], found["threshold"]) == (approx(3), None)
    assert "depend on time" in " ".join(found["notes"])


def test_noise_with_no_drift_has_no_stability_rates(analysed):
    assert analysed("compartment X = 5\nnoise X @ X").stability is None


BACKWARD = """
param N = 1, seed = 0.01, beta = 0.8
compartment S = N - seed, I = seed
flow S -> I @ beta*S*I/N*(1 + 5*I/N)
flow I -> S @ I
"""


@pytest.mark.parametrize(("N", "seed"), [(1, 0.1), (1e7, 1), (1e9, 1), (1e10, 1e-3)])
def test_endemic_states_do_not_depend_on_the_first_cases(analysed, N, seed):
    """The share i solves 0.8 (1 - i)(1 + 5 i) = 1."""
    analysis = analysed(BACKWARD, N=N, seed=seed)
    shares = [e["I"] / N for e in analysis.equilibria if e.kind == "endemic"]
    assert shares == approx([0.4 - math.sqrt(0.11), 0.4 + math.sqrt(0.11)])
    assert "the verdict is local" in " ".join(analysis.notes)


@pytest.mark.parametrize("N", [1, 3, 49, 1e6 / 7])
def test_the_disease_free_state_is_neutral_where_r0_is_one(analysed, N):
    rest = analysed(BACKWARD, N=N, beta=1).equilibria[0]
    assert (rest.kind, rest.stability, rest.eigenvalues.any()) == ("disease-free", "neutral", False)


def test_a_removal_that_jumps_at_zero_has_no_slope(analysed):
    """Below 0.01 the treatment empties I in finite time, although the other rates make it grow."""
    analysis = analysed(BACKWARD + "flow I -> S @ 0.02 if I > 0 else 0", beta=3)
    assert [e.stability for e in analysis.equilibria if not e["I"]] == ["neutral"]
    assert "the removal from `I` does not fall to zero" in " ".join(analysis.notes)
    assert "nan" not in str(analysis)
