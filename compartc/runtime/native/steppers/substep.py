"""Takes one path through a part of the splitting scheme that the plain step declined.

First come shorter plain steps. If those would be too many, the path takes a few steps that are
positive and conservative at any length: Patankar's for the drift, and a bounded one for noise.
"""

from __future__ import annotations

from typing import Any

from compartc.runtime.native.jit.elementary import exp, maximum, minimum, sqrt
from compartc.runtime.native.jit.pointers import call_kernel, doubles, job_at, shared, words
from compartc.runtime.native.layout import (
    ALARM,
    BOUNDARY,
    CLOCK,
    FIRST_STATE,
    SPAN,
    SPARE_STREAM,
    STRIDE,
)
from compartc.runtime.native.random.streams import normal, uniform
from compartc.runtime.native.steppers.patankar import (
    ENTRIES,
    GUARDS,
    MOTIONS,
    PARTS,
    ROOTED,
    STARTS,
    TARGETS,
    patankar,
    table,
)

_MOST_PLAIN, _FIRM_STEPS = 64, 8


def rescue(address: int, lane: int, part: int) -> None:
    """Cover the lane's `SPAN`, sharing out its Brownian increments by a bridge."""
    job = job_at(address)
    w = doubles(job.work)
    whole = left = span = w[SPAN + lane]
    first, last = table(job, PARTS)[part], table(job, PARTS)[part + 1]
    noises, unused = last - first if part else 0, doubles(job.scratch)
    motions = words(job.ints + 8 * (words(job.ints)[MOTIONS] + first))
    for n in range(noises):
        unused[n] = w[job.noise_offset + motions[n] * STRIDE + lane]
    while True:
        alarm = w[ALARM + lane]
        if alarm > 0.0 and span / alarm * _MOST_PLAIN >= whole:
            span *= minimum(0.9 / alarm, 0.7)
        else:
            if alarm > 0.0:
                span = minimum(left, whole / _FIRM_STEPS)
                _bridge(job, lane, motions, noises, span, left)
                if part == 0:
                    patankar(job, lane, 0.5 * span)
                else:
                    call_kernel(job.careful_kernel, job, lane, lane + 1, part)
                    for piece in range(first, last):
                        _bounded_step(job, lane, piece, span)
            left -= span
            for n in range(noises):
                unused[n] -= w[job.noise_offset + motions[n] * STRIDE + lane]
            if part == 0:
                w[CLOCK + lane] += 0.5 * span
            if left <= 1e-12 * whole:
                break
            span = minimum(left, 1.25 * span)
        w[SPAN + lane] = span
        _bridge(job, lane, motions, noises, span, left)
        call_kernel(job.step_kernel, job, lane, lane + 1, part)
    w[SPAN + lane] = whole


@shared
def _bridge(job: Any, lane: int, motions: Any, noises: int, span: float, left: float) -> None:
    """Draw the increments over the next `span`, given those over `left` in `job.scratch`."""
    share = span / left
    for n in range(noises):
        draw = sqrt(share * (left - span)) * normal(words(job.streams), SPARE_STREAM + lane)
        row = job.noise_offset + motions[n] * STRIDE
        doubles(job.work)[row + lane] = share * doubles(job.scratch)[n] + draw


@shared
def _bounded_step(job: Any, lane: int, piece: int, h: float) -> None:
    """Move to `x + g s`, where `s` has mean zero and keeps within `-1/down <= s <= 1/up`.

    Those ends are where a guarded compartment would be empty. Root noise reaches them, so there `s`
    takes two values, with variance h if there is room. Smooth noise does not: there the place `u`
    between the ends follows `du = k u (1 - u) dW`, which Wonham solved ("Some applications of
    stochastic differential equations to optimal nonlinear filtering"). That is exact for `sigma*X`,
    and for `sigma*S*I` between S and I.
    """
    w, streams, stream = doubles(job.work), words(job.streams), SPARE_STREAM + lane
    entries, targets, guards = (
        words(job.ints)[ENTRIES] + lane,
        table(job, TARGETS),
        table(job, GUARDS),
    )
    first, last = table(job, STARTS)[piece], table(job, STARTS)[piece + 1]
    down = up = 0.0
    for entry in range(first, last):
        x, g = w[FIRST_STATE + targets[entry] * STRIDE + lane], w[entries + entry * STRIDE]
        if guards[entry] and x >= 0.0 and g != 0.0:
            down, up = maximum(down, g / (x + 1e-300)), maximum(up, -g / (x + 1e-300))
    root, draw, rooted = sqrt(h), uniform(streams, stream), table(job, ROOTED)[piece]
    p = q = 1.0
    if rooted:
        fall, rise = (
            minimum(maximum(root, h * up), 1 / down),
            minimum(maximum(root, h * down), 1 / up),
        )
        s = rise if draw * (fall + rise) < fall else -fall
        w[BOUNDARY + lane] += 1.0 if root * maximum(down, up) > 1.0 else 0.0
    else:
        k, s = down + up, w[job.noise_offset + table(job, MOTIONS)[piece] * STRIDE + lane]
        if k * root > 1e-6:
            odds = k * (s + (0.5 if draw * k < up else -0.5) * k * h)
            p, q = exp(minimum(odds, 0.0)), exp(minimum(-odds, 0.0))
            s = (p - q) / (p * up + q * down)
    for entry in range(first, last):
        at, g = FIRST_STATE + targets[entry] * STRIDE + lane, w[entries + entry * STRIDE]
        if not (guards[entry] and w[at] >= 0.0):
            w[at] += g * s
        elif p == q:
            # At an end the sum is zero but for rounding.
            w[at] = w[at] + g * s if w[at] + g * s > 1e-14 * w[at] else 0.0 * s
        else:
            # The same sum in a form with no cancellation, which keeps a tiny amount above zero.
            ratio = g / (w[at] + 1e-300)
            w[at] *= (p * (up + ratio) + q * (down - ratio)) / (p * up + q * down)
