"""The draws of `ssa`: across the lanes of a block, or ahead in time for a path that goes alone.

One log at a time would double the cost of a firing. So a lone path draws a batch, and its spare
stream remembers where the batch began.
"""

from __future__ import annotations

import math
from typing import Any

from compartc.runtime.native.jit.pointers import doubles, shared, words
from compartc.runtime.native.layout import LANES, NOISE_STREAM, PACK, SPARE_STREAM
from compartc.runtime.native.random.firings import ABREAST, draw_across, draw_ahead, to_waits
from compartc.runtime.native.random.streams import uniform
from compartc.runtime.native.ssa_layout import BATCH, DRAWS, PICK, PICKS_AHEAD, USED, WAIT
from compartc.runtime.native.steppers.ssa_common import rows_of


@shared
def draw_together(job: Any, count: int) -> None:
    """Fill `WAIT` and `PICK` in the first `count` lanes."""
    own, streams = rows_of(job, 0)[1], words(job.streams)
    for group in range((count + ABREAST - 1) // ABREAST):
        lane = ABREAST * group
        draw_across(streams, NOISE_STREAM + lane, own, WAIT + lane, PICK + lane)
    for pack in range((count + PACK - 1) // PACK):
        to_waits(own, WAIT + pack * PACK)


@shared
def draw_alone(job: Any, lane: int) -> tuple[Any, Any]:
    """The wait and the pick that a lone path would have had in a block."""
    tally, address = words(job.scratch), job.work + 8 * words(job.ints)[DRAWS]
    ahead = doubles(address)
    if tally[USED] == BATCH:
        _copy_stream(job, NOISE_STREAM + lane, SPARE_STREAM + lane)
        draw_ahead(words(job.streams), NOISE_STREAM + lane, address, address + 8 * PICKS_AHEAD)
        # A sprint stops at a wait that passes any horizon.
        ahead[BATCH], tally[USED] = math.inf, 0
    used = tally[USED]
    tally[USED] = used + 1
    return ahead[used], ahead[PICKS_AHEAD + used]


@shared
def put_aside(job: Any, lane: int) -> None:
    """Keep the place of a path's next draw, since a lane at rest draws with the others."""
    tally = words(job.scratch)
    if tally[USED] == BATCH:
        _copy_stream(job, NOISE_STREAM + lane, SPARE_STREAM + lane)
    else:
        for _ in range(2 * tally[USED]):
            uniform(words(job.streams), SPARE_STREAM + lane)
        tally[USED] = BATCH


@shared
def take_up(job: Any, lane: int) -> None:
    """Go on from the place that was put aside."""
    _copy_stream(job, SPARE_STREAM + lane, NOISE_STREAM + lane)


@shared
def _copy_stream(job: Any, source: int, target: int) -> None:
    streams = words(job.streams)
    for k in range(4):
        streams[target + k * LANES] = streams[source + k * LANES]
