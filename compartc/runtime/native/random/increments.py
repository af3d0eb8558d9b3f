"""Takes a step's Brownian increments and Lévy areas from increments that the user supplied.

`job.pairs` is the offset of the areas' rows, their number, and then each pair of motions. For each
lane, `job.bridge` holds the fine interval that the path is in, the share of it that is left, and
each motion's increment over that share.
"""

from __future__ import annotations

from compartc.runtime.native.jit.elementary import sqrt
from compartc.runtime.native.jit.pointers import doubles, job_at, words
from compartc.runtime.native.layout import LANES, SPARE_STREAM, STEP, STRIDE, TIME
from compartc.runtime.native.random.streams import normal

_ROUNDING = 1e-7


def gather(address: int, first: int, end: int) -> None:
    """Sum the fine increments that the step covers. One that it cuts is split by a bridge."""
    job = job_at(address)
    w, ints, motions = doubles(job.work), words(job.pairs), job.motion_count
    piece = doubles(job.bridge + 8 * LANES * (motions + 2))
    for lane in range(first, end):
        kept = doubles(job.bridge + 8 * lane * (motions + 2))
        given = doubles(job.increments + 8 * (job.first_path + lane) * job.fine_count * motions)
        total, area = job.noise_offset + lane, ints[0] + lane
        if w[TIME + lane] == job.t_start:
            kept[0], kept[1] = -1.0, 0.0
        for j in range(motions):
            w[total + j * STRIDE] = 0.0
        for n in range(ints[1]):
            w[area + n * STRIDE] = 0.0
        target = (w[TIME + lane] + w[STEP + lane] - job.t_start) / job.fine_step
        while target - (kept[0] + 1.0 - kept[1]) > _ROUNDING:
            if kept[1] == 0.0:
                if kept[0] + 1.0 >= job.fine_count:
                    break
                kept[0], kept[1] = kept[0] + 1.0, 1.0
                for j in range(motions):
                    kept[2 + j] = given[int(kept[0]) * motions + j]
            left = kept[0] + 1.0 - target
            left = left if left > _ROUNDING else 0.0
            share = 1.0 - left / kept[1]
            for j in range(motions):
                piece[j] = share * kept[2 + j]
                if left > 0.0:
                    draw = normal(words(job.streams), SPARE_STREAM + lane)
                    piece[j] += sqrt(share * left * job.fine_step) * draw
                kept[2 + j] -= piece[j]
            kept[1] = left
            for n in range(ints[1]):
                j, k = ints[2 + 2 * n], ints[3 + 2 * n]
                swept = w[total + j * STRIDE] * piece[k] - w[total + k * STRIDE] * piece[j]
                w[area + n * STRIDE] += 0.5 * swept
            for j in range(motions):
                w[total + j * STRIDE] += piece[j]
