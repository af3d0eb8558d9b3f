"""Short tables of results, for a terminal."""

from __future__ import annotations

import json
import math
from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np

from compartc.report.files import columns, row_dimensions
from compartc.runtime.schemes.base import scheme_named

if TYPE_CHECKING:
    import xarray as xr

_MOST_ROWS, _MOST_COLUMNS = 40, 8


def aligned(rows: Sequence[Sequence[str]]) -> str:
    """Rows of cells, the first column to the left and the others to the right."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    lines = (
        "  ".join([row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])]) for row in rows
    )
    return "\n".join(line.rstrip() for line in lines)


def run_table(data: xr.Dataset) -> str:
    """What was run, and each quantity at a few times. A summary adds its statistics at the last."""
    shown = data.drop_vars("regime", errors="ignore").isel(time=_spread(data.sizes["time"], 5))
    paths = data.sizes.get("path") or data.attrs["paths"]
    members = columns(shown, row_dimensions(data))
    head = ["mean at t =" if paths > 1 else "t =", *(f"{t:.6g}" for t in shown.time.values)]
    if "path" in data.dims:
        tables = [_by_member(head, members, lambda x: x.mean("path", skipna=False))]
    else:
        last = [f"at t = {head[-1]}", *data.statistic.values]
        tables = [
            _by_member(head, members, lambda x: x.sel(statistic="mean")),
            _by_member(last, members, lambda x: x.isel(time=-1)),
        ]
    title = f"{data.attrs['model']}: {_method(data, paths)}"
    return "\n\n".join([_lines(title, data.attrs.get("note")), *tables])


def sweep_table(data: xr.Dataset) -> str:
    """What was swept, and the result at each point, or at a spread of them if there are many."""
    attrs, swept = data.attrs, json.loads(data.attrs["swept"])
    points = math.prod(data.sizes[name] for name in swept)
    title = f"{attrs['model']}: {attrs['of']} at {points:,} point{'s' * (points > 1)}"
    if attrs["of"] == "summary":
        title += f"\nmeans at t = {data.time.values[-1]:g} of {_method(data, attrs['paths'])}"
        data = data.drop_vars("regime", errors="ignore").isel(time=-1).sel(statistic="mean")
    elif "stderr" in data and (data["stderr"] > 0).any():
        title += f", seed = {attrs['seed']}"
    if points > _MOST_ROWS:
        most = max(2, int(_MOST_ROWS ** (1 / len(swept))))
        data = data.isel({name: _spread(data.sizes[name], most) for name in swept})
    members = columns(data, swept)
    keys = np.meshgrid(*(data[name].values for name in swept), indexing="ij")
    cells = [*keys, *(x.transpose(*swept).values for x in list(members.values())[:_MOST_COLUMNS])]
    rows = np.reshape(cells, (len(cells), -1)).T[:_MOST_ROWS]
    table = aligned([[*swept, *members][: len(cells)], *([f"{x:.5g}" for x in r] for r in rows)])
    left = {"points": points - len(rows), "quantities": len(members) - _MOST_COLUMNS}
    more = " and ".join(f"{count:,} more {name}" for name, count in left.items() if count > 0)
    return f"{title}\n\n{_lines(table, more and f'... and {more}; use -o')}"


def _method(data: xr.Dataset, paths: int) -> str:
    attrs = data.attrs
    step = f", dt = {attrs['dt']:g}" if scheme_named(attrs["scheme"]).has_steps else ""
    step += (
        f" (check {attrs['step_check']})" if attrs.get("step_check", "passed") != "passed" else ""
    )
    return f"{paths:,} path{'s' * (paths > 1)} by {attrs['scheme']}{step}, seed = {attrs['seed']}"


def _by_member(
    head: Sequence[str],
    members: Mapping[str, xr.DataArray],
    pick: Callable[[xr.DataArray], xr.DataArray],
) -> str:
    shown = list(members.items())[:_MOST_ROWS]
    rows = [[name, *(f"{x:.5g}" for x in pick(values).values)] for name, values in shown]
    left = len(members) - len(shown)
    return _lines(aligned([head, *rows]), f"... and {left:,} more; use -o" if left else None)


def _spread(count: int, most: int) -> list[int]:
    """Evenly spaced positions, both ends among them."""
    return sorted({round(place) for place in np.linspace(0, count - 1, most).tolist()})


def _lines(*lines: str | None) -> str:
    return "\n".join(filter(None, lines))
