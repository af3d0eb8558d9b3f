"""What each id of an SBML model stands for: its name, its value, and whether it changes."""

from __future__ import annotations

import math
from collections import Counter, defaultdict
from collections.abc import Iterable
from dataclasses import replace
from enum import Enum, auto
from functools import partial

import libsbml

from compartc.errors import fault
from compartc.sbml import formula
from compartc.sbml.document import Document, Element, math_of
from compartc.sbml.formula import ONE, ZERO, Formula
from compartc.sbml.mathml import Reader
from compartc.sbml.names import RESERVED, Namespace

# What the converter supplies for the numbers that the language has no word for.
NOT_FINITE = ("infinity", "undefined")
# Causes that are not states, spelled so that no id can be taken for one.
_TIME, _NOT_FINITE = "<time>", "<not finite>"


class When(Enum):
    """Where a formula stands, which decides how it names the things that change."""

    RUNNING = auto()
    # In an initial value, a state stands for its own initial value.
    INITIAL_VALUE = auto()
    # A parameter cannot name a state, so the state's initial value becomes a parameter too.
    PARAMETER = auto()


class Quantities:
    """The compartments, species, parameters, stoichiometries and reactions of a model, by id.

    The name of a species stands for its amount. The value of its id, which is what SBML's
    mathematics reads and sets, may be a concentration.
    """

    def __init__(self, document: Document) -> None:
        self.document, model = document, document.model
        self.species = _by_id(model.getListOfSpecies())
        self.compartments = _by_id(model.getListOfCompartments())
        self.reactions = _by_id(model.getListOfReactions())
        self.references = _by_id(
            part for reaction in self.reactions.values() for part, _ in participants(reaction)
        )
        self.elements = self.compartments | _by_id(model.getListOfParameters())
        self.elements |= self.references | self.species | self.reactions
        rules = _with_math(model.getListOfRules())
        self.rules = {rule.getVariable(): rule for rule in rules if rule.isAssignment()}
        self.rules |= {key: reaction.getKineticLaw() for key, reaction in self.reactions.items()}
        self.rates = {rule.getVariable(): rule for rule in rules if rule.isRate()}
        self._starts = {x.getSymbol(): x for x in _with_math(model.getListOfInitialAssignments())}
        self._jumping = {
            x.getVariable() for event in model.getListOfEvents() for x in assignments(event)
        }
        self._functions = _by_id(model.getListOfFunctionDefinitions())
        self.namespace = Namespace({*RESERVED, *self.elements})
        self.names = {x: self.namespace.fresh(x) if x in RESERVED else x for x in self.elements}
        self._ids = {name: key for key, name in self.names.items()}
        self.locals = self._local_names()
        # These three fill up as formulas ask for things.
        self.supplied: dict[str, str] = {}
        self.initials: dict[str, tuple[str, Formula]] = {}
        self.mentioned: set[str] = set()
        self._causes: dict[str, frozenset[str]] = {}

    def read(self, element: Element, when: When = When.RUNNING) -> Formula:
        """The mathematics of an element."""
        reader = self._reader(when)
        if isinstance(element, libsbml.KineticLaw):
            names = self.locals[element.getParentSBMLObject().getId()]
            local = {key: Formula(name) for key, name in names.items()}
            # No parameter can hold INF or NaN, so these are written where they are used.
            local |= {x.getId(): self.given(x) for x in local_parameters(element) if not_finite(x)}
            reader = replace(reader, local=local)
        with self.document.placing(element):
            return reader(element.getMath())

    def value(self, key: str, when: When = When.RUNNING) -> Formula:
        """What an id means in mathematics."""
        if key not in self.elements:
            raise fault("E501", f"`{key}` is not declared", remedy="add it as a parameter")
        self.mentioned.add(key)
        if key in self.compartments:
            return formula.size(self.names[key])
        nameable = when is When.RUNNING or (when is When.INITIAL_VALUE and self.is_state(key))
        if nameable or not self.changes(key):
            return Formula(self.names[key]) / self.scale(key)
        if key not in self.initials:
            start = self.start(key, When.PARAMETER)
            self.initials[key] = self.namespace.fresh(f"{key}_initial"), start
        return Formula(self.initials[key][0])

    def start(self, key: str, when: When) -> Formula:
        """The value of an id at time 0."""
        if definition := self.rules.get(key) or self._starts.get(key):
            return self.read(definition, when).number
        element = self.elements[key]
        if key in self.compartments:
            return self.constant(element.getSize()) if element.isSetSize() else ONE
        if key in self.references:
            return self._stoichiometry(element)
        if key not in self.species:
            return self.given(element)
        if element.isSetInitialConcentration():
            amount = self.constant(element.getInitialConcentration()) * self.size_of(key)
        else:
            is_given = element.isSetInitialAmount()
            amount = self.constant(element.getInitialAmount()) if is_given else ZERO
        return amount / self.scale(key)

    def given(self, parameter: Element) -> Formula:
        """The number that a global or local parameter is given."""
        self._require(parameter.isSetValue(), parameter, "value")
        return self.constant(parameter.getValue())

    def constant(self, number: float) -> Formula:
        """A number, finite or not."""
        return self._reader(When.RUNNING).constant(number)

    def has_value(self, key: str) -> bool:
        """Whether the file gives a compartment, species or parameter a value, in any way."""
        element = self.elements[key]
        if key in self.rules or key in self._starts:
            return True
        if key in self.species:
            return bool(element.isSetInitialAmount() or element.isSetInitialConcentration())
        return bool(element.isSetSize() if key in self.compartments else element.isSetValue())

    def size_of(self, key: str) -> Formula:
        """The size of a species' compartment. A compartment that is a point has none."""
        home = self.species[key].getCompartment()
        return ONE if self.is_point(home) else formula.size(self.names[home])

    def is_point(self, key: str) -> bool:
        """Whether a compartment has neither dimensions nor a size."""
        return self.compartments[key].getSpatialDimensionsAsDouble() == 0 and not self.has_value(
            key
        )

    def scale(self, key: str) -> Formula:
        """What the value of an id is multiplied by to give the value of its name."""
        is_density = key in self.species and not self.species[key].getHasOnlySubstanceUnits()
        return self.size_of(key) if is_density else ONE

    def is_state(self, key: str) -> bool:
        """Whether an id is a state. A species is one unless a rule keeps changing it."""
        if key in self.rules:
            return key in self.species and not self.causes(self.read(self.rules[key]))
        return key in self.species or key in self.rates or key in self._jumping

    def changes(self, key: str) -> bool:
        """Whether an id is a state, or follows states or time."""
        return self.varies(Formula(self.names[key]))

    def is_parameter(self, key: str) -> bool:
        """Whether an id holds still, at a value that is sure to be finite."""
        return not self._causes_of(key)

    def causes(self, value: Formula) -> frozenset[str]:
        """The ids of the states behind a formula, with marks for time and for infinities."""
        names = value.names
        found = {_TIME} if "t" in names else set()
        found |= {_NOT_FINITE for word in NOT_FINITE if self.supplied.get(word) in names}
        ids = (self._ids[name] for name in sorted(names) if name in self._ids)
        return frozenset(found).union(*map(self._causes_of, ids))

    def varies(self, value: Formula) -> bool:
        """Whether a formula follows states or time."""
        return bool(self.causes(value) - {_NOT_FINITE})

    def states_behind(self, value: Formula) -> list[str]:
        """The ids of the states that a formula reads, directly or through rules."""
        return sorted(self.causes(value) - {_TIME, _NOT_FINITE})

    def coefficients(self, key: str) -> list[tuple[str, Formula, int]]:
        """The species that a reaction moves, each with its coefficient and its side, -1 or 1."""
        moved = []
        for part, side in participants(self.reactions[key]):
            species = self.species[part.getSpecies()]
            if species.getBoundaryCondition() or species.getConstant():
                continue
            amount = self.value(part.getId()) if part.isSetId() else self._stoichiometry(part)
            factor = species.getConversionFactor() or self.document.model.getConversionFactor()
            moved.append((species.getId(), amount * self.value(factor) if factor else amount, side))
        return moved

    def supply(self, word: str) -> str:
        """The name of something that the converter adds to the model."""
        if word == "pi":
            return "π" if word in self.namespace.taken else word
        if word not in self.supplied:
            self.supplied[word] = self.namespace.fresh(word)
        return self.supplied[word]

    def _reader(self, when: When) -> Reader:
        time = Formula("t") if when is When.RUNNING else ZERO
        value, rate = partial(self.value, when=when), partial(self._rate, when=when)
        return Reader(value, rate, self.supply, time, self._functions)

    def _rate(self, key: str, when: When) -> Formula:
        if key in self.rates:
            return self.read(self.rates[key], when)
        if key in self.rules and self.changes(key):
            message = f"`rateOf({key})` is not supported, since a rule assigns `{key}`"
            raise fault("E502", message, remedy="write the derivative out")
        terms = [
            formula.numeral(side) * amount * self.read(self.rules[reaction], when)
            for reaction in self.reactions
            for species, amount, side in self.coefficients(reaction)
            if species == key
        ]
        return formula.total(terms) / self.scale(key) if terms else ZERO

    def _causes_of(self, key: str) -> frozenset[str]:
        if key not in self._causes:
            if self.is_state(key):
                self._causes[key] = frozenset([key])
            elif key in self.rules:
                self._causes[key] = self.causes(self.start(key, When.RUNNING))
            else:
                # A size may be set from a concentration, whose formula names that size again.
                self._causes[key] = frozenset()
                self._causes[key] = self.causes(self.start(key, When.PARAMETER))
        return self._causes[key]

    def _stoichiometry(self, part: Element) -> Formula:
        if math_of(part.getStoichiometryMath()) is not None:
            return self.read(part.getStoichiometryMath()).number
        self._require(part.getLevel() < 3 or part.isSetStoichiometry(), part, "stoichiometry")
        return self.constant(part.getStoichiometry()) / formula.numeral(part.getDenominator())

    def _require(self, is_given: bool, element: Element, what: str) -> None:
        if not is_given:
            message = f"`{element.getId() or element.getSpecies()}` has no {what}"
            with self.document.placing(element):
                raise fault("E501", message, remedy="give it one, or an initial assignment")

    def _local_names(self) -> dict[str, dict[str, str]]:
        """A local parameter keeps its id, unless another has it too: then its reaction's leads."""
        pairs = [
            (reaction, parameter.getId())
            for reaction in self.reactions
            for parameter in local_parameters(self.rules[reaction])
        ]
        counts = Counter([*self.elements, *(key for _, key in pairs)])
        names: dict[str, dict[str, str]] = defaultdict(dict)
        for reaction, key in sorted(pairs, key=lambda pair: counts[pair[1]] > 1):
            names[reaction][key] = self.namespace.fresh(
                f"{reaction}_{key}" if counts[key] > 1 else key
            )
        return names


def participants(reaction: Element) -> list[tuple[Element, int]]:
    """The reactants of a reaction, each with -1, and its products, each with 1."""
    sides = {-1: reaction.getListOfReactants(), 1: reaction.getListOfProducts()}
    return [(part, side) for side, parts in sides.items() for part in parts]


def local_parameters(law: Element) -> list[Element]:
    """The parameters of a kinetic law, at either level."""
    return [law.getParameter(n) for n in range(law.getNumParameters())]


def not_finite(parameter: Element) -> bool:
    """Whether a parameter is given INF or NaN."""
    return bool(parameter.isSetValue()) and not math.isfinite(parameter.getValue())


def assignments(event: Element) -> list[Element]:
    """The assignments that an event can make."""
    can_fire = math_of(event.getTrigger()) is not None
    return _with_math(event.getListOfEventAssignments()) if can_fire else []


def _with_math(elements: Iterable[Element]) -> list[Element]:
    return [element for element in elements if math_of(element) is not None]


def _by_id(elements: Iterable[Element]) -> dict[str, Element]:
    return {element.getId(): element for element in elements if element.isSetId()}
