"""`prove` and `verify` on the published models, each with the start of its child process."""

import tempfile
from collections.abc import Iterator
from pathlib import Path

import compartc
from benchmarks.measure import Row
from tests.proofs.published import TABLE, named, theorems_of


def rows() -> Iterator[Row]:
    """Two rows for each model: its theorems with the time to prove, and its bracket to verify."""
    with tempfile.TemporaryDirectory() as folder:
        for label in TABLE:
            proof = named(label).prove()
            found = theorems_of(proof) - {"global", "moments"}
            found -= {"local_extinction"} if "extinction" in found else set()
            names = ", ".join(name for name in proof if name in found) or "nothing settled"
            yield Row(f"prove {label}: {names}", proof.seconds, "s", at_most=120)
            again = compartc.verify(proof.save(Path(folder, "certificate.json")))
            yield Row(f"  verify, threshold {again.bracket}", again.seconds, "s", at_most=30)
