"""Loads machine code, from the cache if it is there.

numba is imported only to compile a shared routine, or a kernel that `direct` does not cover.
Its own cache is not used, because it is keyed by the path and date of a source file, has no check
against damage, and costs most of a second to open.
"""

from __future__ import annotations

import ctypes
import importlib
import os
import threading
from collections.abc import Callable
from functools import cache
from typing import Any
from weakref import WeakKeyDictionary

import llvmlite
import llvmlite.binding as llvm

from compartc.runtime import cache as disk
from compartc.runtime.native.jit.kernel_source import identity, source_of
from compartc.runtime.native.jit.target import ENTRY, host, target_machine

# ctypes releases the interpreter lock for the length of a call.
call_kernel = ctypes.CFUNCTYPE(None, *[ctypes.c_int64] * 6)
call_routine = ctypes.CFUNCTYPE(None, *[ctypes.c_int64] * 3)

_loaded: dict[str, tuple[int, Any]] = {}
_kernels: WeakKeyDictionary[Callable[..., None], int] = WeakKeyDictionary()
_lock = threading.RLock()


def kernel_address(function: Callable[..., None]) -> int:
    """The address of a generated kernel. Kernels that differ only in names share their code."""
    if function not in _kernels:
        # The text decides which front end is used, and the two may round differently.
        key = identity(function.__code__), source_of(function) is None
        _kernels[function] = _load(key, lambda compiler: compiler.kernel_ir(function))
    return _kernels[function]


@cache
def routine_address(name: str) -> int:
    """The address of a shared routine, named as `module.function` within this package."""
    return _load(name, lambda compiler: compiler.routine_ir(name))


def cache_key(subject: object) -> str:
    """The name under which the cache keeps a kernel or a routine."""
    return disk.digest(subject, disk.fingerprint("runtime/native"), llvmlite.__version__, host())


def _load(subject: object, make_ir: Callable[[Any], str]) -> int:
    def build() -> bytes:
        from compartc.runtime.native.jit import compiler

        return compiler.object_code(make_ir(compiler))

    key = cache_key(subject)
    with _lock:
        if key not in _loaded:
            code = disk.cached("machine", key, build)
            if b"numba_" in code:
                # Linking would crash without numba's helpers, which its context registers.
                importlib.import_module("numba.core.registry").cpu_target.target_context.refresh()
            engine = llvm.create_mcjit_compiler(llvm.parse_assembly(""), target_machine())
            engine.add_object_file(llvm.ObjectFileRef.from_data(code))
            engine.finalize_object()
            _loaded[key] = engine.get_function_address(ENTRY), engine
        return _loaded[key][0]


if hasattr(os, "register_at_fork"):
    # A child forked in the middle of a compilation would inherit LLVM's locks held for ever.
    os.register_at_fork(
        before=_lock.acquire, after_in_parent=_lock.release, after_in_child=_lock.release
    )
