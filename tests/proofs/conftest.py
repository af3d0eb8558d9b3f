import pytest

import compartc
from compartc.proofs.tasks import proofs


@pytest.fixture(scope="session")
def proved():
    """`Model.prove` without its child process, and by default without tightening the bracket."""

    def prove(model, tighten=False):
        model = compartc.loads(model) if isinstance(model, str) else model
        *_, (proof, _) = proofs(model.compilation, model.instance, 120, tighten)
        return proof

    return prove
