"""The firings of one path of a large, sparse model, at a cost that grows with the log of its flows.

The kernel redoes the rates that a firing changed (`codegen.ssa_graph`), and the next flow is found
in a binary tree of their sums. Each sum is made afresh from its two parts, so rounding errors do
not build up. The tree follows the tallies in `job.scratch`. Node `k` has the children `2k` and
`2k + 1`, and place 0 holds the lowest weight that was met since the rates were last checked.
"""

from __future__ import annotations

import math
from functools import reduce
from operator import add
from typing import Any

from numba import types
from numba.core import cgutils

from compartc.runtime.native.jit.intrinsics import F64, I64, Inline, Value, inline
from compartc.runtime.native.jit.pointers import (
    DOUBLES,
    call_kernel,
    doubles,
    job_at,
    shared,
    words,
)
from compartc.runtime.native.layout import BOUNDARY, STRIDE, TIME
from compartc.runtime.native.ssa_layout import (
    BAD_RATE,
    CHANGES,
    CHOICE,
    FLOWS,
    GRAIN,
    HEADING,
    HORIZON,
    LIMIT,
    METHOD,
    NEGLIGIBLE,
    OPENED,
    RATE,
    RATES,
    READ,
    REDONE,
    SLACK,
    SPARSE,
    STOP,
    TALLIES,
    WEIGHED,
    WEIGHT,
    WINDOW,
)
from compartc.runtime.native.steppers.ssa_common import give_up, goes_on, rows_of
from compartc.runtime.native.steppers.ssa_draws import draw_alone
from compartc.runtime.native.steppers.ssa_select import lowest_bit


def step(address: int, _: int, firings: int) -> None:
    """Take lane 0 up to its horizon, or through about so many firings."""
    job, leaves = job_at(address), 4
    while leaves < words(job.ints)[FLOWS]:
        leaves *= 2
    if words(job.ints)[METHOD] == SPARSE:
        _steady(job, leaves, firings)
    else:
        w, own = rows_of(job, 0)
        while firings > 0 and w[TIME] < own[HORIZON] and goes_on(job):
            firings -= _window(job, leaves)
        # No next window will look at the rates at the end of the run.
        if own[STOP] == job.last_stop - 1 and goes_on(job):
            _afresh(job, leaves)
    # The path may be found to have stalled, and then its fastest flow is named.
    if doubles(job.work)[TIME] < rows_of(job, 0)[1][HORIZON] and goes_on(job):
        _show_rates(job)


@shared
def _steady(job: Any, leaves: int, firings: int) -> None:
    """`CHOICE` fires first. If it is none, any rate may have changed."""
    (w, own), tree, flows = rows_of(job, 0), _tree(job), words(job.ints)[FLOWS]
    flow, held = int(own[CHOICE]), _heading(job, flows)[RATE]
    for _ in range(firings):
        if not (flow < flows and _fire(job, leaves, flow)):
            _afresh(job, leaves)
        if not goes_on(job):
            return
        wait, pick = draw_alone(job, 0)
        flow = _find(job, leaves, pick * tree[1])[0]
        w[TIME] += abs(wait / tree[1])
        w[BOUNDARY] += w[held]
        if w[TIME] >= own[HORIZON]:
            break
    own[CHOICE] = flow


@shared
def _window(job: Any, leaves: int) -> int:
    """Thin the candidates of one window, as `ssa_select` does. Gives how many there were.

    Opening it costs as much as all the rates, so it should hold a candidate for each flow.
    """
    (w, own), tree, flows = rows_of(job, 0), _tree(job), words(job.ints)[FLOWS]
    opened, grain, held = w[TIME], own[GRAIN], _heading(job, flows)[RATE]
    limit = min(opened + own[WINDOW], own[HORIZON])
    own[OPENED], own[LIMIT] = opened, limit
    _afresh(job, leaves)
    candidates, ceiling, is_open = 0, math.inf, goes_on(job)
    while is_open and candidates < 2 * flows:
        candidates += 1
        wait, pick = draw_alone(job, 0)
        ceiling = abs(tree[1]) if tree[1] < math.inf else math.inf
        w[TIME] = min(w[TIME] + wait / ceiling, limit)
        w[BOUNDARY] += w[held]
        is_open = w[TIME] < limit and ceiling < math.inf
        if is_open:
            flow, rest = _find(job, leaves, pick * ceiling)
            heading = _heading(job, flow)
            call_kernel(job.step_kernel, job, heading[READ], heading[READ + 1], 0)
            rate = w[heading[RATE]] if flow < flows else 0.0
            # A doubtful rate closes the window, and the next one looks at it.
            is_open = -own[SLACK] <= rate < math.inf
            if is_open and rest < rate:
                is_open = _fire(job, leaves, flow)
                continue
        # No window across a step in a divisor has a useful bound, so the last grain is skipped.
        if ceiling * grain > 1 and limit - w[TIME] < 2 * grain:
            w[TIME], is_open = limit, False
    wanted = max(flows / ceiling, max((limit - opened) * 0.25, grain))
    own[WINDOW] = min(wanted, max(own[WINDOW], (limit - opened) * 2))
    return candidates


@shared
def _fire(job: Any, leaves: int, flow: int) -> bool:
    """Fire a flow, and bring the tree up to date. False if the rates need to be checked."""
    (w, own), tree = rows_of(job, 0), _tree(job)
    table, heading = words(job.table), _heading(job, flow)
    for at in range(heading[CHANGES], heading[CHANGES + 1], 2):
        w[table[at]] += w[table[at + 1]]
    if heading[WEIGHED + 1] - heading[WEIGHED] == 2 * words(job.ints)[FLOWS]:
        return False
    call_kernel(job.step_kernel, job, heading[REDONE], heading[REDONE + 1], 0)
    for at in range(heading[WEIGHED], heading[WEIGHED + 1], 2):
        node, total = leaves + table[at], _weigh(tree, w[table[at + 1]])
        tree[node] = total
        while node > 1:
            total += tree[node ^ 1]
            node >>= 1
            tree[node] = total
    return bool(tree[1] < math.inf and tree[0] + own[SLACK] + tree[1] * NEGLIGIBLE >= 0)


@shared
def _afresh(job: Any, leaves: int) -> None:
    """Work out every rate and sum. If the rates cannot be used, the job is stopped."""
    (w, own), tree, flows = rows_of(job, 0), _tree(job), words(job.ints)[FLOWS]
    everything = _heading(job, flows)
    call_kernel(job.step_kernel, job, everything[REDONE], everything[REDONE + 1], 0)
    tree[0] = total = lowest = 0.0
    for flow in range(flows):
        tree[leaves + flow] = _weigh(tree, w[_heading(job, flow)[WEIGHT]])
        rate = w[_heading(job, flow)[RATE]]
        total += 0.0 if rate < 0 else rate
        lowest = rate if rate < lowest else lowest
    for node in range(leaves - 1, 0, -1):
        tree[node] = tree[2 * node] + tree[2 * node + 1]
    if not (total < math.inf and lowest + own[SLACK] + total * NEGLIGIBLE >= 0):
        _show_rates(job)
        give_up(job, 0, BAD_RATE)


@shared
def _show_rates(job: Any) -> None:
    """Put the rates where the worker reads them for an error message."""
    w, own = rows_of(job, 0)
    for flow in range(words(job.ints)[FLOWS]):
        own[RATES + flow * STRIDE] = w[_heading(job, flow)[RATE]]


@shared
def _weigh(tree: Any, weight: float) -> float:
    if weight < 0:
        tree[0] = min(weight, tree[0])
        return 0.0
    return weight


@shared
def _find(job: Any, leaves: int, target: float) -> tuple[int, float]:
    """The flow at which the weights, summed in order, pass a target, and how far into it that is.

    If rounding leads to a flow with no weight, none fires.
    """
    tree, odd_levels = _tree(job), lowest_bit(leaves) % 3
    if odd_levels == 1:
        node, target = _down_four(tree, 1, target)
    elif odd_levels == 2:
        node, target = _down_two(tree, 1, target)
    else:
        node = 1
    while node < leaves:
        node, target = _down_three(tree, node, target)
    return (node - leaves if tree[node] > 0 else words(job.ints)[FLOWS]), target


def _descent(levels: int) -> Inline:
    """From a node and a target within it, to those some levels down, with no branch to mispredict.

    Every step has to wait for the last, so it pays to compare many sums in one.
    """

    def down(tree: Value, node: Value, target: Value) -> tuple[Value, Value]:
        def starts(depth: int, place: int, start: Value | None) -> list[Value]:
            if depth == levels:
                return [] if start is None else [start]
            left = tree.load(node * (2 << depth) + 2 * place)
            middle = left if start is None else start + left
            return starts(depth + 1, 2 * place, start) + starts(depth + 1, 2 * place + 1, middle)

        builder, sums = tree.builder, [target.like(0), *starts(0, 0, None)]
        stored = Value(builder, cgutils.alloca_once(builder, F64, size=len(sums)))
        for n, each in enumerate(sums):
            stored.store(n, each)
        passed = reduce(add, (target.test(">=", each).to("zext", I64) for each in sums[1:]))
        return node * 2**levels + passed, target - stored.load(passed)

    return inline(types.Tuple((types.int64, types.float64)), DOUBLES, types.int64, types.float64)(
        down
    )


_down_two, _down_three, _down_four = map(_descent, (2, 3, 4))


@shared
def _tree(job: Any) -> Any:
    return doubles(job.scratch + 8 * TALLIES)


@shared
def _heading(job: Any, flow: int) -> Any:
    return words(job.table + 8 * HEADING * flow)
