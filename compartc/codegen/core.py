"""The part of a generated module that every use needs: names, values, and NumPy functions."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import Any

import sympy as sp

from compartc.calculus.derivatives import partial
from compartc.calculus.faces import collected, faces
from compartc.calculus.origins import origins
from compartc.calculus.terms import Terms, breaks
from compartc.codegen.graph import Graph, Node
from compartc.codegen.lowering import Lowering
from compartc.codegen.printing import Code, Namer, Printer, literal, numpy_function
from compartc.system.algebra import extremum, free, in_order
from compartc.system.system import TIME, Constant, Expr, Symbol, System

_WIDEST_COUPLING = 12


def generate(terms: Terms) -> str:
    """The source of the core."""
    system, definitions = terms.system, _Definitions()
    values = {
        name.name: definitions.constant(constant) for name, constant in terms.constants.items()
    }
    varying = _varying_outputs(system)
    for name, value in system.outputs.items():
        if name not in varying:
            values[f"output {name}"] = definitions.value(value)
    links = {"switch": system.switches, "correlation": system.correlations}
    for kind, found in links.items():
        values |= {f"{kind} {n}": definitions.value(link.value) for n, link in enumerate(found)}
    for n, event in enumerate(system.events):
        times = {"time": event.time, "period": event.period, "last": event.last}
        values |= {f"{k} {n}": definitions.value(e) for k, e in times.items() if e is not None}
    scenarios = {
        name: {x.name: definitions.value(value) for x, value in settings.items()}
        for name, settings in system.scenarios.items()
    }
    functions = _functions(terms, varying)
    data = {"MODEL": _description(terms, varying), "VALUES": values, "SCENARIOS": scenarios}
    tables = [f"{name} = {literal(value)}" for name, value in data.items()]
    return "\n\n\n".join([*definitions.functions, *tables, *functions])


def formulas(constants: Mapping[Symbol, Constant], values: Mapping[Symbol, Expr]) -> str:
    """The source of some values that were given apart from the model, and of what they may use."""
    definitions = _Definitions()
    derived = {x.name: definitions.constant(c) for x, c in constants.items() if c.kind != "param"}
    given = {x.name: definitions.value(value) for x, value in values.items()}
    return "\n".join(
        [*definitions.functions, f"VALUES = {literal(derived)}", f"GIVEN = {literal(given)}"]
    )


def jacobians(terms: Terms) -> str:
    """The source of the Jacobians of the Itô drift and of the noise-free model."""
    lower, place = _pointwise(terms.system), _places(terms.system)
    summary: dict[str, Any] = {}
    blocks = []
    for name, vector in {"drift": terms.drift, "noise_free": terms.noise_free}.items():
        if summary and terms.ito_channels is terms.channels:
            summary[name] = summary["drift"]
            continue
        entries = terms.jacobian(vector)
        about = f"The entries of the Jacobian of `{name}` that are not zero."
        nodes = [lower(entry) for entry in entries.values()]
        blocks.append(numpy_function(f"{name}_jacobian", "v, t, x", nodes, about))
        summary[name] = [Code(f"{name}_jacobian"), [(place[r], place[x]) for r, x in entries]]
    return "\n\n\n".join([*blocks, f"JACOBIAN = {literal(summary)}"])


class _Definitions:
    """Writes each constant as a number, or as a function of the other values `v`."""

    def __init__(self) -> None:
        self.functions: list[str] = []
        self._lower = Lowering(Graph(), {})

    def value(self, expression: Expr) -> float | Code:
        node = self._lower(expression)
        return node.value if node.op == "number" else Code(f"lambda v: {self._text(node)}")

    def constant(self, constant: Constant) -> float | Code:
        if constant.kind in ("param", "initial"):
            return self.value(constant.arguments[0])
        by_name = constant.kind in ("endemic", "disease_free", "follows")
        arguments = [
            repr(a)
            if isinstance(a, int)
            else repr(a.name)
            if by_name
            else self._text(self._lower(a))
            for a in constant.arguments
        ]
        return Code(f"lambda v: v.{constant.kind}_of({', '.join(arguments)})")

    def _text(self, node: Node) -> str:
        printer = Printer([node], {}, Namer())
        if not printer.lines:
            return printer(node)
        name = f"formula_{len(self.functions)}"
        self.functions.append(numpy_function(name, "v", [node], "Part of a value below."))
        return f"{name}(v)[0]"


def _varying_outputs(system: System) -> list[str]:
    """The outputs that are reported with the paths. A family is reported whole."""
    families = (f.members for f in system.families.values() if f.kind == "output")
    groups = {member: members for members in families for member in members}
    moves = {name for name, e in system.outputs.items() if not system.moving.isdisjoint(free(e))}
    return [name for name in system.outputs if not moves.isdisjoint(groups.get(name, [name]))]


def _places(system: System) -> dict[Symbol, int]:
    return {x: n for n, x in enumerate(system.rows)}


def _pointwise(system: System) -> Lowering:
    graph = Graph()
    bound = {x: graph.input(f"x[{n}]", x.name) for x, n in _places(system).items()}
    for n, table in enumerate(system.inputs):
        bound[table.symbol] = graph.input(f"v.input({n}, t)", table.symbol.name)
    names = {value: name for name, value in system.lets.items() if value.args}
    return Lowering(graph, bound | {TIME: graph.input("t", "t")}, names=names)


def _functions(terms: Terms, outputs: list[str]) -> list[str]:
    system = terms.system
    lower, zero = _pointwise(system), sp.S.Zero

    def function(name: str, nodes: Iterable[Node], about: str) -> str:
        return numpy_function(name, "v, t, x", list(nodes), about)

    def rates(name: str, channels: Any, about: str) -> str:
        field = lower.field(channels)
        return function(name, (field.get(x) or lower(zero) for x in system.symbols), about)

    fields = [lower.field(channels) for channels in terms.column_channels]
    entries = (fields[j][system.symbols[i]] for i, j in _diffusion_entries(terms))
    bounds = [part for pair in faces(terms).values() for part in pair]
    bounds += [collected(value, system.moving) for _, value in _assignments(system)]
    return [
        rates("drift", terms.ito_channels, "The Itô drift."),
        "noise_free = drift"
        if terms.ito_channels is terms.channels
        else rates("noise_free", terms.channels, "The drift with all noise left out."),
        function("diffusion", entries, "The entries listed under `diffusion` in MODEL."),
        function("outputs", (lower(system.outputs[n]) for n in outputs), "The varying outputs."),
        function(
            "faces",
            map(lower, bounds),
            "Each compartment's drift and noise where it is zero, then what events assign.",
        ),
        function("noise_rates", _noise_rates(terms, lower), "Each noisy state's squared slopes."),
        function(
            "breakpoints",
            map(lower, _breakpoints(terms)),
            "A step is cut where one of these changes.",
        ),
    ]


def _noise_rates(terms: Terms, lower: Lowering) -> list[Node]:
    """Root noise is left out: it has no slope at zero, and the schemes have a rule for it."""
    squares: dict[Symbol, list[Node]] = {x: [] for x in terms.system.symbols}
    for j, column in enumerate(terms.columns):
        for x, g in () if j in terms.rooted else column.items():
            # Two states that drive each other through one motion, as in a rotation, count too.
            others = in_order(free(g) & column.keys()) if len(column) <= _WIDEST_COUPLING else [x]
            for y in (y for y in others if x in free(column[y])):
                cycle = lower(partial(y)(g)) * lower(partial(x)(column[y]))
                squares[x].append(lower.graph.apply("absolute", cycle))
    return [lower.graph.sum(each) for each in squares.values() if each]


def _assignments(system: System) -> list[tuple[Symbol, Expr]]:
    pairs = (pair for event in system.events for pair in event.assignments.items())
    return [(x, value) for x, value in pairs if x in system.compartments]


def _diffusion_entries(terms: Terms) -> list[tuple[int, int]]:
    place, count = _places(terms.system), len(terms.system.states)
    rows = ((place[x], j) for j, column in enumerate(terms.columns) for x in column)
    return sorted(entry for entry in rows if entry[0] < count)


def _rates(terms: Terms) -> list[Expr]:
    return [c.rate for channels in (terms.channels, *terms.noise_channels) for c in channels]


def _breakpoints(terms: Terms) -> list[Expr]:
    """Things in time alone that are constant between the jumps and kinks of the coefficients."""
    system, found = terms.system, []
    for part in breaks(_rates(terms)):
        moving = free(part) & system.moving
        if not moving or not moving <= system.clocks:
            continue
        if isinstance(part, sp.Max | sp.Min):
            rests = (extremum(part.func, set(part.args) - {a}) for a in part.args)
            found += [
                sp.Gt(a, rest, evaluate=False) for a, rest in zip(part.args, rests, strict=True)
            ]
        elif isinstance(part, sp.Abs | sp.sign):
            found.append(sp.Gt(part.args[0], 0, evaluate=False))
        elif isinstance(part, sp.Eq | sp.Ne):
            # A cut there keeps the middle of every step off the instant.
            found.append(sp.Gt(*part.args, evaluate=False))
        else:
            found.append(part)
    return list(dict.fromkeys(found))


def _description(terms: Terms, outputs: list[str]) -> Mapping[str, Any]:
    system, place = terms.system, _places(terms.system)
    shown = ("param", "compartment", "variable", "output", "const")
    spans = {x.name: c.span for x, c in terms.constants.items() if c.span and c.kind != "param"}
    return {
        "name": system.name,
        "title": system.title,
        "calculus": system.calculus,
        "states": [x.name for x in system.symbols],
        "compartments": [place[x] for x in system.symbols if x in system.compartments],
        "infected": [place[x] for x in system.infected],
        "counters": [(counter.symbol.name, counter.recent) for counter in system.counters],
        "parameters": [x.name for x in system.parameters],
        "consts": system.consts,
        "outputs": outputs,
        "constant_outputs": [name for name in system.outputs if name not in outputs],
        "noises": system.motions,
        "regimes": system.regimes,
        "switches": [(link.first, link.second, link.span) for link in system.switches],
        "correlations": [(link.first, link.second, link.span) for link in system.correlations],
        "events": [event.span for event in system.events],
        "assigned": [place[x] for x, _ in _assignments(system)],
        "inputs": [
            (t.symbol.name, t.kind, t.file, t.time_column, t.value_column, t.span)
            for t in system.inputs
        ],
        "defaults": system.defaults,
        "families": {
            f.name: (f.kind, [(axis.name, axis.keys) for axis in f.axes], f.description, f.span)
            for f in system.families.values()
            if f.kind in shown
        },
        "diffusion": _diffusion_entries(terms),
        "origins": [(place[target], place[source]) for target, source in origins(system)],
        "timed": any(not system.clocks.isdisjoint(free(rate)) for rate in _rates(terms)),
        "roots": bool(terms.rooted),
        "state_noise": any(
            x in place for column in terms.columns for g in column.values() for x in free(g)
        ),
        "kinked": terms.kinked,
        "spans": spans,
        "warnings": [
            (d.code, d.message, d.span, d.remedy) for d in (*system.warnings, *terms.warnings)
        ],
    }
