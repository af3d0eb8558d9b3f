"""The kernel of `ssa` for a small model whose rates do not depend on time: the whole direct method.

Its arithmetic is that of `steppers.ssa_select`, written out for these flows so that no rate has to
pass through memory. `RATES_PART` fires the chosen flow in each lane, and chooses the next.

`SPRINT_PART` keeps one path in registers, for as long as its firings have sound rates and come
before its horizon. `end` is the place of the next wait that was drawn ahead. The kernel leaves in
`ALARM` the place of the first that it did not use.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from itertools import accumulate

from compartc.codegen.graph import Graph, Node, walk
from compartc.codegen.printing import Namer, Printer, indented
from compartc.codegen.tiles import Places, Stores
from compartc.runtime.native import ssa_layout
from compartc.runtime.native.layout import ALARM, BOUNDARY, TIME


class Direct:
    """`stores` fire a flow and hand over the rates that follow, as for any other kernel of `ssa`.

    `rates_at_rest` and `held` are read with no firing. `changes` says, for the offset of each
    state, what each flow adds to it.
    """

    def __init__(
        self,
        graph: Graph,
        own: int,
        stores: Stores,
        rates: Sequence[Node],
        rates_at_rest: Sequence[Node],
        held: Node | None,
        changes: Mapping[int, Sequence[Node]],
    ) -> None:
        self._graph, self._own = graph, own
        self._time, self._uses = graph.input(TIME, "now"), graph.input(BOUNDARY, "uses")
        self._horizon = self._row(ssa_layout.HORIZON, "horizon")
        self._wait, self._pick = (
            self._row(ssa_layout.WAIT, "wait"),
            self._row(ssa_layout.PICK, "pick"),
        )
        self._fired = {offset: stores[offset] for offset in changes if offset in stores}
        self._round = {**stores, **self._choice(rates, stores.get(own + ssa_layout.HELD))}
        self._next, self._is_plain = self._firing(rates_at_rest, held, changes)
        needed = _needed([*self._round.values(), *self._next.values(), self._is_plain])
        self.constants = [node for node in needed if not node.varying and node.op != "number"]

    def body(self, table: list[int], places: Places) -> list[str]:
        """The lines of the kernel, which needs no table."""
        block, sprint = self._block(places), self._sprint(places)
        return [
            f"if part == {ssa_layout.RATES_PART}:",
            *indented(block),
            "else:",
            *indented(sprint),
        ]

    def _row(self, offset: int, hint: str) -> Node:
        return self._graph.input(self._own + offset, hint)

    def _look(self, rates: Sequence[Node]) -> tuple[Node, list[Node], Node]:
        """The next firing's delay, whether its flow is at most each one, and if all is sound."""
        graph, op = self._graph, self._graph.apply
        sizes = (op("where", op("<", rate, 0), 0, rate) for rate in rates)
        sums = list(accumulate(sizes, lambda a, b: op("+", a, b)))
        total = sums[-1].named("total")
        slack = self._row(ssa_layout.SLACK, "slack") + total * ssa_layout.NEGLIGIBLE
        sound = op("&", op("<", total, math.inf), op(">=", graph.fold("fmin", rates) + slack, 0))
        target = op("*", self._pick, total).named("target")
        delay = op("absolute", self._wait / total).named("delay")
        return delay, [op(">", each, target) for each in sums], sound.named("sound")

    def _choice(self, rates: Sequence[Node], held: Node | None) -> dict[int, Node]:
        graph, op = self._graph, self._graph.apply
        delay, reached, sound = self._look(rates)
        live = op("==", self._horizon, self._horizon).named("live")
        # A choice between the old time and the new would become a masked store, which is slow.
        time = self._time + op("where", op("&", live, sound), delay, 0)
        passed = graph.sum(op("where", each, 0, 1) for each in reached)
        due = op("|", op(">=", time, self._horizon), op("&", live, op("logical_not", sound)))
        stores = {
            TIME: time,
            self._own + ssa_layout.CHOICE: op("where", live, passed, len(rates)),
            ALARM: op("where", due, 1, 0),
        }
        return stores | ({BOUNDARY: self._uses + op("where", live, held, 0)} if held else {})

    def _firing(
        self, rates: Sequence[Node], held: Node | None, changes: Mapping[int, Sequence[Node]]
    ) -> tuple[dict[int, Node], Node]:
        """The rows after a whole firing, and whether it may be taken.

        The last flow's change is corrected by each earlier flow that the target has not passed.
        That needs no number for the flow, and so shortens the chain that the next firing waits on.
        """
        graph, op = self._graph, self._graph.apply
        delay, reached, sound = self._look(rates)
        # Two choices on one test would become a branch, which no processor can predict.
        time, flags = self._time + delay, [op("where", each, 1, 0) for each in reached]
        rows = {TIME: time} | ({BOUNDARY: self._uses + held} if held else {})
        for offset, amounts in changes.items():
            steps = zip(flags, amounts, amounts[1:], strict=False)
            terms = [(a - b) * flag for flag, a, b in steps if a is not b]
            rows[offset] = graph.sum([graph.input(offset, ""), amounts[-1], *terms])
        return rows, op("&", sound, op("<", time, self._horizon))

    def _block(self, places: Places) -> list[str]:
        results, namer = list(self._round.values()), Namer()
        known, scalars, rows = _loads(results, places, namer, "lane")
        printer = Printer(results, known, namer)
        writes = [f"w[{offset} + lane] = {printer(node)}" for offset, node in self._round.items()]
        loop = [*rows.values(), *printer.lines, *writes]
        return [*scalars, "for lane in range(first, end):", *indented(loop)]

    def _sprint(self, places: Places) -> list[str]:
        namer = Namer()
        going, results = namer("going"), [*self._next.values(), self._is_plain]
        carried = {offset: self._graph.input(offset, "") for offset in self._next}
        start = {offset: self._fired.get(offset, node) for offset, node in carried.items()}
        known, scalars, rows = _loads(
            [self._pick, *carried.values(), *start.values(), *results], places, namer, "first"
        )
        del rows[self._wait], rows[self._pick]
        ahead = {offset: namer(f"ahead_{known[node]}") for offset, node in carried.items()}
        before = Printer(list(start.values()), known, namer)
        within = Printer(results, known, namer)

        def hand_on(text: Callable[[Node], str], values: Mapping[int, Node]) -> list[str]:
            return [f"{ahead[offset]} = {text(node)}" for offset, node in values.items()]

        loop = [
            *(f"{known[node]} = {ahead[offset]}" for offset, node in carried.items()),
            "at += 1",
            f"{known[self._wait]}, {known[self._pick]} = w[at], w[at + {ssa_layout.PICKS_AHEAD}]",
            *within.lines,
            *hand_on(within, self._next),
            f"{going} = {within(self._is_plain)}",
        ]
        return [
            *scalars,
            *rows.values(),
            *before.lines,
            *hand_on(before, start),
            f"at, {going} = end - 1, True",
            f"while {going}:",
            *indented(loop),
            *(f"w[{offset} + first] = {known[node]}" for offset, node in carried.items()),
            f"w[{ALARM} + first] = at",
        ]


def _needed(results: Sequence[Node]) -> list[Node]:
    return list(walk(results, lambda node: not node.varying))


def _loads(
    results: Sequence[Node], places: Places, namer: Namer, lane: str
) -> tuple[dict[Node, str], list[str], dict[Node, str]]:
    """A name for each leaf, the lines that read scalars, and the line that reads each row."""
    known, scalars, rows = {}, [], {}
    for node in _needed(results):
        if node.op == "input" or not (node.varying or node.op == "number"):
            known[node] = name = namer(node.hint or "k")
            test = " != 0.0" if node.is_condition else ""
            if node.varying or places.scalar is None:
                rows[node] = f"{name} = w[{places.row(node)} + {lane}]{test}"
            else:
                scalars.append(f"{name} = c[{places.scalar(node)}]{test}")
    return known, scalars, rows
