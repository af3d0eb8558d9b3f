"""The command line: arguments in, text out. Each command imports what it needs when it runs."""

from __future__ import annotations

import atexit
import gc
import importlib
from typing import Annotated

import typer

from compartc.cli.common import guarded, prepare_streams
from compartc.cli.options import flattened
from compartc.version import __version__

# Each is a module here, with a function of the same name.
COMMANDS = (
    "new", "build", "show", "run", "analyze", "prove", "verify", "check", "sweep", "report",
    "convert",
)  # fmt: skip

app = typer.Typer(
    name="compartc",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)


def _print_version(asked: bool) -> None:
    if asked:
        typer.echo(f"compartc {__version__}")
        raise typer.Exit


@app.callback()
def _top(
    version: Annotated[
        bool,
        typer.Option(
            "--version", callback=_print_version, is_eager=True, help="Print the version."
        ),
    ] = False,
) -> None:
    """Compile, simulate and analyse stochastic compartmental models."""


for _name in COMMANDS:
    _command = getattr(importlib.import_module(f"compartc.cli.{_name}"), _name)
    app.command(_name)(flattened(guarded(_command)))


def main() -> None:
    """Run the command line."""
    prepare_streams()
    # Most objects here are those of imports. Searching them for cycles, above all at exit, is slow.
    gc.set_threshold(20_000)
    atexit.register(gc.freeze)
    app(prog_name="compartc")
