"""Every exact threshold of a random model must agree with a simulation of the full model.

`make random-models` runs many more of the same.
"""

import pytest

from tests.analysis.random.compare import compare
from tests.analysis.random.models import Sketch
from tests.analysis.random.reference import growth


@pytest.mark.parametrize(("stratonovich", "truth"), [(False, 0.32), (True, 0.5)])
def test_the_reference_finds_a_closed_form(stratonovich, truth):
    """The mean of z^2 is 1/2, and by Itô's formula the noise on I takes off 0.6^2/2."""
    sketch = Sketch(
        None, stratonovich=stratonovich, parameters={"b": [2]}, compartments={"I": 1},
        variables={"z": 0}, infected=["I"], drifts={"z": "-z", "I": "(b*z^2 - 0.5)*I"},
        noises=[("A", "", "z", "1"), ("B", "", "I", "0.6*I")],
    )  # fmt: skip
    found = growth(sketch, seed=1, paths=64)
    assert found.stderr < 0.012
    assert abs(found.value - truth) < 4 * found.stderr


def test_exact_thresholds_agree_with_the_reference(thorough):
    outcomes = {seed: compare(seed, exact_only=True) for seed in range(0 if thorough else 20, 32)}
    assert {seed: said for seed, (kind, said) in outcomes.items() if kind == "wrong"} == {}
    assert "exact" in {kind for kind, _ in outcomes.values()}
