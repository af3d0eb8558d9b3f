"""Draws Lévy areas for the pairs of noises that do not commute.

The method is that of Mrongowius and Rößler, "On the approximation and simulation of iterated
stochastic integrals and the corresponding Lévy areas in terms of a multidimensional Brownian
motion": p terms of the Fourier series of the Brownian bridge, and normals for its tail. On a step
of length 1,

    2 pi A_jk = S_jk - S_kj + sqrt(2 psi) (W_j c_k - W_k c_j + d_jk),
    S_jk = sum over r of a_rj (b_rk - sqrt(2) W_k)/r,

where a, b, c and d are standard normals and psi is the sum of 1/r^2 beyond p.

`job.pairs` is as in `increments`, followed by p, the number m of motions in any pair, and each
pair's places among those. `job.floats` holds sqrt(2 psi). The driver fills the rows after the
increments with normals times the root of the step: 2pm for a and b, m for c, and one for each d.
"""

from __future__ import annotations

import math

from compartc.runtime.native.jit.pointers import doubles, job_at, words
from compartc.runtime.native.layout import ROOT, STRIDE

_ROOT_TWO = math.sqrt(2)


def draw(address: int, first: int, end: int) -> None:
    """Fill the rows of the areas."""
    job = job_at(address)
    w, ints, tail = doubles(job.work), words(job.pairs), doubles(job.floats)[0]
    pairs = ints[1]
    terms, involved, places = ints[2 + 2 * pairs], ints[3 + 2 * pairs], 4 + 2 * pairs
    extra = job.noise_offset + job.motion_count * STRIDE
    for n in range(pairs):
        area, j, k = (
            ints[0] + n * STRIDE,
            ints[places + 2 * n] * STRIDE,
            ints[places + 2 * n + 1] * STRIDE,
        )
        dw_j, dw_k = (
            job.noise_offset + ints[2 + 2 * n] * STRIDE,
            job.noise_offset + ints[3 + 2 * n] * STRIDE,
        )
        c = extra + 2 * terms * involved * STRIDE
        d = c + (involved + n) * STRIDE
        for lane in range(first, end):
            swept = w[dw_j + lane] * w[c + k + lane] - w[dw_k + lane] * w[c + j + lane]
            w[area + lane] = tail / (2 * math.pi) * (swept + w[ROOT + lane] * w[d + lane])
        for r in range(terms):
            a, weight = extra + 2 * r * involved * STRIDE, 1 / (2 * math.pi * (r + 1))
            b = a + involved * STRIDE
            for lane in range(first, end):
                one = w[a + j + lane] * (w[b + k + lane] - _ROOT_TWO * w[dw_k + lane])
                other = w[a + k + lane] * (w[b + j + lane] - _ROOT_TWO * w[dw_j + lane])
                w[area + lane] += weight * (one - other)
