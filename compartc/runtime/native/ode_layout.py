"""The memory that the ODE solver's routines, its kernels and Python agree on.

The solver keeps its own values packed sixteen to a block, so that one vector instruction serves
sixteen paths of one state, or sixteen states of a lone path. A block has a slot for each quantity.
The kernels work on the usual rows: paths in the first sixteen columns, and the stages or samples
of one path in the next sixteen.
"""

import numpy as np

from compartc.runtime.native.layout import ALARM, STRIDE

WIDE = 16
# The first column for the stages or samples of one path.
ASIDE = WIDE
# The column of the stiff method's middle stage, where the Jacobian is taken.
MIDDLE = ASIDE + 3

# Slots of a block. The first sixteen are the explicit method's slopes.
SLOPE, LAST_SLOPE = 0, 12 * WIDE
OLD = 16 * WIDE  # at the start of the step
NEW = 17 * WIDE  # at its end
BEFORE = 18 * WIDE  # the last stage's estimate of that
ATOL = 19 * WIDE
FLOOR = 20 * WIDE  # stands in for `ATOL` while a state is exactly zero
LOWEST = 21 * WIDE  # 0 for an amount that cannot go negative
RATIO = 22 * WIDE  # error over tolerance
TRIAL = 23 * WIDE
CURVE = 24 * WIDE  # the seven coefficients of the solution within the step
BLOCK = 31 * WIDE

# Rows of one number for each path, for vector instructions to read or write.
SIZES, TIMES, CARRIES, EARLIEST, LATEST, TAKEN, ERRORS, STIFFNESS = (n * WIDE for n in range(8))
SINKING, ACROSS = 8 * WIDE, 9 * WIDE

# What kind of state a row holds: any number, an amount, or one that keeps its sign.
# `LINKED` states have either sign, and their rates are zero when they all are.
SIGNED, LINKED, AMOUNT, KEEPS_SIGN, NEVER_NEGATIVE = range(5)
# What a path is doing.
IDLE, EXPLICIT, STIFF = range(3)
# Flags of `job.wants_rescue`, and of `job.doubts`.
WANTS_STIFF, WANTS_SLIDING = 1, 2
SUNK, LOOSENED, ENTANGLED = 1, 2, 4

# Places in the table of the explicit method, and of the implicit one.
WEIGHTS, NODES, THIRD, FIFTH, DENSE, SAMPLES = 0, 256, 272, 288, 304, 368
STAGES = 8
POINTS, INVERSE, FORWARD, BACKWARD, SHIFTS, FIT = 0, 8, 72, 136, 200, 208

# A surface is where a rate stops being smooth. At a kink only its slope jumps.
KINK, JUMP, STAIRS = range(3)
# Added to the kind of a surface that moves when another is crossed.
NESTED = 4
# The rows of each surface in the work array. Rates are held to the side given by `MODE`.
MODE = 0 * STRIDE
SLIDING = 1 * STRIDE  # 1 while `SPEED` is kept at zero, and 2 while `BEND` is
NEAR = 2 * STRIDE  # the side that a sliding path came from
FAR = 3 * STRIDE
LEADER = 4 * STRIDE  # the first of the surfaces that coincide with this one
WEIGHT = 5 * STRIDE  # the share of time spent on the far side
SLIDING_ROWS = 6
VALUE = 6 * STRIDE
SIZE = 7 * STRIDE  # what `VALUE` would be if nothing cancelled
SPEED = 8 * STRIDE  # the first and second derivatives of `VALUE` along the path
BEND = 9 * STRIDE
SLACK = 10 * STRIDE  # how far on the wrong side a path was left by the last crossing
PEAK = 11 * STRIDE  # the greatest speed of a crossing
LAST = 12 * STRIDE  # the speed some swings ago
COUNT = 13 * STRIDE  # swings about the surface in a row
SLID = 14 * STRIDE  # 1 if the last leg ended in a slide
TURN = 15 * STRIDE  # the surface that was crossed next, the last time
SURFACE_ROWS = 16
# The most surfaces that a path can slide along at once, and the most whose jumps may interact.
MOST_SLIDES, MOST_ENTANGLED = 256, 6
# Stairs are not held while they are too many to cross one by one. `MODE` is then infinite, until
# their value falls to this size.
FEW_STAIRS = 1e5
# The row that counts the surfaces along which a path slides.
SLIDES = ALARM


def _record(floats: str, integers: str) -> np.dtype[np.void]:
    fields: list[tuple[str, type]] = [(name, np.float64) for name in floats.split()]
    return np.dtype(fields + [(name, np.int64) for name in integers.split()])


# One thread's solver. A field that stands for an array or for machine code holds its address.
SOLVER = _record(
    "rtol atol held_back stiff_cost",
    """
    packed across lanes blocks kinds restart rate_offset own_values budget is_linked
    shared_rows shared_count shared_lane
    radau radau_table radau_memory jacobian_kernel jacobian_offset pattern entry_count
    guard cross mix edges_kernel sides_kernel
    surface_offset surface_count surface_kinds watch_offset watch_count watch_limits sliding_memory
    """,
)

# One path. Its time is `t + carry`; it is on a leg from `start` to `end`, where nothing jumps in
# time. `h` is the step that it would like, `step` the one tried, and `share` the part taken.
# `stop` is the next stop, and `final` the next at which something happens.
LANE = _record(
    """
    t carry start end h step share goal error stiffness limit gain
    mark probe curved stalls reach usual crossed_at widest
    """,
    """
    method stop final column taken rejected crossed upward
    attempts spent hits patience stint rough frozen refusals
    stumbles culprit jumped partner streak loosened
    """,
)
