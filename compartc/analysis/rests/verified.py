"""Turns a proposed rest into cases in which only what is verified is still or empty.

The groups of states are taken in the order in which they drive each other, and each argument is
tried in turn. Every other state is random, and is left to the methods that average or simulate.
"""

from __future__ import annotations

from collections.abc import Collection, Iterator
from dataclasses import replace
from itertools import compress

import numpy as np
import sympy as sp

from compartc.analysis.host_invasion import groups
from compartc.analysis.linearisation.batch import Points, alike, distinct
from compartc.analysis.linearisation.bounds import bounds
from compartc.analysis.linearisation.disease_free import Boundary, Case, boundary_of
from compartc.analysis.linearisation.switching import stability_signs
from compartc.analysis.linearisation.system import Block
from compartc.analysis.rests import affine, basin, extinction, hosts, signs
from compartc.analysis.rests.outlook import Outlook, layout_of
from compartc.calculus.derivatives import STEPS
from compartc.runtime.types import Array, Integers, Mask
from compartc.system.algebra import free
from compartc.system.system import Expr, Symbol

_UPSET = (
    "without infection the model starts on an unstable rest or on the edge of a condition, and any "
    "infection pushes it off; move the start to one side"
)


def verified(
    proposal: Case, start: Array, sure: bool, watched: Collection[Expr], needs_hosts: bool
) -> Iterator[tuple[Integers, Case]]:
    """The cases of a proposal, after the positions of their points.

    `start` is the model's own, and is `sure` if chance has had no hand in it. The cases serve to
    average the `watched` expressions. With `needs_hosts`, the hosts must last as well.
    """
    linear, symbols = proposal.linear, proposal.linear.system.symbols
    amounts = linear.system.compartments.intersection(linear.others)
    rest = np.where([x in proposal.boundary.empty for x in symbols], 0, proposal.rest)
    for chosen in alike(start == 0):
        zeros = (x for x, value in zip(symbols, start[chosen[0]], strict=True) if value == 0)
        whole, case = boundary_of(linear, amounts.intersection(zeros)), proposal.subset(chosen)
        case = replace(case, start=start[chosen], rest=rest[chosen])
        with np.errstate(all="ignore"):
            facts = _facts(case, whole, sure, watched)
        for part in alike(facts.reshape(len(chosen), -1)):
            known = [
                frozenset(x for x, holds in zip(whole.states, row, strict=True) if holds)
                for row in facts[part[0]]
            ]
            for last, found in _cases(case.subset(part), whole, watched, known, needs_hosts):
                yield chosen[part[last]], found


def _cases(
    proposal: Case,
    whole: Boundary,
    watched: Collection[Expr],
    known: list[frozenset[Symbol]],
    needs_hosts: bool,
) -> Iterator[tuple[Integers, Case]]:
    """A class that fades is taken as empty only beside hosts that are shown to outlast it."""
    case, (settled, fixed, *more) = _case(proposal, whole, watched, *known), known
    divisors = whole.divisors if needs_hosts and not case.refusal else []
    if not (divisors := [e for e in divisors if case.random([e])]):
        yield np.arange(case.points.count), case
        return
    with np.errstate(all="ignore"):
        fates = np.array([hosts.survival(case, e) for e in divisors]).transpose(2, 1, 0)
    for part in alike(fates.reshape(len(fates), -1)):
        (lasts, fades), some = fates[part[0]], case.subset(part)
        doubted = frozenset[Symbol]().union(*map(free, compress(divisors, ~lasts)))
        if fades.any():
            gone = frozenset[Symbol]().union(*map(free, compress(divisors, fades)))
            some = replace(some, refusal=case.boundary.hostless(gone))
        elif rivals := (doubted & case.boundary.empty) - whole.empty - fixed:
            some = _case(proposal.subset(part), whole, watched, settled - rivals, fixed, *more)
        yield part, some


def _facts(case: Case, whole: Boundary, sure: bool, watched: Collection[Expr]) -> Mask:
    """By point, by each set that `_case` takes, and by state. Equal points are examined once."""
    points = case.points
    if not whole.states:
        return np.zeros((points.count, 6, 0), bool)
    reduced = [e for e in map(whole.reduce, watched) if e is not sp.nan]
    constants = points.throughout.values(layout_of(whole).constants(whole.states), {})
    first, copies = distinct(constants, case.start, case.rest, points.generator)
    some = points if len(first) == points.count else points.subset(first)
    outlook = Outlook(some, whole, case.start[first], case.rest[first], sure)
    _narrow(outlook)
    zero = {x: rest == 0 for x, rest in outlook.rest.items()}
    each = outlook.settled, outlook.fixed, zero, outlook.quiet, _forgetful(outlook), _upset(outlook)
    facts = np.array([[masks[x] for x in whole.states] for masks in each]).transpose(2, 0, 1)[
        copies
    ]
    # On the edge of a condition, the rate at the rest says nothing of the rate on the way there.
    for rate in (e for e in reduced if e.has(sp.Piecewise, *STEPS)):
        read = outlook.layout.ordered(free(rate))
        jumps = outlook.all(outlook.settled, read)[copies] & _jumps(outlook, copies, points, rate)
        for x, n in zip(read, map(whole.states.index, read), strict=True):
            facts[:, 0, n] &= facts[:, 1, n] | ~jumps
            facts[:, 5, n] |= facts[:, 1, n] & jumps & _is_touched(whole, whole.drivers([x]))
    return np.asarray(facts)


def _jumps(outlook: Outlook, copies: Integers, points: Points, rate: Expr) -> Mask:
    """Whether a rate has a step at the rest. A class that fades is read just above zero."""
    box = {}
    for x in outlook.layout.ordered(free(rate)):
        low, high = (end[copies, None] for end in outlook.close(x, 1e-8))
        if _is_touched(outlook.whole, outlook.whole.drivers([x])):
            # A state that starts at its rest holds still only until there is some infection.
            low, high = low - 1e-12 * np.abs(low), high + 1e-12 * np.abs(high)
        box[x] = np.where((low == 0) & (x in outlook.layout.amounts), high, low), high
    return np.asarray(~bounds(points, [rate], box).continuous.all(axis=(1, 2)))


def _narrow(outlook: Outlook) -> None:
    """Apply the arguments, the cheapest first, for as long as any range narrows."""
    layout, settled = outlook.layout, outlook.settled

    def pending(states: Collection[Symbol]) -> Mask:
        return outlook.all(outlook.quiet, states) & ~outlook.all(settled, states)

    def together(states: Block) -> None:
        if (left := pending(states)).any():
            outlook.settle(states, left & affine.with_totals(outlook, states))
        if (left := pending(states)).any() and layout.noisy.isdisjoint(states):
            outlook.settle(states, left & signs.from_start(outlook, states))
        if (left := pending(states)).any() and not affine.is_affine(outlook.whole, states):
            outlook.settle(states, left & basin.attracts(outlook, states))

    zeros = frozenset(x for x in layout.amounts if (outlook.rest[x] == 0).any())
    before, first = None, True
    while before != (now := _progress(outlook)):
        before = now
        for group, above in layout.groups.items():
            if (left := pending(group)).any():
                outlook.settle(group, left & affine.alone(outlook, group, above))
            if first and pending(group).any():
                together(outlook.moving((*above, *group)))
        for block in groups(outlook.whole, zeros):
            left = np.all([outlook.rest[x] == 0 for x in block], axis=0)
            if (left := left & ~outlook.all(settled, block)).any():
                outlook.settle(block, left & extinction.dies_out(outlook, block))
        for x in outlook.whole.states:
            if x not in layout.noisy and x in outlook.whole.drift and pending([x]).any():
                signs.squeeze(outlook, x)
        first = False


def _progress(outlook: Outlook) -> bytes:
    return np.array([*outlook.low.values(), *outlook.high.values()]).tobytes()


def _forgetful(outlook: Outlook) -> dict[Symbol, Mask]:
    """Where the long-run law of a state does not depend on what its drivers did at first."""
    found = {x: np.ones(outlook.points.count, bool) for x in outlook.whole.states}
    for group, above in outlook.layout.groups.items():
        settled = np.array([outlook.settled[x] for x in group]).T
        for chosen in alike(settled) if len(group) > 1 or outlook.moving(above) else ():
            random = tuple(x for x, done in zip(group, settled[chosen[0]], strict=True) if not done)
            if random:
                forgets = affine.forgets(outlook, random)
                if len(random) == 1 and random[0] in outlook.layout.noisy:
                    forgets |= _reaches_everywhere(outlook, *random)
                for x in group:
                    found[x][chosen] = forgets[chosen]
    return found


def _reaches_everywhere(outlook: Outlook, x: Symbol) -> Mask:
    """Whether the noise of a state has no zero inside its range."""
    sizes = [sp.Abs(column[x]) for column in outlook.whole.columns if x in column]
    inside = np.full((1, 1), 1e-50 if x in outlook.layout.amounts else -1e50), np.full((1, 1), 1e50)
    least = bounds(outlook.points, sizes, outlook.box(sizes) | {x: inside}).low
    return np.asarray(np.all(np.any(least > 0, axis=2), axis=1))


def _is_touched(whole: Boundary, states: Collection[Symbol]) -> bool:
    """Whether an infection would move one of some states."""
    carriers = set(whole.linear.carriers)
    pieces = (p for p in whole.linear.pieces if not carriers.isdisjoint(free(p.rate)))
    return any(x in piece.change for piece in pieces for x in states)


def _upset(outlook: Outlook) -> dict[Symbol, Mask]:
    """Where a state is fixed on a rest that repels, and an infection would move it."""
    found: dict[Symbol, Mask] = {}
    for group, above in outlook.layout.groups.items():
        upset = outlook.all(outlook.fixed, group) & _is_touched(outlook.whole, (*group, *above))
        if upset.any() and group[0] in outlook.whole.drift:
            drift, *noises = outlook.jacobians(group)
            growth = outlook.points.average(drift - sum(b @ b for b in noises) / 2)
            found |= dict.fromkeys(group, upset & (stability_signs(growth) > 0))
        else:
            found |= dict.fromkeys(group, upset & False)
    return found


def _case(
    proposal: Case,
    whole: Boundary,
    watched: Collection[Expr],
    settled: frozenset[Symbol],
    fixed: frozenset[Symbol],
    zero: frozenset[Symbol],
    quiet: frozenset[Symbol],
    forgetful: frozenset[Symbol],
    upset: frozenset[Symbol],
) -> Case:
    """The case of points at which the same facts hold."""
    linear, layout, kept = whole.linear, layout_of(whole), settled
    while True:
        boundary = boundary_of(linear, whole.empty | (kept & zero & linear.system.compartments))
        moving = frozenset(boundary.states) - kept
        still = frozenset(boundary.states) - boundary.followers(moving)
        read = frozenset(boundary.drivers(map(boundary.reduce, watched)))
        # What a settled state does on its way can decide where a random one ends up.
        remembered = {
            y
            for group, above in layout.groups.items()
            if not (read - still - forgetful).isdisjoint(group)
            for y in (*group, *above)
        }
        if (fewer := kept - (remembered - fixed)) == kept:
            break
        kept = fewer
    symbols, rest, start = linear.system.symbols, proposal.rest, proposal.start

    def among(states: Collection[Symbol]) -> Mask:
        return np.array([x in states for x in symbols])

    random = frozenset(boundary.states) - still
    rest = np.where(among(fixed), start, rest)
    # A rest that the paths may not reach is no typical value, and need not have their totals.
    doubted = np.isnan(rest).any(axis=1, keepdims=True) | bool((quiet | zero) - settled)
    rest = np.where(doubted & among(random) & ~np.isinf(rest), np.nan, rest)
    return replace(
        proposal, boundary=boundary, rest=rest, still=still,
        killed=proposal.killed & boundary.empty, refusal=_UPSET * bool(upset & read),
    )  # fmt: skip
