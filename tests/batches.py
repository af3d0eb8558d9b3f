"""Runs a comparison on many seeded random models, for the `make` targets."""

import traceback
from collections import Counter


def run_batch(first, count, compare, draw):
    """Print each outcome, and the text of a model that fails. True if any does."""
    outcomes = Counter()
    for seed in range(int(first), int(first) + int(count)):
        try:
            outcome, details = compare(seed)
        except Exception:
            outcome, details = "crash", traceback.format_exc(limit=-3)
        outcomes[outcome] += 1
        print(seed, outcome, details, flush=True)
        if outcome in ("wrong", "crash"):
            print(draw(seed).text(), flush=True)
    print(dict(outcomes))
    return bool(outcomes["wrong"] or outcomes["crash"])
