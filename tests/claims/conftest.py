from functools import cache

import pytest

import compartc
from compartc.claims.core.statement import Context
from compartc.claims.decide import decide as decide_claim
from compartc.claims.parse import all_claims

# Three amounts and a signed variable, for claims that are plain mathematics.
PLAIN = """
param a = 1, s = 0.5
compartment x = 1, y = 1, z = 1
variable w = 0
drift x = a - x, y = x - y, z = y - z, w = -w
noise x @ s*x
noise w @ 1
"""


@pytest.fixture(scope="session")
def verdict():
    """Decides a claim in this process, on a model or its text. Conclusions are drawn on request."""
    loads = cache(compartc.loads)

    def decide(claim, model=PLAIN, conclude=False):
        model = loads(model) if isinstance(model, str) else model
        claims, constants = all_claims(model.compilation, [claim])
        context = Context(model.compilation, model.instance, constants)
        return decide_claim(context, claims[-1], 120, conclude=conclude)

    return decide
