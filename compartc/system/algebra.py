"""The language's own SymPy functions, and walks that visit a shared subexpression only once.

A `let` is one object wherever it is used. SymPy's own walks would repeat it at every use, which
is quadratic for a total population in a large model.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Mapping
from functools import lru_cache

import sympy as sp

from compartc.system.system import Expr, Symbol


class ByRegime(sp.Function):  # type: ignore[misc]
    """`ByRegime(k, a, b, ...)` is the k-th of `a, b, ...`, counted from 0."""

    is_real = True

    @classmethod
    def eval(cls, position: Expr, *choices: Expr) -> Expr | None:
        """Choose at once when the regime is known or does not matter."""
        if position.is_Integer:
            return choices[int(position)]
        return choices[0] if len(set(choices)) == 1 else None

    def _eval_derivative(self, x: Symbol) -> Expr:
        return ByRegime(self.args[0], *(choice.diff(x) for choice in self.args[1:]))


class Generator(sp.Function):  # type: ignore[misc]
    """`L(e)` in a claim, not yet applied."""

    is_real = True


class Root(sp.Function):  # type: ignore[misc]
    """`Root(x, p)` is `x^p` for positive x and 0 otherwise: a root of noise at the boundary."""

    is_real = True

    @classmethod
    def eval(cls, base: Expr, exponent: Expr) -> Expr | None:
        """Evaluate at a number."""
        if base.is_number:
            return base**exponent if base > 0 else sp.S.Zero
        return None

    def fdiff(self, argindex: int = 1) -> Expr:
        """The derivative in the base. The exponent is a constant."""
        base, exponent = self.args
        return exponent * Root(base, exponent - 1)


class Power(sp.Function):  # type: ignore[misc]
    """`Power(x, q, p, ...)` is `x^q`, made from powers of x in the noise with the exponents `p`.

    If those are all whole it is the plain power. Otherwise it is 0 for negative x, and at 0 it has
    its limit from above, or 0 if that is infinite.
    """

    is_real = True

    @classmethod
    def eval(cls, base: Expr, exponent: Expr, *written: Expr) -> Expr | None:
        """Choose at once when the exponents are known."""
        if all(p.is_integer for p in written) or base.is_positive:
            return base**exponent
        if exponent.is_number and any(p.is_integer is False for p in written):
            if exponent.is_integer and exponent.is_nonnegative:
                return sp.Piecewise((base**exponent, base >= 0), (0, True))
            return Root(base, exponent)
        return cls.at_zero(exponent, *written) if base is sp.S.Zero else None

    @staticmethod
    def at_zero(exponent: Expr, *written: Expr) -> Expr:
        """The value at x = 0. It is infinite only if the noise itself divides by x."""
        divides = are_whole(written) & (sp.Add(*written) < 0)
        return sp.S.Zero ** sp.Piecewise((exponent, divides), (abs(exponent), True))

    def fdiff(self, argindex: int = 1) -> Expr:
        """The derivative in the base. The exponents are constants."""
        base, exponent, *written = self.args
        return exponent * Power(base, exponent - 1, *written)


class Cut(sp.Function):  # type: ignore[misc]
    """`Cut(x, p)` is 0 where `x^p` is the root of a negative number, and otherwise 1.

    As a factor beside a plain power, it is still there when two roots have cancelled.
    """

    is_real = is_nonnegative = True

    def fdiff(self, argindex: int = 1) -> Expr:
        """It is constant on each side."""
        return sp.S.Zero

    def _eval_power(self, exponent: Expr) -> Expr:
        """Every power of a root is cut where the root is."""
        return self


def are_whole(numbers: Iterable[Expr]) -> Expr:
    """The condition that some numbers are all whole."""
    return sp.And(*(sp.Eq(number, sp.floor(number)) for number in numbers))


def spelled_out(expression: Expr) -> Expr:
    """The expression with each `Root` and `Power` as an `if`."""

    def power(x: Expr, q: Expr, *written: Expr) -> Expr:
        below = sp.Piecewise((x**q, are_whole(written)), (1, sp.Eq(x, 0) & sp.Eq(q, 0)), (0, True))
        return sp.Piecewise((x**q, x > 0), (below, True))

    rooted = expression.replace(Power, power)
    return rooted.replace(Root, lambda x, p: sp.Piecewise((x**p, x > 0), (0, True)))


@lru_cache(maxsize=200_000)
def free(expression: Expr) -> frozenset[Symbol]:
    """The symbols in an expression."""
    if expression.is_Symbol:
        return frozenset([expression])
    return frozenset().union(*map(free, expression.args))


@lru_cache(maxsize=200_000)
def size(expression: Expr) -> int:
    """The number of terms and factors in an expression, once it is written out."""
    return sum(map(size, expression.args)) or 1


def parts(expressions: Iterable[Expr]) -> Iterator[Expr]:
    """Every distinct subexpression."""
    seen: set[Expr] = set()
    pending = list(expressions)
    while pending:
        expression = pending.pop()
        if expression not in seen:
            seen.add(expression)
            pending += expression.args
            yield expression


def rebuilt(expression: Expr, arguments: Iterable[Expr]) -> Expr:
    """The same operation on other arguments."""
    new = tuple(arguments)
    if new == expression.args:
        return expression
    if isinstance(expression, sp.Max | sp.Min):
        return extremum(expression.func, new)
    return expression.func(*new)


def extremum(function: type[sp.Max | sp.Min], arguments: Iterable[Expr]) -> Expr:
    """`Max` or `Min`, without SymPy's slow attempt to order every pair of symbolic arguments."""
    distinct = list(dict.fromkeys(arguments))
    numbers = [a for a in distinct if a.is_number]
    kept = [a for a in distinct if not a.is_number] + ([function(*numbers)] if numbers else [])
    return kept[0] if len(kept) == 1 else function(*kept, evaluate=False)


def substitution(values: Mapping[Symbol, Expr]) -> Callable[[Expr], Expr]:
    """A function that replaces symbols simultaneously, and remembers what it has done."""
    done: dict[Expr, Expr] = {}
    names = frozenset(values)

    def substitute(expression: Expr) -> Expr:
        if expression.is_Symbol:
            return values.get(expression, expression)
        if expression not in done:
            touched = not names.isdisjoint(free(expression))
            arguments = map(substitute, expression.args) if touched else expression.args
            done[expression] = rebuilt(expression, arguments)
        return done[expression]

    return substitute


def in_order(symbols: Iterable[Symbol]) -> list[Symbol]:
    """Symbols by name, so that nothing generated depends on the order of a set."""
    return sorted(symbols, key=lambda s: str(s.name))
