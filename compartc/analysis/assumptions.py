"""What each exact method assumes, and how that is verified.

A value is called exact only through `Estimate.exact`, which takes one result for each assumption of
its method. Where one fails the point is left to simulation, from the model's own start.
"""

from __future__ import annotations

from typing import NamedTuple


class Assumption(NamedTuple):
    """What must hold, and what verifies it."""

    statement: str
    check: str


# A `Case` exists only where these hold, so every method may rely on them.
COMMON = (
    Assumption("no rate depends on time, and no event repeats", "symbolically"),
    Assumption("the regimes have one stationary law", "on the graph of the switches"),
    Assumption("the infected classes stay empty once they are", "symbolically"),
    Assumption("their rates have one slope at zero, in every direction", "symbolically"),
    Assumption("the states taken as at rest or empty tend there from the start", "`classify`"),
)

COMMUTING = Assumption(
    "noise and regimes only scale all the classes alike", "entry by entry, within rounding"
)
FORGETS = Assumption(
    "the random states forget their start, and their means are the limits of time averages",
    "the moment equations close, and their eigenvalues are negative",
)
ONE_INTERVAL = Assumption(
    "the state ends up for certain in one interval, or at one point",
    "the zeros of the noise, and Feller's test at each",
)
INTEGRATED = Assumption(
    "the integrals are within their tolerance, tails included", "interval bounds"
)
HEAVY_TAIL = Assumption(
    "the rate rises as a power of a state whose moment of that order is infinite", "symbolically"
)

METHODS = {
    "eigenvalue": (COMMUTING,),
    "moments": (FORGETS,),
    "quadrature": (ONE_INTERVAL, INTEGRATED),
    "tail": (HEAVY_TAIL,),
}
