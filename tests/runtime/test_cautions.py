"""Warnings of runs that leave their tables, start at an event, or have a flow run backwards."""

import re
import warnings

import numpy as np
import pytest

import compartc

RUNS = {
    "simulate": lambda model, **span: model.simulate(**span),
    "summarize": lambda model, **span: model.summarize(**span),
    "stationary": lambda model, **span: model.stationary(save_every=0.5, **span),
    "sweep": lambda model, **span: model.sweep({"k": [0.1, 0.2, 0.3]}, of="summary", **span),
    "convergence": lambda model, **span: model.convergence(scheme="euler", paths=2, **span),
}


def told(code, run, *arguments, **options):
    with warnings.catch_warnings(record=True) as seen:
        warnings.simplefilter("always")
        run(*arguments, **options)
    return [str(each.message) for each in seen if f"[{code}]" in str(each.message)]


@pytest.fixture
def driven(tmp_path):
    def load(kind):
        (tmp_path / "c.csv").write_text("day,c\n10,1\n20,1\n30,-1\n")
        text = f'input c = {kind}("c.csv", "day", "c")\nparam k = 0.1\ncompartment S = 1000\n'
        return compartc.loads(f"{text}flow S -> @ k*c*S\nevent at 20: S = S/2", folder=tmp_path)

    return load


@pytest.mark.parametrize("kind", RUNS)
def test_every_kind_of_run_warns_once(driven, kind):
    with warnings.catch_warnings(record=True) as seen:
        warnings.simplefilter("always")
        RUNS[kind](driven("linear"), t_start=20, t_end=40)
    found = re.findall(r"warning\[(W\d+)\]", "\n".join(str(each.message) for each in seen))
    assert sorted(found) == ["W106", "W107", "W108"]


@pytest.mark.parametrize(
    ("kind", "start", "end", "how"),
    [
        ("linear", 0, 10, "wholly"),
        ("linear", 31, 35, "wholly"),
        ("linear", 0, 30, "partly"),
        ("linear", 10, 40, "partly"),
        ("steps", 10, 50, "partly"),
        ("linear", 10, 30.5, None),
        ("steps", 10, 40, None),
    ],
)
def test_a_run_outside_its_table(driven, kind, start, end, how):
    found = told("W107", driven(kind).simulate, end, t_start=start)
    assert len(found) == bool(how)
    assert all(f"{how} outside the table `c.csv`, which goes from t = 10 to 30" in x for x in found)


def test_the_remedy_for_a_restart_at_an_event_works():
    model = compartc.loads("compartment S = 1000\nevent at 0 every 10: S = S/2")
    assert not told("W108", model.simulate, 20)
    restarted = model.using({"S": model.simulate(20).S[0, -1]})
    (warning,) = told("W108", restarted.simulate, 35, t_start=20)
    later = float(re.search(r"t_start = ([\d.]+)", warning)[1])
    assert not told("W108", restarted.simulate, 35, t_start=later)
    assert restarted.simulate(35, t_start=later).S[0, -1] == 1000 / 2**4


def flowing(flow):
    declared = "param k = 0.1\ncompartment S = 10, I = 90, R = 0\nflow I -> R @ k*I/10\n"
    return compartc.loads(f"{declared}flow {flow}")


@pytest.mark.parametrize(
    "flow",
    [
        "S -> I @ (1 - 12*k)*S*I/100",
        "S -> I @ -k*I/100",
        "S -> I @ k*(1 + 1.2*cos(2*pi*t))*S",
        "S -> I @ k*(1 - R/3)*S",
        "S -> I @ k*(1 - I/50)*S*I/100",
        "S -> @ (1 - t/5)*k*S",
        "-> S @ -k",
        "S -> I @ k*S - k*I\nnoise demographic",
    ],
)
def test_a_flow_that_runs_backwards_is_shown(flow):
    (warning,) = told("W106", flowing(flow).simulate, times=[10], scheme="ode")
    assert "<model>:4:6" in warning


@pytest.mark.parametrize(
    "flow",
    [
        "S -> I @ k*S - k*I",
        "S -> I @ k*S*(1 - I/(2*S))",
        "I -> 2*I @ k*I*(1 - I/50)",
        "S -> @ k*(S - 50)",
        "-> S @ k*S*(R/100 - 1)",
        "R -> I @ k*(100 - S - I - R)",
        "S -> I @ k*max(1 - t/5, 0)*S",
    ],
)
def test_a_flow_that_is_meant_to_run_both_ways_is_not(flow):
    assert not told("W106", flowing(flow).simulate, 10)


def test_a_negative_parameter_is_named_wherever_it_is_set():
    model = compartc.load(compartc.bundled()["sir"])
    wrong = model.using({"gamma": -0.1})
    for found in (
        told("W106", wrong.simulate, 1, scheme="ode"),
        told("W106", wrong.analyze),
        told("W106", model.sweep, {"gamma": np.linspace(-0.1, 0.3, 4)}, of="r0"),
    ):
        assert len(found) == 1
        assert "`gamma` is -0.1" in found[0]


@pytest.mark.parametrize("scheme", ["ode", "euler"])
def test_a_short_window_between_the_saved_times_is_found(scheme):
    model = flowing("S -> I @ k*S*(-1 if 3.0001 < t < 3.0004 else 1)")
    (warning,) = told("W106", model.simulate, times=[100], scheme=scheme, dt=0.1)
    assert "at t = 3.000" in warning


def test_every_row_of_a_table_is_read(tmp_path):
    (tmp_path / "c.csv").write_text("day,c\n0,1\n50,1\n50.001,2.001\n50.002,1\n100,1\n")
    text = 'input c = linear("c.csv", "day", "c")\ncompartment S = 1\nflow S -> @ (2 - c)*S/100'
    assert told("W106", compartc.loads(text, folder=tmp_path).simulate, times=[100], scheme="ode")


def test_one_saved_value_of_one_path_is_found():
    model = compartc.loads("variable X = 1\ncompartment S = 1\nnoise X @ 1\nflow -> S @ X")
    steps = np.zeros((20, 1000, 1))
    steps[17, 501], steps[17, 502] = -2, 2
    (warning,) = told("W106", model.simulate, 10, scheme="euler", increments=steps)
    assert "its rate is -1 at t = 5.02" in warning


@pytest.mark.parametrize(
    ("rate", "options"),
    [
        ("((k - 2)^2 - 0.01)*S", {}),
        ("((k - 2)^2 - 0.01)*S", {"of": "summary", "t_end": 1}),
        ("((k - 2)^2 + 0.01 - t/10)*S", {"of": "summary", "t_end": 1}),
    ],
)
def test_an_inner_point_of_a_sweep_is_found(rate, options):
    model = flowing(f"S -> R @ {rate}")
    assert len(told("W106", model.sweep, {"k": [0, 1, 2, 3, 4, 5, 6]}, **options)) == 1
    assert not told("W106", model.sweep, {"k": [0, 1, 3, 4, 5, 6]}, **options)
