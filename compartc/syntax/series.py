"""Reads the two columns that an `input` statement names."""

from __future__ import annotations

import re
import unicodedata
from itertools import chain
from pathlib import Path

import pandas as pd

from compartc.errors import ModelError, fault, listing, suggest, warn
from compartc.syntax import dates
from compartc.syntax.calendar import Series
from compartc.syntax.sheets import NUMBER, Sheet, quoted, readings

_MISSING = ("", "na", "n/a", "#n/a", "nan", "null", "none", "-", ".")
_DEEPEST_HEADER = 200


def series(path: Path, text: str, titles: tuple[str, str]) -> Series:
    """Strictly increasing times, and the value at each."""
    sheet, line = _header(path, text, titles)
    header = sheet.cells.loc[line]
    places = [_place(sheet, line, title) for title in titles]
    rows = _records(sheet, sheet.cells[sheet.cells.index > line], header, places)
    given = ~rows[places[1]].str.casefold().isin(_MISSING)
    if not given.any():
        raise sheet.fault(line, f"there are no values under `{titles[1]}`", "add some rows")
    sheet.check_width(rows, header)
    times, starts = dates.times(sheet, rows[places[0]], titles[0])
    table = pd.DataFrame({"time": times[given], "value": sheet.numbers(rows[places[1]][given])})
    table = table.drop_duplicates()
    repeated = table["time"].duplicated()
    if repeated.any():
        again = repeated.idxmax()
        first = (table["time"] == table["time"][again]).idxmax()
        problem = f"the time {quoted(rows[places[0]][again])} has another value on line {first}"
        raise sheet.fault(again, problem, "keep one row for each time")
    if not given.all():
        warn(
            f"`{path}` has no `{titles[1]}` on {(~given).sum()} of {len(given)} rows, "
            f"first on line {(~given).idxmax()}. The input bridges these gaps."
        )
    table = table.sort_values("time")
    return Series(path, table["time"].tolist(), table["value"].tolist(), starts)


def _key(title: str) -> str:
    """A title, whatever its case, spacing and accents' encoding."""
    folded = unicodedata.normalize("NFKC", title).casefold()
    return "".join(folded.replace("_", " ").split()).strip("'")


def _header(path: Path, text: str, titles: tuple[str, str]) -> tuple[Sheet, int]:
    """The reading of the file in which one row has both titles, and that row's line."""
    wanted, untitled = set(map(_key, titles)) - {""}, None
    likeliest: tuple[tuple[int, bool, int], list[str]] = (0, False, 0), []
    # NumPy writes the header as a comment.
    opened = re.sub(r"\A(?:[ \t]*#.*\n)+", lambda block: block[0].replace("#", ""), text)
    for sheet in chain(*(readings(path, each) for each in dict.fromkeys([text, opened]))):
        for line, *cells in sheet.cells.head(_DEEPEST_HEADER).itertuples():
            found = wanted & set(map(_key, cells))
            if found and not untitled and _key(titles[1]) in found:
                named = sheet.with_row_names(line)
                untitled = (named, line) if _has_index(named, line, titles[0]) else None
            if titles[0] and found == wanted:
                return sheet.with_row_names(line), line
            words = [cell for cell in cells if cell and not cell[0].isdigit()]
            score = len(found), len(sheet.delimiter) == 1 and len(words) > 1, len(words)
            likeliest = max(likeliest, (score, words), key=lambda pair: pair[0])
    if not untitled:
        raise _no_column(path, titles, likeliest[1])
    if titles[0]:
        warn(
            f"`{path}` has no column `{titles[0]}`, so the times are taken from its first, which "
            'has no title. To say so, name that column `""` in the `input`.'
        )
    return untitled


def _has_index(sheet: Sheet, line: int, title: str) -> bool:
    """Whether the times are in a first column with no title, where pandas and R write an index."""
    header, first = sheet.cells.loc[line], sheet.cells[0][sheet.cells.index > line]
    if header[0] or not (first != "").any():
        return False
    # Numbers beside other columns may only count the rows.
    return not title or (header != "").sum() == 1 or bool(first.str.match(r"\d+[-/]\d").all())


def _no_column(path: Path, titles: tuple[str, str], header: list[str]) -> ModelError:
    if not header:
        remedy = f"start it with the row `{','.join(titles)}`, and put the values under that"
        return fault("E007", f"`{path}` has no header with two columns", remedy=remedy)
    absent = next((x for x in titles if x and _key(x) not in map(_key, header)), titles[0])
    remedy = f"its columns are {listing(header)}"
    return fault(
        "E007", f"`{path}` has no column `{absent}`", remedy=suggest(absent, header, remedy)
    )


def _place(sheet: Sheet, line: int, title: str) -> int:
    header = sheet.cells.loc[line].tolist()
    places = [n for n, cell in enumerate(header) if cell == title]
    places = places or [n for n, cell in enumerate(header) if _key(cell) == _key(title)]
    if not (places and title):
        return 0
    if len(places) > 1:
        raise sheet.fault(line, f"two columns are called `{title}`", "rename one of them")
    return places[0]


def _records(
    sheet: Sheet, rows: pd.DataFrame, header: pd.Series, places: list[int]
) -> pd.DataFrame:
    """The rows under the header, without its repeats, a row of units, and notes at the foot."""
    time, value = (rows[place] for place in places)
    repeats = (time == header[places[0]]) & ((time != "") | (value == header[places[1]]))
    rows = rows[~repeats & ((time != "") | (value != ""))]
    time, value = (rows[place] for place in places)
    numeric = value.str.fullmatch(NUMBER).astype(bool)
    timed = time.str.contains(r"\d") & (
        numeric | time.str.match(r"[-+.]?\d|\w{3,9}\.? \d|[QWqw]\d")
    )
    inside = timed.cummax() & timed[::-1].cummax()[::-1]
    # A number outside may be a total, or a row whose time is mistyped.
    for line in rows.index[~inside & numeric]:
        if not inside.any() or line < inside.idxmax() or not time[line][:1].isalpha():
            raise sheet.fault(
                line, f"{quoted(time[line])} is not a time", "give a number or a date"
            )
        warn(f"`{sheet.path}`, line {line}: {quoted(time[line])} is no time; the row is left out.")
    return rows[inside.astype(bool)]
