"""Imports large packages with Python's collector of cycles held off.

An import makes many objects and little garbage. Searching them again and again takes an eighth of
a new model's time to its first result.
"""

from __future__ import annotations

import gc
import importlib
import sys
from types import ModuleType


def imported(name: str) -> ModuleType:
    """`importlib.import_module`. The collector is left as it was set."""
    if name in sys.modules or not gc.isenabled():
        return importlib.import_module(name)
    gc.disable()
    try:
        return importlib.import_module(name)
    finally:
        # This moves all to the oldest generation unsearched. A caller's own freezing must stay.
        if not gc.get_freeze_count():
            gc.freeze()
            gc.unfreeze()
        gc.enable()
