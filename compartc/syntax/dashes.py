"""Finds ranges such as `0.1–0.2` and `0-4`, which the grammar would take for subtractions."""

from __future__ import annotations

import math
import re
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from compartc.errors import Diagnostic, Source
from compartc.syntax import tree

_SPACED = re.compile(r"\s[-−]\s")
_DATE = re.compile(r"\d{4}([-/])\d\d?\1\d\d?|\d\d?([-/])\d\d?\2(?:19|20)\d\d")


class Slip(NamedTuple):
    """Arithmetic on plain numbers that may be meant otherwise. If `sure`, it is no formula."""

    node: tree.Node
    sure: bool
    problem: str
    remedy: str

    def diagnostic(self, code: str) -> Diagnostic:
        """The error or the warning."""
        return Diagnostic(code, self.problem, self.node.span, self.remedy)


def warnings(statements: Iterable[tree.Node], source: Source) -> Iterator[Diagnostic]:
    """The slips in a model's own text, where a minus sign between spaces is taken as meant."""
    for node in statements:
        if isinstance(node, tree.IndexSet):
            slips = [slip for member in node.members for slip in in_index(member, source)]
        elif isinstance(node, tree.Scenario):
            slips = [slip for item in node.settings for slip in in_value(item.value, source)]
        elif isinstance(node, tree.Declaration):
            slips = list(in_value(node.value, source))
        elif isinstance(node, tree.Event):
            times = filter(None, (node.time, node.period, node.last))
            slips = [slip for time in times for slip in in_value(time, source)]
        else:
            continue
        for slip in slips:
            if not _SPACED.search(source.text, *slip.node.span):
                yield slip.diagnostic("W105")


def in_value(node: tree.Node, source: Source) -> Iterator[Slip]:
    """The slips in a value, or in the items of its lists and choices by regime."""
    if isinstance(node, tree.ListValue | tree.RegimeValue):
        items = node.items if isinstance(node, tree.ListValue) else [x for _, x in node.choices]
        for item in items:
            yield from in_value(item, source)
        return
    if not isinstance(node, tree.Chain):
        return
    text = source.text[node.span.start : node.span.end]
    if _DATE.fullmatch(text):
        problem = f"`{text}` looks like a date, and would be read as arithmetic"
        yield Slip(node, "-" in text, problem, "give the time as a number, such as a day's")
    elif node.operators == ("+",) and re.search(r"\+[-−–]", text) and _ends(node):
        problem = f"`{text}` looks like a value with its error, and would be read as a subtraction"
        yield Slip(node, True, problem, "give the value alone")
    elif node.operators == ("-",) and (ends := _ends(node)):
        # `1 - 0.3` and `1-1/3` are complements, and `1/7–1/14` may be a range of rates.
        rises = ends[0] < ends[1]
        if rises or (ends[0] != 1 and not _SPACED.search(text)):
            remedy = (
                "give one number; a range can be swept, and a subtraction written as its result"
            )
            yield Slip(node, rises, _as_range(text, ends), remedy)


def in_index(node: tree.Node, source: Source) -> Iterator[Slip]:
    """The slip in a member of an index set, if it has one."""
    if not isinstance(node, tree.Chain) or node.operators != ("-",) or not (ends := _ends(node)):
        return
    text, (low, high) = source.text[node.span.start : node.span.end], ends
    if low < high or " " not in text:
        remedy = f"name a band, as in `a{low:g}_{high:g}`, or write `{low:g}..{high:g}` for each"
        yield Slip(node, low < high, _as_range(text, ends), remedy)


def _as_range(text: str, ends: tuple[float, float]) -> str:
    return f"`{text}` looks like a range, but as a subtraction it is {ends[0] - ends[1]:.6g}"


def _ends(node: tree.Chain) -> tuple[float, float] | None:
    try:
        low, high = map(_size, node.operands)
    except (ArithmeticError, ValueError):
        return None
    return low, high


def _size(node: tree.Node) -> float:
    """The value of a number however it is spelled: `-2`, `1/14`, `3×10^-5`."""
    match node:
        case tree.Number():
            return float(node.digits)
        case tree.Unary(operator="-" | "+"):
            return _size(node.operand) * (-1 if node.operator == "-" else 1)
        case tree.Power():
            return math.pow(_size(node.base), _size(node.exponent))
        case tree.Chain() if node.operators[0] in "*/":
            first, *rest = map(_size, node.operands)
            signs = zip(node.operators, rest, strict=True)
            return first * math.prod(x if sign == "*" else 1 / x for sign, x in signs)
    raise ValueError("this is not a plain number")
