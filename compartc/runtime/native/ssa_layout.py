"""The memory that the kernels and routines of `ssa` and `tau` share, beyond that of `layout`.

`job.ints` holds the numbers named first. For `tau` it goes on with the offsets of the rows that
each flow changes, and `job.floats` holds the amounts, regime by regime. Every flow is padded with
zeros to as many entries as the widest.
"""

from compartc.runtime.native.layout import STRIDE

OWN, FLOWS, ENTRIES, METHOD, DRAWS, CHANGED = range(6)

# The methods of `ssa`. The kernel only reads the rates, or also bounds them over a window of time,
# or also chooses the firing (`codegen.ssa_direct`), or follows a graph (`codegen.ssa_graph`).
PLAIN, THINNED, DIRECT, SPARSE, SPARSE_THINNED = range(5)

# The table of a sparse model starts with a heading for each flow. These entries of it are where a
# list starts in the table, and the entry after each is where the list ends:
CHANGES = 0  # in pairs, the rows that the flow changes and the cells of the amounts
REDONE = 2  # the tiles that are then out of date
WEIGHED = 3  # in pairs, the flows whose weights are among those tiles, and the cells of those
READ = 5  # the tiles of its rate that depend on time
# The others are the cells of its weight in the tree and of its rate. One more heading, for no flow,
# has every tile redone, and has `HELD` for its rate.
WEIGHT, RATE, HEADING = 7, 8, 9

# `job.scratch` of `ssa`: the paths that have been given a lane, all paths, and the draws used.
STARTED, PATHS, USED, TALLIES = range(4)

# A lone path draws this many waits ahead, from `job.ints[DRAWS]` in the work array. Picks follow.
BATCH, PICKS_AHEAD = 64, STRIDE

# Offsets from `job.ints[OWN]`. A row for the rate of each flow follows from `RATES`.
SLACK = 0 * STRIDE  # how far below zero rounding may take a rate
GRAIN = 1 * STRIDE  # the shortest time that the clock resolves all through the run
HELD = 2 * STRIDE  # 1 where a flow has a rate, but nobody to take
FAULT = 3 * STRIDE  # one of the codes below, or the number of an event's assignment, from 1
FAULT_TIME = 4 * STRIDE
FAULT_VALUE = 5 * STRIDE  # what that assignment gave
WAIT = 6 * STRIDE  # an exponential draw
PICK = 7 * STRIDE  # a uniform draw
CHOICE = 8 * STRIDE  # the flow that fires next, or the number of flows for none
KEPT = 9 * STRIDE  # the same, while the lane rests
STOP = 10 * STRIDE  # the number of the next stop
HORIZON = 11 * STRIDE  # the time of the next stop or switch, or NaN while the lane rests
COLUMN = 12 * STRIDE  # where the path is saved
MARK = 13 * STRIDE  # the path's time when its pace was last looked at
WINDOW = 14 * STRIDE  # how far ahead to bound rates that depend on time
LIMIT = 15 * STRIDE  # the end of that window
CEILING = 16 * STRIDE  # a bound on the total rate within it
WATCHED = 17 * STRIDE  # 1 once `MARK` was set at the end of a round of firings
OPENED = 18 * STRIDE  # the start of a window that holds many firings
RATES = 19 * STRIDE

BAD_RATE, STALLED = -1, -2

# The parts of the kernel `step`.
RATES_PART, CEILING_PART, SPRINT_PART = range(3)

# A rate that is negative by less than this share of the total is a rounding error.
NEGLIGIBLE = 1e-12

# Doubles count exactly up to here. A count is whole if within `ROUNDING*(count + 1000)` of it.
LARGEST_COUNT, ROUNDING = 2.0**53, 1e-13
