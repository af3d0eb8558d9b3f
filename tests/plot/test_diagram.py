import itertools

import pytest
from matplotlib.backends.backend_agg import FigureCanvasAgg

import compartc
from compartc import plot
from compartc.plot.network import network


def arrows(model):
    """Each arrow's best label, without its spacing."""
    graph = network(model.symbolic.system, model.symbolic.shown)
    labels = {ends: "".join(each[:1]) for ends, each in graph.arrows.items()}
    return {ends: label.replace("\\,", "").replace(" ", "") for ends, label in labels.items()}


def test_rates_read_as_in_a_paper(bundled):
    assert arrows(bundled("sir")) == {("S", "I"): r"\frac{\betaSI}{N}", ("I", "R"): r"\gammaI"}


def test_a_flow_with_several_sides_gives_each_its_share():
    model = compartc.loads(
        "param k = 0.2, e = 2\ncompartment T = 1, V = 1, L = 0, I = 0\n"
        "flow T + e*V -> k*L + (1 - k)*I @ T\nflow L + I -> 2*I @ L"
    )
    assert arrows(model) == {
        ("T", "L"): "kT", ("T", "I"): r"\left(1-k\right)T", ("V", None): "eT", ("L", "I"): "L",
    }  # fmt: skip


def test_transfers_are_found_in_drift_statements():
    model = compartc.loads(
        "param b = 1, g = 1, m = 1\ncompartment S = 1, I = 1, R = 0\n"
        "drift S = m - b*S*I\ndrift I = b*S*I - (g + m)*I\ndrift R = g*I"
    )
    assert arrows(model) == {
        (None, "S"): "m",
        ("S", "I"): "bSI",
        ("I", "R"): "gI",
        ("I", None): "mI",
    }


def test_a_large_model_has_a_box_for_each_family():
    model = compartc.loads(
        "index age = 1..8\ncompartment S[age] = 1, I[age] = 1\n"
        "flow infection: S[a] -> I[a] @ S[a]*sum(I[b] for b in age) for a in age\n"
        "flow S[a] -> S[a + 1] @ S[a] for a in 1..7"
    )
    assert arrows(model) == {("S", "I"): r"\mathrm{infection}", ("S", "S"): "S"}
    assert len(plot.diagram(model).axes[0].texts) == 4


@pytest.mark.parametrize("name", ["siqrs", "in_host_hiv", "staged_hiv", "differential_hiv"])
def test_labels_lie_apart_and_inside_the_figure(bundled, name):
    figure = plot.diagram(bundled(name))
    FigureCanvasAgg(figure).draw()
    boxes = [text.get_window_extent() for text in figure.axes[0].texts]
    assert len(boxes) > 2 * len(bundled(name).states)
    assert not any(a.overlaps(b) for a, b in itertools.combinations(boxes, 2))
    assert all(figure.bbox.contains(*box.min) and figure.bbox.contains(*box.max) for box in boxes)


def test_an_unknown_feature_is_refused(made_up_feature):
    model = compartc.loads("compartment X = 1\nflow X -> @ X  # teleportation")
    with pytest.raises(compartc.ModelError, match="flow diagram does not support teleportation"):
        plot.diagram(model)
