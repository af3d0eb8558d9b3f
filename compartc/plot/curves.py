"""Lines and bands of quantities along one axis, and the filling of panels with them."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from compartc.plot import selection
from compartc.plot.canvas import (
    BLUE,
    VERMILION,
    Canvas,
    Colour,
    Scale,
    describe,
    palette,
    set_scale,
    typeset,
)
from compartc.runtime.types import Array

# With more paths than this, a band says more than the paths do.
_MOST_LINES = 10
_MOST_BANDS = 4


@dataclass(frozen=True)
class Curves:
    """What is drawn of one quantity, each part under its name in the legend."""

    along: Array
    centres: dict[str, Array]
    bands: dict[str, tuple[Array, Array]]
    samples: Array

    def draw(self, axes: Axes, canvas: Canvas) -> None:
        """Every part, for a quantity that has a panel to itself."""
        for label, (low, high) in self.bands.items():
            shade = 0.2 if label == next(iter(self.bands)) else 0.32
            canvas.keys[label] = axes.fill_between(
                self.along, low, high, color=BLUE, alpha=shade, linewidth=0
            )
        for (label, centre), dashes in zip(self.centres.items(), ("-", ":"), strict=False):
            (canvas.keys[label],) = axes.plot(
                self.along, centre, dashes, color=BLUE, linewidth=1.6, zorder=3
            )
        if self.centres and len(self.samples):
            (canvas.keys["one path"],) = axes.plot(
                self.along, self.samples[0], color=VERMILION, linewidth=0.8
            )
        elif len(self.samples):
            self._lines(axes, BLUE)

    def draw_briefly(self, axes: Axes, colour: Colour, banded: bool) -> Line2D:
        """The main curve and the widest band in one colour, for a panel that is shared."""
        for low, high in list(self.bands.values())[:banded]:
            axes.fill_between(self.along, low, high, color=colour, alpha=0.17, linewidth=0)
        if not self.centres:
            return self._lines(axes, colour)
        return axes.plot(self.along, self.main, color=colour, linewidth=1.4)[0]

    def _lines(self, axes: Axes, colour: Colour) -> Line2D:
        width, alpha = (1.1, 1) if len(self.samples) == 1 else (0.7, 0.6)
        return axes.plot(self.along, self.samples.T, color=colour, linewidth=width, alpha=alpha)[0]

    @property
    def main(self) -> Array:
        """The curve that stands for the rest."""
        return next(iter(self.centres.values())) if self.centres else self.samples[0]


def of_summary(values: xr.DataArray) -> Curves:
    """The curves of a quantity on `statistic` and one more dimension."""
    rows = dict(zip(values.statistic.values.tolist(), values.values, strict=True))
    levels = sorted((float(name[:-1]), name) for name in rows if name.endswith("%"))
    bands = {
        f"{high - low:g}% of paths" if np.isclose(low + high, 100) else f"{below} to {above}": (
            rows[below],
            rows[above],
        )
        for (low, below), (high, above) in zip(
            levels[: len(levels) // 2], levels[::-1], strict=False
        )
    }
    if not bands and {"mean", "std"} <= rows.keys():
        bands["mean ± deviation"] = rows["mean"] - rows["std"], rows["mean"] + rows["std"]
    named = {"median": "50%", "mean": "mean"}
    centres = {label: rows[name] for label, name in named.items() if name in rows}
    if not centres:
        raise selection.wrong_result("`summarize`, with its mean or its median")
    return Curves(values[values.dims[1]].values, centres, bands, np.empty(0))


def of_paths(values: xr.DataArray) -> Curves:
    """The curves of a quantity on `path` and `time`."""
    times, rows = values.time.values, values.values
    if len(rows) <= _MOST_LINES:
        return Curves(times, {}, {}, rows)
    lowest, low, median, high, highest = np.quantile(rows, [0.025, 0.25, 0.5, 0.75, 0.975], axis=0)
    bands = {f"95% of {len(rows):,} paths": (lowest, highest), "50% of paths": (low, high)}
    return Curves(times, {"median": median}, bands, rows[:1])


def fill_panels(
    canvas: Canvas,
    groups: Mapping[str, list[str]],
    tables: Mapping[str, Mapping[str, xr.DataArray]],
    curves_of: Callable[[xr.DataArray], Curves],
    scale: Scale,
) -> None:
    """Draw each panel's members from each table: one in full, or several in a colour each."""
    contents = {name: dict(selection.series(tables, name, group)) for name, group in groups.items()}
    colour = palette(label for content in contents.values() for label in content)
    for axes, (name, content) in zip(canvas.axes, contents.items(), strict=True):
        shown = []
        for label, values in content.items():
            curves = curves_of(values)
            if label:
                banded = len(content) <= _MOST_BANDS
                canvas.keys[label] = curves.draw_briefly(axes, colour[label], banded)
            else:
                curves.draw(axes, canvas)
            if len(curves.along) == 1:
                axes.plot(curves.along, curves.main, "o", color=colour[label])
            shown += [curves.main, *(high for _, high in curves.bands.values())]
        set_scale(axes, scale, shown)
        axes.set_ylabel(typeset(name) if name else "value")
        describe(axes, values.attrs if name else {})
