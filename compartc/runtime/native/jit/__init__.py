"""From Python functions to machine code: numba as a front end, LLVM, and the loader."""
