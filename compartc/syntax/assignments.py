"""Reads names and their values from a delimited table."""

from __future__ import annotations

import re
from collections.abc import Collection, Iterable
from dataclasses import replace
from pathlib import Path

import pandas as pd

from compartc.errors import fault
from compartc.syntax.sheets import NUMBER, Sheet, quoted, readings

_NAME = re.compile(r"[^\W\d]\w* ?(\[[^]]*\])?")
_ASSIGNMENT = re.compile(rf"{_NAME.pattern} ?(?:[=;,].*|[ :] ?(?:{NUMBER.pattern}))")
_NAME_TITLES = {"name", "parameter", "param", "key", "variable", "symbol", "parameter name", "nom"}
_VALUE_TITLES = {"value", "values", "wert", "valeur", "valor", "valore", "waarde"}
_LAYOUT = "write one `name,value` on each line"


def assignments(path: Path, text: str, indices: Collection[str] = ()) -> dict[str, object]:
    """The value of each name: a number, text in the model's language, or a dict by column.

    `indices` are the titles, such as `age`, under which a cell would choose among a name's values.
    """
    sheets = (_upright(_with_titles(_rejoined(sheet))) for sheet in readings(path, text))
    sheet = max(sheets, key=_pairs, default=None)
    if sheet is None or not any(_pairs(sheet)):
        raise fault("E007", f"`{path}` holds no names with values", remedy=_LAYOUT)
    rows, name, columns = _body(sheet, indices)
    cells = {regime: _values(sheet, rows[column]) for regime, column in columns.items()}
    values: dict[str, object] = {}
    for line, label in rows[name].items():
        given = {regime: each[line] for regime, each in cells.items() if each[line] != ""}
        if not given:
            raise sheet.fault(line, f"{quoted(label)} has no value", "give one, or remove the row")
        if not _NAME.fullmatch(label):
            raise sheet.fault(line, f"{quoted(label)} is not a name", _LAYOUT)
        value = given.get("", given)
        if values.setdefault(label, value) != value:
            raise sheet.fault(line, f"`{label}` is given a second value", "keep one of its rows")
    return values


def _pairs(sheet: Sheet) -> tuple[bool, int, int]:
    """How well a reading fits: by its titles, its rows with a name and more, and their numbers."""
    rows = [[cell for cell in row if cell] for row in sheet.cells.to_numpy().tolist()]
    named = [row[1:] for row in rows if len(row) > 1 and any(map(_NAME.fullmatch, row[:2]))]
    # Cut at its spaces, any sentence might hold both titles.
    titled = len(sheet.delimiter) == 1 and any(
        _titled(row, _NAME_TITLES) and _titled(row, _VALUE_TITLES) for row in rows
    )
    return titled, len(named), sum(any(map(NUMBER.fullmatch, rest)) for rest in named)


def _rejoined(sheet: Sheet) -> Sheet:
    """The sheet with what was cut inside brackets whole again, and no empty columns."""
    rows = []
    for row in sheet.cells.to_numpy().tolist():
        cells: list[str] = []
        for cell in row:
            if cell and cells and _is_open(cells[-1]):
                cells[-1] += (", " if sheet.delimiter in ",;" else " ") + cell
            else:
                cells.append(cell)
        # A bracket that is never closed would make the whole row pass for a note.
        rows.append(row if any(map(_is_open, cells)) else cells + [""] * (len(row) - len(cells)))
    table = pd.DataFrame(rows, index=sheet.cells.index, dtype=object)
    table = table.loc[:, (table != "").any()]
    return replace(sheet, cells=table.set_axis(range(table.shape[1]), axis=1))


def _is_open(cell: str) -> bool:
    return sum(map(cell.count, "([{")) > sum(map(cell.count, ")]}"))


def _with_titles(sheet: Sheet) -> Sheet:
    """The sheet with the titles that R and pandas leave out or make up: `,0`, or `"x"` alone."""
    if len(sheet.cells) < 2 or sheet.cells.shape[1] < 2:
        return sheet
    line, titles = sheet.cells.index[0], [cell for cell in sheet.cells.iloc[0] if cell]
    if titles == ["x"] and sheet.cells.iloc[0, 0] and sheet.delimiter != ",":
        sheet = sheet.shifted(line)
    elif not any(map(NUMBER.fullmatch, titles)):
        sheet = sheet.with_row_names(line)
    first, *rest = sheet.cells.loc[line]
    if (
        rest[0] in ("0", "0.0")
        and not any(rest[1:])
        and first.casefold() in {"", *_NAME_TITLES} - {"key"}
    ):
        header = ["name", "value", *rest[1:]]
    elif not first and not _titled(rest, _NAME_TITLES) and not any(map(NUMBER.fullmatch, rest)):
        header = ["name" if sheet.cells[0].str.fullmatch(_NAME).any() else "", *rest]
    else:
        return sheet
    cells = sheet.cells.copy()
    cells.loc[line] = header
    return replace(sheet, cells=cells)


def _upright(sheet: Sheet) -> Sheet:
    """The sheet with one name on each row, if it has a row of names over a row of numbers."""
    cells = sheet.cells
    if len(cells) != 2 or not all(map(NUMBER.fullmatch, cells.iloc[1])):
        return sheet
    # The row's own number has no name above it.
    if not cells.iloc[0, 0] and cells.iloc[1, 0].isdigit():
        cells = cells.iloc[:, 1:]
    return replace(sheet, cells=cells.T.reset_index(drop=True).set_axis([0, 1], axis=1))


def _body(sheet: Sheet, indices: Collection[str]) -> tuple[pd.DataFrame, int, dict[str, int]]:
    """The rows of data, the column of names, and the column of values or one for each regime."""
    line = _header_line(sheet.cells)
    if line is None:
        rows = _without_prose(sheet.cells, 0)
        for place, *cells in rows.itertuples():
            if any(map(NUMBER.fullmatch, cells[2:])):
                remedy = "write decimals with a point, and a list in brackets: `[0.2, 0.4]`"
                raise sheet.fault(place, f"{quoted(cells[0])} has more than one value", remedy)
        return rows, 0, {"": 1}
    header = sheet.cells.loc[line]
    names, values = (_titled(header, titles) for titles in (_NAME_TITLES, _VALUE_TITLES))
    rows = sheet.cells[(sheet.cells.index > line) & (sheet.cells != header).any(axis=1)]
    # Under `name` there may be words, with the model's names under `symbol`.
    candidates = names or [n for n in range(len(header)) if n not in values]
    name = max(candidates, key=lambda n: rows[n].str.fullmatch(_NAME).sum())
    rows = _without_prose(rows, name)
    sheet.check_width(rows, header)
    others = [n for n, title in enumerate(header) if title and n != name]
    if not others:
        raise sheet.fault(line, "no column of values has a title", _LAYOUT)
    for column in (n for n in others if header[n] in indices and len(others) > 1):
        for place, label in rows.loc[rows[column] != "", name].items():
            problem = f"`{label}` is given for one `{header[column]}`, in a column of its own"
            remedy = f"write members as `{label}[...]`, or give each label or regime a column"
            raise sheet.fault(place, problem, remedy)
    numeric = [n for n in others if rows[n].str.fullmatch(NUMBER).any()]
    if values or len(numeric) < 2:
        return rows, name, {"": (values or numeric or others)[0]}
    return rows, name, {header[n]: n for n in numeric}


def _header_line(rows: pd.DataFrame) -> int | None:
    """The line with the most known titles, among those before the first name and number."""
    best, most = None, 0
    for line, *cells in rows.itertuples():
        if any(map(NUMBER.fullmatch, cells[1:])) and _NAME.fullmatch(cells[0]):
            break
        count = len(_titled(cells, _NAME_TITLES | _VALUE_TITLES))
        if count > most and (sum(map(bool, cells)) > 1 or _titled(cells[1:], _VALUE_TITLES)):
            best, most = line, count
    return best


def _titled(header: Iterable[str], titles: set[str]) -> list[int]:
    return [n for n, cell in enumerate(header) if cell.casefold() in titles]


def _without_prose(rows: pd.DataFrame, name: int) -> pd.DataFrame:
    """The rows but for titles and notes. What may be a mistyped value stays, to be refused."""

    def is_prose(cells: list[str]) -> bool:
        first, *rest = filter(None, cells)
        if _NAME.fullmatch(cells[name]) or _ASSIGNMENT.fullmatch(first):
            return not rest and first.casefold() in ("parameters", "values")
        return not NUMBER.fullmatch(first) and (not rest or ": " in first)

    return rows.loc[[not is_prose(cells) for cells in rows.to_numpy().tolist()]]


def _values(sheet: Sheet, column: pd.Series) -> dict[int, float | str]:
    numbers = sheet.numbers(column[column.str.fullmatch(NUMBER).astype(bool)])
    return {**column.to_dict(), **numbers.to_dict()}
