"""The result of a sweep: curves over one parameter, and maps over two."""

from __future__ import annotations

import json
from collections.abc import Iterator

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.colorbar import Colorbar
from matplotlib.colors import LogNorm, Normalize, TwoSlopeNorm
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from compartc.errors import warn
from compartc.plot import selection
from compartc.plot.canvas import (
    BLUE,
    INK,
    MOST_PANELS,
    VERMILION,
    Canvas,
    Scale,
    Target,
    is_logarithmic,
    set_scale,
    spread,
    typeset,
)
from compartc.plot.curves import fill_panels, of_summary
from compartc.plot.selection import Names
from compartc.runtime.types import Array

# Each variable's label, the value at which the outcome changes, and the outcomes on either side.
_CRITICAL = {
    "threshold": ("threshold", 0.0, "a rare infection dies out", "a rare infection grows"),
    "r0": ("$R_0$", 1.0, "$R_0 < 1$", "$R_0 > 1$"),
}
_MAP = 4.6, 3.6


def sweep(
    data: xr.Dataset, names: Names = None, *, scale: Scale = "auto", ax: Target = None
) -> Figure:
    """R0, the threshold, or summaries at their last time, over the swept parameters.

    A map has the first parameter across and the second upwards. Any further ones make panels.
    """
    data = selection.labelled({"": data}, "`sweep`")[""]
    when = ""
    if "time" in data.dims:
        data, when = data.isel(time=-1), f" at $t = {data.time.values[-1]:g}$"
    swept = [name for name in json.loads(data.attrs.get("swept", "[]")) if name in data.dims]
    if not swept:
        raise selection.wrong_result("`sweep`")
    long = [name for name in swept if data.sizes[name] > 1] or swept[:1]
    data = data.squeeze([name for name in swept if name not in long]).sortby(long)
    if "statistic" not in data.dims:
        kind = next((name for name in _CRITICAL if name in data), None)
        if kind is None:
            raise selection.wrong_result("`sweep`")
        if len(long) == 1:
            return _curve(data, kind, scale, ax)
        return _maps({_CRITICAL[kind][0]: data[kind].transpose(*long)}, kind, scale, ax)
    members = selection.quantities(data, ("statistic", *long))
    picked = selection.chosen(members, names)
    if len(long) > 1:
        means = {f"mean of {typeset(x)}{when}": members[x].sel(statistic="mean") for x in picked}
        return _maps(means, None, scale, ax)
    groups = selection.panels(picked, ax)
    canvas = Canvas(len(groups), ax)
    fill_panels(canvas, groups, {"": members}, of_summary, scale)
    for axes in canvas.axes:
        axes.set_ylabel(axes.get_ylabel() + when)
        _label_axis(axes, "x", data[long[0]])
    return canvas.finish()


def _curve(data: xr.Dataset, kind: str, scale: Scale, target: Target) -> Figure:
    label, critical, below, above = _CRITICAL[kind]
    canvas, values = Canvas(1, target), data[kind].values
    (axes,) = canvas.axes
    along = data[data[kind].dims[0]]
    for name, side, colour in ((below, np.less, BLUE), (above, np.greater, VERMILION)):
        if side(values, critical).any():
            canvas.keys[name] = axes.fill_between(
                along, values, critical, where=side(values, critical), interpolate=True,
                color=colour, alpha=0.18, linewidth=0,
            )  # fmt: skip
    axes.plot(along, values, ".-" if len(values) <= 25 else "-", color=INK, linewidth=1.4)
    if "stderr" in data and (data["stderr"] > 0).any():
        bars = axes.errorbar(along, values, 2 * data["stderr"], fmt="none", color=INK, linewidth=1)
        canvas.keys["two standard errors"] = bars  # type: ignore[assignment]
    axes.axhline(critical, color="0.4", linewidth=0.7)
    axes.set_ylabel(label)
    _label_axis(axes, "x", along)
    set_scale(axes, scale, [values] if kind == "r0" else [])
    return canvas.finish()


def _maps(
    fields: dict[str, xr.DataArray], kind: str | None, scale: Scale, target: Target
) -> Figure:
    sheets = [(label, *sheet) for label, field in fields.items() for sheet in _sheets(field)]
    if len(sheets) > MOST_PANELS:
        warn(f"only {MOST_PANELS} of {len(sheets)} maps are drawn. Choose others with `.sel`.")
        sheets = [sheets[n] for n in spread(len(sheets), MOST_PANELS)]
    canvas = Canvas(len(sheets), target, _MAP if len(sheets) == 1 else (3.7, 2.8))
    for axes, (label, title, sheet) in zip(canvas.axes, sheets, strict=True):
        x, y = (sheet[dimension] for dimension in sheet.dims)
        values = np.ma.masked_invalid(sheet.values.T)
        norm = _norm(fields[label].values, kind, scale)
        mesh = axes.pcolormesh(
            _edges(x), _edges(y), values, norm=norm, cmap="RdBu_r" if kind else "viridis",
            rasterized=True,
        )  # fmt: skip
        bar = axes.figure.colorbar(mesh, ax=axes, label=label)
        bar.ax.tick_params(labelsize="small")
        if kind and values.count():
            _boundary(axes, canvas, bar, x, y, values, kind)
        # Grey, so that a point with no value is not taken for the white of a critical one.
        axes.set_facecolor("0.7")
        axes.set_title(title, fontsize="medium")
        _label_axis(axes, "x", x)
        _label_axis(axes, "y", y)
    return canvas.finish()


def _boundary(
    axes: Axes,
    canvas: Canvas,
    bar: Colorbar,
    x: xr.DataArray,
    y: xr.DataArray,
    values: Array,
    kind: str,
) -> None:
    """The line between the outcomes, and a key to the colours on its two sides."""
    _, critical, below, above = _CRITICAL[kind]
    bar.ax.set_yscale("linear")
    bar.ax.set_ylim(bar.norm.vmin, bar.norm.vmax)
    if values.min() < critical < values.max():
        axes.contour(x, y, values, [critical], colors=INK, linewidths=1.4)
        bar.ax.axhline(critical, color=INK, linewidth=1.4)
    for name, shade in ((below, 0.2), (above, 0.8)):
        colour = bar.cmap(shade)
        canvas.keys[name] = Line2D([], [], color=colour, marker="s", markersize=8, linestyle="")


def _sheets(field: xr.DataArray) -> Iterator[tuple[str, xr.DataArray]]:
    """The two-dimensional slices of a field, each with the values that it holds fixed."""
    further = field.dims[2:]
    for places in np.ndindex(field.shape[2:]):
        sheet = field.isel(dict(zip(further, places, strict=True)))
        yield ", ".join(f"{typeset(str(d))} = {sheet[d].item():g}" for d in further), sheet


def _norm(values: Array, kind: str | None, scale: Scale) -> Normalize:
    finite = values[np.isfinite(values)]
    if not len(finite):
        return Normalize(0, 1)
    low, high = float(finite.min()), float(finite.max())
    if kind is None:
        logarithmic = low > 0 and is_logarithmic(scale, [finite])
        return LogNorm(low, high) if logarithmic else Normalize(low, high)
    critical = _CRITICAL[kind][1]
    margin = 1e-3 * (max(high, critical) - min(low, critical) or 1)
    return TwoSlopeNorm(critical, min(low, critical - margin), max(high, critical + margin))


def _is_geometric(values: Array) -> bool:
    if len(values) < 3 or values[0] <= 0 or values[-1] < 10 * values[0]:
        return False
    steps = np.diff(np.log(values))
    return bool(steps.max() < 1.5 * steps.min())


def _edges(along: xr.DataArray) -> Array:
    """The edges of the cells: half-way between the values, and on the two outer ones."""
    values = along.values.astype(float)
    before, after = values[:-1], values[1:]
    middles = np.sqrt(before * after) if _is_geometric(values) else (before + after) / 2
    return np.concatenate([values[:1], middles, values[-1:]])


def _label_axis(axes: Axes, which: str, along: xr.DataArray) -> None:
    scale = "log" if _is_geometric(along.values) else "linear"
    axes.set(**{f"{which}label": typeset(str(along.name)), f"{which}scale": scale})
    axes.set(**{f"{which}margin": 0})
