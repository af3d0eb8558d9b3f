"""The command, the page, and the time limit on formulas."""

import json
import threading

import pytest
from pytest import approx

import compartc
from compartc.analysis.linearisation import timeout


def test_the_verdict_comes_first(cli):
    result = cli("analyze", compartc.bundled()["hiv_aids"], "--critical", "sigma=0.01..0.3")
    lines = result.stdout.splitlines()
    assert result.exit_code == 0
    assert "Itô" in lines[0]
    assert lines[2].startswith("Persistence")
    for words in ("Lambda*beta/(a*mu*(gamma1 + mu + nu))", "0.1049222", "inverse gamma", "3.49932"):
        assert words in result.stdout


def test_json_has_the_names_of_the_fields(cli):
    data = json.loads(cli("analyze", compartc.bundled()["siqrs"], "--json").stdout)
    assert (data["r0"], data["threshold"]["value"]) == (None, approx(-0.6553808))
    first = data["regimes"]["first"]
    assert (first["probability"], first["threshold"]["value"]) == approx((1 / 3, 0.63675))
    assert first["boundary"]["density"]["S"]["family"] == "inverse gamma"
    assert [e["stable"] for e in first["equilibria"]] == [False, True]
    assert first["equilibria"][0]["eigenvalues"][0] == approx({"real": 0.648, "imag": 0})


def test_json_stays_valid_with_an_infinity(cli):
    output = cli("analyze", compartc.bundled()["hiv_aids"], "--json", "--set", "sigma=0.7").stdout
    assert json.loads(output, parse_constant=pytest.fail)["threshold"]["value"] == "-inf"


@pytest.mark.parametrize("text", ["sigma", "sigma=1", "sigma=a..b", "sigma=0..inf"])
def test_a_bad_range(cli, text):
    result = cli("analyze", compartc.bundled()["sir"], "--critical", text)
    assert result.exit_code == 2
    assert "NAME=LOW..HIGH" in result.stderr


def test_html_is_escaped():
    page = compartc.loads('model m "<script>"\ncompartment X = 1\ndrift X = 1 - X').analyze()
    assert "&lt;script&gt;" in page._repr_html_()
    assert "No verdict" in repr(page)


def test_endless_symbolic_work_is_given_up_in_any_thread():
    def endless():
        while True:
            pass

    results = [timeout.in_time(endless, 0.01)]
    thread = threading.Thread(target=lambda: results.append(timeout.in_time(endless, 0.01)))
    thread.start()
    thread.join()
    assert results == [None, None]


def test_the_numbers_come_without_the_formulas(bundled, monkeypatch):
    monkeypatch.setattr("compartc.analysis.formulas.in_time", lambda work: None)
    analysis = bundled("sir").analyze()
    assert (analysis.r0, analysis.r0_formula, analysis.threshold.formula) == (approx(3), None, None)
