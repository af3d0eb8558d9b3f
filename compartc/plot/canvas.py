"""What all figures share: colours, labels, panels and the choice of scale.

No figure goes through pyplot, so none needs a display or changes Matplotlib's settings.
"""

from __future__ import annotations

import io
import math
from collections.abc import Hashable, Iterable, Mapping, Sequence
from typing import Literal, TypeAlias

import numpy as np
from matplotlib import colormaps
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure, FigureBase
from numpy.typing import NDArray

from compartc.report.notation import latex_name
from compartc.runtime.engine.options import bad_argument
from compartc.runtime.types import Array

Target: TypeAlias = Axes | FigureBase | Sequence[Axes] | NDArray[np.object_] | None
Scale: TypeAlias = Literal["auto", "linear", "log"]
# A name or a code, or red, green, blue and opacity.
Colour: TypeAlias = str | tuple[float, float, float, float]

# Okabe and Ito, "Color Universal Design".
BLUE, VERMILION, GREEN, ORANGE = "#0072B2", "#D55E00", "#009E73", "#E69F00"
PURPLE, SKY, INK = "#CC79A7", "#56B4E9", "#222222"
_COLOURS = (BLUE, VERMILION, GREEN, ORANGE, PURPLE, SKY, INK)

MOST_PANELS = 12
_PANEL = 3.3, 2.35
_MOST_KEYS = 9
# On a linear axis, a typical value this far below the top could not be told from zero.
_SQUASHED = 60


class NotebookFigure(Figure):
    """A figure that shows in Jupyter even if pyplot was never imported."""

    def _repr_png_(self) -> bytes:
        image = io.BytesIO()
        self.savefig(image, format="png")
        return image.getvalue()


class Canvas:
    """Some panels, on a new figure or on the caller's, and the legend that they share."""

    def __init__(self, count: int, target: Target, size: tuple[float, float] | None = None) -> None:
        self.keys: dict[str, Artist] = {}
        self._spare: Axes | None = None
        self._owned = target is None or isinstance(target, FigureBase)
        if target is None or isinstance(target, FigureBase):
            self.axes = self._grid(count, target, size or (_PANEL if count > 1 else (5.2, 3.4)))
        else:
            self.axes = np.asarray(target, dtype=object).ravel().tolist()
            if len(self.axes) < count or not all(isinstance(a, Axes) for a in self.axes):
                message = f"`ax` does not hold the {count} Axes that this figure needs"
                raise bad_argument(message, "give one for each panel, or a Figure, or fewer names")
            del self.axes[count:]

    def _grid(self, count: int, parent: FigureBase | None, size: tuple[float, float]) -> list[Axes]:
        across = 2 if count == 4 else min(count, 3)
        down = math.ceil(count / across)
        if parent is None:
            parent = NotebookFigure((size[0] * across, size[1] * down), layout="constrained")
        cells: list[Axes] = list(parent.subplots(down, across, squeeze=False).flat)
        for axes in cells:
            axes.spines[["top", "right"]].set_visible(False)
            axes.tick_params(labelsize="small")
            axes.yaxis.get_offset_text().set_fontsize("small")
        for axes in cells[count + 1 :]:
            axes.remove()
        self._spare = cells[count] if len(cells) > count else None
        return cells[:count]

    def finish(self) -> Figure:
        """Add the legend, where it hides nothing if there is room, and give the whole figure."""
        names = list(self.keys)
        # The members of a long family run along a ramp, so a few of them are key enough.
        members = [name for name in names if name.startswith("[")]
        if len(names) > 2 * _MOST_KEYS and members:
            dropped = set(members) - {members[n] for n in spread(len(members), _MOST_KEYS - 3)}
            names = [name for name in names if name not in dropped]
        handles, parent = [self.keys[name] for name in names], self.axes[0].figure
        if self._spare and names:
            columns = math.ceil(len(names) / _MOST_KEYS)
            self._spare.set_axis_off()
            self._spare.legend(
                handles, names, loc="center", ncols=columns, frameon=False, fontsize="small"
            )
        elif self._spare:
            self._spare.remove()
        elif names and self._owned and parent.figure.get_constrained_layout():
            inches = 0.6 + 0.065 * max(map(len, names))
            fitting = max(1, int(parent.bbox.width / parent.dpi / inches))
            columns = math.ceil(len(names) / math.ceil(len(names) / fitting))
            parent.legend(
                handles,
                names,
                loc="outside upper center",
                ncols=columns,
                frameon=False,
                fontsize="small",
            )
        elif names:
            self.axes[0].legend(handles, names, frameon=False, fontsize="small")
        return parent.figure


def spread(count: int, most: int) -> list[int]:
    """At most `most` evenly spaced positions among `count`, both ends included."""
    return sorted({round(place) for place in np.linspace(0, count - 1, most)})


def colours(count: int) -> list[Colour]:
    """Colours that colour-blind readers can tell apart: distinct hues, or a ramp if many."""
    if count <= len(_COLOURS):
        return list(_COLOURS[:count])
    return [tuple(colour) for colour in colormaps["viridis"](np.linspace(0, 0.9, count))]


def palette(labels: Iterable[str]) -> dict[str, Colour]:
    """A colour for each label, which it keeps in every panel. The empty label is blue."""
    distinct = list(dict.fromkeys(filter(None, labels)))
    return {"": BLUE} | dict(zip(distinct, colours(len(distinct)), strict=True))


def typeset(name: str) -> str:
    """A name of the model as mathematics."""
    return f"${latex_name(name)}$"


def describe(axes: Axes, attributes: Mapping[Hashable, object]) -> None:
    """Put a quantity's description over its panel, as plain text."""
    words = str(attributes.get("long_name", ""))
    if words:
        words = words if len(words) < 44 else words[:42] + "…"
        axes.set_title(words, fontsize="small", loc="right", parse_math=False)


def is_logarithmic(scale: Scale, curves: Sequence[Array]) -> bool:
    """Whether to use a log axis: if asked, or if a linear one would flatten most of a curve."""
    if scale not in ("auto", "linear", "log"):
        raise bad_argument(f"`scale` is {scale!r}", "choose from `auto`, `linear`, `log`")
    finite = [c for c in (curve[np.isfinite(curve)] for curve in curves) if len(c) > 2]
    if scale != "auto" or not finite:
        return scale == "log"
    values = np.concatenate([curve[1:] for curve in finite])
    positive = values[values > 0]
    # Zeros that are counts need a linear axis. Those that are underflow do not.
    if not len(positive) or values.min() < 0 or (values.min() == 0 and positive.min() > 1e-30):
        return False
    tops = sorted(curve.max() for curve in finite)
    # An outbreak is best seen on a linear axis, however long its tail, unless it is a mere spike.
    levels = (np.quantile(curve, 0.9 if curve.max() > 5 * curve[0] else 0.5) for curve in finite)
    typical = sorted(levels)[(len(finite) - 1) // 2]
    return bool(min(typical, tops[0]) * _SQUASHED < tops[-1])


def set_scale(axes: Axes, scale: Scale, curves: Sequence[Array]) -> None:
    """Give a panel its vertical scale, after its curves are drawn."""
    if is_logarithmic(scale, curves):
        # Matplotlib's margins and ticks overflow near the smallest doubles.
        if axes.dataLim.minposy < 1e-200:
            axes.set_ylim(1e-200, 1e3 * max(axes.dataLim.y1, 1e-190))
        axes.set_yscale("log")
    elif axes.get_yscale() == "linear":
        axes.ticklabel_format(axis="y", scilimits=(-3, 5), useOffset=False, useMathText=True)
