"""A feature that a page or an equation would leave out is refused, by each stage for itself."""

from dataclasses import replace

import pytest

import compartc
from compartc import ModelError
from compartc.calculus import symbolic
from compartc.report import equations


@pytest.fixture
def model(made_up_feature):
    return compartc.loads("compartment X = 1\nflow X -> @ X\nnoise X @ X  # teleportation")


def test_the_symbolic_terms_are_refused(model):
    with pytest.raises(ModelError, match="`symbolic` does not support teleportation"):
        _ = model.symbolic


@pytest.mark.parametrize(
    ("ask", "stage"),
    [
        (lambda terms: terms.generator("X"), "the generator"),
        (equations.model_sections, "printing the equations"),
        (equations.milstein_sections, "printing the Milstein step"),
    ],
)
def test_support_for_the_symbolic_terms_opens_nothing_else(model, monkeypatch, ask, stage):
    wider = replace(symbolic.SYMBOLIC, features={*symbolic.SYMBOLIC.features, "teleportation"})
    monkeypatch.setattr(symbolic, "SYMBOLIC", wider)
    with pytest.raises(ModelError, match=f"{stage} does not support teleportation"):
        ask(model.symbolic)


@pytest.mark.parametrize("name", ["report.html", "report.tex"])
def test_a_report_is_refused_before_any_file_is_written(model, tmp_path, name):
    with pytest.raises(ModelError, match="the report does not support teleportation"):
        model.report(tmp_path / name, t_end=1)
    assert not list(tmp_path.iterdir())


def test_a_notebook_is_left_to_show_the_plain_repr(model):
    assert model._repr_html_() is None
    assert model._repr_latex_() is None
