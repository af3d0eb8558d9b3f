"""Resolves values: those of parameters and states, scenarios, defaults and inputs."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import Literal

from compartc.errors import fault, suggest
from compartc.runtime.info import Default
from compartc.syntax import tree
from compartc.syntax.tokens import DEEPEST
from compartc.system import graphs
from compartc.system.algebra import free, in_order, substitution
from compartc.system.indexing import over_limit
from compartc.system.names import cycle
from compartc.system.scope import Scope
from compartc.system.system import (
    Constant,
    Expr,
    Input,
    Symbol,
    initial_symbol,
    member_name,
    symbol,
)

_DEFAULTS = ("t_end", "t_start", "dt", "times", "save_every", "paths", "seed", "scheme", "threads",
             "rtol", "atol")  # fmt: skip
_WHOLE = ("paths", "seed", "threads")
_POSITIVE = ("dt", "save_every", "paths", "threads", "rtol", "atol")


def assigned(scope: Scope, node: tree.Declaration) -> Iterator[tuple[Symbol, Expr]]:
    """The constants that a declaration or a scenario's item sets, with their values."""
    kind = scope.find(node).kind
    if kind not in ("param", "compartment", "variable"):
        remedy = "only parameters and initial values can; declare it with `param`"
        raise fault("E108", f"the {kind} `{node.name}` cannot be set here", node.span, remedy)
    for keys, bound, places in scope.slices(node.name, node.axes, node.span):
        member, value = symbol(member_name(node.name, keys)), scope.value(node.value, places, bound)
        if kind == "param":
            yield member, scope.restrict(value, "a parameter", node.value.span)
        else:
            # In an initial value, a state stands for its own initial value.
            scope.restrict(value, "an initial value", node.value.span, ("states",))
            starts = {x: initial_symbol(x) for x in free(value) & scope.states}
            yield initial_symbol(member), substitution(starts)(value)


def resolve_scenario(scope: Scope, node: tree.Scenario) -> dict[Symbol, Expr]:
    """The values that a scenario sets. A member may refine what its family was given."""
    values: dict[Symbol, Expr] = {}
    seen: dict[tuple[str, ...], tree.Declaration] = {}
    for setting in node.settings:
        first = seen.setdefault((setting.name, *map(scope.text, setting.axes)), setting)
        if first is not setting:
            raise scope.twice(f"`{setting.name}` is set", setting.span, first.span)
        values |= assigned(scope, setting)
    return values


def check_order(constants: Mapping[Symbol, Constant]) -> None:
    """Refuse constants that depend on themselves, or on too long a chain of others."""
    edges: list[tuple[Symbol, Symbol]] = []
    for name, constant in constants.items():
        needs = [x for a in constant.arguments if hasattr(a, "args") for x in in_order(free(a))]
        edges += ((name, need) for need in needs if need in constants)
    graph = graphs.successors(edges)
    order = graphs.forwards(graph, graph)
    if len(order) < len(graph):
        import networkx as nx

        loop = [edge[0] for edge in nx.find_cycle(nx.DiGraph(edges))]
        raise cycle([*loop, loop[0]], constants[loop[0]].span)
    depths: dict[Symbol, int] = {}
    for name in reversed(order):
        depths[name] = 1 + max((depths[need] for need in graph[name]), default=0)
    if max(depths.values(), default=0) > DEEPEST:
        span = constants[max(graph, key=depths.__getitem__)].span
        raise over_limit(f"{DEEPEST} for the depth of definitions", span, "flatten them")


def resolve_default(scope: Scope, node: tree.Default) -> Default:
    """The value of one default of `simulate`."""
    if node.name not in _DEFAULTS:
        message = f"`{node.name}` is not an argument of `simulate`"
        raise fault("E104", message, node.span, suggest(node.name, _DEFAULTS))
    if node.name == "scheme":
        return scope.text(node.value).strip('"“”')
    if node.name == "times" and isinstance(node.value, tree.ListValue):
        return [_plain_number(scope, item) for item in node.value.items]
    whole = node.name in _WHOLE
    value = scope.integer(node.value, {}) if whole else _plain_number(scope, node.value)
    if node.name in _POSITIVE and value <= 0:
        raise fault("E301", f"`{node.name}` must be positive", node.value.span, "raise it above 0")
    return value


def resolve_input(node: tree.Declaration) -> Input:
    """An `input`: which table, which columns, and how to fill in between its rows."""
    call = node.value
    if isinstance(call, tree.Call) and call.function in ("linear", "steps") and not node.axes:
        texts = [a.text for a in call.arguments if isinstance(a, tree.Text)]
        if len(texts) == len(call.arguments) == 3:
            kind: Literal["linear", "steps"] = "linear" if call.function == "linear" else "steps"
            return Input(symbol(node.name), kind, texts[0], texts[1], texts[2], call.span)
    remedy = f'write `input {node.name} = linear("table.csv", "day", "value")`, or `steps(...)`'
    raise fault("E107", "an input is one column of a table against another", call.span, remedy)


def _plain_number(scope: Scope, node: tree.Node) -> float:
    value = scope.number(node, {})
    if not value.is_number:
        raise fault("E108", "a default must be a plain number", node.span, "write the number")
    return float(value)
