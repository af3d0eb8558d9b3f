"""A delimited file as a grid of text, and the numbers in it however they are spelled."""

from __future__ import annotations

import io
import re
import unicodedata
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path

import pandas as pd

from compartc.errors import ModelError, fault

_DELIMITERS = (",", ";", "\t", "|", r"\s+")
_MOST_CELLS = 50_000_000
_PLAIN = str.maketrans("−–－．’０１２３４５６７８９", "---.'0123456789")
# Neither a column called `#` nor a spreadsheet's error, such as `#REF!`, opens a comment.
_COMMENT = re.compile(r"\s*#(?!\s*[,;\t|]|[A-Z/0]+[!?]|N/A|##+[,;\t|])")


def _spelling(point: str, groups: str) -> str:
    whole = rf"[1-9][0-9]{{0,2}}(?:[{groups} '][0-9]{{3}})+|[0-9]+"
    return rf"[-+]?(?:(?:{whole})(?:[{point}][0-9]*)?|[{point}][0-9]+)(?:[eE][-+]?[0-9]+)?(?: ?%)?"


# A number with each decimal mark. The other mark may then set off thousands.
_SPELLINGS = {".": _spelling(".", ","), ",": _spelling(",", ".")}
NUMBER = re.compile("|".join(_SPELLINGS.values()))


@dataclass(frozen=True)
class Sheet:
    """Trimmed cells by line number, without empty rows and comments."""

    path: Path
    delimiter: str
    cells: pd.DataFrame
    # The lines that open with a quote.
    quoted_lines: frozenset[int] = frozenset()

    def fault(self, line: object, problem: str, remedy: str) -> ModelError:
        """The error for something on a line."""
        return fault("E007", f"`{self.path}`, line {line}: {problem}", remedy=remedy)

    def check_width(self, rows: pd.DataFrame, header: pd.Series) -> None:
        """Refuse cells beyond the header: the row was cut at a mark within a value."""
        width = max(n for n, title in enumerate(header) if title) + 1
        beyond = (rows.iloc[:, width:] != "").any(axis=1)
        if beyond.any():
            problem = f"this row has more cells than the header's {width}"
            remedy = "write decimals with a point, and put quotes around a cell with a separator"
            raise self.fault(beyond.idxmax(), problem, remedy)

    def with_row_names(self, line: int) -> Sheet:
        """The sheet with its header moved right, if the rows open with names that have no title.

        R's `write.table` writes that. Rows cut at a decimal comma are also one cell too long, so
        the names must be quoted or count the rows, and the cells must not rejoin into a number.
        """
        header, rows = self.cells.loc[line].tolist(), self.cells[self.cells.index > line]
        width = max(n for n, title in enumerate(header) if title) + 1
        if not header[0] or width == len(header) or rows.empty:
            return self
        names, is_longer = rows[0], rows[width] != ""
        if not is_longer.any() or (rows.iloc[:, width + 1 :] != "").any(axis=None):
            return self
        joint = {",": ",", r"\s+": " "}.get(self.delimiter, self.delimiter)
        pairs = [(rows[n] + joint + rows[n + 1]).str.fullmatch(NUMBER) for n in range(1, width)]
        was_cut = bool(pairs) and pd.concat(pairs, axis=1).any(axis=1)[is_longer].all()
        if self.quoted_lines.issuperset([line, *rows.index]):
            are_names = not was_cut or names.str.isdigit().all()
        else:
            counted = names.tolist() == [str(n + 1) for n in range(len(names))]
            are_names = counted and is_longer.all() and not was_cut
        return self.shifted(line) if are_names and names.is_unique else self

    def shifted(self, line: int) -> Sheet:
        """The sheet with an empty title put before those on a line."""
        cells = self.cells.copy()
        cells.loc[line] = ["", *cells.loc[line].iloc[:-1]]
        return replace(self, cells=cells)

    def numbers(self, column: pd.Series) -> pd.Series:
        """The numbers in some cells, all read with one decimal mark."""
        bad = ~column.str.fullmatch(NUMBER)
        if bad.any():
            line = bad.idxmax()
            remedy = "write a plain number, such as 0.25 or 1e-3"
            raise self.fault(line, f"{quoted(column[line])} is not a number", remedy)
        mark = self._decimal_mark(column)
        plain = column.str.replace(f"[^0-9eE+{mark}-]", "", regex=True).str.replace(",", ".")
        values = plain.map(float).astype(float) / (1 + 99 * column.str.endswith("%"))
        infinite = values.abs() == float("inf")
        if infinite.any():
            line = infinite.idxmax()
            raise self.fault(line, f"{quoted(column[line])} is too large", "keep it under 1e308")
        return values

    def _decimal_mark(self, column: pd.Series) -> str:
        """The mark that the column shows, or else the rest of the file, or else its delimiter."""
        misfits = {mark: ~column.str.fullmatch(form) for mark, form in _SPELLINGS.items()}
        possible = [mark for mark, misfit in misfits.items() if not misfit.any()]
        if not possible:
            first, second = sorted(misfit.idxmax() for misfit in misfits.values())
            problem = f"{quoted(column[second])} has another decimal mark than line {first}"
            raise self.fault(second, problem, "use a decimal point throughout")
        marked = column[column.str.contains("[.,]")]
        if len(possible) == 1 or marked.empty:
            return possible[0]
        everything = pd.Series(self.cells.to_numpy().ravel(), dtype=object)
        point, comma = (everything.str.fullmatch(form) for form in _SPELLINGS.values())
        if (point & ~comma).any() != (comma & ~point).any():
            return "." if (point & ~comma).any() else ","
        usual = "," if self.delimiter == ";" else "."
        odd = marked[~marked.str.contains(usual, regex=False)]
        if odd.empty:
            return usual
        text = odd.iloc[0]
        problem = (
            f"{quoted(text)} is ambiguous: its mark may set off decimals or thousands, "
            "and no other number in the file shows which"
        )
        remedy = f"write `{re.sub('[.,]', '', text)}` or `{text}0`, and the others likewise"
        raise self.fault(odd.index[0], problem, remedy)


def readings(path: Path, text: str) -> Iterator[Sheet]:
    """The text cut at each delimiter that it may have, the likeliest first."""
    lines = text.split("\n")
    hint = re.fullmatch(r'"?sep=(.)"?', lines[0].strip(" "), re.IGNORECASE)
    # These are blanked, not dropped, so that the other lines keep their numbers.
    lines = ["" if _COMMENT.match(line) else line for line in lines]
    if hint:
        lines[0] = ""
    quoted_lines = frozenset(n + 1 for n, line in enumerate(lines) if line.startswith('"'))
    failure = None
    for delimiter in [hint[1]] if hint else _DELIMITERS:
        cut = re.compile(delimiter if len(delimiter) > 1 else re.escape(delimiter))
        width = 1 + max(len(cut.findall(line)) for line in lines)
        if width == 1 or width * len(lines) > _MOST_CELLS:
            continue
        try:
            yield Sheet(path, delimiter, _cells("\n".join(lines), delimiter, width), quoted_lines)
        except (pd.errors.ParserError, pd.errors.EmptyDataError) as error:
            failure = failure or error
    if failure and "EOF inside string" in str(failure):
        row = re.search(r"row (\d+)", str(failure))
        where = f", near line {int(row[1]) + 1}" if row else ""
        raise fault(
            "E007", f"`{path}`{where}: a quote is never closed", remedy="close or remove it"
        )


def _cells(text: str, delimiter: str, width: int) -> pd.DataFrame:
    cells = pd.read_csv(
        io.StringIO(text), sep=delimiter, header=None, names=range(width), index_col=False,
        dtype=object, na_filter=False, skip_blank_lines=False, skipinitialspace=True,
    ).fillna("")  # fmt: skip
    breaks = cells.map(lambda cell: cell.count("\n")).sum(axis=1)
    cells.index = 1 + cells.index + breaks.cumsum() - breaks
    cells = cells.map(_trimmed).astype(object)
    return cells[(cells != "").any(axis=1)]


def _trimmed(cell: str) -> str:
    if not cell.isascii():
        # A dash between spaces marks a range, and is kept so that it is not taken for a minus.
        plain = " – ".join(part.translate(_PLAIN) for part in cell.split(" – "))
        visible = (c for c in plain if unicodedata.category(c) != "Cf")
        cell = unicodedata.normalize("NFC", "".join(visible))
    return " ".join(cell.split())


def quoted(cell: str) -> str:
    """A cell for a message."""
    return f"`{cell[:40]}{'...' * (len(cell) > 40)}`" if cell else "an empty cell"
