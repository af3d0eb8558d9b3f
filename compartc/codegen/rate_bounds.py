"""Interval arithmetic on a graph: bounds on nodes while one input ranges over an interval.

See Moore, Kearfott and Cloud, "Introduction to Interval Analysis". Ends are not rounded outwards,
since a bound on a rate that is short by a rounding error changes no probability that can be seen.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import reduce
from typing import NamedTuple

from compartc.codegen.graph import Graph, Node, walk


class Bounds(NamedTuple):
    """The ends of an interval. For a condition: whether it must hold, and whether it may."""

    low: Node
    high: Node


# The functions that rise in every argument, with the ends of their domains.
_ANY = (-math.inf, math.inf)
_RISING = {
    **dict.fromkeys(["+", "&", "|", "maximum", "minimum", "fmax", "fmin"], _ANY),
    **dict.fromkeys(["floor", "ceil", "sign", "exp", "sinh", "tanh", "atan", "asinh"], _ANY),
    **dict.fromkeys(["sqrt", "log"], (0, math.inf)),
    **dict.fromkeys(["asin", "atanh"], (-1, 1)),
    "acosh": (1, math.inf),
}


def enclose(results: Sequence[Node], variable: Node, interval: Bounds) -> list[Bounds]:
    """Bounds on each result. Both ends are the result itself if it does not use the variable."""
    arithmetic, found = _Arithmetic(variable.graph), {variable: interval}
    for node in walk(results, lambda node: not node.varying):
        if any(arg in found for arg in node.args):
            operands = [found.get(arg) or Bounds(arg, arg) for arg in node.args]
            found[node] = arithmetic.apply(node.op, *operands)
    return [found.get(node) or Bounds(node, node) for node in results]


class _Arithmetic:
    def __init__(self, graph: Graph) -> None:
        self.graph, self.op = graph, graph.apply

    def apply(self, op: str, *args: Bounds) -> Bounds:
        if op in _RISING:
            return self._rising(op, args)
        if op == "*":
            # Factors that are points go first, and are then multiplied only once.
            return reduce(self._product, sorted(args, key=lambda arg: arg.low is not arg.high))
        if op == "where":
            return self._choice(*args)
        return self._unary(op, *args) if len(args) == 1 else self._binary(op, *args)

    def _unary(self, op: str, x: Bounds) -> Bounds:
        match op:
            case "neg":
                return Bounds(-x.high, -x.low)
            case "logical_not":
                return Bounds(self.op(op, x.high), self.op(op, x.low))
            case "absolute":
                nearest = self.graph.fold("maximum", [x.low, -x.high, 0])
                return Bounds(nearest, self.op("maximum", -x.low, x.high))
            case "square" | "cosh":
                return Bounds(*(self.op(op, end) for end in self._unary("absolute", x)))
            case "acos":
                return Bounds(*(-end + math.pi / 2 for end in self._rising("asin", [x])[::-1]))
            case "sin" | "cos":
                peak, ends = math.pi / 2 if op == "sin" else 0, [self.op(op, end) for end in x]
                low, high = self._hull(ends)
                low = self.op("where", self._passes(x, peak + math.pi, math.tau), -1, low)
                return Bounds(low, self.op("where", self._passes(x, peak, math.tau), 1, high))
            case "tan":
                ends = [self.op(op, end) for end in x]
                return self._unbounded_if(self._passes(x, math.pi / 2, math.pi), Bounds(*ends))
        raise NotImplementedError(op)

    def _binary(self, op: str, x: Bounds, y: Bounds) -> Bounds:
        match op:
            case "<" | "<=":
                return Bounds(self.op(op, x.high, y.low), self.op(op, x.low, y.high))
            case ">" | ">=":
                return self._binary(op.replace(">", "<"), y, x)
            case "==":
                return self.apply("&", self._binary("<=", x, y), self._binary("<=", y, x))
            case "!=":
                return self._unary("logical_not", self._binary("==", x, y))
            case "^":
                not_both = self._unary("logical_not", self.apply("&", x, y))
                return self.apply("&", self.apply("|", x, y), not_both)
            case "/":
                corners = self._hull([a / b for a in x for b in y])
                return corners if y.low is y.high else self._unbounded_if(self._spans(y), corners)
            case "power":
                return self._power(x, y)
        raise NotImplementedError(op)

    def _rising(self, op: str, args: Sequence[Bounds]) -> Bounds:
        least, most = _RISING[op]
        lows, highs = [arg.low for arg in args], [arg.high for arg in args]
        # An interval is wider than the true range, so it may stick out of the domain.
        if least > -math.inf:
            lows = [self.op("maximum", *lows, least)]
        if most < math.inf:
            highs = [self.op("minimum", *highs, most)]
        return Bounds(self.op(op, *lows), self.op(op, *highs))

    def _product(self, x: Bounds, y: Bounds) -> Bounds:
        return self._hull([a * b for a in x for b in y])

    def _power(self, base: Bounds, exponent: Bounds) -> Bounds:
        """The size is greatest and least at a corner. A negative base may give either sign."""
        sizes = self._unary("absolute", base)
        low, high = self._hull([self.op("power", a, b) for a in sizes for b in exponent])
        half = 0.5 * exponent.low
        even = self.op("==", self.op("floor", half), half)
        signed = self.op("&", self.op("<", base.low, 0), self.op("logical_not", even))
        # Where the base is negative all through, an odd power is too.
        negative = self.op("&", signed, self.op("<", base.high, 0))
        return Bounds(self.op("where", signed, -high, low), self.op("where", negative, -low, high))

    def _choice(self, test: Bounds, yes: Bounds, no: Bounds) -> Bounds:
        def end(extremum: str, first: Node, second: Node) -> Node:
            either = self.op(extremum, first, second)
            return self.op("where", test.low, first, self.op("where", test.high, either, second))

        return Bounds(end("minimum", yes.low, no.low), end("maximum", yes.high, no.high))

    def _hull(self, points: Sequence[Node]) -> Bounds:
        return Bounds(self.graph.fold("minimum", points), self.graph.fold("maximum", points))

    def _passes(self, x: Bounds, phase: float, period: float) -> Node:
        """Whether the interval holds `phase` plus a whole number of periods."""
        return self.op("!=", *(self.op("floor", (end - phase) * (1 / period)) for end in x))

    def _spans(self, x: Bounds) -> Node:
        return self.op("&", self.op("<=", x.low, 0), self.op(">=", x.high, 0))

    def _unbounded_if(self, test: Node, x: Bounds) -> Bounds:
        return Bounds(*(self.op("where", test, far, end) for far, end in zip(_ANY, x, strict=True)))
