"""Cuts expressions into tiles: small pieces, of which a large model has many of each shape."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass

from compartc.codegen.graph import Graph, Node, walk

# Larger tiles make fewer passes over memory. An irregular model has too many shapes of them, and
# gets the next size down.
_TILE_SIZES = (9, 5, 3)
_MOST_SHAPES, _MOST_USERS = 36, 16

# The number of the shape that only copies.
COPY = 0

Stores = Mapping[int, Node]


@dataclass(frozen=True)
class Places:
    """Where a kernel finds things. Constants have rows if `scalar` is None. Spare rows adjoin."""

    row: Callable[[Node], int]
    scalar: Callable[[Node], int] | None
    spare: Callable[[int], int]

    def leaf(self, node: Node) -> int:
        """The place of an input or a constant."""
        return self.row(node) if node.varying else (self.scalar or self.row)(node)


@dataclass(frozen=True, eq=False)
class Tile:
    """`result` is `shape` applied to `operands`, which are leaves or the results of other tiles."""

    result: Node
    shape: Node
    operands: tuple[Node, ...]


@dataclass(frozen=True)
class TiledPart:
    """What a part of a kernel stores, and its tiles, each after those that it reads."""

    stores: Stores
    tiles: Sequence[Tile]


class Tiling:
    """The tiles of a kernel's parts, and a number for each shape. The commonest come first."""

    def __init__(self, parts: Sequence[Stores], scalar_constants: bool) -> None:
        self._scalars = scalar_constants
        self._shapes = Graph()
        for size in _TILE_SIZES:
            self.parts = [self._tiled(part, size) for part in parts]
            self.tiles = [tile for part in self.parts for tile in part.tiles]
            counts = Counter(tile.shape for tile in self.tiles)
            if len(counts) <= _MOST_SHAPES:
                break
        copy = self._shapes.input((0, False), "a")
        shapes = dict.fromkeys([copy, *(shape for shape, _ in counts.most_common())])
        self.numbers = {shape: n for n, shape in enumerate(shapes)}

    def _tiled(self, stores: Stores, size: int) -> TiledPart:
        cutter = _Cutter(list(stores.values()), size)
        results = {offset: cutter.rewritten[node] for offset, node in stores.items()}
        roots = cutter.cuts | set(results.values())
        order = (node for node in walk(_by_locality(results.values()), _is_leaf) if node in roots)
        return TiledPart(results, [self._tile(node, cutter.cuts) for node in order])

    def _tile(self, result: Node, cuts: set[Node]) -> Tile:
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
        return Tile(result, shape, tuple(operands))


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


def slots(shape: Node) -> list[tuple[Node, bool]]:
    """The operands of a shape in order, and whether each is a scalar."""
    leaves = {node.key: node for node in walk([shape]) if isinstance(node.key, tuple)}
    return [(leaf, is_scalar) for (_, is_scalar), leaf in sorted(leaves.items())]


def last_reads(tiles: Sequence[Tile], places: Places) -> dict[Node | int, int]:
    """The position of the last tile to read each result, and each row by its offset."""
    return {
        places.row(x) if x.op == "input" else x: n
        for n, tile in enumerate(tiles)
        for x in tile.operands
    }


def is_made(operand: Node) -> bool:
    """Whether an operand is the result of another tile."""
    return not _is_leaf(operand)


def _is_leaf(node: Node) -> bool:
    return node.op == "input" or not node.varying
