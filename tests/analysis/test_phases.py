"""The results before, between and after one-off events."""

import json
import math

import pytest
from pytest import approx

import compartc

pytestmark = pytest.mark.filterwarnings("ignore::compartc.CompartcWarning")

SIR = """
param w = 0, when = 100
compartment S = 99900, I = 100, R = 0
infected I
param beta = 0.3
flow S -> I @ beta*S*I/1e5
flow I -> R @ 0.1*I
flow R -> S @ w*R
"""
PULSE = "event at when: S = 0.2*S, R = R + 0.8*S\n"
TURNED = "Outbreak before the event at t = 100, extinction after it"


def headline(analysis):
    return repr(analysis).splitlines()[2]


def test_a_pulse_that_comes_after_the_outbreak(analysed):
    analysis = analysed(SIR + PULSE)
    before = analysis.before_events
    assert (before.start, before.end, before.r0, before.threshold.value) == approx((0, 100, 3, 0.2))
    assert (analysis.r0, analysis.threshold.value) == approx((0.6, -0.04))
    assert headline(analysis) == TURNED
    assert TURNED in analysis._repr_html_()


def test_the_commands_give_both(cli, tmp_path):
    (file := tmp_path / "m.compart").write_text(SIR + PULSE + "defaults t_end = 120\n")
    data = json.loads(cli("analyze", file, "--json").stdout)
    assert (data["before_events"]["r0"], data["r0"]) == approx((3, 0.6))
    assert data["before_events"]["threshold"]["verdict"] == "outbreak"
    assert cli("report", file, "-o", tmp_path / "m.html").exit_code == 0
    assert TURNED in (tmp_path / "m.html").read_text("utf-8")


def test_a_stochastic_threshold(analysed):
    analysis = analysed(SIR + PULSE + "noise beta @ 0.2")
    assert analysis.before_events.threshold.value == approx(0.2 - 0.2**2 / 2)
    assert analysis.threshold.value == approx(-0.04 - 0.04**2 / 2)
    assert headline(analysis) == TURNED


def test_an_event_that_is_forgotten(analysed):
    analysis = analysed(SIR + PULSE, w=0.01)
    assert (analysis.before_events.r0, analysis.r0) == approx((3, 3))
    assert headline(analysis).startswith("Persistence, before and after the event:")


def test_an_outbreak_between_two_events(analysed):
    analysis = analysed(SIR + PULSE + "event at 10: S = 5*S", beta=0.05)
    (between,) = analysis.between_events
    assert (analysis.before_events.r0, between.r0, analysis.r0) == approx((0.5, 2.5, 0.5))
    assert headline(analysis) == (
        "Extinction before the event at t = 10, outbreak after it, "
        "extinction after the event at t = 100"
    )


def test_many_events_give_the_two_ends(analysed):
    analysis = analysed(SIR + "event at 10*k: S = 0.9*S for k in 1..20")
    assert (analysis.before_events.r0, analysis.r0) == approx((3, 3 * 0.9**20))
    assert headline(analysis) == "Outbreak before the first event, extinction after the last"


def test_nothing_comes_before_an_event_at_the_start(analysed):
    for analysis in (analysed(SIR + PULSE, when=0), analysed(SIR, beta=0.05)):
        assert (analysis.before_events, analysis.between_events) == (None, [])
        assert headline(analysis) == "Extinction: a rare infection dies out"


def test_events_are_timed_from_the_models_own_start():
    """K takes what is left of S after two days. The event before the start never fires."""
    analysis = compartc.loads("""
        compartment S = 1, V = 0, K = 0, I = 0
        infected I
        flow S -> V @ 0.5*S
        flow K -> I @ 2*K*I
        flow I -> @ I
        event at 5: S = 0
        event at 12: K = S
        defaults t_start = 10, t_end = 20
    """).analyze()
    assert analysis.r0 == pytest.approx(2 * math.exp(-1), rel=1e-7)
    assert (analysis.before_events.start, analysis.before_events.end) == (10, 12)
    assert analysis.between_events == []


def test_a_rate_that_only_an_event_switches_on(analysed):
    analysis = analysed(SIR + "variable back = 0\nflow R -> S @ back*R\nevent at 30: back = 0.05")
    assert headline(analysis) == "Outbreak before the event at t = 30, persistence after it"


def test_an_outbreak_that_comes_before_both_a_pulse_and_a_slow_vaccination(analysed):
    analysis = analysed(SIR + PULSE + "flow S -> R @ 1e-4*S")
    assert "though it grows at first" in headline(analysis)
    assert analysis.notes[0].startswith("At the start a rare infection grows")
    assert not analysed(SIR + PULSE).early_growth
