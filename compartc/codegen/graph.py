"""A graph of floating-point operations in which equal operations are one node.

A scheme is written as arithmetic on nodes. Sums and products gather their constant operands into
one constant node, which is then worked out before the time loop.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import TypeAlias

Operand: TypeAlias = "Node | float"
# A name or source text, a row's offset, or a rolled loop's operand and whether it is a scalar.
Key: TypeAlias = str | int | tuple[int, bool]

LEAVES = ("number", "constant", "input")
INFIX = ("<", "<=", ">", ">=", "==", "!=", "&", "|", "^")
CONDITIONS = (*INFIX, "logical_not")
_WIDEST = 24


class Node:
    """An operation and its operands. A literal has a `number`, and any other leaf a `key`."""

    __slots__ = ("args", "depth", "graph", "hint", "key", "number", "op", "varying")

    def __init__(
        self, graph: Graph, op: str, args: tuple[Node, ...], number: float, key: Key | None
    ) -> None:
        self.graph, self.op, self.args, self.number, self.key = graph, op, args, number, key
        self.varying: bool = op == "input" or any(arg.varying for arg in args)
        self.depth: int = 1 + max(arg.depth for arg in args) if args and self.varying else 0
        self.hint: str | None = None

    def named(self, hint: str | None) -> Node:
        """Suggest a name for it in generated source."""
        self.hint = self.hint or hint
        return self

    @property
    def is_condition(self) -> bool:
        """Whether it is true or false, as opposed to a number."""
        return self.op in CONDITIONS

    def equals(self, number: float) -> bool:
        """Whether it is this literal."""
        return self.op == "number" and self.number == number

    def __add__(self, other: Operand) -> Node:
        return self.graph.sum([self, other])

    def __mul__(self, other: Operand) -> Node:
        return self.graph.product([self, other])

    __radd__, __rmul__ = __add__, __mul__

    def __neg__(self) -> Node:
        if self.op == "number":
            return self.graph.node(-self.number)
        return self.args[0] if self.op == "neg" else self.graph.apply("neg", self)

    def __sub__(self, other: Operand) -> Node:
        return self + -self.graph.node(other)

    def __truediv__(self, other: Operand) -> Node:
        return self.graph.apply("/", self, other)


class Graph:
    """Makes nodes, each distinct one only once."""

    def __init__(self) -> None:
        self._nodes: dict[tuple[object, ...], Node] = {}

    def node(self, operand: Operand) -> Node:
        """A literal as a node."""
        return operand if isinstance(operand, Node) else self._make("number", number=float(operand))

    def constant(self, name: str) -> Node:
        """A constant of the model."""
        return self._make("constant", key=name).named(name)

    def input(self, key: Key, hint: str) -> Node:
        """Something that varies and is handed in: a row of the work array, or an argument."""
        return self._make("input", key=key).named(hint)

    def apply(self, op: str, *operands: Operand) -> Node:
        """An operator, or a function of `runtime.prelude`."""
        return self._make(op, tuple(map(self.node, operands)))

    def sum(self, terms: Iterable[Operand]) -> Node:
        """A sum."""
        kept = [node for node in map(self.node, terms) if not node.equals(0)]
        return self._gather("+", kept) if kept else self.node(0)

    def product(self, factors: Iterable[Operand]) -> Node:
        """A product, with its sign outside so that a gain and its loss share it."""
        number, kept = 1.0, []
        for node in map(self.node, factors):
            if node.op == "neg":
                number, node = -number, node.args[0]
            if node.op == "number" and math.isfinite(number * node.number):
                number *= node.number
            else:
                kept.append(node)
        if number == 0 or not kept:
            return self.node(number)
        product = self._gather("*", kept if abs(number) == 1 else [self.node(abs(number)), *kept])
        return -product if number < 0 else product

    def fold(self, op: str, operands: Iterable[Operand]) -> Node:
        """A function of two operands, applied to many as a balanced tree."""
        nodes = list(dict.fromkeys(map(self.node, operands)))
        nodes.sort(key=lambda node: node.varying)
        while len(nodes) > 1:
            pairs = [self.apply(op, a, b) for a, b in zip(nodes[::2], nodes[1::2], strict=False)]
            nodes = pairs + nodes[2 * len(pairs) :]
        return nodes[0]

    def _gather(self, op: str, nodes: list[Node]) -> Node:
        fixed, varying = [n for n in nodes if not n.varying], [n for n in nodes if n.varying]
        if len(fixed) > 1 and varying:
            fixed = [self._gather(op, fixed)]
        # What is ready last is used last, which shortens the chain that a lone path waits on.
        nodes = fixed + sorted(varying, key=lambda node: node.depth)
        # Python's compiler recurses once for each operator in an expression.
        while len(nodes) > _WIDEST:
            nodes = [
                self._gather(op, nodes[n : n + _WIDEST]) for n in range(0, len(nodes), _WIDEST)
            ]
        return nodes[0] if len(nodes) == 1 else self._make(op, tuple(nodes))

    def _make(
        self, op: str, args: tuple[Node, ...] = (), number: float = 0.0, key: Key | None = None
    ) -> Node:
        identity = (op, args, number, key)
        if identity not in self._nodes:
            self._nodes[identity] = Node(self, op, args, number, key)
        return self._nodes[identity]


def substituted(results: Sequence[Node], replacements: Mapping[Node, Node]) -> list[Node]:
    """The results, with some nodes that vary replaced."""
    made = dict(replacements)
    for node in walk(results, lambda node: node in replacements or not node.varying):
        if node not in made and any(arg in made for arg in node.args):
            made[node] = node.graph.apply(node.op, *(made.get(arg, arg) for arg in node.args))
    return [made.get(node, node) for node in results]


def walk(
    results: Iterable[Node], is_leaf: Callable[[Node], bool] = lambda _: False
) -> Iterator[Node]:
    """Every node that the results need, each after its operands."""
    seen: set[Node] = set()
    for result in results:
        stack = [(result, False)]
        while stack:
            node, ready = stack.pop()
            if ready:
                yield node
            elif node not in seen:
                seen.add(node)
                stack.append((node, True))
                if not is_leaf(node):
                    stack += [(arg, False) for arg in reversed(node.args)]
