"""Compares the threshold of random models with the reference. `make random-models` runs a batch."""

import sys
import warnings
from contextlib import nullcontext
from unittest import mock

import compartc
from compartc.analysis.exponents.monte_carlo import Sampler
from tests.analysis.random.models import draw
from tests.analysis.random.reference import growth
from tests.batches import run_batch

# In standard errors. The floor is for what a run of finite length and step cannot resolve.
_LIMIT, _FLOOR = 4.5, 2e-3
# Each is tried only after a disagreement: a finer step, and then a span for a slow escape, such as
# that of noisy hosts with an Allee effect.
_EFFORTS = (
    {},
    {"span": 6000.0, "dt": 1 / 256, "paths": 48},
    {"span": 6e5, "dt": 1 / 16, "paths": 8},
)


class _NotExact(Exception):
    """Stops an analysis that is about to simulate, which is most of its cost."""


def compare(seed, exact_only=False):
    """The outcome for one model, which is `wrong` if the two disagree, and the details."""
    sketch = draw(seed)
    skipping = mock.patch.object(Sampler, "growth", side_effect=_NotExact)
    with warnings.catch_warnings(), skipping if exact_only else nullcontext():
        warnings.simplefilter("ignore", compartc.CompartcWarning)
        try:
            found = compartc.loads(sketch.text()).analyze(seed=seed).threshold
        except _NotExact:
            return "not exact", ""
    if found is None:
        return "no number", ""
    # The simulation follows all the infected, and so the passive classes too.
    ours = max(found.blocks.values())
    said = f"{ours:.5g} ± {found.stderr:.2g} ({found.method}, {found.verdict})"
    if ours > 1e-9 and ours > found.value:
        return "wrong", f"{said}, but the threshold is {found.value:.5g}"
    kind = "simulated" if found.stderr else "exact"
    if found.stderr == float("inf"):
        return "error unknown", said
    for effort in _EFFORTS:
        theirs = growth(sketch, seed, **effort)
        allowed = _LIMIT * (theirs.stderr**2 + found.stderr**2) ** 0.5 + _FLOOR
        # The bias of the last, coarse step is no excuse.
        allowed += theirs.bias if effort is not _EFFORTS[-1] else 0
        if abs(ours - theirs.value) <= allowed:
            return kind, said
    outcome = "wrong" if allowed < float("inf") else f"{kind}, but the reference failed"
    return outcome, f"{said}, and the reference {theirs.value:.5g} ± {theirs.stderr:.2g}"


def main(first, count, kinds="exact"):
    """Models from the number `first` on. With "all", simulated thresholds are compared too."""
    return run_batch(first, count, lambda seed: compare(seed, kinds != "all"), draw)


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
