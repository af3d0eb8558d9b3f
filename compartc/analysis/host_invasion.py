"""Proposes the uninfected classes that noise or switching kills, although they last without.

Each is an invasion problem of its own: the growth rate of the classes when they are rare. That is
local, so `rests` has to verify a proposal. A class that is not proposed stays random.
"""

from __future__ import annotations

from collections.abc import Collection, Iterator
from functools import lru_cache

import networkx as nx
import numpy as np
import sympy as sp

from compartc.analysis.exponents import lyapunov
from compartc.analysis.linearisation.batch import abscissa
from compartc.analysis.linearisation.disease_free import Boundary, Case, boundary_of
from compartc.analysis.linearisation.system import Block, Matrix
from compartc.calculus.derivatives import partial
from compartc.calculus.faces import on_face
from compartc.runtime.features import EVENTS, INPUTS, NOISE, REGIMES, TIME, Support
from compartc.runtime.types import Array, Mask
from compartc.system.algebra import free, in_order
from compartc.system.system import Symbol

HOST_INVASION = Support("the survival of the hosts", {NOISE, REGIMES, EVENTS, INPUTS, TIME})

_MOST_EXAMINED = 12


def mortal(case: Case) -> Iterator[Block]:
    """The groups of random compartments that would stay empty once they were."""
    random = frozenset(case.boundary.states) - case.still
    for block in groups(case.boundary, random) if len(random) <= _MOST_EXAMINED else ():
        if boundary_of(case.linear, case.boundary.empty.union(block)).empty.issuperset(block):
            yield block


def is_killed(whole: Boundary, without: Case, block: Block) -> Mask:
    """The points at which a rare group would grow without noise, and is shown to shrink with it."""
    rates = _invasion(whole, without, block)
    return (rates[0] > 0) & (rates[1] < 0) if rates else np.zeros(without.points.count, bool)


@lru_cache(maxsize=64)
def groups(whole: Boundary, states: frozenset[Symbol]) -> list[Block]:
    """The compartments among some states, in groups whose members all turn into each other."""
    members, graph = states & whole.linear.system.compartments, nx.DiGraph()
    graph.add_nodes_from(in_order(members))
    for flow in whole.flows:
        for x in members.intersection(flow.change):
            gain = on_face(flow.rate, x) if x in free(flow.rate) else flow.rate
            graph.add_edges_from((source, x) for source in in_order(free(gain) & members))
    return [tuple(in_order(group)) for group in nx.strongly_connected_components(graph)]


def _invasion(whole: Boundary, case: Case, block: Block) -> tuple[Array, Array] | None:
    """The growth rate of a group that a case leaves empty: at the centre, and exactly or NaN."""
    drift, *noises = slopes(whole, case.boundary, block)
    if any(entry is sp.nan for matrix in (drift, *noises) for entry in matrix.values()):
        return None
    exact = lyapunov.exponent(case, drift, noises, block, None).value
    return abscissa(case.points.average(case.dense(drift, block))), exact


@lru_cache(maxsize=64)
def slopes(whole: Boundary, without: Boundary, block: Collection[Symbol]) -> list[Matrix]:
    """Those of the drift and of each noise within a group, where it is empty."""
    places = [(row, x) for row in block for x in block]
    found = (
        {(row, x): without.reduce(partial(x)(vector[row])) for row, x in places if row in vector}
        for vector in (whole.drift, *whole.columns)
    )
    return [{place: e for place, e in matrix.items() if e != 0} for matrix in found]
