"""Verdicts as labelled rows, and from those as terminal text, HTML and JSON."""

from __future__ import annotations

import textwrap
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

from compartc.claims.core.verdict import Counterexample, Suggestion, Verdict
from compartc.report import notation
from compartc.report.blocks import Cell, Status, Table, for_json
from compartc.system.system import Expr

_WIDTH, _LABEL = 100, 15
_LONGEST_FORMULA = 1200


class Row(NamedTuple):
    """One fact about a verdict, in plain text. If it is a `formula`, that is given too."""

    label: str
    text: str
    formula: Expr | None = None


def rows(verdict: Verdict) -> Iterator[Row]:
    """All that there is to say about a verdict, after its name and status."""
    yield Row("claim", verdict.claim)
    for regime, value in verdict.generator.items():
        yield Row(f"LV in {regime}" if regime else "LV", _formula(value), value)
    yield Row("reason", verdict.reason)
    if verdict.curve:
        paths = ", ".join(f"{name} = {_formula(path)}" for name, path in verdict.curve.items())
        along = {x.name for path in verdict.curve.values() for x in path.free_symbols}
        yield Row("curve", f"{paths}, as {min(along, default='s')} grows")
    if verdict.tried:
        yield Row("tried", "; ".join(verdict.tried))
    if verdict.counterexample is not None:
        yield from _point("point", verdict.counterexample, exact=True)
    if verdict.worst is not None:
        yield from _point("worst point", verdict.worst, exact=False)
    yield from (Row("checked", fact) for fact in verdict.checked)
    yield from (Row("so there is", conclusion) for conclusion in verdict.conclusions)
    yield from (Row("note", note) for note in verdict.notes)


def tally(verdicts: Mapping[str, Verdict]) -> str:
    """How many claims have each status."""
    counts = Counter(verdict.status for verdict in verdicts.values())
    found = [f"{counts[s]} {s}" for s in ("proved", "refuted", "undecided") if counts[s]]
    return ", ".join(found) or "no claims"


def verdict_text(verdict: Verdict) -> str:
    """One verdict, for a terminal."""
    lines, last = [f"{verdict.name}: {verdict.status}"], ""
    for label, text, _ in rows(verdict):
        head = f"  {'' if label == last else label} ".ljust(_LABEL)
        lines += textwrap.wrap(
            text, _WIDTH, initial_indent=head, subsequent_indent=" " * (_LABEL + 2),
            break_long_words=False, break_on_hyphens=False,
        )  # fmt: skip
        last = label
    return "\n".join(lines)


def as_text(verdicts: Mapping[str, Verdict]) -> str:
    """Every verdict, and the tally."""
    return "\n\n".join([*map(verdict_text, verdicts.values()), tally(verdicts)])


def as_html(verdicts: Mapping[str, Verdict]) -> str:
    """A table for a notebook."""
    from compartc.report.webpage import fragment

    cells: list[list[Cell]] = []
    for verdict in verdicts.values():
        head: list[Cell] = [verdict.name, Status(verdict.status)]
        for row in rows(verdict):
            cells.append([*head, f"{row.label}: {row.text}"])
            head = ["", ""]
    return fragment([Table(["claim", "verdict", "why"], cells)])


def as_data(verdict: Verdict) -> dict[str, object]:
    """A verdict as data for JSON, under the names of its fields."""
    data: dict[str, object] = vars(verdict) | {
        "regime": verdict.regime,
        "seconds": round(verdict.seconds, 3),
    }
    for name, formulas in (("generator", verdict.generator), ("curve", verdict.curve)):
        data[name] = {key: _formula(value, None) for key, value in formulas.items()}
    example = verdict.worst if verdict.counterexample is None else verdict.counterexample
    for name in ("left", "right", "difference", "exact"):
        data[name] = getattr(example, name, None)
    data["worst_regime"] = getattr(verdict.worst, "regime", None)
    return {name: for_json(value) for name, value in data.items()}


def suggestions_text(suggestions: Sequence[Suggestion]) -> str:
    """Lines that can be pasted into the model as they are."""
    return "\n\n".join(
        "\n".join([f"# Proved, for {s.purpose}:", *s.lines])
        if s.lines
        else "\n".join(
            textwrap.wrap(
                f"# None found for {s.purpose}: {s.reason}.", _WIDTH, subsequent_indent="# "
            )
        )
        for s in suggestions
    )


def _point(label: str, example: Counterexample, exact: bool) -> Iterator[Row]:
    if example.regime:
        yield Row("regime", example.regime)
    digits = 16 if exact else 6
    yield Row(label, ", ".join(f"{name} = {_short(x, digits)}" for name, x in example.items()))
    if example.left is not None and example.right is not None:
        sides = f"left {example.left:.10g}, right {example.right:.10g}"
        yield Row("there", f"{sides}, left - right {example.difference:.4g}")
    elif example.left is not None:
        yield Row("there", f"its value is {example.left:.10g}")


def _short(value: float, digits: int) -> str:
    return next(
        (t for n in (6, digits) if float(t := f"{value:.{n}g}") == value), f"{value:.{digits + 1}g}"
    )


def _formula(expression: Expr, longest: int | None = _LONGEST_FORMULA) -> str:
    text = notation.text(expression)
    return (
        text if not longest or len(text) <= longest else f"{text[:longest].rpartition(' ')[0]} ..."
    )
