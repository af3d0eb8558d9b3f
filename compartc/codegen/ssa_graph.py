"""The kernel of `ssa` for a large, sparse model: after a firing, only what it changed is redone.

This is the dependency graph of Gibson and Bruck, "Efficient exact stochastic simulation of chemical
systems with many species and many channels". Its nodes are tiles and not whole rates, so a long sum
costs a few additions, and a total that a flow conserves costs nothing further.

Every tile keeps its value in a cell. The kernel works out the tiles that the table lists from
`first` to `end`, for the one path in lane 0. `native.ssa_layout` describes the rest of the table.
"""

from __future__ import annotations

import heapq
import math
from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence
from functools import cache
from typing import NamedTuple

from compartc.codegen.graph import Node
from compartc.codegen.printing import Namer, Printer, indented
from compartc.codegen.tiles import Places, Tile, Tiling, is_made, slots
from compartc.runtime.native import ssa_layout
from compartc.runtime.native.layout import STRIDE

# What a firing costs, in units of one tile in one lane of a block, as measured: to choose it, to
# redo a tile, and to carry a changed rate up the tree.
_CHOICE_COST, _TILE_COST, _LEAF_COST = 90, 9, 15
# A table with more entries than this takes too long to write and load.
_MOST_LISTED = 2_000_000


class Flow(NamedTuple):
    """`weight` is the rate, or a bound on its size if it depends on time."""

    rate: Node
    weight: Node
    # What it adds to each row, by the node that reads the row.
    change: Mapping[Node, Node]


class Dependencies:
    """The tiles of some flows, and for each flow those that its firing can change.

    `pays` is false if a block that redoes every rate would be faster.
    """

    def __init__(
        self, flows: Sequence[Flow], held: Node, time: Node, scalar_constants: bool
    ) -> None:
        amounts = (amount for flow in flows for amount in flow.change.values())
        wanted = [*(f.weight for f in flows), *(f.rate for f in flows), held, *amounts]
        tiling = Tiling([dict(enumerate(dict.fromkeys(wanted)))], scalar_constants)
        self._flows, self._held, self._tiles = flows, held, tiling.tiles
        self.constants = [x for tile in self._tiles for x in tile.operands if not x.varying]
        self._shapes = list(tiling.numbers)
        self._made = {tile.result: n for n, tile in enumerate(self._tiles)}
        results = zip(dict.fromkeys(wanted), tiling.parts[0].stores.values(), strict=True)
        self._tile_of = {node: self._made[result] for node, result in results}
        self._weighed: dict[int, list[int]] = defaultdict(list)
        for number, flow in enumerate(flows):
            self._weighed[self._tile_of[flow.weight]].append(number)
        self._timed: set[Node] = {time}
        self._readers: dict[Node, list[int]] = defaultdict(list)
        self._sums: dict[int, Mapping[Node, int]] = {}
        self._connect({row for flow in flows for row in flow.change})
        self._redone: list[tuple[int, ...]] = []
        self._read: list[tuple[int, ...]] = []
        self.pays = self._list()

    def body(self, table: list[int], places: Places) -> list[str]:
        """The lines of the kernel. Its table comes first in `table`."""
        assert not table
        places.spare(len(self._tiles) // STRIDE)
        self._write(table, places)
        cases = []
        for n, shape in enumerate(self._shapes):
            cases += [f"{'elif' if n else 'if'} shape == {n}:", *indented(_tile_lines(shape))]
        loop = ["at = table[row]", "shape, out = table[at], table[at + 1]", *cases]
        return ["for row in range(first, end):", *indented(loop)]

    def _connect(self, counts: Collection[Node]) -> None:
        """Find who reads what, and the tiles that only add counts, which they do exactly."""
        whole = set(counts)
        for n, tile in enumerate(self._tiles):
            if not self._timed.isdisjoint(tile.operands):
                self._timed.add(tile.result)
                continue
            for operand in tile.operands:
                self._readers[operand].append(n)
            signs = _signs(tile.result, tile.operands)
            if signs and all(x in whole or _is_integer(x) for x in signs):
                self._sums[n] = signs
                whole.add(tile.result)

    def _list(self) -> bool:
        """List each flow's tiles, unless that turns out not to pay."""
        flows, everything = self._flows, tuple(range(len(self._tiles)))
        in_block = len(self._tiles) + len(flows) + sum(len(flow.change) for flow in flows)
        spare, room = (in_block - _CHOICE_COST) * len(flows), _MOST_LISTED
        known: dict[tuple[int, ...], tuple[int, ...]] = {everything: everything}
        for flow in flows:
            redone, read = self._downstream(flow), self._upstream(flow.rate)
            if redone is None:
                redone = everything
                spare -= _TILE_COST * (len(everything) + len(flows))
            else:
                spare -= _TILE_COST * len(redone) + _LEAF_COST * len(self._leaves(redone))
            spare -= _TILE_COST * len(read)
            for tiles, lists in ((redone, self._redone), (read, self._read)):
                room -= 0 if tiles in known else len(tiles)
                lists.append(known.setdefault(tiles, tiles))
            if spare <= 0 or room < 0:
                return False
        self._redone.append(everything)
        self._read.append(())
        return bool(flows)

    def _downstream(self, flow: Flow) -> tuple[int, ...] | None:
        """The tiles that a firing can change, in order, or None if it is quicker to redo them all.

        Those that depend on time are left until they are read. A step of NaN is one of any size.
        """
        steps = {x: a.number if _is_integer(a) else math.nan for x, a in flow.change.items()}
        seen = {n for x in steps for n in self._readers[x]}
        queue, found = sorted(seen), []
        while queue:
            if 3 * len(seen) > len(self._tiles):
                return None
            n, step = heapq.heappop(queue), math.nan
            if n in self._sums:
                step = sum(sign * steps.get(x, 0) for x, sign in self._sums[n].items())
            if step != 0:
                found.append(n)
                steps[self._tiles[n].result] = step
                for reader in set(self._readers[self._tiles[n].result]) - seen:
                    seen.add(reader)
                    heapq.heappush(queue, reader)
        return tuple(found)

    def _upstream(self, rate: Node) -> tuple[int, ...]:
        """The tiles of a rate that depend on time, in order."""
        found, stack = set(), [self._tile_of[rate]]
        while stack:
            tile = self._tiles[n := stack.pop()]
            if n not in found and tile.result in self._timed:
                found.add(n)
                stack += [self._made[x] for x in tile.operands if is_made(x)]
        return tuple(sorted(found))

    def _leaves(self, tiles: Sequence[int]) -> list[int]:
        return [flow for n in tiles for flow in self._weighed.get(n, ())]

    def _write(self, table: list[int], places: Places) -> None:
        cells, numbers = places.spare(0), {shape: n for n, shape in enumerate(self._shapes)}

        def cell(node: Node) -> int:
            return cells + self._tile_of[node]

        def put(entries: Sequence[int]) -> list[int]:
            table.extend(entries)
            return [len(table) - len(entries), len(table)]

        def record(n: int, tile: Tile) -> int:
            read = (cells + self._made[x] if is_made(x) else places.leaf(x) for x in tile.operands)
            return put([numbers[tile.shape], cells + n, *read])[0]

        table += [0] * (ssa_layout.HEADING * len(self._redone))
        starts = [record(n, tile) for n, tile in enumerate(self._tiles)]

        @cache
        def listed(tiles: tuple[int, ...]) -> list[int]:
            leaves = [k for n in self._leaves(tiles) for k in (n, cell(self._flows[n].weight))]
            return put([starts[n] for n in tiles]) + put(leaves)[1:]

        for n, flow in enumerate([*self._flows, Flow(self._held, self._held, {})]):
            changes = [k for row, a in flow.change.items() for k in (places.row(row), cell(a))]
            lists = [*put(changes), *listed(self._redone[n]), *listed(self._read[n])[:2]]
            heading = slice(n * ssa_layout.HEADING, (n + 1) * ssa_layout.HEADING)
            table[heading] = [*lists, cell(flow.weight), cell(flow.rate)]


def _is_integer(node: Node) -> bool:
    return node.op == "number" and node.number.is_integer()


def _signs(node: Node, operands: Collection[Node], top: bool = True) -> dict[Node, int] | None:
    """How often each operand is added, if the node is no more than a signed sum of them."""
    if node in operands and not top:
        return {node: 1}
    if node.op not in ("+", "neg") or not node.varying:
        return None
    signs: dict[Node, int] = defaultdict(int)
    for arg in node.args:
        if (inner := _signs(arg, operands, top=False)) is None:
            return None
        for x, sign in inner.items():
            signs[x] += -sign if node.op == "neg" else sign
    return signs


def _tile_lines(shape: Node) -> list[str]:
    known = {
        leaf: f"{'c' if is_scalar else 'w'}[table[at + {n}]]"
        for n, (leaf, is_scalar) in enumerate(slots(shape), start=2)
    }
    printer = Printer([shape], known, Namer())
    return [*printer.lines, f"w[out] = {printer(shape)}"]
