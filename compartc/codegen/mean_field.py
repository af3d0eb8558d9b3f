"""The solver's kernels for an analysis: the rates at time zero, averaged over the regimes.

Each state's rate is multiplied by a constant, its pace. That holds some states still, and gives
each point its own span of time.
"""

from __future__ import annotations

from collections.abc import Sequence

from compartc.calculus.terms import Channel, Terms
from compartc.codegen import ode
from compartc.codegen.graph import Node
from compartc.codegen.kernel_builder import KernelBuilder
from compartc.codegen.lowering import Lowering
from compartc.runtime.ode.mean_field import own_name
from compartc.system.algebra import free
from compartc.system.system import TIME, Symbol


def generate(terms: Terms, channels: Sequence[Channel] | None = None) -> str:
    """The source of the part, for the model's own channels or for others."""
    builder, system = KernelBuilder("mean_field", terms, constant_rows=True), terms.system
    graph, channels = builder.graph, terms.channels if channels is None else channels
    builder.kernel("events", {})

    def own(kind: str, key: object) -> Node:
        return graph.constant(own_name(kind, key))

    fixed: dict[Symbol, Node] = {TIME: graph.node(0), **builder.state}
    fixed |= {table.symbol: own("input", n) for n, table in enumerate(system.inputs)}
    used = {x for c in channels for e in (c.rate, *c.change.values()) for x in free(e)}
    shares: dict[Symbol, list[Node]] = {x: [] for x in system.rows}
    for place in range(len(system.regimes) or 1):
        constants = {x: own(str(place), x.name) for x in used - fixed.keys()}
        for x, rate in Lowering(graph, fixed | constants).field(channels).items():
            shares[x].append(own("weight", place) * rate if system.regimes else rate)
    states, rates = [builder.state[x] for x in system.symbols], []
    for n, x in enumerate(system.symbols):
        pace, total = own("pace", n), graph.sum(shares[x])
        rates.append(graph.apply("where", graph.apply("==", pace, 0), 0, pace * total))
    inside = {x: x + own("inside", n) for n, x in enumerate(states)}
    return ode.source(builder, states, rates, inside)
