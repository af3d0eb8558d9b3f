"""Writes a large kernel as a few short loops and a table that says which to run on which rows.

numba's time grows faster than the length of a function, so a large model cannot be written out.
Its expressions are cut into tiles. Tiles of one shape share a loop, and the table lists every
tile's shape, the row that it writes, and what it reads. Compile time then depends on the number of
shapes alone, and the cost of a step is linear in the number of terms.

A block takes one tile at a time through all its lanes. For a lone lane, finding the loop would cost
more than the tile, so the table lists the tiles a second time, in runs (`codegen.tile_runs`).
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence

from compartc.codegen.graph import Node
from compartc.codegen.printing import Namer, Printer, indented
from compartc.codegen.tile_runs import HALF, Runs
from compartc.codegen.tiles import COPY, Stores, TiledPart, Tiling, is_made, last_reads, slots
from compartc.codegen.tiles import Places as Places


class Rolled:
    """The tiles of a kernel's parts. Every leaf that does not vary is among `constants`."""

    def __init__(self, parts: Sequence[Stores], scalar_constants: bool) -> None:
        tiling = Tiling(parts, scalar_constants)
        self._parts, self._numbers, self._runs = tiling.parts, tiling.numbers, Runs(tiling)
        self.constants = [x for tile in tiling.tiles for x in tile.operands if not x.varying]

    def body(self, table: list[int], places: Places) -> list[str]:
        """The lines of the kernel. Its instructions are appended to `table`."""
        bounds, runs = len(table), self._runs
        table += [0] * (2 * len(self._parts) + 1)
        for n, part in enumerate(self._parts):
            table[bounds + 2 * n] = len(table)
            table += self._for_block(part, places)
            table[bounds + 2 * n + 1] = len(table)
            runs.append(table, n, places)
        table[bounds + 2 * len(self._parts)] = len(table)
        loops = [
            *(
                _lane_loop(shape, "reach" if shape in runs.costly else "end")
                for shape in self._numbers
            ),
            *(_run_loop(shape, steady) for shape, steady in runs.steady.items()),
            *([["reach = first + out", "at += 2"]] if runs.costly else []),
        ]
        cases = []
        for n, loop in enumerate(loops):
            test = "else:" if n == len(loops) - 1 else f"{'elif' if n else 'if'} shape == {n}:"
            cases += [test, *indented(loop)]
        return [
            f"at = {bounds} + 2 * part",
            "if end - first == 1:",
            "    at += 1",
            "at, last, reach = table[at], table[at + 1], end",
            "while at < last:",
            *indented(["shape, out = table[at], table[at + 1]", *cases]),
        ]

    def _for_block(self, part: TiledPart, places: Places) -> Iterator[int]:
        """Tiles write to spare rows, which are reused.

        A result is copied to its own row as soon as nothing more reads the old value there. No
        tile writes a row that it reads, which is what lets LLVM vectorise its loop.
        """
        tiles = part.tiles
        last_read = last_reads(tiles, places)
        made = {tile.result: n for n, tile in enumerate(tiles)}
        copies: dict[int, list[tuple[int, Node]]] = {}
        expiry = {node: last_read.get(node, n) for node, n in made.items()}
        for offset, node in part.stores.items():
            when = max(made[node], last_read.get(offset, 0))
            copies.setdefault(when, []).append((offset, node))
            expiry[node] = max(expiry[node], when)
        expiring: dict[int, list[Node]] = {}
        for node, when in expiry.items():
            expiring.setdefault(when, []).append(node)
        rows: dict[Node, int] = {}
        idle: list[int] = []
        for n, tile in enumerate(tiles):
            rows[tile.result] = idle.pop() if idle else places.spare(len(rows))
            yield from (self._numbers[tile.shape], rows[tile.result])
            yield from (rows[x] if is_made(x) else places.leaf(x) for x in tile.operands)
            for offset, node in copies.get(n, ()):
                yield from (COPY, offset, rows[node])
            idle += [rows.pop(node) for node in expiring.get(n, ())]


def _lane_loop(shape: Node, end: str) -> list[str]:
    """One tile in every lane."""
    namer, known, lines = Namer(), {}, []
    for n, (leaf, is_scalar) in enumerate(slots(shape), start=2):
        name, place = namer(leaf.hint or ""), f"table[at + {n}]"
        lines.append(f"{name} = c[{place}]" if is_scalar else f"{name} = {place}")
        known[leaf] = name if is_scalar else f"w[{name} + lane]"
    printer = Printer([shape], known, namer)
    inner = [*printer.lines, f"w[out + lane] = {printer(shape)}"]
    return [
        *lines,
        f"for lane in range(first, {end}):",
        *indented(inner),
        f"at += {len(known) + 2}",
    ]


def _run_loop(shape: Node, steady: Sequence[int]) -> list[str]:
    """A run of tiles in one lane. `out` is where the run ends in the table."""
    namer, known, before = Namer(), {}, list[str]()
    pairs = [namer("pair") for _ in range((len(slots(shape)) - len(steady)) // 2 + 1)]
    halves = (f"({pair} {half})" for pair in pairs for half in (f"& {2**HALF - 1}", f">> {HALF}"))
    target = next(halves)
    for n, (leaf, is_scalar) in enumerate(slots(shape)):
        place = f"table[at + {len(before) + 2}]" if n in steady else next(halves)
        known[leaf] = value = f"c[{place}]" if is_scalar else f"w[{place} + first]"
        if n in steady:
            known[leaf] = namer(leaf.hint or "")
            before.append(f"{known[leaf]} = {value}")
    printer = Printer([shape], known, namer)
    inner = [
        *(f"{pair} = table[{f'at + {n}' if n else 'at'}]" for n, pair in enumerate(pairs)),
        *printer.lines,
        f"w[{target} + first] = {printer(shape)}",
        f"at += {len(pairs)}",
    ]
    return [*before, f"at += {len(steady) + 2}", "while at < out:", *indented(inner)]
