"""A column of times: plain numbers, or dates in any usual spelling."""

from __future__ import annotations

import re
import warnings
from datetime import UTC, datetime, timedelta

import pandas as pd

from compartc.errors import warn
from compartc.syntax import periods
from compartc.syntax.sheets import NUMBER, Sheet, quoted

_YEAR_FIRST = r"^(\d{4})[-/.] ?(\d\d?)[-/.] ?(\d\d?)(?![\d])\.?"
_YEAR_LAST = r"^(\d\d?)[-/.] ?(\d\d?)[-/.] ?(\d{4}|\d\d)(?!\d)\.?"
_COMPACT = r"((?:18|19|20)\d\d)(0[1-9]|1[0-2])([0-3]\d)(?:\.0)?"
# pandas writes a week as `2020-01-06/2020-01-12`, and its first day stands for it.
_DATE = r"\d{1,4}[-/.]\d\d?[-/.]\d{1,4}"
_INTERVAL = rf"^({_DATE})(?: ?(?:[-–/,]|--|to) ?{_DATE}|(?<=-\d\d)/\d\d(?:-\d\d)?)$"
# In `6-12 Jan 2020`, the lenient parser would take one day for the year.
_TWO_DAYS = r"(?<![\d:])\d\d? ?[-/] ?\d\d?,? .*\d{4}"
# With a month's name, a date still needs its year: a day and a year, or four digits.
_MONTH = "jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec"
_NAMED = rf"(?i)(?=.*(?:{_MONTH}))(?:.*\d{{4}}|\D*\d\d?[^\d:]+\d\d(?![\d:]))"
# A spreadsheet's numbers for the days of 1982 to 2050.
_SERIALS = 30_000, 55_000
_SERIAL_ZERO = datetime(1899, 12, 30, tzinfo=UTC)
_ORDERS = {"dmy": "the day first", "mdy": "the month first"}
_ISO = periods.WRITE_DATES


def times(sheet: Sheet, column: pd.Series, title: str) -> tuple[pd.Series, dict[str, datetime]]:
    """Numbers as they stand, or days from the earliest date, with that date under each reading."""
    column = column.str.replace(_INTERVAL, r"\1", regex=True)
    # One mistyped date must not make numbers of them all.
    if column.str.fullmatch(_COMPACT).mean() > 0.5:
        column = column.str.replace(f"^{_COMPACT}$", r"\1-\2-\3", regex=True)
    readings = periods.first_days(sheet, column, title)
    if not readings and column.str.fullmatch(NUMBER).mean() < 0.5:
        readings = _days(sheet, column)
    if readings:
        starts = {name: dates.min().to_pydatetime(warn=False) for name, dates in readings.items()}
        return _elapsed(next(iter(readings.values()))), starts
    numbers = sheet.numbers(column)
    if (periods.is_dated(title) or periods.unit_of(title)) and numbers.between(1e5, 1e8).all():
        # A spreadsheet may have written the week 202052 as `202,052`.
        digits = numbers.map("{:.15g}".format).astype(object)
        if (digits != column).any():
            return times(sheet, digits, title)
    opening = f"the times in `{sheet.path}` start at {numbers.min():.15g}"
    are_serials = numbers.between(*_SERIALS).all()
    if are_serials and periods.is_dated(title):
        start = _SERIAL_ZERO + timedelta(days=numbers.min())
        warn(f"{opening}, and are read as a spreadsheet's dates, from {start:%Y-%m-%d}.")
        return numbers - numbers.min(), {"serial numbers": start}
    if are_serials or _may_be_dates(column, numbers, title):
        warn(f"{opening}, and are used as they stand. If they are dates, {_ISO}.")
    return numbers, {}


def _may_be_dates(column: pd.Series, numbers: pd.Series, title: str) -> bool:
    """Whether numbers look like dates in a form that is not read: timestamps, or `2021.05`."""
    if "date" in title.lower() and numbers.min() > _SERIALS[1]:
        return True
    if (unit := periods.unit_of(title)) is None:
        return False
    last = {"week": 52, "month": 12, "quarter": 4}[unit]
    restarts = ((numbers == 1) & numbers.shift().isin([last, last + (unit == "week")])).any()
    counts = column.str.extract(r"^(?:19|20)\d\d\.(\d\d?)$", expand=False).astype(float)
    return bool(restarts or counts.between(1, last + 1).all())


def _days(sheet: Sheet, column: pd.Series) -> dict[str, pd.Series]:
    """The dates under each order that fits. Those agree on the time between the rows."""
    unclear = column[column.str.match(_YEAR_LAST)]
    # Nobody who writes a date with points puts the month first.
    orders = ["dmy"] if unclear.str.match(r"\d+\.").all() else ["dmy", "mdy"]
    readings = {order: _dates(column, order) for order in orders}
    whole = {order: _elapsed(dates) for order, dates in readings.items() if dates.notna().all()}
    if not whole:
        line = min(readings.values(), key=lambda dates: dates.isna().sum()).isna().idxmax()
        problem = f"{quoted(column[line])} is not a number, nor a date like the others"
        raise sheet.fault(line, problem, _ISO)
    days, *others = whole.values()
    if others and not days.equals(others[0]):
        line = (readings["dmy"] != readings["mdy"]).idxmax()
        one, other = (f"{x[line].day} {x[line]:%B %Y}" for x in readings.values())
        problem = (
            f"the date {quoted(column[line])} is ambiguous: it may be {one} or {other}, "
            "and no row shows whether the day or the month comes first"
        )
        raise sheet.fault(line, problem, _ISO)
    if len(unclear) and not unclear.str.contains(r"\d{4}").any():
        # Days taken for years would stretch the table, so the shorter reading cannot be ignored.
        reverse = _dates(column, "ymd")
        if reverse.notna().all() and _elapsed(reverse).max() < days.max():
            problem = f"{quoted(unclear.iloc[0])} is ambiguous: the year may be first or last"
            raise sheet.fault(unclear.index[0], problem, _ISO)
    return {_ORDERS[order]: readings[order] for order in whole}


def _elapsed(dates: pd.Series) -> pd.Series:
    return (dates - dates.min()) / pd.Timedelta(days=1)


def _dates(column: pd.Series, order: str) -> pd.Series:
    """Each cell as an instant, or NaT. `order` is that of the numbers in `03/04/20`."""

    def reordered(match: re.Match[str]) -> str:
        part = dict(zip(order, match.groups(), strict=True))
        century = "" if len(part["y"]) == 4 else "19" if int(part["y"]) > 68 else "20"
        return f"{century}{part['y']:0>2}-{part['m']}-{part['d']}"

    text = column.str.replace(r"(?i)^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? ", "", regex=True)
    text = text.str.replace(_YEAR_LAST, reordered, regex=True)
    text = text.str.replace(r"^(\d{4})[-/](\d\d?)$", r"\1-\2-1", regex=True)
    text = text.str.replace(_YEAR_FIRST, r"\1-\2-\3", regex=True)
    # The lenient parser would swap an impossible month with the day, so the strict one checks.
    day = text.str.extract(r"^(\d{4}-\d\d?-\d\d?)", expand=False)
    valid = pd.to_datetime(day, format="%Y-%m-%d", errors="coerce").notna()
    valid |= text.str.match(_NAMED) & ~text.str.contains(_TWO_DAYS)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return pd.to_datetime(text.where(valid), format="mixed", errors="coerce", utc=True)
