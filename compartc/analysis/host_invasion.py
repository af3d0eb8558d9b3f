"""Which uninfected classes last, where noise or switching may overrule the noise-free model.

Each is an invasion problem of its own: the growth rate of the classes when they are rare. See
Hening and Nguyen, "Coexistence and extinction for stochastic Kolmogorov systems".
"""

from __future__ import annotations

from collections import defaultdict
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


def may_recover(case: Case, absent: frozenset[Symbol]) -> Mask:
    """The points at which classes that fade without noise are not shown to fade with it too."""
    doubtful, symbols = np.zeros(case.points.count, bool), case.linear.system.symbols
    unborn = frozenset(x for x, start in zip(symbols, case.start.T, strict=True) if not start.any())
    whole = boundary_of(case.linear, absent | (unborn & case.boundary.empty))
    for block in _breeding(whole, case.boundary.empty - whole.empty):
        if rates := _invasion(whole, case, block):
            doubtful |= ~(rates[1] <= 0)
    return doubtful


def mortal(case: Case) -> Iterator[Block]:
    """The groups of random compartments that would stay empty once they were."""
    random = frozenset(case.boundary.states) - case.still
    for block in _groups(case.boundary, random) if len(random) <= _MOST_EXAMINED else ():
        if boundary_of(case.linear, case.boundary.empty.union(block)).empty.issuperset(block):
            yield block


def is_killed(whole: Boundary, without: Case, block: Block) -> Mask:
    """The points at which a rare group would grow without noise, and is shown to shrink with it."""
    rates = _invasion(whole, without, block)
    return (rates[0] > 0) & (rates[1] < 0) if rates else np.zeros(without.points.count, bool)


@lru_cache(maxsize=64)
def _groups(whole: Boundary, states: frozenset[Symbol]) -> list[Block]:
    """The compartments among some states, in groups whose members all turn into each other."""
    members, graph = states & whole.linear.system.compartments, nx.DiGraph()
    graph.add_nodes_from(in_order(members))
    for flow in whole.flows:
        for x in members.intersection(flow.change):
            gain = on_face(flow.rate, x) if x in free(flow.rate) else flow.rate
            graph.add_edges_from((source, x) for source in in_order(free(gain) & members))
    return [tuple(in_order(group)) for group in nx.strongly_connected_components(graph)]


@lru_cache(maxsize=64)
def _breeding(whole: Boundary, states: frozenset[Symbol]) -> list[Block]:
    """The groups that can add to their own total. No noise can keep the others from fading."""
    linear, groups = whole.linear, _groups(whole, states)
    number, found = {x: n for n, group in enumerate(groups) for x in group}, set()
    for piece in linear.pieces:
        totals = defaultdict[int, list[sp.Expr]](list)
        for x in number.keys() & piece.change.keys():
            totals[number[x]].append(piece.change[x])
        for n, amounts in totals.items():
            gains = 1 in linear.signs.of(sp.Add(*amounts) * piece.rate)
            if gains and not free(whole.reduce(piece.rate)).isdisjoint(groups[n]):
                found.add(n)
    return [groups[n] for n in sorted(found)]


def _invasion(whole: Boundary, case: Case, block: Block) -> tuple[Array, Array] | None:
    """The growth rate of a group that a case leaves empty: at the centre, and exactly or NaN."""
    drift, *noises = _slopes(whole, case.boundary, block)
    if any(entry is sp.nan for matrix in (drift, *noises) for entry in matrix.values()):
        return None
    exact = lyapunov.exponent(case, drift, noises, block, None).value
    return abscissa(case.points.average(case.dense(drift, block))), exact


@lru_cache(maxsize=64)
def _slopes(whole: Boundary, without: Boundary, block: Collection[Symbol]) -> list[Matrix]:
    places = [(row, x) for row in block for x in block]
    found = (
        {(row, x): without.reduce(partial(x)(vector[row])) for row, x in places if row in vector}
        for vector in (whole.drift, *whole.columns)
    )
    return [{place: e for place, e in matrix.items() if e != 0} for matrix in found]
