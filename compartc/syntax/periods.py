"""Times that name a week, a month or a quarter of a year: `2021-W05`, `202105`, `2021Q1`.

ISO 8601 weeks run from Monday, and the CDC's MMWR weeks from Sunday. In both, week 1 is the first
with four days in the year, so they disagree on which years have a week 53.
"""

from __future__ import annotations

import re
from collections.abc import Callable
from datetime import date, timedelta
from typing import Literal, TypeAlias

import pandas as pd

from compartc.errors import warn
from compartc.syntax.sheets import Sheet, quoted

Unit: TypeAlias = Literal["week", "month", "quarter"]

ISO_WEEKS, MMWR_WEEKS = "ISO weeks", "MMWR weeks"
WRITE_DATES = "write dates as year-month-day, such as 2020-04-03"

_TITLES: dict[Unit, str] = {
    "week": r"week|wk|woche|semaine|semana|settimana|mmwr|(?<![a-z])(?:kw|yw|ew|yyyyww)(?![a-z])",
    "month": r"month|monat|(?<![a-z])(?:mois|mes|mese|ym|yyyymm|yearmon)(?![a-z])",
    "quarter": r"quart|qtr|trimest|(?<![a-z])yq(?![a-z])",
}
_MARKS: dict[Unit, str] = {"week": "w|wk|week|ew|kw|cw", "month": "m", "quarter": "q"}
_YEAR, _GAP, _COUNT = r"(?P<year>[12]\d{3})", "[-_/. ]?", r"(?P<count>\d\d?)"
_PAIRS = (rf"{_YEAR}[-_/ ]{_COUNT}", rf"{_COUNT}[-_/]{_YEAR}")
# A column with gaps comes out of pandas as floats.
_JOINED = r"(?P<year>(?:18|19|20)\d\d)(?P<count>\d\d?)(?:\.0)?"
_SIX_DIGITS = r"(?:19|20)\d\d(?:0[1-9]|[1-4]\d|5[0-3])"


def unit_of(title: str) -> Unit | None:
    """The period that a column's title names."""
    return next((unit for unit, words in _TITLES.items() if re.search(words, title.lower())), None)


def is_dated(title: str) -> bool:
    """Whether a column's title speaks of dates."""
    return bool(re.search("dat[eu]|day|fecha|jour", title, re.IGNORECASE))


def first_days(sheet: Sheet, column: pd.Series, title: str) -> dict[str, pd.Series] | None:
    """The first day of each period under every reading that fits, or None if these are not such."""
    for unit, mark in _MARKS.items():
        ending = r"(?:-?(?P<day>[1-7]))?" if unit == "week" else ""
        forms = (
            rf"{_YEAR}{_GAP}(?:{mark}){_GAP}{_COUNT}{ending}",
            rf"(?:{mark}){_GAP}{_COUNT}[-_/., ]+{_YEAR}",
        )
        if (parts := _parts(column, *forms)) is not None:
            return _starts(sheet, column, parts, unit, title)
    named = unit_of(title)
    if named and (parts := _parts(column, *_PAIRS, _JOINED)) is not None:
        return _starts(sheet, column, parts, named, title)
    is_joined = column.str.fullmatch(_SIX_DIGITS).all()
    parts = _parts(column, _JOINED) if is_joined else _parts(column, *_PAIRS)
    return None if parts is None else _unnamed(sheet, column, parts, title, is_joined)


def _unnamed(
    sheet: Sheet, column: pd.Series, parts: pd.DataFrame, title: str, is_joined: bool
) -> dict[str, pd.Series] | None:
    """Periods whose kind neither they nor their title give. Only weeks count beyond 12."""
    years, counts, first = parts["year"], parts["count"], quoted(column.iloc[0])
    unit: Unit = "week" if counts.max() > 12 else "month"
    if unit == "week" and (counts == (years + 1) % 100).all() and not is_joined:
        raise sheet.fault(column.index[0], f"{first} may be a season or a week", WRITE_DATES)
    if unit == "month" and not is_joined:
        return _starts(sheet, column, parts, unit, title)
    turns = (
        (counts >= (52 if unit == "week" else 12)) & (years + 1).isin(years[counts == 1])
    ).any()
    opening = f"the times in `{sheet.path}`, such as {first},"
    if is_joined and not (turns or is_dated(title) or "period" in title.lower()):
        warn(
            f"{opening} are used as they stand. If they are a year and a {unit}, "
            f"call the column `year_{unit}`; if they are numbers, write `{column.iloc[0]}.0`."
        )
        return None
    starts = _starts(sheet, column, parts, unit, title)
    warn(
        f"{opening} are read as a year and a {unit}. To say so, call the column `year_{unit}`; "
        f"otherwise {WRITE_DATES}."
    )
    return starts


def _parts(column: pd.Series, *forms: str) -> pd.DataFrame | None:
    """The year, count and weekday of each cell, if most have one of the forms. Others are NaN."""
    # Most columns are of another kind, and a few cells of a long one show that.
    some = column.iloc[:: len(column) // 50 + 1]
    if not any(re.fullmatch(form, cell, re.IGNORECASE) for form in forms for cell in some):
        return None
    found = pd.DataFrame(index=column.index, columns=["year", "count", "day"], dtype=float)
    for form in forms:
        found = found.fillna(column.str.extract(f"^{form}$", flags=re.IGNORECASE).astype(float))
    return found.fillna({"day": 1}) if found["year"].notna().mean() > 0.5 else None


def _starts(
    sheet: Sheet, column: pd.Series, parts: pd.DataFrame, unit: Unit, title: str
) -> dict[str, pd.Series]:
    def each(start: Callable[[int, int, int], date]) -> pd.Series:
        def checked(*numbers: float) -> date | None:
            try:
                return start(*map(int, numbers))
            except ValueError:
                return None

        days = [checked(*row) for row in parts.itertuples(index=False)]
        return pd.to_datetime(pd.Series(days, column.index), errors="coerce", utc=True)

    if unit == "week":
        readings = {name: each(_WEEKS[name]) for name in _systems(title)}
    else:
        months = 3 if unit == "quarter" else 1
        readings = {f"{unit}s": each(lambda year, n, _: date(year, months * (n - 1) + 1, 1))}
    whole = {name: days for name, days in readings.items() if days.notna().all()}
    if not whole:
        line = min(readings.values(), key=lambda days: days.isna().sum()).isna().idxmax()
        problem = f"{quoted(column[line])} is not a year and one of its {' or '.join(readings)}"
        raise sheet.fault(line, problem, WRITE_DATES)
    return _settled(sheet, column, whole, title) if len(whole) > 1 else whole


def _systems(title: str) -> list[str]:
    """The ways of counting weeks that a title allows, the likelier first."""
    if re.search("mmwr|cdc", title, re.IGNORECASE):
        return [MMWR_WEEKS]
    if re.search("(?<!ep)iso", title, re.IGNORECASE):
        return [ISO_WEEKS]
    return [MMWR_WEEKS, ISO_WEEKS] if "epi" in title.lower() else [ISO_WEEKS, MMWR_WEEKS]


def _settled(
    sheet: Sheet, column: pd.Series, readings: dict[str, pd.Series], title: str
) -> dict[str, pd.Series]:
    """Of two readings of weeks, the one that the rows or their spelling show, or both if alike."""
    # A table with every week, and no week 53, shows that the year had none.
    unbroken = {
        name: days
        for name, days in readings.items()
        if (days.drop_duplicates().sort_values().diff().dropna() == timedelta(weeks=1)).all()
    }
    if len(unbroken) == 1:
        return unbroken
    (name, days), (_, other) = readings.items()
    if name == ISO_WEEKS and column.str.contains(r"\d-?W\d\d").all():
        return {name: days}
    differs = (days - days.min()) != (other - other.min())
    if not differs.any():
        return readings
    problem = (
        f"{quoted(column[differs.idxmax()])} is ambiguous: ISO and MMWR weeks put it a week "
        "apart, and no row shows which are meant"
    )
    remedy = f"call the column `iso_week` or `mmwr_week`, not `{title}`, here and in the model"
    raise sheet.fault(differs.idxmax(), problem, remedy)


def _mmwr_day(year: int, week: int, day: int) -> date:
    fourth = date(year, 1, 4)
    sunday = fourth + timedelta(weeks=week - 1, days=-(fourth.isoweekday() % 7))
    if (sunday + timedelta(days=3)).year != year:
        raise ValueError(f"{year} has no week {week}")
    return sunday + timedelta(days=day - 1)


_WEEKS: dict[str, Callable[[int, int, int], date]] = {
    ISO_WEEKS: date.fromisocalendar,
    MMWR_WEEKS: _mmwr_day,
}
