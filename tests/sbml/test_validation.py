"""Faults that cannot affect the mathematics are let pass, and hide no others."""

import pytest

import compartc

L3 = "http://www.sbml.org/sbml/level3/version1"
LAYOUT, RENDER = f"{L3}/layout/version1", f"{L3}/render/version1"
OLD_LAYOUT = "http://projects.eml.org/bcb/sbml/level2"

FORGIVEN = {
    "unit of a parameter": lambda m: m.model.getParameter("k").setUnits("per_day"),
    "unit of a species": lambda m: m.model.getSpecies("A").setSubstanceUnits("people"),
    "unit of a compartment": lambda m: m.compartment.setUnits("ward"),
    "unit of a number": lambda m: m.parameters(p=1).initially("p", "2 ward"),
    "unlisted modifier": lambda m: m.reaction("s", {}, {"B": 1}, "0*A"),
    "repeated metaid": lambda m: [x.setMetaId("same") for x in m.model.getListOfSpecies()],
}
# One or more for each of libsbml's validators.
SERIOUS = {
    "repeated id": lambda m: m.parameters(A=1),
    "unknown species": lambda m: m.reaction("u", {"A": 1}, {"Z": 1}, "A"),
    "constant reactant": lambda m: m.model.getSpecies("A").setConstant(True),
    "rule on a reactant": lambda m: m.rate("A", "1"),
    "too few arguments": lambda m: m.rate("k", "1").model.getRule(0).getMath().setType(ord("/")),
    "overdetermined": lambda m: m.always("k", "1").made(m.model.createAlgebraicRule, Math="k"),
}


@pytest.fixture(params=[(2, 4), (3, 1)], ids=["L2", "L3"])
def decay(sbml, request):
    model = sbml(level=request.param).species("A", InitialAmount=4).species("B", InitialAmount=0)
    return model.parameters(k=0.5).reaction("r", {"A": 1}, {"B": 1}, "k*A")


@pytest.mark.parametrize("forgiven", FORGIVEN)
def test_a_forgiven_fault_is_let_pass(decay, forgiven):
    FORGIVEN[forgiven](decay)
    assert decay.load().drift(0, [4, 0]).tolist() == [-2, 2]


@pytest.mark.parametrize("serious", SERIOUS)
def test_forgiven_faults_switch_no_validator_off(decay, serious):
    def refusals():
        with pytest.raises(compartc.ModelError, match="not valid SBML") as caught:
            decay.load()
        return [(each.code, each.message) for each in caught.value.diagnostics]

    SERIOUS[serious](decay)
    alone = refusals()
    for change in FORGIVEN.values():
        change(decay)
        assert refusals() == alone


DRAWINGS = {
    "declared alone": (f'xmlns:layout="{LAYOUT}" layout:required="false"', ""),
    "both levels": (
        f'xmlns:a="{LAYOUT}" a:required="false" xmlns:b="{OLD_LAYOUT}" b:required="false"',
        '<a:listOfLayouts><a:layout a:id="A" a:name="β > 0"/></a:listOfLayouts>',
    ),
    "unknown element": (
        f"xmlns:layout='{LAYOUT}' xmlns:r='{RENDER}'",
        "<layout:listOfLayouts>\n<r:listOfGlobalRenderInformation><r:palette/>\n"
        "</r:listOfGlobalRenderInformation><!-- </layout:listOfLayouts> --></layout:listOfLayouts>",
    ),
    "own namespace": ("", f'<sketch xmlns="{LAYOUT}"><notes>x</notes></sketch >'),
    "empty element": (f'xmlns:r="{RENDER}"', '<r:style r:rule="a/>b"/>'),
    "undeclared prefix": ('render:required="false"', "<layout:listOfLayouts/>"),
    "no namespace": ("", "<listOfLayouts><layout/></listOfLayouts>"),
}


@pytest.mark.parametrize("drawing", DRAWINGS)
def test_drawings_are_not_read_and_keep_their_lines(decay, drawing):
    attributes, elements = DRAWINGS[drawing]

    def drawn():
        text = decay.text.replace("<sbml ", f"<sbml {attributes} ")
        return text.replace("<listOfReactions>", f"{elements}<listOfReactions>")

    assert compartc.loads(drawn()).text == decay.load().text
    SERIOUS["unknown species"](decay)
    with pytest.raises(compartc.ModelError, match="not valid SBML") as caught:
        compartc.loads(drawn())
    assert 'species="Z"' in drawn().splitlines()[caught.value.line - 1]


def test_an_unknown_element_outside_a_drawing_is_refused(decay):
    text = decay.text.replace("<listOfReactions>", "<listOfLayouts/><flows/><listOfReactions>")
    with pytest.raises(compartc.ModelError, match="flows"):
        compartc.loads(text)
