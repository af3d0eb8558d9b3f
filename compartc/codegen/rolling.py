"""Writes a large kernel as a few short loops and a table that says which to run on which rows.

numba's time grows faster than the length of a function, so a large model cannot be written out.
Its expressions are cut into tiles. Tiles of one shape share a loop, and the table lists every
tile's shape, the row that it writes, and what it reads. Compile time then depends on the number of
shapes alone, and the cost of a step is linear in the number of terms.
"""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass

from compartc.codegen.graph import Graph, Node, walk
from compartc.codegen.printing import Namer, Printer, indented

# Larger tiles make fewer passes over memory. An irregular model has too many shapes of them, and
# gets the next size down.
_TILE_SIZES = (9, 5, 3)
_MOST_SHAPES, _MOST_USERS = 36, 16

Stores = Mapping[int, Node]


@dataclass(frozen=True)
class Places:
    """Where a kernel finds things. Constants have rows if `scalar` is None."""

    row: Callable[[Node], int]
    scalar: Callable[[Node], int] | None
    spare: Callable[[int], int]


@dataclass(frozen=True)
class _Tile:
    result: Node
    shape: Node
    operands: tuple[Node, ...]


class Rolled:
    """The tiles of a kernel's parts. Every leaf that does not vary is among `constants`."""

    def __init__(self, parts: Sequence[Stores], scalar_constants: bool) -> None:
        self._scalars = scalar_constants
        self._shapes = Graph()
        for size in _TILE_SIZES:
            self._parts = [self._tiled(part, size) for part in parts]
            tiles = [tile for _, tiles in self._parts for tile in tiles]
            if len({tile.shape for tile in tiles}) <= _MOST_SHAPES:
                break
        self._copy = self._shapes.input((0, False), "a")
        common = [shape for shape, _ in Counter(tile.shape for tile in tiles).most_common()]
        self._numbers = {shape: n for n, shape in enumerate(dict.fromkeys([self._copy, *common]))}
        self.constants = [x for tile in tiles for x in tile.operands if not x.varying]

    def body(self, table: list[int], places: Places) -> list[str]:
        """The lines of the kernel. Its instructions are appended to `table`."""
        bounds = len(table)
        table += [0] * (len(self._parts) + 1)
        for n, (stores, tiles) in enumerate(self._parts):
            table[bounds + n] = len(table)
            table += self._instructions(stores, tiles, places)
        table[bounds + len(self._parts)] = len(table)
        cases = []
        for shape, number in self._numbers.items():
            last = number == len(self._numbers) - 1 and number
            test = "else:" if last else f"{'elif' if number else 'if'} shape == {number}:"
            cases += [test, *indented(_loop(shape))]
        return [
            f"at = table[{bounds} + part]",
            f"while at < table[{bounds + 1} + part]:",
            *indented(["shape, out = table[at], table[at + 1]", *cases]),
        ]

    def _tiled(self, stores: Stores, size: int) -> tuple[Stores, list[_Tile]]:
        cutter = _Cutter(list(stores.values()), size)
        results = {offset: cutter.rewritten[node] for offset, node in stores.items()}
        roots = cutter.cuts | set(results.values())
        order = (node for node in walk(_by_locality(results.values()), _is_leaf) if node in roots)
        return results, [self._tile(node, cutter.cuts) for node in order]

    def _tile(self, result: Node, cuts: set[Node]) -> _Tile:
        operands: dict[Node, int] = {}
        graph = self._shapes

        def shape_of(node: Node) -> Node:
            if _is_leaf(node) or (node in cuts and node is not result):
                key = operands.setdefault(node, len(operands)), self._scalars and not node.varying
                leaf = graph.input(key, "abdefghijk"[key[0] % 10])
                return graph.apply("!=", leaf, 0) if node.is_condition else leaf
            return graph.apply(node.op, *map(shape_of, node.args))

        shape = shape_of(result)
        shape = graph.apply("where", shape, 1, 0) if result.is_condition else shape
        return _Tile(result, shape, tuple(operands))

    def _instructions(self, stores: Stores, tiles: list[_Tile], places: Places) -> Iterator[int]:
        """Tiles write to spare rows, which are reused.

        A result is copied to its own row as soon as nothing more reads the old value there. No
        tile writes a row that it reads, which is what lets LLVM vectorise its loop.
        """

        def key(node: Node) -> object:
            return places.row(node) if node.op == "input" else node

        last_read = {key(x): n for n, tile in enumerate(tiles) for x in tile.operands}
        made = {tile.result: n for n, tile in enumerate(tiles)}
        copies: dict[int, list[tuple[int, Node]]] = {}
        expiry = {node: last_read.get(node, n) for node, n in made.items()}
        for offset, node in stores.items():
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
            for x in tile.operands:
                if x.varying:
                    yield places.row(x) if x.op == "input" else rows[x]
                else:
                    yield (places.scalar or places.row)(x)
            for offset, node in copies.get(n, ()):
                yield from (self._numbers[self._copy], offset, rows[node])
            idle += [rows.pop(node) for node in expiring.get(n, ())]


class _Cutter:
    """Chooses the nodes that get a row: the shared ones, and enough others to bound a tile."""

    def __init__(self, results: Sequence[Node], size: int) -> None:
        self.size = size
        self.cuts: set[Node] = set()
        self.rewritten: dict[Node, Node] = {}
        self._weights: dict[Node, int] = {}
        order, uses = list(walk(results, _is_leaf)), Counter(results)
        for node in reversed(order):
            # A sign costs nothing to repeat, so its uses pass to its operand.
            for arg in () if _is_leaf(node) else node.args:
                uses[arg] += uses[node] if node.op == "neg" else 1
        for node in order:
            self.rewritten[node] = new = node if _is_leaf(node) else self._fitted(node)
            if uses[node] > 1 and node.op != "neg" and not _is_leaf(new):
                self.cuts.add(new)

    def _fitted(self, node: Node) -> Node:
        args = [self.rewritten[arg] for arg in node.args]
        # A long sum or product becomes a chain of tiles, each of which takes up the last.
        while len(args) > 2 and node.op in "+*" and sum(map(self._weight, args)) > self.size:
            count = 2
            while sum(map(self._weight, args[: count + 1])) <= self.size:
                count += 1
            args[:count] = [self._joined(node, args[:count])]
            self.cuts.add(args[0])
        return self._joined(node, args)

    def _joined(self, node: Node, args: list[Node]) -> Node:
        extra = node.op not in ("+", "*", "neg", "where") and len(args) == 1
        while sum(map(self._weight, args)) + extra > self.size:
            self.cuts.add(max(args, key=self._weight))
        joined = node.graph.apply(node.op, *args)
        self._weights[joined] = sum(map(self._weight, args)) + extra
        return joined

    def _weight(self, node: Node) -> int:
        return 1 if node in self.cuts else self._weights.get(node, 1)


def _by_locality(results: Collection[Node]) -> list[Node]:
    """The results, next to those that read the same rows, so that few spare rows are live at once.

    This is the breadth-first order of Cuthill and McKee, less what nearly all results read.
    """
    users: dict[Node, list[Node]] = defaultdict(list)
    for node in walk(results, _is_leaf):
        for arg in () if _is_leaf(node) else node.args:
            users[arg].append(node)
    ranks: dict[Node, int] = {}
    for result in results:
        queue = [result]
        for node in queue:
            if node not in ranks:
                ranks[node] = len(ranks)
                if node.varying and len(users[node]) <= _MOST_USERS:
                    queue += [*(() if _is_leaf(node) else node.args), *users[node]]
    return sorted(results, key=ranks.__getitem__)


def _is_leaf(node: Node) -> bool:
    return node.op == "input" or not node.varying


def _loop(shape: Node) -> list[str]:
    """The loop of one shape, which reads the places of its operands from the table."""
    leaves = {node.key: node for node in walk([shape]) if isinstance(node.key, tuple)}
    namer, known, lines = Namer(), {}, []
    for (number, is_scalar), leaf in sorted(leaves.items()):
        name = namer(leaf.hint or "")
        place = f"table[at + {number + 2}]"
        lines.append(f"{name} = c[{place}]" if is_scalar else f"{name} = {place}")
        known[leaf] = name if is_scalar else f"w[{name} + lane]"
    printer = Printer([shape], known, namer)
    inner = [*printer.lines, f"w[out + lane] = {printer(shape)}"]
    return [*lines, "for lane in range(first, end):", *indented(inner), f"at += {len(leaves) + 2}"]
