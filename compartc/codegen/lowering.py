"""Turns SymPy expressions into nodes of a `Graph`."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence

import sympy as sp
from sympy.logic.boolalg import BooleanAtom

from compartc.calculus.derivatives import STEPS
from compartc.calculus.terms import Channel
from compartc.codegen.graph import Graph, Node
from compartc.errors import fault
from compartc.system.algebra import ByRegime, Power, Root, free
from compartc.system.system import Expr, Symbol

_FUNCTIONS = {sp.Abs: "absolute", sp.ceiling: "ceil", sp.Not: "logical_not"} | {
    getattr(sp, name): name
    for name in ("exp", "log", "sign", "floor", "sin", "cos", "tan", "sinh", "cosh", "tanh",
                 "asin", "acos", "atan", "asinh", "acosh", "atanh")
}  # fmt: skip
_RECIPROCALS = {sp.cot: "tan", sp.coth: "tanh", sp.sec: "cos", sp.csc: "sin"}
_FOLDS = {sp.Max: "maximum", sp.Min: "minimum", sp.And: "&", sp.Or: "|", sp.Xor: "^"}
_LARGEST_UNROLLED_POWER = 1024
# An exponent such as `n/10` can miss a whole number by its rounding.
_ROUNDING = 1e-15
_HIGH_POWER, _EXTREME = 8, 1e40


def _balanced(factors: Sequence[Expr]) -> Sequence[Expr]:
    """Factors with their high powers under one exponent again.

    SymPy writes `(x/K)^50` as `x^50/K^50`, and each of those can leave the range of doubles.
    """
    high = [f for f in factors if f.is_Pow and f.exp.is_Integer and abs(f.exp) >= _HIGH_POWER]
    number = factors[0] if factors[0].is_Number and factors[0].is_finite else sp.S.One
    is_extreme = number != 0 and not 1 / _EXTREME < abs(number) < _EXTREME
    if not high or (len(high) < 2 and not is_extreme):
        return factors
    shared, rest = min(abs(f.exp) for f in high), [f for f in factors if f not in high]
    bases = [sp.Pow(f.base, sp.sign(f.exp)) for f in high]
    rest += [sp.Pow(f.base, f.exp - shared * sp.sign(f.exp)) for f in high]
    if is_extreme:
        rest[0] = sp.sign(number)
        bases.append(sp.Float(abs(number), 30) ** sp.Rational(1, shared))
    return [*rest, sp.Pow(sp.Mul(*bases), shared, evaluate=False)]


class Lowering:
    """Lowers expressions at one point: `bound` gives the node of each symbol that varies.

    A condition or a floor in time alone is read from `midway` if that is given. Steps are cut
    where such a thing jumps, so the middle of the step has the value that holds all through it.
    """

    def __init__(
        self,
        graph: Graph,
        bound: Mapping[Symbol, Node],
        midway: Lowering | None = None,
        names: Mapping[Expr, str] | None = None,
    ) -> None:
        self.graph = graph
        self.bound = bound
        self.midway = midway
        self.names = names or {}
        self._done: dict[Expr, Node] = {}

    def __call__(self, expression: Expr) -> Node:
        """The node of an expression."""
        if expression not in self._done:
            self._done[expression] = self._lower(expression).named(self.names.get(expression))
        return self._done[expression]

    def field(self, channels: Iterable[Channel]) -> dict[Symbol, Node]:
        """The vector field of some channels. Each rate is computed once, for all that it moves."""
        terms: dict[Symbol, list[Node]] = defaultdict(list)
        for channel in channels:
            rate = self(channel.rate).named(channel.name)
            for row, amount in channel.change.items():
                terms[row].append(self(amount) * rate)
        return {row: self.graph.sum(each) for row, each in terms.items()}

    def _lower(self, e: Expr) -> Node:
        graph = self.graph
        if e.is_Symbol:
            return self.bound[e] if e in self.bound else graph.constant(e.name)
        if isinstance(e, BooleanAtom):
            return graph.apply("<" if e else ">", 0, 1)
        if isinstance(e, sp.Expr) and not free(e):
            value = e.evalf(20)
            return graph.node(float(value) if value.is_Number else math.nan)
        if self.midway and isinstance(e, (*STEPS, sp.Rel)) and self._in_time_alone(e):
            return self.midway(e)
        if e.is_Add:
            return graph.sum(map(self, e.args))
        if e.is_Mul or e.is_Pow:
            return self._product(e)
        if isinstance(e, sp.Rel):
            return graph.apply(e.rel_op, *map(self, e.args))
        return self._function(e)

    def _function(self, e: Expr) -> Node:
        graph = self.graph
        if isinstance(e, sp.Piecewise):
            result = graph.node(math.nan)
            for value, condition in reversed(e.args):
                always = condition is sp.true
                result = (
                    self(value)
                    if always
                    else graph.apply("where", self(condition), self(value), result)
                )
            return result
        args = [self(argument) for argument in e.args]
        if e.func in _FUNCTIONS:
            return graph.apply(_FUNCTIONS[e.func], *args)
        if e.func in _RECIPROCALS:
            return graph.node(1) / graph.apply(_RECIPROCALS[e.func], *args)
        if e.func in _FOLDS:
            return graph.fold(_FOLDS[e.func], args)
        if isinstance(e, sp.ITE):
            otherwise = graph.apply("&", graph.apply("logical_not", args[0]), args[2])
            return graph.apply("|", graph.apply("&", *args[:2]), otherwise)
        if isinstance(e, Root):
            power = self._product(sp.Pow(*e.args, evaluate=False))
            return graph.apply("where", graph.apply("<=", args[0], 0), 0, power)
        if isinstance(e, Power):
            return self._power_or_root(*args)
        if isinstance(e, ByRegime):
            return self._by_regime(args[0], args[1:])
        if isinstance(
            e, sp.re | sp.im
        ):  # SymPy writes these when it cannot see that a root is real.
            return args[0] if isinstance(e, sp.re) else graph.node(0)
        raise fault(
            "E107", f"`{e.func.__name__}` cannot be compiled", remedy="write it another way"
        )

    def _power_or_root(self, base: Node, exponent: Node, *written: Node) -> Node:
        """A `Power`. All that depends on the exponents is constant, and stays out of the loop."""
        graph, apply = self.graph, self.graph.apply
        exponent, *given = map(self._snapped, (exponent, *written))
        whole = graph.fold("&", (apply("==", p, apply("floor", p)) for p in given))
        divides = apply("&", whole, apply("<", graph.sum(given), 0))
        at_zero = apply("power", 0, apply("where", divides, exponent, apply("absolute", exponent)))
        cut = apply("<", base, apply("where", whole, -math.inf, 0))
        elsewhere = apply("where", cut, 0, apply("power", base, exponent))
        return apply("where", apply("==", base, 0), at_zero, elsewhere)

    def _snapped(self, number: Node) -> Node:
        apply = self.graph.apply
        nearest = apply("floor", number + 0.5)
        slack = _ROUNDING * (apply("absolute", nearest) + 1)
        return apply(
            "where", apply("<=", apply("absolute", number - nearest), slack), nearest, number
        )

    def provided(self, condition: Expr, value: Node, otherwise: Node | float) -> Node:
        """A value that applies only under a condition, which is often plainly true."""
        if condition is sp.true:
            return value
        return self.graph.apply("where", self(condition), value, otherwise)

    def _by_regime(self, position: Node, choices: list[Node]) -> Node:
        graph = self.graph
        if not any(choice.varying for choice in choices):
            return graph.apply("choose", position, *choices)
        result = choices[0]
        for n, choice in enumerate(choices[1:], start=1):
            result = graph.apply("where", graph.apply("==", position, n), choice, result)
        return result

    def _product(self, e: Expr) -> Node:
        above: list[Node] = []
        below: list[Node] = []
        for factor in _balanced(sp.Mul.make_args(e)):
            if not factor.is_Pow or not free(factor):
                above.append(self(factor))
            elif factor.exp.is_Number and factor.exp.is_negative:
                below.append(self._power(self(factor.base), -factor.exp))
            else:
                above.append(self._power(self(factor.base), factor.exp))
        graph = self.graph
        top = graph.product(above)
        if not below:
            return top
        # A constant divisor becomes a factor, which is far cheaper in a loop.
        if top.varying and not all(node.varying for node in below):
            fixed = graph.product(node for node in below if not node.varying)
            top = graph.product([*above, graph.node(1) / fixed])
            below = [node for node in below if node.varying]
        if top.op == "neg" and below:
            return -(-top / graph.product(below))
        return top / graph.product(below) if below else top

    def _power(self, base: Node, exponent: Expr) -> Node:
        graph = self.graph
        if not (
            exponent.is_Rational and exponent.q <= 2 and 0 < exponent <= _LARGEST_UNROLLED_POWER
        ):
            return graph.apply("power", base, self(exponent))
        factors = [graph.apply("sqrt", base)] if exponent.q == 2 else []
        whole = int(exponent)
        while whole:
            if whole & 1:
                factors.append(base)
            base, whole = graph.apply("square", base), whole >> 1
        return graph.product(factors)

    def _in_time_alone(self, e: Expr) -> bool:
        assert self.midway
        return all(x in self.midway.bound or x not in self.bound for x in free(e))
