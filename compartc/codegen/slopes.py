"""Derivatives of a `Graph`, by the chain rule on its nodes.

They share all their parts with the rates, and take a small share of the time that SymPy would.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence

from compartc.codegen.graph import Node, walk

# A gradient wider than this is left out where all of them together would have too many entries.
_WIDEST, _MOST_ENTRIES = 32, 20_000


def along(results: Sequence[Node], direction: Mapping[Node, Node]) -> list[Node]:
    """How fast each result changes, when each input in `direction` changes at the given rate."""
    slopes = dict(direction)
    for node in walk(results, lambda node: not node.varying):
        if node.args and any(arg in slopes for arg in node.args) and not node.is_condition:
            slope = _chained(node, {n: slopes[x] for n, x in enumerate(node.args) if x in slopes})
            if not slope.equals(0):
                slopes[node] = slope
    return [slopes.get(node, node.graph.node(0)) for node in results]


def jacobian(results: Sequence[Node], states: Sequence[Node]) -> dict[tuple[int, int], Node]:
    """The derivatives that are not zero, by result and state, for Newton's method.

    A total over many states, as in `S*I/N`, would fill the matrix with small entries. In a large
    model those are left out, which costs Newton's method some speed and no accuracy.
    """
    order = [n for n in walk(results, lambda node: not node.varying) if not n.is_condition]
    reads = {x: frozenset([n]) for n, x in enumerate(states)}
    for node in order:
        if node.args:
            reads[node] = frozenset().union(*(reads.get(arg, ()) for arg in node.args))
    is_large = sum(len(reads.get(node, ())) for node in order if node.op != "neg") > _MOST_ENTRIES
    gradients = {x: {n: x.graph.node(1)} for n, x in enumerate(states)}
    for node in order:
        by_state: dict[int, dict[int, Node]] = defaultdict(dict)
        for n, arg in enumerate(node.args):
            gradient = gradients.get(arg, {})
            if not (is_large and len(gradient) > _WIDEST and node.op not in ("+", "neg")):
                for state, slope in gradient.items():
                    by_state[state][n] = slope
        if by_state:
            made = {state: _chained(node, slopes) for state, slopes in by_state.items()}
            gradients[node] = {state: slope for state, slope in made.items() if not slope.equals(0)}
    return {
        (row, state): slope
        for row, result in enumerate(results)
        for state, slope in gradients.get(result, {}).items()
    }


def magnitude(node: Node, known: dict[Node, Node]) -> Node:
    """The size that a value would have if nothing in it cancelled, which scales its rounding."""
    graph = node.graph
    for each in walk([node], lambda n: n in known or not n.varying or n.op not in _OPENED):
        if each in known:
            continue
        if not each.varying or each.op not in _OPENED:
            known[each] = graph.apply("absolute", each)
        elif each.op == "/":
            known[each] = known[each.args[0]] / graph.apply("absolute", each.args[1])
        elif each.op == "*":
            known[each] = graph.product(known[arg] for arg in each.args)
        else:
            operands: Iterable[Node] = each.args[1:] if each.op == "where" else each.args
            known[each] = graph.sum(known[arg] for arg in operands)
    return known[node]


_OPENED = ("+", "neg", "*", "/", "where")


def _chained(node: Node, slopes: Mapping[int, Node]) -> Node:
    """The slope of a node, from those of its operands that are not zero, by their position."""
    graph, op, args = node.graph, node.op, node.args
    if op == "+":
        return graph.sum(slopes.values())
    if op in ("where", "maximum", "minimum"):
        test = args[0] if op == "where" else graph.apply(">" if op == "maximum" else "<", *args)
        last = len(args) - 1
        return graph.apply("where", test, slopes.get(last - 1, 0), slopes.get(last, 0))
    return graph.sum(_partial(node, n) * slope for n, slope in slopes.items())


def _partial(node: Node, n: int) -> Node:
    graph, op, args = node.graph, node.op, node.args
    apply, one, x = graph.apply, graph.node(1), node.args[0]
    if op == "*":
        return graph.product(args[:n] + args[n + 1 :])
    if op == "/":
        return -node * (one / args[1]) if n else one / args[1]
    if op == "power":
        if n:
            return apply("where", apply("==", node, 0), 0, node * apply("log", x))
        return apply("where", apply("==", args[1], 0), 0, args[1] * apply("power", x, args[1] - 1))
    square = apply("square", x)
    return {
        "neg": lambda: -one,
        "square": lambda: 2 * x,
        "sqrt": lambda: graph.node(0.5) / node,
        "exp": lambda: node,
        "log": lambda: one / x,
        "absolute": lambda: apply("sign", x),
        "sin": lambda: apply("cos", x),
        "cos": lambda: -apply("sin", x),
        "tan": lambda: one + apply("square", node),
        "sinh": lambda: apply("cosh", x),
        "cosh": lambda: apply("sinh", x),
        "tanh": lambda: one - apply("square", node),
        "asin": lambda: one / apply("sqrt", one - square),
        "acos": lambda: -(one / apply("sqrt", one - square)),
        "atan": lambda: one / (one + square),
        "asinh": lambda: one / apply("sqrt", one + square),
        "acosh": lambda: one / apply("sqrt", square - 1),
        "atanh": lambda: one / (one - square),
    }.get(op, lambda: graph.node(0))()
