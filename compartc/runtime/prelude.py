"""The names that generated modules import. Modules built by any release rely on this one existing.

These are the NumPy meanings. Inside a `kernel` the same names mean the inline versions in
`native.jit.formulas`.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, cast

import numpy as np
from numpy import (
    absolute,
    acos,
    acosh,
    asin,
    asinh,
    atan,
    atanh,
    ceil,
    cos,
    cosh,
    exp,
    floor,
    fmax,
    fmin,
    inf,
    log,
    logical_not,
    maximum,
    minimum,
    nan,
    power,
    sign,
    sin,
    sinh,
    sqrt,
    tan,
    tanh,
    where,
)

if TYPE_CHECKING:
    from numpy.typing import ArrayLike

    from compartc.runtime.generated import Value

__all__ = [
    "absolute", "acos", "acosh", "asin", "asinh", "atan", "atanh", "ceil", "choose", "cos", "cosh",
    "exp", "floor", "fmax", "fmin",
    "inf", "kernel", "log", "logical_not", "maximum", "minimum", "nan", "power",
    "sign", "sin", "sinh", "sqrt", "tan", "tanh", "where",
]  # fmt: skip


def choose(position: ArrayLike, *choices: ArrayLike) -> Value:
    """The choice at each `position`."""
    # `np.select` takes ten times as long on a few regimes.
    position, chosen = np.asarray(position), np.zeros((), np.int64)
    for n, choice in enumerate(choices):
        chosen = np.where(position == n, choice, chosen)
    return cast("Value", chosen[()])


def kernel(function: Callable[..., None]) -> Callable[..., None]:
    """Mark a function that is compiled when it is first needed and not in the cache."""
    return function
