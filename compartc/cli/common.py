"""What the commands share: printing, and the reporting of errors."""

import codecs
import functools
import io
import sys
import warnings
from collections.abc import Callable
from typing import ParamSpec

import typer

from compartc.errors import CompartcError, CompartcWarning, SimulationError, printable

FAILED, BAD_INPUT, UNDECIDED, INTERRUPTED = 1, 2, 3, 130

_P = ParamSpec("_P")


def prepare_streams() -> None:
    """Write UTF-8 to files and pipes, for which Windows picks a code page with no Greek."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            keep = stream.isatty() or codecs.lookup(stream.encoding).name.startswith("utf")
            stream.reconfigure(encoding=None if keep else "utf-8", errors="backslashreplace")


def say(text: str, err: bool = False) -> None:
    """Print text that may hold users' words, with escapes for what the terminal cannot show."""
    stream = sys.stderr if err else sys.stdout
    encoding = getattr(stream, "encoding", None) or "utf-8"
    typer.echo(printable(text).encode(encoding, "backslashreplace").decode(encoding), err=err)


def guarded(command: Callable[_P, None]) -> Callable[_P, None]:
    """The command, with warnings as plain lines and errors as a message and an exit status."""

    @functools.wraps(command)
    def run(*arguments: _P.args, **options: _P.kwargs) -> None:
        shown: set[str] = set()

        def show(message: Warning | str, *_: object, **__: object) -> None:
            text = str(message)
            if text not in shown:
                shown.add(text)
                say(text if text.startswith("warning[") else f"warning: {text}", err=True)

        with warnings.catch_warnings():
            warnings.simplefilter("always", CompartcWarning)
            warnings.showwarning = show
            try:
                command(*arguments, **options)
            except CompartcError as error:
                text = str(error)
                say(text if text.startswith("error[") else f"error: {text}", err=True)
                raise typer.Exit(
                    FAILED if isinstance(error, SimulationError) else BAD_INPUT
                ) from None
            except KeyboardInterrupt:
                say("interrupted", err=True)
                raise typer.Exit(INTERRUPTED) from None

    return run
