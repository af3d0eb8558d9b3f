"""The theorems of published models. `make thorough` adds the slow ones, and narrows brackets."""

import json
import math

import pytest

from compartc.proofs.tasks import verified
from tests.proofs.published import TABLE, named, theorems_of


@pytest.mark.parametrize("label", TABLE)
def test_the_theorems_and_the_bracket(proved, thorough, label):
    known = TABLE[label]
    if not (known.is_quick or thorough):
        pytest.skip("slow")
    has_value = not math.isnan(known.threshold)
    is_exact = has_value and known.is_closed_form
    proof = proved(named(label), tighten=thorough or is_exact)
    assert theorems_of(proof) == {"global", "moments"} | known.theorems
    low, high = proof.threshold
    if has_value:
        assert low - known.error <= known.threshold <= high + known.error
    if is_exact:
        assert high - low < 1e-6
    if thorough and label == "staged_hiv":
        assert low >= 1.5
        assert high <= 3.7
    again = verified(json.loads(json.dumps(proof.certificate)))
    assert (theorems_of(again), again.threshold) == (theorems_of(proof), proof.threshold)


@pytest.mark.parametrize("label", TABLE)
def test_the_estimate_of_analyze_is_in_the_bracket(proved, thorough, label):
    if not (thorough or label in ("siqrs", "hiv_aids", "sir_log_ou above", "differential_hiv")):
        pytest.skip("slow")
    low, high = proved(named(label), tighten=True).threshold
    found = named(label).analyze(seed=1).threshold
    allowed = 4 * found.stderr + 1e-9
    assert low - allowed <= found.value <= high + allowed


def test_the_order_is_just_below_that_of_the_hosts(proved):
    """Without infection S has the moments below `1 + 2*mu/sigma^2`, and no others."""
    assert 1.2 < proved(named("hiv_aids").using({"sigma1": 1.3}))["moments"].order < 1 + 0.4 / 1.69


def test_noise_of_second_order_bounds_a_moment_only_on_average(proved):
    theorem = proved(named("sir_higher_order above"))["moments"]
    assert "the time average of the moment of order 2.99 of S + I + R" in theorem.statement
