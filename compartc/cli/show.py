"""`compartc show`."""

from typing import Annotated

import typer

from compartc.cli import common, options


def show(
    file: options.File,
    variant: options.Variant,
    milstein: Annotated[bool, typer.Option("--milstein", help="Add the Milstein scheme.")] = False,
    generator: Annotated[
        str | None, typer.Option(metavar="EXPR", help="Add the generator applied to an expression.")
    ] = None,
    latex: Annotated[bool, typer.Option("--latex", help="Print LaTeX.")] = False,
) -> None:
    """Print the equations derived from a model."""
    from compartc.report import equations

    model = variant.of(file)
    model.instance.require(equations.EQUATIONS)
    symbolic = model.symbolic
    sections = equations.model_sections(symbolic)
    if milstein:
        sections += equations.milstein_sections(symbolic)
    if generator is not None:
        sections += equations.generator_sections(symbolic, generator)
    common.say((equations.as_latex if latex else equations.as_text)(symbolic, sections))
