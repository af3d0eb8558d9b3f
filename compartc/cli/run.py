"""`compartc run`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, cast

import typer

from compartc.cli import common, options, outputs
from compartc.errors import fault

if TYPE_CHECKING:
    from compartc.runtime.types import Array


def run(
    file: options.File,
    sampling: options.Sampling,
    variant: options.Variant,
    increments: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Brownian increments, from a .npy file.")
    ] = None,
    summary: Annotated[
        bool,
        typer.Option("--summary", help="Keep the mean, deviation and quantiles, not the paths."),
    ] = False,
    cluster: outputs.Cluster = None,
    output: outputs.Output = None,
    plot: outputs.Plot = None,
) -> None:
    """Simulate a model, and print a short table of the result."""
    from compartc.report import tables

    if sampling.quantiles is not None and not summary:
        raise fault("E301", "`--quantiles` belongs to a summary", remedy="add `--summary`")
    outputs.check(output, plot)
    model = variant.of(file)
    arguments, levels = sampling.arguments(), sampling.levels()
    if increments:
        arguments["increments"] = _increments(increments)
    if output:
        outputs.check(output, None, outputs.run_size(model.instance, arguments, levels, summary))
    if summary:
        result = model.summarize(**arguments, **levels, cluster=cluster)
    else:
        result = model.simulate(**arguments, cluster=cluster)
    outputs.write(result, output, plot, "band" if summary else "paths")
    common.say(tables.run_table(result))


def _increments(path: Path) -> "Array":
    import numpy as np

    try:
        return cast("Array", np.load(path, allow_pickle=False))
    except (OSError, ValueError, EOFError):
        remedy = "save an array of shape (paths, n, noises) with `numpy.save`"
        raise fault("E001", f"cannot read increments from `{path}`", remedy=remedy) from None
