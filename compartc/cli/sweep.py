"""`compartc sweep`."""

import math
import re
from typing import Annotated

import typer

from compartc.cli import common, options, outputs
from compartc.errors import fault

_FORM = "NAME=LOW..HIGH:COUNT, as in `beta=0.1..0.5:21`, or a list, as in `beta=0.1,0.2`"
_RANGE = re.compile(r"(.+?)\.\.(.+?):\s*(\d{1,7})\s*(:\s*log)?")


def sweep(
    file: options.File,
    ranges: Annotated[
        list[str],
        typer.Argument(
            metavar="NAME=LOW..HIGH:COUNT...",
            help="Evenly spaced values, ends included. Add `:log` for even ratios, or list values.",
            show_default=False,
        ),
    ],
    sampling: options.Sampling,
    variant: options.Variant,
    of: Annotated[
        str, typer.Option(metavar="WHAT", help="r0, threshold or summary.")
    ] = "threshold",
    cluster: outputs.Cluster = None,
    output: outputs.Output = None,
    plot: outputs.Plot = None,
) -> None:
    """Work out R0, the threshold or summaries over a grid of parameters or initial values."""
    from compartc.report import tables
    from compartc.runtime.simulation.parameter_grid import Grid

    axes: dict[str, list[float]] = {}
    for text in ranges:
        name, listed = read_range(text)
        if axes.setdefault(name, listed) is not listed:
            raise fault("E301", f"`{name}` is swept twice", remedy="give each name once")
    outputs.check(output, plot)
    model = variant.of(file)
    arguments, levels = sampling.arguments(), sampling.levels()
    if output:
        each = 2
        if of.lower() == "summary":
            # The scheme might refuse the values that the sweep replaces.
            first = Grid.read(model.instance, axes).instance(model.instance, 0)
            first.validate()
            each = outputs.run_size(first, arguments, levels, True)
        outputs.check(output, None, each * math.prod(map(len, axes.values())))
    result = model.sweep(axes, of=of, cluster=cluster, **arguments, **levels)
    outputs.write(result, output, plot, "sweep")
    common.say(tables.sweep_table(result))


def read_range(text: str) -> tuple[str, list[float]]:
    """The name and the values of `NAME=LOW..HIGH:COUNT`, or of a list."""
    import numpy as np

    name, _, rest = (part.strip() for part in text.replace("−", "-").partition("="))
    found = _RANGE.fullmatch(rest)
    try:
        numbers = [float(x) for x in (found.group(1, 2) if found else rest.split(","))]
    except ValueError:
        numbers = []
    if not (name and numbers and all(map(math.isfinite, numbers))):
        raise fault("E301", f"cannot read the range `{text}`", remedy=f"write {_FORM}")
    if not found:
        return name, numbers
    (low, high), count = numbers, int(found[3])
    if count < 1 or (count == 1) != (low == high):
        remedy = "give two different ends and a count of 2 or more"
        raise fault("E301", f"`{text}` is not a range of {count} values", remedy=remedy)
    if found[4] and min(low, high) <= 0:
        raise fault("E301", f"`{text}` has no even ratios", remedy="keep both ends above 0")
    spaced = np.geomspace(low, high, count) if found[4] else np.linspace(low, high, count)
    # So that the third of 0.1..0.5:5 is the 0.3 that users will look for.
    spaced[np.abs(spaced) < (0 if found[4] else 1e-15 * abs(high - low))] = 0
    return name, [float(f"{value:.15g}") for value in spaced]
