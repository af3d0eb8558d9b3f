"""Factors and solves four complex systems `shift - h J` at once, in the pattern of `ode.sparsity`.

A number is eight doubles: four real parts, then four imaginary ones. There is no pivoting. A short
step makes the diagonal dominant, and poor factors can only fail Newton's test and shorten the step.
"""

from __future__ import annotations

from typing import Any

from compartc.runtime.native.jit.elementary import absolute, maximum
from compartc.runtime.native.jit.pointers import doubles, shared, words
from compartc.runtime.native.jit.vectors import load4, load8, repeat4, store4, store8
from compartc.runtime.native.ode.access import solver_at
from compartc.runtime.native.ode_layout import MIDDLE, SHIFTS


@shared
def factor(job: Any, h: float, lu: Any, spare: Any) -> float:
    """Fill `lu`, with each pivot inverted. Gives an estimate of `h` times the fastest rate."""
    solver, size = solver_at(job.solver), job.rows
    order, table = words(solver.pattern), doubles(solver.radau_table)
    bounds, entries = words(solver.pattern + 8 * size), words(solver.pattern + 32 * size)
    jacobian, fastest = doubles(job.work + 8 * (solver.jacobian_offset + MIDDLE)), 0.0
    for n in range(size):
        row = order[n]
        first, diagonal, end = bounds[3 * row], bounds[3 * row + 1], bounds[3 * row + 2]
        for k in range(first, end):
            value = -h * jacobian[entries[2 * k + 1]] if entries[2 * k + 1] >= 0 else 0.0
            # A root has no finite slope at zero. Newton's method can do without that entry.
            store4(spare, 8 * entries[2 * k], repeat4(value if value * 0.0 == 0.0 else 0.0))
            store4(spare, 8 * entries[2 * k] + 4, repeat4(0.0))
        store8(spare, 8 * row, load8(spare, 8 * row) + load8(table, SHIFTS))
        for k in range(first, diagonal):
            above = entries[2 * k]
            pivot = bounds[3 * above + 1]
            real, imaginary = _product(spare, above, lu, pivot)
            store4(lu, 8 * k, real)
            store4(lu, 8 * k + 4, imaginary)
            for j in range(pivot + 1, bounds[3 * above + 2]):
                at, a, b = 8 * entries[2 * j], load4(lu, 8 * j), load4(lu, 8 * j + 4)
                store4(spare, at, load4(spare, at) - real * a + imaginary * b)
                store4(spare, at + 4, load4(spare, at + 4) - real * b - imaginary * a)
        for k in range(diagonal + 1, end):
            store8(lu, 8 * k, load8(spare, 8 * entries[2 * k]))
        fastest = maximum(fastest, absolute(spare[8 * row] - table[SHIFTS]))
        real, imaginary = load4(spare, 8 * row), load4(spare, 8 * row + 4)
        scale = 1.0 / (real * real + imaginary * imaginary)
        store4(lu, 8 * diagonal, real * scale)
        store4(lu, 8 * diagonal + 4, 0.0 - imaginary * scale)
    return fastest


@shared
def solve(job: Any, lu: Any, x: Any) -> None:
    """Replace the right-hand sides in `x` by the solutions."""
    pattern, size = solver_at(job.solver).pattern, job.rows
    order, bounds, entries = words(pattern), words(pattern + 8 * size), words(pattern + 32 * size)
    for n in range(size):
        row = order[n]
        _reduce(lu, entries, bounds[3 * row], bounds[3 * row + 1], x, row)
    for n in range(size):
        row = order[size - 1 - n]
        _reduce(lu, entries, bounds[3 * row + 1] + 1, bounds[3 * row + 2], x, row)
        real, imaginary = _product(x, row, lu, bounds[3 * row + 1])
        store4(x, 8 * row, real)
        store4(x, 8 * row + 4, imaginary)


@shared
def _reduce(lu: Any, entries: Any, first: int, end: int, x: Any, row: int) -> None:
    real, imaginary = load4(x, 8 * row), load4(x, 8 * row + 4)
    for k in range(first, end):
        a, b = _product(lu, k, x, entries[2 * k])
        real, imaginary = real - a, imaginary - b
    store4(x, 8 * row, real)
    store4(x, 8 * row + 4, imaginary)


@shared
def _product(one: Any, j: int, other: Any, k: int) -> tuple[Any, Any]:
    a, b = load4(one, 8 * j), load4(one, 8 * j + 4)
    c, d = load4(other, 8 * k), load4(other, 8 * k + 4)
    return a * c - b * d, a * d + b * c
