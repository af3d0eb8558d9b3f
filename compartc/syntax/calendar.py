"""Puts the dated tables of a model on one calendar."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta
from pathlib import Path

from compartc.errors import warn

_DAY = timedelta(days=1)


@dataclass(frozen=True)
class Series:
    """An input as its table gives it. Dates are days from the table's own earliest.

    `starts` is that earliest date under each reading that fits the table, the likeliest first.
    It is empty if the times are plain numbers.
    """

    path: Path
    times: list[float]
    values: list[float]
    starts: Mapping[str, datetime]

    def start(self, reading: str | None = None) -> datetime:
        """The earliest date, under this reading if the table allows it."""
        return self.starts.get(reading or "") or next(iter(self.starts.values()))

    def counted_from(self, zero: datetime | None) -> list[float]:
        """The times, with dates as days from `zero`."""
        shift = (self.start() - zero) / _DAY if zero and self.starts else 0.0
        return [time + shift for time in self.times]


def day_zero(inputs: Sequence[Series]) -> datetime | None:
    """The date of time 0: the earliest in any table, or None if none has dates."""
    dated = [series for series in inputs if series.starts]

    def shifts(reading: str | None) -> list[timedelta]:
        return [series.start(reading) - dated[0].start(reading) for series in dated]

    for series in {series.path: series for series in dated}.values():
        chosen, *others = series.starts
        for other in (name for name in others if shifts(name) != shifts(None)):
            remedy = (
                "call its column `iso_week` or `mmwr_week`"
                if "week" in other
                else "write its dates as year-month-day"
            )
            warn(
                f"`{series.path}` is placed among the other tables as starting on "
                f"{series.start():%Y-%m-%d}, with {chosen}. With {other} it would start on "
                f"{series.start(other):%Y-%m-%d}. To settle that, {remedy}."
            )
    return min((series.start() for series in dated), default=None)
