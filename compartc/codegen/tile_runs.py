"""The table that takes a lone lane through its tiles: in runs of one shape, a tight loop for each.

A run is listed as its loop, its end in the table, and the operands that all its tiles share. Then
come each tile's target and other operands, two to an entry, since reading them is half the cost.
Values in passing are packed into the spare rows as cells, so that they stay in the nearest cache.

Tiles with an elementary function go through the loops of a block instead. Their operands are copied
side by side, so that each tile looks like a lane and all are vectorised.
"""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Sequence
from itertools import groupby

from compartc.codegen.graph import Node, walk
from compartc.codegen.tiles import COPY, Places, Tile, TiledPart, Tiling, is_made, last_reads, slots
from compartc.runtime.native.layout import LANES, STRIDE

# The bits of a place that shares its entry with another.
HALF = 32

_COSTLY = {"exp", "log", "power", "sin", "cos", "tan"}
# Each loop takes time to compile, so the rarest shapes, up to this share of tiles, have no runs.
_RARE = 0.03
# An operand is read once for a run, if runs stay this long on average when cut where it changes.
_LONG_RUN = 12
# Fewer costly tiles than this fill no vector.
_FEWEST_ABREAST = 4


class Runs:
    """The runs of each part of a kernel.

    The loops of a block are numbered by shape. Those of runs follow, in the order of `steady`. The
    last sets how many lanes the loops of the `costly` shapes take.
    """

    def __init__(self, tiling: Tiling) -> None:
        self.numbers, self._parts = tiling.numbers, tiling.parts
        self._runs = [_ordered(part.tiles) for part in tiling.parts]
        self.costly = {x for x in self.numbers if any(node.op in _COSTLY for node in walk([x]))}
        by_shape: dict[Node, list[list[Tile]]] = {shape: [] for shape in self.numbers}
        for run in (run for runs in self._runs for run in runs):
            by_shape[run[0].shape].append(run)
        # For each shape that has a loop for runs, the operands that are read once for a run.
        self.steady: dict[Node, list[int]] = {}
        left = sum(tile.shape not in self.costly for tile in tiling.tiles)
        for shape, runs in by_shape.items():
            if self.numbers[shape] == COPY:
                self.steady[shape] = []
            elif shape not in self.costly and left > _RARE * len(tiling.tiles):
                self.steady[shape] = _steady(runs)
            left -= 0 if shape in self.costly else sum(map(len, runs))

    def append(self, table: list[int], part: int, places: Places) -> None:
        """Add the instructions of one part to the table."""
        _Writer(self, table, places, self._parts[part], self._runs[part]).write()


class _Writer:
    """Gives each result a place, and lists the runs.

    A result goes straight to its own row if nothing more reads the old value there. Otherwise it is
    copied at the end.
    """

    def __init__(
        self, loops: Runs, table: list[int], places: Places, part: TiledPart, runs: list[list[Tile]]
    ) -> None:
        self.loops, self.table, self.places = loops, table, places
        self.stores, self.runs = part.stores, runs
        order = [tile for run in runs for tile in run]
        self.turns = {tile: n for n, tile in enumerate(order)}
        self.last_read = last_reads(order, places)
        self.targets: dict[Node, list[int]] = defaultdict(list)
        for offset, node in part.stores.items():
            self.targets[node].append(offset)
        self.found: dict[Node, int] = {}
        self.idle: list[int] = []
        self.cells, self.width = 0, 1
        # For each operand of a costly tile, the cells that it is copied to.
        self.benches: dict[int, int] = {}

    def write(self) -> None:
        for run in self.runs:
            if run[0].shape in self.loops.costly:
                for batch in _batches(run):
                    self._abreast(batch)
                continue
            for alike in _pieces(run, self.loops.steady.get(run[0].shape, [])):
                self._run(run[0].shape, [self._placed(tile) for tile in alike])
        places = ([row, self.found[node]] for row, node in self.stores.items())
        self._copy([pair for pair in places if pair[0] != pair[1]])

    def _run(self, shape: Node, tiles: list[list[int]]) -> None:
        table, numbers = self.table, self.loops.numbers
        if shape not in self.loops.steady:
            table += [entry for tile in tiles for entry in (numbers[shape], *tile)]
            return
        loop = len(numbers) + list(self.loops.steady).index(shape)
        steady = [k + 1 for k in self.loops.steady[shape]]
        entries = [tiles[0][k] for k in steady]
        for tile in tiles:
            own = [place for k, place in enumerate(tile) if k not in steady] + [0]
            entries += [a | b << HALF for a, b in zip(own[::2], own[1::2], strict=False)]
        table += [loop, len(table) + 2 + len(entries), *entries]

    def _copy(self, pairs: list[list[int]]) -> None:
        if pairs:
            self._run(list(self.loops.numbers)[COPY], pairs)

    def _abreast(self, tiles: list[Tile]) -> None:
        shape = tiles[0].shape
        if len(tiles) != self.width:
            self.width = len(tiles)
            self.table += [len(self.loops.numbers) + len(self.loops.steady), self.width]
        if len(tiles) == 1:
            self._run(shape, [self._placed(tiles[0])])
            return
        reads, operands, copies = [self._read(tile) for tile in tiles], [], []
        for k, (_, is_scalar) in enumerate(slots(shape)):
            if not is_scalar:
                self.benches[k] = self.benches.get(k) or self._new_cells(LANES)
                copies += [[self.benches[k] + n, read[k]] for n, read in enumerate(reads)]
            operands.append(reads[0][k] if is_scalar else self.benches[k])
        out = self._new_cells(len(tiles))
        self.found |= {tile.result: out + n for n, tile in enumerate(tiles)}
        self._copy(copies)
        self._run(shape, [[out, *operands]])

    def _placed(self, tile: Tile) -> list[int]:
        """Where a tile writes, and then where it reads."""
        read, now = self._read(tile), self.turns[tile]
        rows = self.targets.get(tile.result, ())
        free = [row for row in rows if self.last_read.get(row, now) <= now] or self.idle
        self.found[tile.result] = free.pop() if free else self._new_cells(1)
        return [self.found[tile.result], *read]

    def _read(self, tile: Tile) -> list[int]:
        """Where a tile reads. The cells that it is the last to read become idle."""
        made = (x for x in tile.operands if is_made(x) and x not in self.targets)
        self.idle += [self.found[x] for x in made if self.last_read[x] == self.turns[tile]]
        return [self.found[x] if is_made(x) else self.places.leaf(x) for x in tile.operands]

    def _new_cells(self, count: int) -> int:
        self.cells += count
        # The lane is added to a cell's offset, as to a row's.
        self.places.spare((self.cells + LANES) // STRIDE)
        return self.places.spare(0) + self.cells - count


def _pieces(run: Sequence[Tile], operands: Sequence[int]) -> list[list[Tile]]:
    """A run, cut wherever one of some operands changes."""
    return [list(each) for _, each in groupby(run, lambda t: [t.operands[k] for k in operands])]


def _batches(run: Sequence[Tile]) -> list[list[Tile]]:
    """Neighbours that can go abreast: they share their scalars, and none reads another."""
    scalars = [k for k, (_, is_scalar) in enumerate(slots(run[0].shape)) if is_scalar]
    batches: list[list[Tile]] = []
    for alike in _pieces(run, scalars):
        results: set[Node] = set()
        for tile in alike:
            if len(results) in (0, LANES) or not results.isdisjoint(tile.operands):
                batches.append([])
                results = set()
            batches[-1].append(tile)
            results.add(tile.result)
    return [
        each
        for batch in batches
        for each in ([batch] if len(batch) >= _FEWEST_ABREAST else [[tile] for tile in batch])
    ]


def _ordered(tiles: Sequence[Tile]) -> list[list[Tile]]:
    """The tiles in few runs of one shape, each tile after those that it reads.

    This is list scheduling by the critical path, as in Hu, "Parallel sequencing and assembly line
    problems". The ready tile with the most to follow names the shape, and all that are ready go.
    """
    users: dict[Node, list[Tile]] = defaultdict(list)
    waiting: Counter[Tile] = Counter()
    heights: dict[Tile, int] = {}
    for tile in reversed(tiles):
        heights[tile] = 1 + max((heights[user] for user in users[tile.result]), default=0)
        for x in filter(is_made, tile.operands):
            users[x].append(tile)
            waiting[tile] += 1
    ready: dict[Node, list[Tile]] = defaultdict(list)
    urgency: Counter[Node] = Counter()

    def release(tile: Tile) -> None:
        ready[tile.shape].append(tile)
        urgency[tile.shape] = max(urgency[tile.shape], heights[tile])

    for tile in tiles:
        if not waiting[tile]:
            release(tile)
    runs = []
    while ready:
        shape = max(ready, key=urgency.__getitem__)
        # The run grows by the tiles of its own shape that it frees.
        for tile in ready[shape]:
            for user in reversed(users[tile.result]):
                waiting[user] -= 1
                if not waiting[user]:
                    release(user)
        runs.append(ready.pop(shape))
        del urgency[shape]
    return runs


def _steady(runs: Sequence[Sequence[Tile]]) -> list[int]:
    """The operands that seldom change within the runs of one shape, such as the step or a rate."""
    steady: list[int] = []
    for k in range(len(runs[0][0].operands)):
        pieces = sum(len(_pieces(run, [*steady, k])) for run in runs)
        if pieces * _LONG_RUN <= sum(map(len, runs)):
            steady.append(k)
    return steady
