"""What a scheme must say of itself, and the choice among the schemes."""

from __future__ import annotations

import importlib
from typing import Any

from compartc.errors import suggest
from compartc.runtime.engine.options import Options, bad_argument
from compartc.runtime.engine.worker import Saved, Worker
from compartc.runtime.instance import Instance


class Scheme:
    """A way to step a model. Its generated part has the scheme's name.

    `accurate` and `largest` are steps as shares of the model's fastest time scale: the one chosen
    when none is given, and the one beyond which a given step is warned of.
    """

    name = ""
    worker: type[Worker] = Worker
    accurate, largest, fewest_steps = 0.01, 0.5, 1000
    takes_increments = False
    # An exact or adaptive scheme uses `dt` only to place the default saved times.
    has_steps = True
    failure = "became NaN or infinite"
    boundary_cause = "square-root noise met zero"

    def check(self, instance: Instance, options: Options) -> None:
        """Refuse a model or an option that the scheme cannot honour."""
        if options.increments is not None and not self.takes_increments:
            message = f"the scheme `{self.name}` does not take `increments`"
            raise bad_argument(message, "choose `euler` or `milstein`")

    def wiring(self, instance: Instance, options: Options, dt: float) -> dict[str, Any]:
        """The scheme's fields of the job; see `Task`."""
        return {}

    def promises(self, instance: Instance, options: Options, dt: float) -> dict[str, Any]:
        """The attributes of a result that say what holds on this model, `note` among them."""
        return {}

    def review(self, instance: Instance, options: Options, sample: Saved) -> None:
        """Warn of what some finished paths show."""

    def remedy(self, dt: float) -> str:
        """What to try after a path has become NaN or infinite."""
        return (
            f"Try a step below dt = {dt:g}. If the time stays the same, the model itself blows up "
            "there, divides by zero, or takes a root or a log of a negative number."
        )


# The module in `runtime` and the class of each scheme.
SCHEMES = {
    "splitting": "sde.Splitting",
    "milstein": "sde.Milstein",
    "euler": "sde.Euler",
    "ode": "ode.Ode",
    "ssa": "ssa_tau.Exact",
    "tau": "ssa_tau.Leaping",
}


def scheme_named(name: str) -> Scheme:
    """A scheme by its name."""
    if name not in SCHEMES:
        raise bad_argument(f"there is no scheme `{name}`", suggest(name, ["auto", *SCHEMES]))
    module, _, kind = SCHEMES[name].partition(".")
    scheme: Scheme = getattr(importlib.import_module(f"compartc.runtime.schemes.{module}"), kind)()
    return scheme


def choose_scheme(instance: Instance, options: Options) -> Scheme:
    """The scheme asked for, or the best for the model."""
    name = options.scheme.lower()
    if name == "auto" and options.increments is not None:
        name = "milstein"
    elif name == "auto":
        name = "splitting" if instance.about["noises"] or len(instance.active) > 1 else "ode"
    return scheme_named(name)
