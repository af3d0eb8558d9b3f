"""Picks the quantities to draw out of results, and shares them out among panels."""

from __future__ import annotations

import json
from collections.abc import Collection, Iterable, Iterator, Mapping
from typing import TypeAlias, TypeVar

import xarray as xr
from matplotlib.axes import Axes

from compartc.errors import fault, suggest, warn
from compartc.plot.canvas import MOST_PANELS, Target, typeset
from compartc.report.files import columns
from compartc.runtime.engine.options import bad_argument
from compartc.runtime.settings import plain_name

Results: TypeAlias = xr.Dataset | Mapping[str, xr.Dataset]
Names: TypeAlias = str | Iterable[str] | None
_T = TypeVar("_T")


def labelled(data: Results, source: str, needs: Collection[str] = ()) -> dict[str, xr.Dataset]:
    """Results by their label in the legend. One on its own has an empty label."""
    runs = (
        dict(data) if isinstance(data, Mapping) and not isinstance(data, xr.Dataset) else {"": data}
    )
    fitting = {
        str(label): run
        for label, run in runs.items()
        if isinstance(run, xr.Dataset) and all(dimension in run.dims for dimension in needs)
    }
    if not runs or len(fitting) < len(runs):
        raise wrong_result(source)
    return fitting


def wrong_result(source: str) -> Exception:
    """The error for data of another kind than a figure draws."""
    return bad_argument(
        "this figure cannot be drawn from that data", f"give it a result of {source}"
    )


def with_paths(data: xr.Dataset) -> xr.Dataset:
    """The paths of a result, with `path` back as a dimension if one was selected."""
    if "statistic" in data.dims:
        raise wrong_result("`simulate`, or use `plot.band`")
    return data if "path" in data.dims else data.expand_dims("path")


def quantities(data: xr.Dataset, rows: Collection[str]) -> dict[str, xr.DataArray]:
    """Every member of the states and outputs, on the dimensions `rows` in that order."""
    names = [n for n, v in data.data_vars.items() if n != "regime" and set(rows) <= set(v.dims)]
    return {name: values.transpose(*rows) for name, values in columns(data[names], rows).items()}


def regime_names(data: xr.Dataset) -> list[str]:
    """The regimes that a result's positions refer to."""
    return list(json.loads(data.attrs.get("regimes", "[]")))


def family(member: str) -> str:
    """A member's name without its indices."""
    return member.partition("[")[0]


def chosen(members: Collection[str], names: Names) -> list[str]:
    """The members that `names` stand for. A family's name stands for all of its members."""
    picked = list(members) if names is None else []
    for name in map(plain_name, [names] if isinstance(names, str) else names or ()):
        found = [member for member in members if name in (member, family(member))]
        if not found:
            known = [*dict.fromkeys(map(family, members)), *members]
            message = f"the result has no `{name}`"
            raise fault("E104", message, remedy=suggest(name, dict.fromkeys(known)))
        picked += found
    if not picked:
        raise bad_argument("there is nothing to draw", "name at least one state or output")
    return list(dict.fromkeys(picked))


def panels(members: list[str], target: Target) -> dict[str, list[str]]:
    """The members in each panel, by its name: one each, or one family each if there are many."""
    families: dict[str, list[str]] = {}
    for member in members:
        families.setdefault(family(member), []).append(member)
    if isinstance(target, Axes) and len(members) > 1:
        return families if len(families) == 1 else {"": members}
    if len(members) <= MOST_PANELS:
        return {member: [member] for member in members}
    if len(families) > MOST_PANELS:
        warn(f"only the first {MOST_PANELS} of {len(families)} quantities are drawn.")
    return dict(list(families.items())[:MOST_PANELS])


def series(
    tables: Mapping[str, Mapping[str, _T]], panel: str, members: list[str]
) -> Iterator[tuple[str, _T]]:
    """What a panel holds, each under its label in the legend: empty if it needs none."""
    for member in members:
        # Members of families go by their indices, so that panels can share a legend.
        own = member.removeprefix(panel) if panel else typeset(member)
        for run, table in tables.items():
            if member in table:
                yield ", ".join(filter(None, [own, run])), table[member]
