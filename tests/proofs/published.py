"""Published models, what holds for each, and its threshold by a method other than `prove`."""

import math
from functools import cache
from pathlib import Path
from typing import NamedTuple

import compartc

ERGODIC, PERSISTENT = {"persistence", "ergodic"}, {"persistence"}
EXTINCT = {"local_extinction", "extinction"}


class Known(NamedTuple):
    """`error` is four standard errors of a simulation, or the rounding of the last digit."""

    theorems: set
    threshold: float
    error: float = 1e-12
    is_quick: bool = True

    @property
    def is_closed_form(self):
        return self.error == 1e-12


def _siqrs():
    """Remark 5.1 of the paper. The regimes have the chances 1/3 and 2/3."""
    first, second = (1.02 * 0.4 + 2 * 0.15) / 0.0502, (0.4 + 2.01 * 0.15) / 0.0502
    return (0.04 * first - 0.96325) / 3 + 2 * (0.02 * second - 1.063) / 3


def _hiv_aids(sigma):
    """Without infection S is inverse gamma, with the mean 5."""
    square = 10 / (0.4 - sigma**2)
    return 0.5 / 0.7 - 0.42 - sigma**2 / 2 - sigma**2 * square / 0.98


TABLE = {
    "staged_hiv": Known(ERGODIC, 2.762, 0.02),
    "staged_hiv hold=high": Known(ERGODIC, math.nan, is_quick=False),
    "staged_hiv hold=low": Known(ERGODIC, 1.978, 0.02, is_quick=False),
    "staged_hiv large_noise": Known(EXTINCT, math.nan),
    "differential_hiv": Known(ERGODIC, math.nan),
    "differential_hiv subcritical": Known(EXTINCT, math.nan),
    "siqrs": Known(EXTINCT, _siqrs()),
    "siqrs hold=first": Known(ERGODIC, 0.4 * 4 - 0.96325),
    "hiv_aids": Known(ERGODIC, _hiv_aids(0.05)),
    "hiv_aids extinction": Known(EXTINCT, _hiv_aids(0.118)),
    "in_host_hiv": Known(EXTINCT, -0.203, 0.01, is_quick=False),
    "in_host_hiv chronic": Known(ERGODIC, 9.984, 0.05),
    "seir_linear above": Known(ERGODIC, 0.159914, 3e-4),
    "seir_linear below": Known(EXTINCT, -0.030984, 4e-4),
    "sirs_saturated above": Known(PERSISTENT, 0.75 - 0.35 - 0.25**2 / 2),
    "sirs_saturated below": Known(EXTINCT, 0.75 - 0.35 - 1 / 2),
    "sir_higher_order above": Known(ERGODIC, 0.608094, 1e-6),
    "sir_higher_order below": Known(EXTINCT, -0.183333, 1e-6),
    "sir_log_ou above": Known(PERSISTENT, 0.75 * math.exp(1 / 8) - 0.35),
    "sir_log_ou below": Known(EXTINCT, 0.25 * math.exp(1 / 8) - 0.35),
    "vector_host above": Known(ERGODIC, 0.167673, 3e-4),
    "vector_host below": Known(EXTINCT, -0.009997, 4e-4, is_quick=False),
    "two_strains above": Known(ERGODIC, 0.75 - 0.35 - 0.02),
    "two_strains below": Known(EXTINCT, 0.34 - 0.32 - 0.045),
    "predator_prey above": Known(ERGODIC, 0.277866, 1e-6),
    "predator_prey below": Known(EXTINCT, -0.149657, 1e-6),
}


@cache
def named(label):
    """A bundled model or one of those here, as `name`, `name scenario` or `name hold=regime`."""
    name, _, variant = label.partition(" ")
    path = Path(__file__).with_name("models") / f"{name}.compart"
    model = compartc.load(path if path.exists() else compartc.bundled()[name])
    if variant.startswith("hold="):
        return model.using(hold=variant.removeprefix("hold="))
    return model.using(scenario=variant or None)


def theorems_of(proof):
    """The names of those that are proved."""
    return {name for name, theorem in proof.items() if theorem.status == "proved"}
