"""The processor that machine code is made for."""

from __future__ import annotations

from functools import cache

import llvmlite.binding as llvm

# The one symbol that each object file exports.
ENTRY = "compartc_entry"
# Full fastmath would drop the checks for NaN.
FAST_MATH = ("contract", "nsz")


def target_machine() -> llvm.TargetMachine:
    """A code generator for this processor."""
    triple, processor, features = host()
    return llvm.Target.from_triple(triple).create_target_machine(
        cpu=processor, features=features, opt=3, codemodel="jitdefault", jit=True
    )


@cache
def host() -> tuple[str, str, str]:
    """The triple, the processor and its features."""
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    try:
        features = llvm.get_host_cpu_features().flatten()
    except RuntimeError:
        features = ""
    return llvm.get_process_triple(), llvm.get_host_cpu_name(), features


def vector_width() -> int:
    """How many doubles to treat as one vector."""
    return 8 if "+avx512f" in host()[2].split(",") else 4
