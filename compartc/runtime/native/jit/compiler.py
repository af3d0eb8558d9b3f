"""Compiles a kernel or a shared routine to an object file."""

from __future__ import annotations

import importlib
from collections.abc import Callable
from contextlib import suppress
from types import FunctionType
from typing import Any

import llvmlite.binding as llvm

from compartc.runtime.native.jit import direct
from compartc.runtime.native.jit.kernel_source import source_of
from compartc.runtime.native.jit.target import ENTRY, target_machine


def kernel_ir(function: Callable[..., None]) -> str:
    """The optimised LLVM of a generated kernel."""
    if source := source_of(function):
        with suppress(direct.Untranslatable):
            module = llvm.parse_assembly(direct.translate(source, function.__globals__))
            machine = target_machine()
            module.triple, module.data_layout = machine.triple, str(machine.target_data)
            module.verify()
            return _optimised(module)
    from compartc.runtime.native.jit.elementary import FUNCTIONS
    from compartc.runtime.native.jit.pointers import KERNEL

    inlined = FunctionType(function.__code__, {**function.__globals__, **FUNCTIONS})
    return _optimised(_by_numba(inlined, KERNEL))


def routine_ir(name: str) -> str:
    """The optimised LLVM of a shared routine, named as `module.function`."""
    from compartc.runtime.native.jit.pointers import ROUTINE

    path, _, function = name.rpartition(".")
    module = importlib.import_module(f"compartc.runtime.native.{path}")
    return _optimised(_by_numba(getattr(module, function), ROUTINE))


def object_code(ir: str) -> bytes:
    """Machine code that needs nothing of numba's to be loaded."""
    code: bytes = target_machine().emit_object(llvm.parse_assembly(ir))
    return code


def _by_numba(function: Callable[..., None], signature: Any) -> Any:
    from compartc.runtime.native.jit.frontend import translate

    result = translate(function, signature.args, entry=True)
    module = llvm.parse_assembly(result.library.get_llvm_str())
    for number, defined in enumerate(module.functions):
        if defined.name == result.fndesc.llvm_cfunc_wrapper_name:
            defined.name = ENTRY
        elif not defined.is_declaration:
            # numba's names vary with the hash seed and with what the process compiled before.
            defined.name, defined.linkage = f"part{number}", "internal"
    # Nothing here raises, so numba's exception handling is dead code once all else is private.
    for variable in module.global_variables:
        if not variable.is_declaration:
            variable.linkage = "private"
    return module


def _optimised(module: Any) -> str:
    tuning = llvm.create_pipeline_tuning_options(2)
    tuning.loop_vectorization, tuning.loop_unrolling, tuning.loop_interleaving = True, False, False
    # Over 64 loops, removing it takes a second round. Left in, it would need numba to be loaded.
    for _ in range(2):
        builder = llvm.create_pass_builder(target_machine(), tuning)
        builder.getModulePassManager().run(module, builder)
        if not any(function.name.startswith("numba_") for function in module.functions):
            break
    return str(module)
