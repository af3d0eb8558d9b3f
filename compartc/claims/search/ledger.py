"""The best bounds so far, the weights of lemma 5 that they allow, and which are worth improving."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator, Mapping, Sequence
from fractions import Fraction
from typing import Literal, NamedTuple, TypeAlias

import numpy as np
from scipy.optimize import linprog

from compartc.claims.search.totals import Entry, numeral

Value: TypeAlias = Fraction | float
Side: TypeAlias = Literal["low", "high"]
Face: TypeAlias = tuple[int, ...]
Weights: TypeAlias = dict[int, Fraction]

TIGHT, CLOSE = 1e-7, 0.1


class Question(NamedTuple):
    """One side of a block's growth rate, where some blocks are `present`. None is the whole."""

    block: int
    present: Face | None
    side: Side


def is_within(low: Value, high: Value, gap: float = math.inf) -> bool:
    """Whether a bracket is no wider than `gap`, nor than a tenth of either end."""
    width, nearest = float(high - low), min(math.fabs(low), math.fabs(high))
    return math.isfinite(width) and width <= min(gap, CLOSE * nearest)


class Ledger:
    """The first `infected` of `count` blocks are infected, and the rest are hosts."""

    def __init__(self, infected: int, count: int) -> None:
        self.entries: dict[Question, Entry] = {}
        self._infected, self._hosts = range(infected), range(infected, count)
        self._blocks, self._host_faces = range(count), list(_subsets(self._hosts))
        self._faces = list(_subsets(self._blocks))[:-1]

    def value(self, block: int, present: Face | None, side: Side) -> Value:
        """The best bound, which is infinite if there is none."""
        entry = self.entries.get(Question(block, present, side))
        unknown = -math.inf if side == "low" else math.inf
        return Fraction(str(entry["value"])) if entry else unknown

    def is_settled(self, question: Question) -> bool:
        """Whether the two sides have met."""
        block, present, _ = question
        return is_within(
            self.value(block, present, "low"), self.value(block, present, "high"), TIGHT
        )

    @property
    def low(self) -> Value:
        """The lower bound of the threshold."""
        return max(self._invasion(k)[0] for k in self._infected)

    @property
    def high(self) -> Value:
        """The upper bound of the threshold."""
        return max(map(self._highest, self._infected))

    def for_low(self) -> list[Question]:
        """What holds the lower bound down."""
        wanted, best = [], self.low
        for k in (k for k in self._infected if self._highest(k) > best):
            least, weights = self._invasion(k)
            for face in (f for f in self._host_faces if self._sum(f, weights) <= least):
                # A host that invades takes the path away from this face.
                doubtful = [h for h in self._hosts if h not in face and self._may_invade(h, face)]
                wanted += [Question(n, face, "low") for n in (k, *doubtful)]
        return wanted

    def for_high(self) -> list[Question]:
        """What holds the upper bound up."""
        every = (Question(k, f, "high") for f in self._host_faces for k in self._infected)
        highest = self.high
        return [question for question in every if self.value(*question) == highest]

    def for_extinction(self) -> list[Question]:
        """The whole bounds that are not yet negative."""
        every = (Question(k, None, "high") for k in self._infected)
        return [question for question in every if self.value(*question) >= 0]

    def for_coexistence(self) -> list[Question]:
        """What stands in the way of the first hypothesis of `ergodic`, while there is hope."""
        absent = {face: [k for k in self._blocks if k not in face] for face in self._faces}
        if any(all(self.value(k, f, "high") <= 0 for k in absent[f]) for f in absent):
            return []
        faces = [f for f in absent if all(self.value(k, f, "low") <= 0 for k in absent[f])]
        if faces:
            pairs = ((k, f) for f in faces for k in absent[f] if self._may_invade(k, f))
            return [Question(k, f, side) for k, f in pairs for side in ("low", "high")]
        if self._coexistence():
            return []
        every = [Question(k, f, "low") for f in absent for k in absent[f]]
        return [question for question in every if self.value(*question) == -math.inf] or every

    def parts(self) -> Entry:
        """`bounds` and `weights`, without the bounds that no conclusion rests on."""
        leading = max(self._infected, key=lambda k: self._invasion(k)[0])
        hosts, coexistence = self._invasion(leading)[1], self._coexistence()

        def is_used(question: Question) -> bool:
            k, face, side = question
            if face is None:
                return not self.for_extinction()
            if side == "high":
                return k in self._infected and face in self._host_faces
            return bool((hosts.get(k) and face in self._host_faces) or coexistence.get(k))

        used = {"hosts": {h: hosts[h] for h in self._hosts if hosts[h]}, "ergodic": coexistence}
        return {
            "bounds": [entry for question, entry in self.entries.items() if is_used(question)],
            "weights": {
                name: [numeral(weights.get(k, Fraction(0))) for k in self._blocks]
                for name, weights in used.items()
                if weights
            },
        }

    def _highest(self, k: int) -> Value:
        return max(self.value(k, face, "high") for face in self._host_faces)

    def _may_invade(self, k: int, face: Face) -> bool:
        return self.value(k, face, "low") <= 0 < self.value(k, face, "high")

    def _sum(self, face: Face, weights: Mapping[int, Fraction]) -> Value:
        terms = (p * self.value(k, face, "low") for k, p in weights.items() if p and k not in face)
        return sum(terms, Fraction(0))

    def _lows(self, faces: Sequence[Face], blocks: Sequence[int]) -> dict[int, list[float]]:
        """By block and face, for the blocks that have a bound on every face."""
        lows = {
            k: [0.0 if k in face else float(self.value(k, face, "low")) for face in faces]
            for k in blocks
        }
        return {k: column for k, column in lows.items() if np.isfinite(column).all()}

    def _invasion(self, k: int) -> tuple[Value, Weights]:
        """The best lower bound from one infected block, with its weights."""
        faces, plain = self._host_faces, dict.fromkeys(self._hosts, Fraction(0)) | {k: Fraction(1)}
        lows, options = self._lows(faces, [k, *self._hosts]), [plain]
        if k in lows and len(lows) > 1:
            own, *others = np.array(list(lows.values()))
            rows = np.column_stack([-np.transpose(others), np.ones(len(faces))])
            # A slight cost keeps the weights from growing when nothing is gained.
            costs = [*(1e-6 * np.abs(others).max(axis=1)), -1]
            best = linprog(costs, rows, own, bounds=[*[(0, None)] * len(others), (None, None)])
            for factor, digits in ((2, 1), (1.1, 2), (1, 9)) if best.success else ():
                options.append(plain | _short(list(lows)[1:], factor * best.x[:-1], digits))
        least = ((min(self._sum(face, weights) for face in faces), weights) for weights in options)
        return max(least, key=lambda pair: pair[0])

    def _coexistence(self) -> Weights:
        """Weights under which every face is invaded, or none."""
        if not (lows := self._lows(self._faces, self._blocks)):
            return {}
        rows = np.transpose(list(lows.values()))
        if not (rows.max(axis=1) > 0).all():
            return {}
        rows /= rows.max(axis=1, keepdims=True)
        best = linprog(np.ones(len(lows)), -rows, -np.ones(len(rows)), bounds=(0, None))
        for digits in (1, 3, 12) if best.success else ():
            weights = _short(list(lows), best.x / best.x.max(), digits)
            if all(self._sum(face, weights) > 0 for face in self._faces):
                return weights
        return {}


def _subsets(blocks: Sequence[int]) -> Iterator[Face]:
    for size in range(len(blocks) + 1):
        yield from itertools.combinations(blocks, size)


def _short(blocks: Sequence[int], values: Sequence[float], digits: int) -> Weights:
    return {k: Fraction(f"{max(p, 0):.{digits}g}") for k, p in zip(blocks, values, strict=True)}
