"""The Euler-Maruyama scheme: `X + drift dt + sum(g_j dW_j)`. Strong order 1/2, weak order 1.

Where the noise has a root, the step is the full truncation of Lord, Koekkoek and van Dijk, "A
comparison of biased simulation schemes for stochastic volatility models": a compartment under a
root keeps a negative value, and every coefficient reads it as zero.
"""

from __future__ import annotations

from collections.abc import Sequence

from compartc.calculus.terms import Terms
from compartc.codegen.graph import Node
from compartc.codegen.kernel_builder import KernelBuilder, Point
from compartc.runtime.native import layout
from compartc.system.algebra import free
from compartc.system.system import Symbol


def generate(terms: Terms) -> str:
    """The source of the scheme."""
    builder = KernelBuilder("euler", terms)
    point = truncated(builder)
    finish(builder, point, [noise_step(builder, point, builder.noises())])
    return builder.source()


def truncated(builder: KernelBuilder) -> Point:
    """The point at which coefficients are read."""
    rooted = frozenset().union(*map(free, builder.terms.root_bases)) & builder.system.compartments
    return {
        x: builder.graph.apply("maximum", node, 0) if x in rooted else node
        for x, node in builder.state.items()
    }


def truncations(builder: KernelBuilder, time: Node) -> dict[int, Node]:
    """The store that counts a step in which a root was taken of a negative number."""
    if not builder.terms.root_bases:
        return {}
    graph = builder.graph
    lowest = graph.fold("minimum", map(builder.at(builder.state, time), builder.terms.root_bases))
    used = graph.apply("where", graph.apply("<", lowest, 0), 1, 0)
    return {layout.BOUNDARY: builder.row(layout.BOUNDARY, "uses") + used}


def noise_step(
    builder: KernelBuilder, point: Point, increments: Sequence[Node]
) -> dict[Symbol, Node]:
    """`sum(g_j dW_j)`."""
    lower, terms = builder.at(point), {x: list[Node]() for x in builder.state}
    for channels, increment in zip(builder.terms.column_channels, increments, strict=True):
        for x, coefficient in lower.field(channels).items():
            terms[x].append(coefficient * increment)
    return {
        x: builder.graph.sum(each).named(f"noise_{x.name}") for x, each in terms.items() if each
    }


def finish(builder: KernelBuilder, point: Point, changes: Sequence[Point]) -> None:
    """Add the kernel that takes the drift's step and the other changes."""
    graph, lower = builder.graph, builder.at(point)
    drift = lower.field(builder.terms.ito_channels)
    changes = [
        builder.state,
        {x: f.named(f"d{x.name}") * builder.dt for x, f in drift.items()},
        *changes,
    ]
    stores = builder.moved({x: graph.sum(c[x] for c in changes if x in c) for x in builder.state})
    builder.kernel("step", stores | truncations(builder, builder.t))
