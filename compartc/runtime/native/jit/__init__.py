"""From Python functions to machine code: two front ends, LLVM, and the loader."""
