"""Finds the text of a generated kernel, in a generated part or in a built module's file."""

from __future__ import annotations

import linecache
from collections.abc import Callable
from types import CodeType

from compartc.runtime.generated import SOURCE


def identity(code: CodeType) -> str:
    """What a function does, whatever it and its variables are called."""
    return ascii((code.co_code, code.co_consts, code.co_names))


def source_of(function: Callable[..., None]) -> str | None:
    """The definition of a function, if it is found and compiles to that very function.

    A module's file may have been replaced since it was imported.
    """
    code, namespace = function.__code__, function.__globals__
    text = namespace.get(SOURCE)
    if text is None:
        linecache.checkcache(code.co_filename)
        text = "".join(linecache.getlines(code.co_filename, namespace))
    last = max(end or 0 for _, end, _, _ in code.co_positions())
    source = "\n".join(text.split("\n")[code.co_firstlineno - 1 : last])
    try:
        constants = compile(source, code.co_filename, "exec", dont_inherit=True).co_consts
    except (SyntaxError, ValueError):
        return None
    found = [identity(each) for each in constants if isinstance(each, CodeType)]
    return source if found == [identity(code)] else None
