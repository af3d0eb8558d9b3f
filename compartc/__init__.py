"""compartc: a compiler for stochastic compartmental models.

Names are imported when first used, so that the command line starts at once.
"""

from __future__ import annotations

import importlib
from typing import TYPE_CHECKING

from compartc.errors import CompartcError, CompartcWarning, ModelError, SimulationError
from compartc.version import __version__

if TYPE_CHECKING:
    from compartc import plot
    from compartc.loading import build, bundled, convert, from_build, load, loads
    from compartc.model import Model
    from compartc.proofs import Proof, verify
    from compartc.report.files import save

__all__ = [
    "CompartcError", "CompartcWarning", "Model", "ModelError", "Proof", "SimulationError",
    "__version__", "build", "bundled", "convert", "from_build", "load", "loads", "plot", "save",
    "verify",
]  # fmt: skip


def __getattr__(name: str) -> object:
    if name == "plot":
        return importlib.import_module("compartc.plot")
    if name in __all__:
        homes = {"Model": "model", "Proof": "proofs", "save": "report.files", "verify": "proofs"}
        home = homes.get(name, "loading")
        return getattr(importlib.import_module(f"compartc.{home}"), name)
    raise AttributeError(f"module 'compartc' has no attribute {name!r}")


def __dir__() -> list[str]:
    return list(__all__)
