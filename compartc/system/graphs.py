"""The few graph searches that every model needs. Importing networkx takes longer than they do."""

from __future__ import annotations

import heapq
from collections import Counter
from collections.abc import Collection, Hashable, Iterable, Mapping
from typing import TypeVar

_N = TypeVar("_N", bound=Hashable)


def successors(edges: Iterable[tuple[_N, _N]]) -> dict[_N, list[_N]]:
    """Where each node's edges lead. The nodes are in the order of their first mention."""
    graph: dict[_N, list[_N]] = {}
    for start, end in edges:
        graph.setdefault(start, []).append(end)
        graph.setdefault(end, [])
    return graph


def reached(graph: Mapping[_N, Collection[_N]], start: _N) -> set[_N]:
    """A node, and all that it leads to."""
    found, pending = {start}, [start]
    while pending:
        new = set(graph.get(pending.pop(), ())) - found
        found |= new
        pending += new
    return found


def forwards(graph: Mapping[_N, Collection[_N]], nodes: Collection[_N]) -> list[_N]:
    """Some nodes, each before those that it leads to, and otherwise in the order of their names.

    They must include all that they lead to. Those on a cycle, or after one, are left out. See
    Kahn, "Topological sorting of large networks".
    """
    waiting = Counter(end for node in nodes for end in graph.get(node, ()))
    entries = {node: (str(node), n, node) for n, node in enumerate(nodes)}
    ready, order = sorted(entries[node] for node in nodes if not waiting[node]), []
    while ready:
        order.append(heapq.heappop(ready)[-1])
        for end in graph.get(order[-1], ()):
            waiting[end] -= 1
            if not waiting[end]:
                heapq.heappush(ready, entries[end])
    return order
