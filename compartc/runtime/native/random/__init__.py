"""Random numbers in machine code, with a stream of its own for each path."""
