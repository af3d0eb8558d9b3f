"""Reads the tables that `input` statements name, and the files that `--values` names."""

from __future__ import annotations

import json
import re
import tomllib
from collections.abc import Collection, Iterable
from pathlib import Path

from compartc.errors import Diagnostic, ModelError, Source, fault, warn
from compartc.syntax.calendar import Series
from compartc.syntax.decoding import read_text

_LARGEST = 200_000_000
_WORKBOOKS = (".xls", ".xlsx", ".xlsm", ".ods", ".numbers")
# People group their values under such headings, where any other would be a choice by regime.
_GROUPS = ("parameters", "params", "values", "initial", "initial_values", "consts", "constants")
_BARE_KEY = re.compile(r"^([ \t]*)([^\W\d]\w*(?:\[[^]\n\"\\]*\])?)(?=[ \t]*=)", re.MULTILINE)
_NUMERAL = re.compile(r" *[-+]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)? *")
# A string, which is kept; or a comment or a last comma, which strict JSON does not allow.
_LOOSE_JSON = re.compile(r'("(?:[^"\\\n]|\\.)*")|//.*|,(?=\s*[]}])')
_FENCE = re.compile(r"^```\w* *$", re.MULTILINE)
_PASTED = str.maketrans("\u00a0\u202f−“”", '  -""')


def read_input(path: Path, time_column: str, value_column: str) -> Series:
    """An input's times, finite and strictly increasing, its values, and the date of its start."""
    from compartc.syntax.series import series

    return series(path, _text(path), (time_column, value_column))


def read_series(path: Path, time_column: str, value_column: str) -> tuple[list[float], list[float]]:
    """The times and values of a table on its own, where dates count days from its earliest."""
    series = read_input(path, time_column, value_column)
    return series.times, series.values


def read_values(path: Path, indices: Collection[str] = ()) -> dict[str, object]:
    """Names and values from TOML, JSON or a two-column CSV.

    A value is a number, a list, a dict by label or by regime, or text in the model's language.
    `indices` are the model's index sets, which a table must not pass over as a column of notes.
    """
    text, ending = _FENCE.sub("", _text(path)), path.suffix.lower()
    if ending in (".toml", ".json") or text.lstrip().startswith("{"):
        values = _document(path, text.translate(_PASTED), is_toml=ending == ".toml")
    else:
        from compartc.syntax.assignments import assignments

        values = assignments(path, text, indices)
    if not values:
        raise fault("E007", f"`{path}` holds no values", remedy="add some, or leave the file out")
    for name, value in values.items():
        if isinstance(value, str):
            _check_formula(path, name, value)
    return values


def _check_formula(path: Path, name: str, text: str) -> None:
    """Files are copied from papers, so they hold ranges and gaps more often than subtractions."""
    from compartc.syntax import dashes
    from compartc.syntax.parser import parse_value

    if text.strip().casefold() == "n/a":
        warn(
            f"`{path}` gives `{name}` as `{text}`, which is read as a division. "
            "Give it a value, or write `n / a` if that is meant."
        )
    source = Source(text, str(path))
    try:
        value = parse_value(source)
    except ModelError:
        # `using` reports this, along with the model's names.
        return
    for slip in dashes.in_value(value, source):
        problem = f"`{name}` in `{path}`: {slip.problem}"
        if slip.sure:
            raise fault("E008", problem, remedy=slip.remedy)
        # `using` warns of the other slips.
        if slip.usual:
            warn(Diagnostic("W105", problem, None, slip.remedy).render(None))


def _document(path: Path, text: str, is_toml: bool) -> dict[str, object]:
    example = "`beta = 0.3`" if is_toml else '`{"beta": 0.3}`'
    document: object
    try:
        if is_toml:
            # TOML wants quotes around `β` and `beta[2]`, which a model does not.
            document = tomllib.loads(_BARE_KEY.sub(r'\1"\2"', text))
        else:
            strict = _LOOSE_JSON.sub(lambda match: match[1] or "", text)
            document = json.loads(strict, object_pairs_hook=lambda pairs: _once(path, pairs))
        document = _with_numbers(document)
    except (ValueError, RecursionError) as error:
        reason = error if isinstance(error, ValueError) else "it is nested too deeply"
        remedy = f"write values as in {example}, with a decimal point, and any formula in quotes"
        raise fault("E007", f"cannot read `{path}`: {reason}", remedy=remedy) from None
    if not isinstance(document, dict):
        raise fault("E007", f"`{path}` does not name its values", remedy=f"write {example}")
    pairs: list[tuple[str, object]] = []
    for name, value in document.items():
        is_group = name.casefold() in _GROUPS and isinstance(value, dict)
        pairs += value.items() if is_group else [(name, value)]
    return _once(path, pairs)


def _with_numbers(value: object) -> object:
    """The value, with the numbers that were saved as text made numbers again."""
    if isinstance(value, dict):
        return {name: _with_numbers(item) for name, item in value.items()}
    if isinstance(value, list):
        return [_with_numbers(item) for item in value]
    return float(value) if isinstance(value, str) and _NUMERAL.fullmatch(value) else value


def _text(path: Path) -> str:
    if path.suffix.lower() in _WORKBOOKS:
        raise fault("E007", f"`{path}` is a workbook", remedy="save its sheet as CSV")
    return read_text(path, _LARGEST)


def _once(path: Path, pairs: Iterable[tuple[str, object]]) -> dict[str, object]:
    values: dict[str, object] = {}
    for name, value in pairs:
        if name in values and values[name] != value:
            raise fault("E007", f"`{path}` gives `{name}` two values", remedy="keep one of them")
        values[name] = value
    return values
