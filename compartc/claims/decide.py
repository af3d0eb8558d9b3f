"""From a claim to its verdict, in this process. `supervisor` adds the hard limit on time."""

from __future__ import annotations

import itertools
import time
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace
from typing import TypeAlias

import numpy as np

from compartc.claims.core.intervals import Inexact
from compartc.claims.core.region import cases
from compartc.claims.core.rounding import tidied
from compartc.claims.core.statement import Context, Statement
from compartc.claims.core.verdict import Progress, Verdict
from compartc.claims.lyapunov import theorems
from compartc.claims.prover.equilibrium_branch import Strayed
from compartc.claims.prover.forms import Decision
from compartc.claims.prover.portfolio import Effort, Ladder, OutOfTime
from compartc.errors import ModelError
from compartc.system.system import Claim, Expr, Symbol, symbol

_Freed: TypeAlias = tuple[tuple[Symbol, Expr, Expr], ...]

_SECONDS_FOR_CONCLUSIONS = 15.0
_MOST_CORNERS = 8


def decide(
    context: Context,
    claim: Claim,
    seconds: float,
    report: Callable[[Progress], None] = lambda _: None,
    conclude: bool = True,
) -> Verdict:
    """The verdict on a claim. `report` hears of each step, in case the work is cut short."""
    start, statement = time.monotonic(), Statement(context, claim)

    def starting(method: str) -> None:
        if decision.verdict.status == "undecided" and method not in decision.verdict.tried:
            decision.update(tried=(*decision.verdict.tried, method))

    decision = Decision(statement, Ladder(seconds, starting), report=report)
    with np.errstate(all="ignore"):
        try:
            decision.update(generator=_generators(statement))
            decision.decide()
        except Inexact as error:
            decision.verdict = decision.progress.failed(str(error))
            if isinstance(error, Strayed):
                decision.verdict = (
                    _refuted_at_an_end(statement, decision.ladder) or decision.verdict
                )
        except OutOfTime:
            decision.verdict = decision.progress.timed_out()
        if decision.verdict.status != "undecided":
            decision.update(tried=(), worst=None)
        if conclude and decision.verdict.status == "proved" and theorems.applies(statement):
            left = min(_SECONDS_FOR_CONCLUSIONS, start + seconds - time.monotonic())
            try:
                theorems.Consequences(statement, Ladder(left), decision.update).draw()
            except Inexact as error:
                decision.verdict = decision.progress.failed(f"no more was concluded: {error}")
            except OutOfTime:
                decision.verdict = decision.progress.timed_out()
    decision.update(seconds=time.monotonic() - start)
    return decision.verdict


def _refuted_at_an_end(statement: Statement, ladder: Ladder) -> Verdict | None:
    """A refutation with the freed parameters at ends of their intervals, where they are numbers."""
    context, claim = statement.context, statement.claim
    with suppress(Inexact, OutOfTime):
        for freed in itertools.islice(_corners(statement, ()), _MOST_CORNERS):
            with suppress(Inexact, ModelError):
                pinned = Statement(context, replace(claim, freed=freed))
                pinned.exact.instance.validate()
                verdict = Decision(pinned, ladder, Effort.QUICK).decide()
                if verdict.status == "refuted":
                    return verdict
    return None


def _corners(statement: Statement, chosen: _Freed) -> Iterator[_Freed]:
    claim = statement.claim
    if len(chosen) == len(claim.freed):
        yield chosen
        return
    exact = statement.context.exact(claim.scenario, chosen)
    parameter, *ends = claim.freed[len(chosen)]
    (low, high), *others = {tuple(exact(end, place) for end in ends) for place in exact.places}
    if not others and low.is_Rational and high.is_Rational and low <= high:
        for value in dict.fromkeys((low, high)):
            yield from _corners(statement, (*chosen, (parameter, value, value)))


def _generators(statement: Statement) -> dict[str, Expr]:
    """LV in each regime, if the claim is about one function."""
    system, found = statement.system, {}
    totals = {
        value: symbol(name)
        for name, value in system.lets.items()
        if value.is_Add and set(value.args) <= system.compartments
    }
    for place, regime in enumerate(statement.regimes if theorems.applies(statement) else ()):
        with suppress(Inexact):
            value = statement.value(statement.generators[0], place)
            each = [case for region in statement.regions(place) for case in cases(value, region)]
            value, region = each[0] if len(each) == 1 else (value, statement.whole(place))
            found[regime or ""] = tidied(value, region.ranges, totals)
    return found
