"""`staged_hiv` held in `high`: as compartc has it, and written out for the peers."""

import numpy as np

import compartc
from benchmarks.baseline import RATES
from benchmarks.measure import MODELS

FILE = MODELS / "staged_hiv.compart"
INITIAL = np.array([0.7, 0.3, 0.3, 0.3, 0.3])


def model() -> compartc.Model:
    """The bundled model, held."""
    return compartc.load(FILE).using(hold="high")


def states(data) -> np.ndarray:
    """compartc's result as an array: paths by times by states."""
    return np.dstack([data["S"].values, data["I"].values])


def drift(t, y, r=RATES[0]) -> list:
    """The Itô drift of each state. `y` may be of NumPy, of JAX or of heyoka."""
    _, mu, g1, g2, g3, g4, b1, b2, b3, b4 = RATES
    s, a, b, c, d = y
    infection = r * s * (b1 * a + b2 * b + b3 * c + b4 * d)
    return [
        mu * (1 - s) - infection,
        infection - (mu + g1) * a,
        g1 * a - (mu + g2) * b,
        g2 * b - (mu + g3) * c,
        g3 * c - (mu + g4) * d,
    ]
