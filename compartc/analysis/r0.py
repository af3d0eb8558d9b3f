"""R0 of the noise-free model: the spectral radius of the next-generation matrix `F V^-1`.

F holds the new infections and V all other changes of the infected classes, at the disease-free
state. See van den Driessche and Watmough, "Reproduction numbers and sub-threshold endemic
equilibria for compartmental models of disease transmission".
"""

from __future__ import annotations

import networkx as nx
import numpy as np
import sympy as sp

from compartc.analysis.linearisation.batch import abscissa
from compartc.analysis.linearisation.disease_free import Case, within
from compartc.analysis.linearisation.structure import Unanswered
from compartc.analysis.linearisation.system import Block
from compartc.runtime.equilibria.newton import UNSETTLED
from compartc.runtime.features import EVENTS, INPUTS, NOISE, REGIMES, TIME, Support
from compartc.runtime.types import Array, Mask

# Noise is left out by definition. Several regimes and rates that depend on time are declined.
R0 = Support("R0", {NOISE, REGIMES, EVENTS, INPUTS, TIME})


class NextGeneration:
    """F and V over `classes`: those of the infected that can lead to a new infection."""

    def __init__(self, case: Case, infected: Block) -> None:
        linear, members = case.linear, set(infected)
        self.case = case
        self.flows, gains = linear.infections(infected)
        if not self.flows:
            raise Unanswered(
                "no flow takes from an uninfected class and gives to an infected one; write the "
                "new infections as named flows, and list them in an `infections` line"
            )
        gains, whole = (
            within(case.boundary.matrix(m), members) for m in (gains, linear.noise_free)
        )
        graph, causes = nx.DiGraph([(x, row) for row, x in whole]), {x for _, x in gains}
        causes = causes.union(*(nx.ancestors(graph, x) for x in causes if x in graph))
        self.classes = tuple(x for x in infected if x in causes)
        self.gains = within(gains, causes)
        self.losses = {
            place: self.gains.get(place, sp.S.Zero) - whole.get(place, sp.S.Zero)
            for place in within(whole, causes) | self.gains
        }

    def values(self) -> Array:
        """R0 at each point, or NaN."""
        case = self.case
        if not self.classes:
            return np.zeros(case.points.count)
        gains, losses = (case.dense(m, self.classes)[:, 0] for m in (self.gains, self.losses))
        fine = (abscissa(-losses) < 0) & np.isfinite(gains).all(axis=(1, 2)) & self._settled()
        values = np.full(len(fine), np.nan)
        matrices = np.linalg.solve(losses[fine], gains[fine])
        values[fine] = np.abs(np.linalg.eigvals(matrices)).max(axis=1)
        return values

    def value(self) -> float:
        """R0 of a case with one point."""
        value = float(self.values()[0])
        if not self._settled()[0]:
            raise Unanswered(UNSETTLED)
        if np.isnan(value):
            raise Unanswered(
                "the infected would not all leave even without new infections, so a case has no "
                "finite number of them; add a removal, or name more flows in an `infections` line"
            )
        return value

    def _settled(self) -> Mask:
        symbols, entries = self.case.linear.system.symbols, self.losses | self.gains
        needed = self.case.boundary.drivers([*entries.values(), *self.losses.values()])
        return np.asarray(np.isfinite(self.case.rest[:, list(map(symbols.index, needed))]).all(1))
