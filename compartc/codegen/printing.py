"""Prints nodes as Python. The same text serves NumPy functions and numba kernels."""

from __future__ import annotations

import keyword
import math
import re
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

from compartc.codegen.graph import INFIX, LEAVES, Node, walk
from compartc.runtime import prelude

_OWN_NAMES = (
    "v",
    "t",
    "x",
    "w",
    "c",
    "table",
    "at",
    "out",
    "shape",
    "first",
    "end",
    "part",
    "lane",
    "range",
    "row",
    "__debug__",
)
_COMPARISON, _SUM, _PRODUCT, _ATOM = range(4)
_DEEPEST, _LONGEST = 12, 90


@dataclass(frozen=True)
class Code:
    """Source text that is already safe, as opposed to data that must be quoted."""

    text: str


class Namer:
    """Gives out identifiers that resemble the model's names and collide with nothing."""

    def __init__(self) -> None:
        self._taken = {*prelude.__all__, *_OWN_NAMES, *keyword.kwlist}
        self._counts: Counter[str] = Counter()

    def __call__(self, hint: str) -> str:
        """A new identifier."""
        stem = re.sub(r"\W+", "_", hint).strip("_")[:40]
        stem = stem if stem.isidentifier() else "value"
        name = stem
        while name in self._taken:
            self._counts[stem] += 1
            name = f"{stem}_{self._counts[stem]}"
        self._taken.add(name)
        return name


class Printer:
    """Prints some results, giving a line of its own to each node that is shared, named or long.

    `known` holds the text of the nodes that the surrounding code supplies.
    """

    def __init__(self, results: Sequence[Node], known: Mapping[Node, str], namer: Namer) -> None:
        self.lines: list[str] = []
        self._text: dict[Node, tuple[str, int, int]] = {n: (t, _ATOM, 0) for n, t in known.items()}
        order = list(walk(results, lambda node: node in known))
        uses, final = Counter(results), set(results)
        for node in order:
            if node not in known:
                uses.update(node.args * 2 if node.op == "square" else node.args)
        for node in order:
            if node in known:
                continue
            text, rank = self._format(node)
            depth = 1 + max((self._text[arg][2] for arg in node.args), default=0)
            reused = uses[node] > 1 and node.op not in ("number", "neg")
            named = node.hint and node.op not in (*LEAVES, "neg")
            if reused or named or depth > _DEEPEST or (len(text) > _LONGEST and node not in final):
                name = namer(node.hint or "term")
                self.lines.append(f"{name} = {text}")
                text, rank, depth = name, _ATOM, 0
            self._text[node] = text, rank, depth

    def __call__(self, node: Node, rank: int = _COMPARISON) -> str:
        """The text of a node, in brackets if it binds more loosely than `rank`."""
        text, own, _ = self._text[node]
        return text if own >= rank else f"({text})"

    def _format(self, node: Node) -> tuple[str, int]:
        op, args = node.op, node.args
        if op == "number":
            return repr(node.number), _SUM if math.copysign(1, node.number) < 0 else _ATOM
        if op == "constant":
            return f"v[{node.key!r}]", _ATOM
        if op == "neg":
            return f"-{self(args[0], _PRODUCT)}", _SUM
        if op == "+":
            return self(args[0], _SUM) + "".join(map(self._signed, args[1:])), _SUM
        if op in ("*", "square"):
            factors = args * 2 if op == "square" else args
            rest = (self(arg, _ATOM) for arg in factors[1:])
            return " * ".join([self(factors[0], _PRODUCT), *rest]), _PRODUCT
        if op == "/":
            return f"{self(args[0], _PRODUCT)} / {self(args[1], _ATOM)}", _PRODUCT
        if op in INFIX:
            rank = _SUM if op[0] in "<>=!" else _ATOM
            return f"{self(args[0], rank)} {op} {self(args[1], rank)}", _COMPARISON
        return f"{op}({', '.join(map(self, args))})", _ATOM

    def _signed(self, term: Node) -> str:
        if term.op in ("neg", "number") and self(term).startswith("-"):
            return f" - {self(term)[1:]}"
        return f" + {self(term, _PRODUCT)}"


def indented(lines: Iterable[str], depth: int = 1) -> list[str]:
    """Lines moved right."""
    return ["    " * depth + line for line in lines]


def numpy_function(name: str, arguments: str, results: Sequence[Node], about: str) -> str:
    """A function that returns a list. Its inputs' keys are the text that reads them."""
    namer, known, lines = Namer(), {}, []
    for node in walk(results):
        if node.op == "input":
            known[node] = "t" if node.key == "t" else namer(node.hint or "")
            if known[node] != node.key:
                lines.append(f"{known[node]} = {node.key}")
    printer = Printer(results, known, namer)
    listed = ["return [", *indented(f"{printer(node)}," for node in results), "]"]
    body = [f'"""{about}"""', *lines, *printer.lines, *(listed if results else ["return []"])]
    return "\n".join([f"def {name}({arguments}):", *indented(body)])


def literal(data: object, depth: int = 0) -> str:
    """Plain data as Python source. Every string passes through `repr`, so it stays a string."""
    if isinstance(data, Code):
        return data.text
    if isinstance(data, Mapping):
        items, ends = [f"{key!r}: {literal(value, depth + 1)}" for key, value in data.items()], "{}"
    elif isinstance(data, list | tuple):
        items, ends = [literal(item, depth + 1) for item in data], "[]"
    elif data is None or isinstance(data, str | int | float):
        return repr(data)
    else:
        raise TypeError(f"cannot write {type(data).__name__} into generated source")
    flat = ", ".join(items)
    if len(flat) + 4 * depth < _LONGEST - 10 and "\n" not in flat:
        return ends[0] + flat + ends[1]
    rows = [f"{item}," for item in items]
    if max(map(len, rows)) < 25:
        count = (_LONGEST - 4 * depth) // (max(map(len, rows)) + 1) or 1
        rows = [" ".join(rows[n : n + count]) for n in range(0, len(rows), count)]
    return "\n".join([ends[0], *indented(rows, depth + 1), "    " * depth + ends[1]])
