"""The noise-free drift as a kernel, for SciPy's adaptive solvers to call."""

from __future__ import annotations

from compartc.calculus.terms import Terms
from compartc.codegen.kernel_builder import KernelBuilder
from compartc.runtime.native import layout


def generate(terms: Terms) -> str:
    """The source of the scheme. It reads the time from `CLOCK`, and fills a row for each state."""
    builder = KernelBuilder("ode", terms)
    rates = builder.at(builder.state, builder.row(layout.CLOCK, "clock")).field(terms.channels)
    rate_offset = builder.height
    offsets = {x: builder.reserve(1) for x in terms.system.rows}
    builder.kernel("step", {offsets[x]: rate for x, rate in rates.items()})
    return builder.source(rate_offset=rate_offset)
