"""Modules as releases wrote them. Never build these again: add a file for a new format."""

import runpy
from pathlib import Path

import numpy as np
import pytest

import compartc
from compartc.loading import BUILD_FORMAT

HERE = Path(__file__).parent


@pytest.mark.parametrize("number", range(1, BUILD_FORMAT + 1))
def test_a_module_of_each_format_opens_whole(number):
    model = runpy.run_path(str(HERE / f"module_{number}.txt"))["model"]
    assert (model.states, model.regimes) == (("X[1]", "X[2]"), ("fast",))
    assert model.parameters == {"rate": 1 / 3, "sigma": 0.5}
    # The input is 2 and then 4, and the event doubles X[1].
    final = model.simulate(times=[2], scheme="ode").X.values.ravel()
    assert final == pytest.approx(np.exp(-(2 + 4) / 3) * np.array([2, 1]), rel=1e-7)


def test_a_module_with_nan_for_a_regime_that_is_not_held():
    text = (HERE / "module_1_nan.txt").read_text("utf-8")
    assert "'rate': [nan, 2.0]" in text
    model = runpy.run_path(str(HERE / "module_1_nan.txt"))["model"]
    assert (model.regimes, model.parameters) == (("fast",), {"rate": 2})
    assert model.simulate(times=[1]).X.item() == pytest.approx(np.exp(-2), rel=1e-7)


def test_a_module_of_a_later_format_is_refused(tmp_path):
    later = (HERE / "module_1.txt").read_text("utf-8").replace("'format': 1", "'format': 999")
    (tmp_path / "later.py").write_text(later, "utf-8")
    with pytest.raises(compartc.ModelError, match="upgrade compartc"):
        runpy.run_path(str(tmp_path / "later.py"))
