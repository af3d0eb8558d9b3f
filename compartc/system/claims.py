"""Resolves `claim` statements into the relations that `compartc.claims` decides."""

from __future__ import annotations

from collections.abc import Collection, Iterator

import sympy as sp

from compartc.errors import fault, suggest
from compartc.syntax import tree
from compartc.system.evaluator import RELATIONS
from compartc.system.indexing import Bindings, key_of
from compartc.system.model_needs import ModelNeeds
from compartc.system.needs import Needs
from compartc.system.scope import Scope
from compartc.system.system import Claim, Expr, Need, Symbol, member_name

_ALLOWED = ("states", "time", "L")
_POINTS = ("endemic", "disease_free")


def resolve_claim(
    model: ModelNeeds, node: tree.Claim, scenarios: Collection[str], number: int
) -> Iterator[Claim]:
    """The members of one claim. One with no name is called by its `number`."""
    scope = model.scope
    if node.scenario and node.scenario.name not in scenarios:
        message = f"the scenario `{node.scenario.name}` is not declared"
        raise fault("E104", message, node.scenario.span, suggest(node.scenario.name, scenarios))
    if node.point and node.point.name not in _POINTS:
        message = f"`{node.point.name}` is not an equilibrium"
        raise fault("E104", message, node.point.span, suggest(node.point.name, _POINTS))
    needs = Needs(scope)
    for bound in scope.expand(node.loops, {}):
        keys = tuple(map(key_of, bound.values()))
        if node.label and node.label.indices:
            keys = scope.free_keys(node.label, bound)
        bounded = node.form == "bounded"
        yield Claim(
            name=member_name(node.label.name if node.label else f"claim_{number}", keys),
            form=node.form,
            relations=() if bounded else tuple(_relations(scope, node.body, bound)),
            expression=scope.checked(node.body, bound, "a claim", _ALLOWED) if bounded else None,
            point=node.point.name if node.point else None,
            condition=scope.condition(node.condition, bound) if node.condition else sp.true,
            freed=tuple(_freed(scope, freed, bound) for freed in node.freed),
            scenario=node.scenario.name if node.scenario else None,
            text=scope.text(node),
            span=node.span,
            needs=tuple(dict.fromkeys(_needs(needs, node, bound))),
            condition_needs=needs(node.condition, bound) if node.condition else (),
            model_needs=model.written,
        )


def _needs(needs: Needs, node: tree.Claim, bound: Bindings) -> Iterator[Need]:
    """What each side needs. All are asserted, so none excuses another."""
    pending = [node.body, *(end for freed in node.freed for end in (freed.low, freed.high))]
    for part in pending:
        if isinstance(part, tree.Chain) and part.operators[0] in ("and", *RELATIONS):
            pending += part.operands
        else:
            yield from needs(part, bound)


def _relations(scope: Scope, node: tree.Node, bound: Bindings) -> Iterator[tuple[Expr, str, Expr]]:
    operators = set(node.operators) if isinstance(node, tree.Chain) else set()
    if isinstance(node, tree.Chain) and operators == {"and"}:
        for operand in node.operands:
            yield from _relations(scope, operand, bound)
    elif isinstance(node, tree.Chain) and operators <= {"<", "<=", ">", ">=", "=="}:
        sides = [scope.checked(operand, bound, "a claim", _ALLOWED) for operand in node.operands]
        yield from zip(sides, node.operators, sides[1:], strict=False)
    else:
        remedy = "compare two sides with `<=`, `<`, `>=`, `>` or `==`, or add `bounded above`"
        raise fault("E108", "this claim asserts nothing that can be checked", node.span, remedy)


def _freed(scope: Scope, node: tree.Freed, bound: Bindings) -> tuple[Symbol, Expr, Expr]:
    if scope.find(node.parameter).kind != "param":
        message = f"`{node.parameter.name}` is not a parameter"
        raise fault("E108", message, node.parameter.span, "narrow states with `where`")
    low, high = (scope.checked(end, bound, "a bound") for end in (node.low, node.high))
    if (high - low).is_negative:
        raise fault("E108", "this interval is empty", node.span, "put the lower end first")
    return scope.reference(node.parameter, bound), low, high
