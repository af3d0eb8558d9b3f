"""What lets the ODE solver follow a tiny amount to its full relative accuracy."""

from __future__ import annotations

import math
from collections.abc import Sequence

from compartc.codegen.graph import Node, walk

# Below this, eight terms of either series are exact to rounding. Above it, two digits are lost.
_SMALL, _TERMS = 0.01, 8
_ZERO_AT_ZERO = {"neg", "square", "sqrt", "absolute", "/", "sin", "tan", "sinh", "tanh"}


def without_cancelling(rates: Sequence[Node]) -> list[Node]:
    """The rates, with `1 - exp(x)`, `1 - a^x`, `log(1 + x)` and `1 + tanh(x)` accurate near zero.

    As written, a force of infection such as `1 - exp(-b*I)` is exactly zero in a deep trough.
    """
    made: dict[Node, Node] = {}
    for node in walk(rates, lambda node: not node.varying):
        if node.varying and node.args:
            new = node.graph.apply(node.op, *(made.get(arg, arg) for arg in node.args))
            better = _logarithm(new.args[0]) if new.op == "log" else _share(_difference(new))
            made[node] = better.named(node.hint)
    return [made.get(rate, rate) for rate in rates]


def proportional(rates: Sequence[Node], states: Sequence[Node]) -> list[int]:
    """The states whose rate is zero when they are, and which therefore keep their sign."""
    zeros = {x: frozenset([n]) for n, x in enumerate(states)}
    for node in walk(rates, lambda node: not node.varying):
        sets = [zeros.get(arg, frozenset()) for arg in node.args]
        if node.op == "*":
            zeros[node] = frozenset().union(*sets)
        elif node.op in _ZERO_AT_ZERO:
            zeros[node] = sets[0]
        elif node.op in ("+", "where"):
            terms = list(zip(node.args, sets, strict=True))[node.op == "where" :]
            kept = [each for arg, each in terms if not arg.equals(0)]
            zeros[node] = frozenset.intersection(*kept) if kept else frozenset()
    return [n for n, rate in enumerate(rates) if n in zeros.get(rate, ()) or rate.equals(0)]


def linked(rates: Sequence[Node], states: Sequence[Node], among: Sequence[int]) -> list[int]:
    """The most states, of some, whose rates are all zero when they all are."""
    order, kept = list(walk(rates, lambda node: not node.varying)), list(among)
    while kept:
        zero = {states[n] for n in kept}
        for node in order:
            flags = [arg in zero or arg.equals(0) for arg in node.args]
            every = node.op in ("+", "where") and all(flags[node.op == "where" :])
            if every or (node.op == "*" and any(flags)) or (node.op in _ZERO_AT_ZERO and flags[0]):
                zero.add(node)
        if all(rates[n] in zero for n in kept):
            break
        kept = [n for n in kept if rates[n] in zero]
    return kept


def _difference(node: Node) -> Node:
    """`c*exp(u) - c` or `c*tanh(u) + c`, for a number `c`, and any other node as it is."""
    if node.op != "+" or len(node.args) != 2 or node.args[0].op != "number":
        return node
    factor, term = 1.0, node.args[1]
    if term.op == "neg":
        factor, term = -1.0, term.args[0]
    if term.op == "*" and len(term.args) == 2 and term.args[0].op == "number":
        factor, term = factor * term.args[0].number, term.args[1]
    if term.op == "tanh" and abs(node.args[0].number) == abs(factor):
        size, sign = node.args[0], node.args[0].number / factor
        return 2 * size / (1 + node.graph.apply("exp", -2 * sign * term.args[0]))
    if not node.args[0].equals(-factor) or term.op not in ("exp", "power"):
        return node
    u = term.args[0] if term.op == "exp" else term.args[1] * _logarithm(term.args[0])
    return _or_series(node, u, [factor / math.factorial(k + 1) for k in range(_TERMS)])


def _share(node: Node) -> Node:
    """`S*I/N` as `S/N*I`, since the product would leave the doubles long before the rate does."""
    if node.op != "/" or node.args[0].op != "*" or not node.args[1].varying:
        return node
    *others, last = node.args[0].args
    if not any(factor.varying for factor in others):
        return node
    return node.graph.product([*others, last / node.args[1]])


def _logarithm(argument: Node) -> Node:
    plain = argument.graph.apply("log", argument)
    if argument.op != "+" or not argument.args[0].equals(1):
        return plain
    x = argument.graph.sum(argument.args[1:])
    return _or_series(plain, x, [(-1) ** k / (k + 1) for k in range(_TERMS)])


def _or_series(plain: Node, x: Node, coefficients: Sequence[float]) -> Node:
    graph, total = x.graph, x.graph.node(0)
    for coefficient in reversed(coefficients):
        total = x * (total + coefficient)
    return graph.apply("where", graph.apply("<", graph.apply("square", x), _SMALL**2), total, plain)
