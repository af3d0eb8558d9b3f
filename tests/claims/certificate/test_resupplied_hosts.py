"""Logistic hosts to which the infected return. Without infection their mean is 5(1 - s^2/2)."""

import pytest

import compartc
from compartc.claims.certificate.algebra import Rejected
from compartc.claims.certificate.process import read_process
from compartc.claims.certificate.setting import check_blocks, check_moments

SIRS = """
    param s = 0.3
    compartment S = 4, I = 1, R = 1
    infected I
    flow -> S @ S*(1 - (S + I)/5)
    flow S -> I @ 0.3*S*I
    flow I -> @ 0.3*I
    flow I -> R @ 0.2*I
    flow R -> S @ 0.1*R
    flow R -> @ 0.1*R
    noise S @ s*S
    noise I @ 0.2*I
    noise R @ 0.1*R
"""


@pytest.mark.parametrize(("s", "theorem"), [(0.3, "ergodic"), (1.5, "extinction")])
def test_the_threshold(s, theorem):
    proof = compartc.loads(SIRS).using({"s": s}).prove()
    assert proof[theorem].status == "proved"
    assert proof.threshold == pytest.approx([1.5 * max(1 - s * s / 2, 0) - 0.52] * 2, abs=1e-6)


@pytest.mark.parametrize("source", ["I", "R"])
def test_an_inflow_that_outlasts_the_infection_is_refused(source):
    inflows = {"S": source, "I": "0", "R": "1"}
    drift = {x: ["+", inflow, ["*", "-1", x, x]] for x, inflow in inflows.items()}
    names = {"compartments": list(drift), "infected": ["I"]}
    process = read_process(names | {"regimes": [{"drift": drift}], "switching": [["0"]]})
    total = {"total": dict.fromkeys(drift, "1"), "order": "2", "weights": ["1"]}
    moments = check_moments(process, {"totals": [total]})
    if source == "I":
        assert check_blocks(moments, [["I"], ["S"]]) == [["I"], ["S"]]
    else:
        with pytest.raises(Rejected, match="fed from outside"):
            check_blocks(moments, [["I"], ["S"]])
