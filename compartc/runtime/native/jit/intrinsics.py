"""Functions that numba pastes into their caller as LLVM instructions.

They cost no compile time of their own and leave no call in a loop, which would stop it from being
vectorised. They are written as arithmetic on `Value`, which may be one number or a vector.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from numba import types
from numba.extending import intrinsic

from compartc.runtime.native.jit.values import F32, F64, I32, I64, Inline, Value

__all__ = ["F32", "F64", "I32", "I64", "Inline", "Value", "inline"]


def inline(result: Any, *arguments: Any) -> Callable[[Inline], Inline]:
    """Make a function of `Value`s callable from numba, with these numba types."""
    signature = result(*arguments)

    def decorate(function: Inline) -> Inline:
        def emit(context: Any, builder: Any, _: Any, raws: Any) -> Any:
            made = function(*(Value(builder, raw) for raw in raws))
            if isinstance(made, tuple):
                return context.make_tuple(builder, result, [value.raw for value in made])
            return context.get_dummy_value() if result is types.void else made.raw

        # numba reads the number of arguments from the typing function's own signature.
        typed = signature, emit
        typers: list[Inline] = [
            lambda _, a: typed,
            lambda _, a, b: typed,
            lambda _, a, b, c: typed,
            lambda _, a, b, c, d: typed,
            lambda _, a, b, c, d, e: typed,
            lambda _, a, b, c, d, e, f: typed,
            lambda _, a, b, c, d, e, f, g: typed,
        ]
        typer = typers[len(arguments) - 1]
        typer.__name__ = typer.__qualname__ = function.__name__
        wrapped: Inline = intrinsic(typer)
        return wrapped

    return decorate
