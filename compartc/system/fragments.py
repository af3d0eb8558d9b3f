"""Reads text that is given apart from a model, such as `--generator V` or `--set beta=2*gamma`."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from fractions import Fraction

from compartc.errors import ModelError, Source, warn
from compartc.syntax import dashes, tree
from compartc.syntax.parser import parse, parse_value
from compartc.system import settings
from compartc.system.algebra import ByRegime
from compartc.system.resolve import Resolver
from compartc.system.scope import Scope
from compartc.system.system import Constant, Expr, Symbol


def read_expression(
    resolver: Resolver, text: str, label: str
) -> tuple[Expr, Mapping[Symbol, Constant]]:
    """An expression in states and time, with all the constants that it may use."""
    with _reading(resolver, Source(text, label)) as scope:
        node = parse_value(scope.source)
        return scope.checked(node, {}, "this expression", ("states", "time", "L")), scope.constants


def read_setting(
    resolver: Resolver, name: str, text: str
) -> tuple[dict[Symbol, Expr], Mapping[Symbol, Constant]]:
    """The constants that `name = text` sets, with their expressions."""
    dashes.refuse_spread(name, text)
    with _reading(resolver, Source(f"param {name} = {text}", "<value>")) as scope:
        nodes = parse(scope.source)
        if len(nodes) != 1 or not isinstance(nodes[0], tree.Declaration):
            parse_value(Source(text, "<value>"))
        assert isinstance(nodes[0], tree.Declaration)
        for slip in dashes.in_value(nodes[0].value, scope.source):
            if slip.sure and not slip.is_spaced(scope.source):
                raise ModelError([slip.diagnostic("E008")])
            if not slip.usual:
                warn(slip.diagnostic("W105").render(scope.source))
        return dict(settings.assigned(scope, nodes[0])), scope.constants


def exact_setting(value: Expr) -> Fraction | tuple[Fraction, ...] | None:
    """A fraction, or one for each regime, if the value is no more than that."""
    choices = value.args[1:] if isinstance(value, ByRegime) else (value,)
    if not all(choice.is_Rational for choice in choices):
        return None
    fractions = tuple(Fraction(int(choice.p), int(choice.q)) for choice in choices)
    return fractions if len(fractions) > 1 else fractions[0]


@contextmanager
def _reading(resolver: Resolver, source: Source) -> Iterator[Scope]:
    resolver.system("")
    resolver.scope.source, resolver.scope.can_declare = source, False
    try:
        yield resolver.scope
    except ModelError as error:
        raise ModelError(error.diagnostics, error.source or source) from None
