"""Works out once where the factors of a sparse matrix are not zero, for `native.ode.sparse`."""

from __future__ import annotations

import heapq
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from compartc.runtime.types import Integers


class Factors(NamedTuple):
    """The table that the native code reads, the number of entries, and the products in factoring.

    The table holds the rows in the order of elimination; each row's first entry, diagonal entry
    and end; then each entry's column, and its place among the given entries or -1.
    """

    table: Integers
    entries: int
    products: int


def factors(size: int, rows: Sequence[int], columns: Sequence[int]) -> Factors:
    """The pattern of L and U for a matrix with these entries and a full diagonal.

    Pivots stay on the diagonal, and the next is the one that makes the fewest products (Markowitz,
    "The elimination form of the inverse"). A banded matrix so stays within its band.
    """
    given = {place: n for n, place in enumerate(zip(rows, columns, strict=True))}
    across: list[set[int]] = [set() for _ in range(size)]
    down: list[set[int]] = [set() for _ in range(size)]
    for row, column in given:
        if row != column:
            across[row].add(column)
            down[column].add(row)
    queue = [(len(across[n]) * len(down[n]), n) for n in range(size)]
    heapq.heapify(queue)
    lower: list[list[int]] = [[] for _ in range(size)]
    order: dict[int, None] = {}
    products = 0
    while queue:
        cost, pivot = heapq.heappop(queue)
        if pivot in order or cost != len(across[pivot]) * len(down[pivot]):
            continue
        order[pivot] = None
        products += cost
        for row in down[pivot]:
            lower[row].append(pivot)
            across[row] |= across[pivot]
            across[row] -= {pivot, row}
        for column in across[pivot]:
            down[column] |= down[pivot]
            down[column] -= {pivot, column}
        for other in across[pivot] | down[pivot]:
            heapq.heappush(queue, (len(across[other]) * len(down[other]), other))
    bounds: list[int] = []
    entries: list[int] = []
    for row in range(size):
        first = len(entries) // 2
        for column in (*lower[row], row, *sorted(across[row])):
            entries += column, given.get((row, column), -1)
        bounds += first, first + len(lower[row]), len(entries) // 2
    return Factors(np.array([*order, *bounds, *entries], np.int64), len(entries) // 2, products)
