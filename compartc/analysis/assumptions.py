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
    Assumption(
        "no rate depends on time, and no event that changes a state repeats",
        "symbolically, once constants at zero are left out",
    ),
    Assumption("the regimes have one stationary law", "on the graph of the switches"),
    Assumption("the infected classes stay empty once they are", "symbolically"),
    Assumption(
        "their rates have one slope at zero, in every direction",
        "`limits`: each derivative along every ray, from its leading term",
    ),
    Assumption(
        "a root in the noise is squared only where its argument is not negative",
        "`roots`: by signs, or else the root is written as an `if`",
    ),
    Assumption(
        "the states taken as at rest or empty tend there almost surely from the start",
        "`rests`: the stability of affine equations, or interval bounds on the sign of the drift, "
        "on the growth of a class, or on the Jacobian where the path ends",
    ),
    Assumption(
        "a block that is left out does not grow",
        "signs or interval bounds of its column sums, or else its own exponent",
    ),
    Assumption("hosts that a rate divides by outlast the classes taken as empty", "`rests.hosts`"),
)

# R0 and the verdict `outbreak` are given only where these hold as well.
NEXT_GENERATION = Assumption(
    "F has no negative entry, V is an M-matrix, and no other infected class grows",
    "`r0`: at each point, within rounding",
)
BURNS_OUT = Assumption(
    "no term raises some total that the infection lowers",
    "`semiflows`: a linear programme whose solution is checked, with every sign shown",
)

COMMUTING = Assumption(
    "noise and regimes only scale all the classes alike, and rounding leaves the eigenvalue sound",
    "`spectrum`: entry by entry; Collatz and Wielandt's bounds, or the eigenvalue's condition",
)
FORGETS = Assumption(
    "the random states forget their start, and their means are the limits of time averages",
    "the moment equations close and are strictly stable; for one state, it is enough that its "
    "logarithm falls when it is large",
)
ONE_INTERVAL = Assumption(
    "from its start the state ends up for certain in one interval, or at one point, apart from "
    "crossing a valley of the density deeper than e^30",
    "interval bounds show that no zero of the noise is missed, and Feller's test at each end uses "
    "bounds that hold all the way to it",
)
INTEGRATED = Assumption(
    "the integrals are within 1e-6 of the mean absolute value, or are shown to diverge",
    "a bound on the error of Gauss's rule in each cell, from bounds on a complex disc about it, "
    "and bounds on each tail",
)
HEAVY_TAIL = Assumption(
    "the rate rises as a power of a state whose moment of that order is infinite",
    "the leading term of the rate in each regime; the state has an inflow, a linear drift and a "
    "variance of degree two at most, so the order is exact; interval bounds exclude a pole",
)

METHODS = {
    "eigenvalue": (COMMUTING,),
    "moments": (FORGETS,),
    "quadrature": (ONE_INTERVAL, INTEGRATED),
    "tail": (HEAVY_TAIL,),
}
