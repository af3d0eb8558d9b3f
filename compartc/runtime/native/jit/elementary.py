"""The functions of `formulas`, for code that numba compiles."""

from __future__ import annotations

from typing import Any

from numba import types

from compartc.runtime.native.jit.formulas import ARTANH as ARTANH
from compartc.runtime.native.jit.formulas import COSINE as COSINE
from compartc.runtime.native.jit.formulas import FORMULAS
from compartc.runtime.native.jit.formulas import SINE as SINE
from compartc.runtime.native.jit.intrinsics import inline

_TYPES = {"r": types.float64, "c": types.boolean}

FUNCTIONS: dict[str, Any] = {
    name: inline(*map(_TYPES.get, letters))(formula)
    for name, (letters, formula) in FORMULAS.items()
}

exp, log, power = FUNCTIONS["exp"], FUNCTIONS["log"], FUNCTIONS["power"]
sqrt, absolute, floor = FUNCTIONS["sqrt"], FUNCTIONS["absolute"], FUNCTIONS["floor"]
maximum, minimum, where = FUNCTIONS["maximum"], FUNCTIONS["minimum"], FUNCTIONS["where"]
