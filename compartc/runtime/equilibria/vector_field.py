"""`VectorField`: all that the equilibrium solvers need to know of a model.

Points have the states on their first axis, and come many at a time along the second.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Protocol

from compartc.runtime.types import Array, Integers, Mask

# Slopes are read just inside the orthant, where `abs(I)` and `I^0.5` have them.
INSIDE = 1e-100


class VectorField(Protocol):
    """The right side of an autonomous differential equation."""

    # The states that stand for amounts.
    positive: Mask
    # The states that some rate depends on. The others only keep count, as of deaths.
    read: Mask
    # The (target, source) of each way in which individuals can pass between two states.
    origins: Sequence[Sequence[int]]

    def rates(self, x: Array) -> Array:
        """The drift."""

    def limits(self, x: Array) -> Array:
        """The drift, read just inside the orthant where an empty population makes it 0/0."""

    def slopes(self, x: Array) -> Array:
        """The Jacobian: states by states by points."""

    def advance(self, x: Array, paces: Array, steps: int) -> Array:
        """The path's end at time 1, with each rate times its pace. NaN if `steps` are too few."""

    def only(self, points: Sequence[int] | Integers) -> VectorField:
        """The field that governs some of the points."""
