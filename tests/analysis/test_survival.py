"""A ratio of hosts is read as its limit only where the hosts are shown to last."""

import numpy as np
import pytest

import compartc

SIR = """
compartment S = 3, I = 0.01, R = 1
infected I
flow S -> I @ 0.3*S*I/(S + I + R)
flow I -> R @ 0.1*I
flow R -> @ 0.01*R
"""
STAGES = "compartment J = 1\ndrift S = J - S - S^2\ndrift J = 2*S - J\n"


@pytest.mark.parametrize(
    "hosts",
    [
        "noise S @ S",  # log S falls at the rate 1/2, far faster than log R.
        "drift S = S*(S - 1)*(3 - S)\nnoise S @ S",
    ],
    ids=["martingale", "allee"],
)
def test_no_number_where_noise_kills_the_hosts(analysed, hosts):
    analysis = analysed(SIR + hosts)
    assert analysis.threshold is None
    assert "nothing is left of `S`, `R`" in " ".join(analysis.notes)


@pytest.mark.parametrize(
    "hosts",
    [
        "drift S = 1 - S\nnoise S @ 3*S",
        "drift S = 0.01*S\nnoise S @ 0.01*S",
        "variable x = 0\ndrift x = -x\nnoise x @ 1\ndrift S = S*(1 + x - S)",
        STAGES + "noise S @ 0.2*S\nnoise J @ 0.2*J",
        """regimes a, b
        switch a -> b @ 1
        switch b -> a @ 1
        param r = {a: 1, b: -0.5}
        drift S = S*(r - S)""",
    ],
    ids=["fed", "growing", "driven", "stages", "regimes"],
)
def test_hosts_that_last_leave_the_threshold_exact(analysed, hosts):
    found = analysed(SIR + hosts).threshold
    assert (found.value, found.stderr) == (pytest.approx(0.2), 0)


def test_a_sweep_has_no_number_where_the_hosts_die():
    model = compartc.loads(SIR + "param r = 1\ndrift S = r*S*(1 - S)\nnoise S @ S")
    with pytest.warns(UserWarning, match="no value at 1 of 2 points"):
        found = model.sweep({"r": [0, 1]})["threshold"].values
    np.testing.assert_allclose(found, [np.nan, 0.2])
