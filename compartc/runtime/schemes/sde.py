"""The schemes that follow a Brownian path over a grid: `euler`, `milstein` and `splitting`."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from compartc.errors import warn
from compartc.runtime.engine.options import Options, bad_argument
from compartc.runtime.engine.schedule import step_count
from compartc.runtime.engine.stepsize import starting_rate
from compartc.runtime.engine.worker import Saved
from compartc.runtime.instance import Instance
from compartc.runtime.native.layout import LANES
from compartc.runtime.positivity import NOT_CLIPPED, positivity, warn_of_negatives
from compartc.runtime.schemes.base import Scheme

_MOST_TERMS = 200


class Stepped(Scheme):
    """A scheme that follows a Brownian path over a grid of steps."""

    boundary_rule = ""

    def check(self, instance: Instance, options: Options) -> None:
        super().check(instance, options)
        decided = positivity(instance, options.t_start, options.t_end)
        if decided.verdict == "no":
            warn(decided.explanation)

    def wiring(self, instance: Instance, options: Options, dt: float) -> dict[str, Any]:
        if options.increments is None:
            return {}
        count, steps = options.increments.shape[1], step_count(options.span, dt)
        if not steps or abs(steps * dt - options.span) > 1e-9 * options.span:
            message = f"with `increments`, `dt` must divide the run's length, {options.span:g}"
            raise bad_argument(message, "change `dt` or `t_end`")
        if count % steps:
            message = f"`increments` has {count} times for {steps} steps"
            raise bad_argument(message, "give a multiple of the number of steps, or change `dt`")
        return {
            "prepare": "random.increments.gather",
            "increments": options.increments,
            "fine_count": count,
            "fine_step": options.span / count,
            "noise_count": 0,
            "timed": 1,
            "pairs": _pairs(instance.program.part(self.name)),
            "bridge": (len(instance.about["noises"]) + 2) * (LANES + 1),
        }

    def promises(self, instance: Instance, options: Options, dt: float) -> dict[str, Any]:
        about, notes = instance.about, []
        strong, weak = self.orders(instance, options, dt)
        if about["roots"] or about["kinked"]:
            strong, weak = min(strong, 0.5 if about["noises"] else 1.0), 1.0
            flaw = "square-root noise" if about["roots"] else "kinks or jumps in the states"
            notes.append(f"The model has {flaw}, so the orders are a guide and not a promise.")
        elif strong < 1 and self.name == "milstein":
            notes.append("The noises do not commute: order 1 needs about steps^2 increments.")
        return {
            "strong_order": strong,
            "weak_order": weak,
            "model_non_negative": positivity(instance, options.t_start, options.t_end).verdict,
            "non_negative": "no",
            **({"boundary_rule": self.boundary_rule} if about["roots"] else {}),
            **({"note": " ".join(notes)} if notes else {}),
        }

    def orders(self, instance: Instance, options: Options, dt: float) -> tuple[float, float]:
        """The strong and the weak order, if the coefficients are smooth."""
        raise NotImplementedError

    def review(self, instance: Instance, options: Options, sample: Saved) -> None:
        verdict = positivity(instance, options.t_start, options.t_end).verdict
        ours = "The model cannot, so this is the scheme's error: use `splitting` or a smaller dt."
        if verdict != "no":
            warn_of_negatives(instance, sample.states, ours if verdict == "yes" else NOT_CLIPPED)


class Euler(Stepped):
    """Euler-Maruyama."""

    name = "euler"
    takes_increments = True
    boundary_rule = (
        "Full truncation: an amount under a root may dip below zero, and is then read as zero."
    )

    def orders(self, instance: Instance, options: Options, dt: float) -> tuple[float, float]:
        return 0.5 if instance.about["state_noise"] else 1.0, 1.0


class Milstein(Euler):
    """Milstein's scheme, with Lévy areas for the pairs of noises that do not commute."""

    name = "milstein"

    def wiring(self, instance: Instance, options: Options, dt: float) -> dict[str, Any]:
        part = instance.program.part(self.name)
        if options.increments is not None or not part["pairs"]:
            return super().wiring(instance, options, dt)
        involved, places = np.unique(part["pairs"], return_inverse=True)
        # With p terms the areas' mean square error is m (dt/p)^2/(12 pi^2). Order 1 needs dt^3,
        # with time in units of the model's fastest scale.
        rate = max(starting_rate(instance, options.t_start, options.t_end), 1 / (options.span or 1))
        terms = math.ceil(
            min(math.sqrt(len(involved) / (12 * math.pi**2 * dt * rate)), _MOST_TERMS)
        )
        tail = math.pi**2 / 6 - sum(1 / r**2 for r in range(1, terms + 1))
        normals = (2 * terms + 1) * len(involved) + len(part["pairs"])
        return {
            "prepare": "random.levy_area.draw",
            "pairs": np.concatenate([_pairs(part), [terms, len(involved)], places.ravel()]),
            "floats": np.array([math.sqrt(2 * tail)]),
            "noise_count": len(instance.about["noises"]) + normals,
            "extra_rows": normals,
        }

    def orders(self, instance: Instance, options: Options, dt: float) -> tuple[float, float]:
        given, pairs = options.increments, instance.program.part(self.name)["pairs"]
        coarse = (
            given is not None and 4 * given.shape[1] < max(step_count(options.span, dt), 4) ** 2
        )
        return 0.5 if pairs and coarse else 1.0, 1.0


class Splitting(Stepped):
    """Strang splitting of the drift and the noises; see `codegen.splitting`."""

    name = "splitting"
    accurate, largest, fewest_steps = 0.1, 1.0, 200
    boundary_rule = (
        "Near zero the noise takes one of two values, with mean zero and as much of its variance "
        "as fits. An amount can land on zero, and is never clipped. A root of a negative is zero."
    )

    def wiring(self, instance: Instance, options: Options, dt: float) -> dict[str, Any]:
        part, rows = instance.program.part(self.name), instance.program.rows
        header, tables = part["header"], list(part["tables"].values())
        starts = np.cumsum([len(header) + len(tables), *map(len, tables[:-1])])
        return super().wiring(instance, options, dt) | {
            "stepper": "steppers.strang.step",
            "ints": np.array([*header, *starts, *(n for table in tables for n in table)], np.int64),
            "scratch": rows * (rows + 4) + len(part["tables"]["targets"]),
        }

    def orders(self, instance: Instance, options: Options, dt: float) -> tuple[float, float]:
        commutative = instance.program.part(self.name)["commutative"]
        return (1.0 if commutative else 0.5) if instance.about["noises"] else 2.0, 2.0

    def promises(self, instance: Instance, options: Options, dt: float) -> dict[str, Any]:
        promises = super().promises(instance, options, dt)
        single = instance.program.part(self.name)["single_sources"]
        return promises | {
            "non_negative": promises["model_non_negative"],
            "conserves_totals": "yes" if single else "unless a flow with several sources is stiff",
        }


def _pairs(part: Mapping[str, Any]) -> Any:
    """For machine code: the offset of the areas' rows, their number, and then each pair."""
    pairs = part.get("pairs", [])
    return np.array([part.get("area_offset", 0), len(pairs), *np.ravel(pairs)], np.int64)
