"""Runs numba as a front end alone: from a Python function to LLVM that is not yet optimised.

Left to itself, numba optimises and generates machine code for every function, and again inside
each caller. Doing both once, on the whole routine, halves the time to a first result.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any, TypeVar

from numba import types
from numba.core import compiler, config
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler_lock import global_compiler_lock
from numba.core.registry import cpu_target
from numba.core.typing.templates import AbstractTemplate, infer_global
from numba.extending import lower_builtin

from compartc.runtime.native.jit.target import FAST_MATH

_F = TypeVar("_F", bound=Callable[..., Any])

# Python's error model would stop vectorisation.
_OPTIONS = {"error_model": "numpy", "fastmath": set(FAST_MATH), "_nrt": False}


class _Unoptimised(JITCodeLibrary):  # type: ignore[misc]
    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = str(self.codegen.target_data)

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True


@contextmanager
def _default_settings() -> Iterator[None]:
    """Set the user's `NUMBA_*` settings aside, without changing what they do to the user's code.

    `NUMBA_DISABLE_JIT` would stop the translation. Others, such as `NUMBA_DEBUG_JIT`, would change
    the machine code, and through the cache would reach runs that do not set them.
    """
    config.reload_config()
    # numba sets these up once for the whole process.
    cpu_target.typing_context.refresh()
    cpu_target.target_context.refresh()
    users = _settings()
    try:
        vars(config).update(_defaults())
        yield
    finally:
        vars(config).update(users)


def _settings() -> dict[str, Any]:
    return {name: value for name, value in vars(config).items() if name.isupper()}


@cache
def _defaults() -> dict[str, Any]:
    # numba refuses to change the number of its threads once they run.
    config._env_reloader.process_environ({"NUMBA_NUM_THREADS": config.NUMBA_NUM_THREADS})
    return {name: value for name, value in _settings().items() if "THREAD" not in name}


def translate(function: Callable[..., Any], arguments: tuple[Any, ...], entry: bool = False) -> Any:
    """numba's result for a function. An `entry` gets a wrapper that C can call."""
    with global_compiler_lock, _default_settings():
        flags = cpu_target.options.parse_as_flags(compiler.Flags(), {"nopython": True, **_OPTIONS})
        flags.no_compile = flags.no_cpython_wrapper = flags.no_rewrites = True
        flags.no_cfunc_wrapper = not entry
        typing, target = cpu_target.typing_context, cpu_target.target_context
        library = _Unoptimised(target.codegen(), function.__name__)
        result = compiler.compile_extra(
            typing, target, function, arguments, None, flags, {}, library
        )
        library._ensure_finalized()
        return result


def shared(function: _F) -> _F:
    """Let a routine call this function. It is compiled into each routine that does."""
    translated = cache(lambda arguments: translate(function, arguments))

    class Typing(AbstractTemplate):  # type: ignore[misc]
        key = function

        def generic(self, arguments: tuple[Any, ...], _: Any) -> Any:
            return translated(tuple(map(types.unliteral, arguments))).signature

    def call(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        result = translated(signature.args)
        context.add_linking_libs([result.library])
        return context.call_internal_no_propagate(builder, result.fndesc, signature, values)[1]

    infer_global(function, types.Function(Typing))
    lower_builtin(function, types.VarArg(types.Any))(call)
    return function
