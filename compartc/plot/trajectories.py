"""Quantities against time: paths, bands over many paths, and the rate of growth."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING, SupportsFloat

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from compartc.plot import selection
from compartc.plot.canvas import (
    INK,
    Canvas,
    Scale,
    Target,
    colours,
)
from compartc.plot.curves import Curves, fill_panels, of_paths, of_summary
from compartc.plot.selection import Names, Results
from compartc.report.notation import latex_name
from compartc.runtime.features import EVENTS, INPUTS, NOISE, REGIMES, TIME, Support
from compartc.runtime.types import Array, Mask

if TYPE_CHECKING:
    from compartc.model import Model

_NOISE_FREE = Support("the curve without noise", {NOISE, REGIMES, EVENTS, INPUTS, TIME})
_SHADES = ("#000000", "#E69F00", "#009E73", "#CC79A7", "#56B4E9", "#F0E442")


def paths(
    data: Results,
    names: Names = None,
    *,
    deterministic: Model | xr.Dataset | None = None,
    scale: Scale = "auto",
    ax: Target = None,
) -> Figure:
    """Paths from `simulate`, with the regime of the first shaded. Many are drawn as a band.

    `deterministic` adds the noise-free curve: give the model, or a run of it by `ode`.
    """
    runs = selection.labelled(data, "`simulate`", ["time"])
    runs = {label: selection.with_paths(run) for label, run in runs.items()}
    canvas = _against_time(runs, names, of_paths, deterministic, scale, ax)
    first = next(iter(runs.values()))
    one_path_shows = first.sizes["path"] == 1 or "one path" in canvas.keys
    if len(runs) == 1 and "regime" in first and one_path_shows:
        _shade_regimes(canvas, first)
    return canvas.finish()


def band(
    data: Results,
    names: Names = None,
    *,
    deterministic: Model | xr.Dataset | None = None,
    scale: Scale = "auto",
    ax: Target = None,
) -> Figure:
    """The median, the mean and the bands between quantiles, from `summarize` or `simulate`."""
    runs = selection.labelled(data, "`summarize` or `simulate`", ["time"])
    runs = {k: run if "statistic" in run.dims else _summarized(run) for k, run in runs.items()}
    return _against_time(runs, names, of_summary, deterministic, scale, ax).finish()


def growth(
    data: xr.Dataset,
    names: str | list[str],
    *,
    threshold: SupportsFloat | None = None,
    ax: Target = None,
) -> Figure:
    """`log(I)/t` for the sum `I` of the named states, which tends to a negative threshold.

    `threshold` is a number, or that of an analysis.
    """
    run = selection.with_paths(selection.labelled({"": data}, "`simulate`", ["time"])[""])
    members = selection.quantities(run, ("path", "time"))
    picked = selection.chosen(members, names)
    # The first moments would dwarf the limit.
    start, times = run.attrs.get("t_start", 0.0), run.time.values
    late = times - start > 0.02 * (times[-1] - start)
    total = sum((members[name] for name in picked[1:]), members[picked[0]]).isel(time=late)
    with np.errstate(all="ignore"):
        rates = total.copy(data=np.log(total.where(total > 0).values) / (times[late] - start))
    canvas = Canvas(1, ax)
    (axes,) = canvas.axes
    of_paths(rates).draw(axes, canvas)
    axes.axhline(0, color="0.6", linewidth=0.6, zorder=0)
    if threshold is not None:
        value = float(getattr(threshold, "value", threshold))
        line = axes.axhline(value, color=INK, linestyle="--", linewidth=1.2, zorder=4)
        canvas.keys[f"threshold ${value:.4g}$" if 1e-4 <= abs(value) < 1e4 else "threshold"] = line
    elapsed = f"(t - {start:g})" if start else "t"
    axes.set(xlabel="$t$", ylabel=f"$\\log({_sum_of(picked)}) \\,/\\, {elapsed}$", xmargin=0)
    return canvas.finish()


def _summarized(run: xr.Dataset) -> xr.Dataset:
    run = selection.with_paths(run).drop_vars("regime", errors="ignore")
    levels = run.quantile([0.025, 0.5, 0.975], "path", skipna=False, keep_attrs=True)
    levels = levels.rename(quantile="statistic").assign_coords(statistic=["2.5%", "50%", "97.5%"])
    mean = run.mean("path", skipna=False).expand_dims(statistic=["mean"])
    return xr.concat([levels, mean], "statistic")


def _against_time(
    runs: dict[str, xr.Dataset],
    names: Names,
    curves_of: Callable[[xr.DataArray], Curves],
    deterministic: Model | xr.Dataset | None,
    scale: Scale,
    target: Target,
) -> Canvas:
    first = next(iter(runs.values()))
    rows = ("statistic" if "statistic" in first.dims else "path", "time")
    tables = {label: selection.quantities(run, rows) for label, run in runs.items()}
    members = {name: values for table in tables.values() for name, values in table.items()}
    groups = selection.panels(selection.chosen(members, names), target)
    reference = selection.quantities(noise_free(deterministic, first), ("path", "time"))
    canvas = Canvas(len(groups), target)
    fill_panels(canvas, groups, tables, curves_of, scale)
    for axes, group in zip(canvas.axes, groups.values(), strict=True):
        # Under a whole family, dark lines would hide the colours.
        width, layer = (1.1, 4) if len(group) <= 4 else (0.4, 1)
        for values in (reference[name] for name in group if name in reference):
            (line,) = axes.plot(values.time, values[0], "--", color=INK, lw=width, zorder=layer)
            canvas.keys["without noise"] = line
        axes.set(xlabel="$t$", xmargin=0)
    return canvas


def noise_free(source: Model | xr.Dataset | None, run: xr.Dataset) -> xr.Dataset:
    """The noise-free run to draw beside another. Its seed gives both the same regimes."""
    if source is None:
        return xr.Dataset()
    if isinstance(source, xr.Dataset):
        return selection.with_paths(source)
    source.instance.require(_NOISE_FREE)
    settings = {name: run.attrs.get(name) for name in ("t_start", "seed")}
    return source.simulate(times=run.time.values, scheme="ode", paths=1, **settings)


def _shade_regimes(canvas: Canvas, run: xr.Dataset) -> None:
    """Shade where the first path is in any regime but the first, to within the saved times."""
    times, regimes = run.time.values, run["regime"].isel(path=0).values
    names, whose = selection.regime_names(run), "that path in " * (run.sizes["path"] > 1)
    shades = _SHADES if len(names) <= len(_SHADES) + 1 else colours(len(names))
    for position in np.unique(regimes[regimes > 0]).tolist():
        spans = list(_spans(times, regimes == position))
        label = f"{whose}regime “{names[position] if names else position}”"
        for axes in canvas.axes:
            limits = axes.dataLim.frozen()
            canvas.keys[label] = axes.broken_barh(
                spans, (0, 1), transform=axes.get_xaxis_transform(), linewidth=0, zorder=0,
                color=shades[(position - 1) % len(shades)], alpha=0.09 if position == 1 else 0.16,
            )  # fmt: skip
            axes.dataLim.set(limits)


def _spans(times: Array, inside: Mask) -> Iterator[tuple[float, float]]:
    edges = np.flatnonzero(np.diff(inside, prepend=False, append=False)).clip(max=len(times) - 1)
    for start, end in times[edges].reshape(-1, 2):
        yield start, end - start


def _sum_of(members: list[str]) -> str:
    if len(members) <= 4:
        return " + ".join(map(latex_name, members))
    return f"{latex_name(members[0])} + \\cdots + {latex_name(members[-1])}"
