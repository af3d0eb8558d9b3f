"""Finds ranges such as `0.1–0.2` and `0-4`, which the grammar would take for subtractions."""

from __future__ import annotations

import math
import re
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

from compartc.errors import Diagnostic, Source, fault
from compartc.syntax import tree

# How people write a subtraction, and seldom a range.
_SPACED = re.compile(r"\s[-−]\s")
_YEAR, _DAY = r"(?:19|20)\d\d", r"[0-3]?\d"
_ISO_DATE = re.compile(rf"{_YEAR}-(?:0[1-9]|1[0-2])-[0-3]\d")
_DATE = re.compile(rf"{_YEAR}([-/]){_DAY}\1{_DAY}|{_DAY}([-/]){_DAY}\2{_YEAR}")
# `0.1 to 0.2`, `0.3 ± 0.1` and `0.3 (0.2-0.4)`, for which the parser would suggest a product.
_NUMBER = r"[-−]?[\d.]+(?:e[-+]?\d+)?"
_SPREAD = re.compile(
    rf"{_NUMBER}\s*(?:(?:to|—|±|\+/-)\s*{_NUMBER}|[(\[][^()]*\d\s*(?:[-–—,]|to)\s*{_NUMBER}[)\]])",
    re.IGNORECASE,
)
_ONE_NUMBER = "give one number; a range can be swept, and a subtraction written as its result"


class Slip(NamedTuple):
    """Arithmetic on plain numbers that may be meant otherwise.

    If `sure`, it is no formula. If `usual`, as `1000-1` is, it is doubtful only in a file of data.
    """

    node: tree.Node
    sure: bool
    problem: str
    remedy: str
    usual: bool = False

    def diagnostic(self, code: str) -> Diagnostic:
        """The error or the warning."""
        return Diagnostic(code, self.problem, self.node.span, self.remedy)

    def is_spaced(self, source: Source) -> bool:
        """Whether it has a minus sign between spaces."""
        return bool(_SPACED.search(source.text, *self.node.span))


def warnings(statements: Iterable[tree.Node], source: Source) -> Iterator[Diagnostic]:
    """The slips in a model's own text, where a minus sign between spaces is taken as meant."""
    for node in statements:
        if isinstance(node, tree.IndexSet):
            slips = list(in_index(node.members, source))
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
            if not (slip.usual or slip.is_spaced(source)):
                yield slip.diagnostic("W105")


def refuse_spread(name: str, text: str) -> None:
    """Refuse a value that comes with its range or its error, as in the table of a paper."""
    if _SPREAD.fullmatch(text.strip()):
        message = f"the value of `{name}`, `{text.strip()}`, holds a range"
        raise fault("E008", message, remedy="give one number; a range can be swept")


def in_value(node: tree.Node, source: Source) -> Iterator[Slip]:
    """The slips in a value, or in the items of its lists and choices."""
    if isinstance(node, tree.ListValue | tree.ChoiceValue):
        items = node.items if isinstance(node, tree.ListValue) else [x for _, x in node.choices]
        for item in items:
            yield from in_value(item, source)
        return
    if not isinstance(node, tree.Chain):
        return
    text = source.text[node.span.start : node.span.end]
    if _DATE.fullmatch(text):
        problem = f"`{text}` looks like a date, and would be read as arithmetic"
        remedy = "give a time as a number, such as a day's, or put spaces around each operator"
        yield Slip(node, bool(_ISO_DATE.fullmatch(text)), problem, remedy)
    elif node.operators == ("+",) and re.search(r"\+[-−–]", text) and _ends(node):
        problem = f"`{text}` looks like a value with its error, and would be read as a subtraction"
        yield Slip(node, True, problem, "give the value alone")
    elif node.operators == ("-",) and (ends := _ends(node)):
        # `1-0.3` is a complement. A range of rates may fall, as `1/7-1/14` does.
        rises = ends[0] < ends[1]
        if rises or (ends[0] != 1 and not _SPACED.search(text)):
            usual = not (rises or text.count("/") > 1 or "–" in text)
            yield Slip(node, rises, _as_range(text, ends), _ONE_NUMBER, usual)


def in_index(members: Sequence[tree.Node], source: Source) -> Iterator[Slip]:
    """The members of an index set that look like bands. A band would hold no other member."""
    numbers = [float(node.digits) for node in members if isinstance(node, tree.Number)]
    for node in members:
        if isinstance(node, tree.Chain) and node.operators == ("-",) and (ends := _ends(node)):
            text, (low, high) = source.text[node.span.start : node.span.end], ends
            if low < high:
                sure = not any(low <= number < high for number in numbers)
                band, each = f"a{low:g}_{high:g}", f"{low:g}..{high:g}"
                remedy = f"name a band, as in `{band}`, or write `{each}` for each"
                yield Slip(node, sure, _as_range(text, ends), remedy)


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
