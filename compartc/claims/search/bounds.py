"""Finds ever better bounds on the growth rate of a block, for lemma 4 of `docs/lemmas.md`.

First come the bounds that signs alone show, which include the closed forms. Then come families of
growing degree, each fitted by cutting planes and proved by subdivision.
"""

from __future__ import annotations

import contextlib
import math
import time
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from fractions import Fraction
from functools import partial
from typing import Literal, cast

import numpy as np
from threadpoolctl import threadpool_limits

from compartc.claims.search.rates import families
from compartc.claims.search.rates.acceptance import Entry, Judge
from compartc.claims.search.rates.cutting import Relaxation
from compartc.claims.search.rates.face import CertificateData, face_of
from compartc.claims.search.rates.inequality import Inequality, Part, draft
from compartc.claims.search.rates.signs import by_signs
from compartc.claims.search.rates.terms import Terms, TooLarge

_MOST_UNKNOWNS, _MOST_AXES = 420, 9
# The degrees in the other states and in the block's shares, and the number of divisors of those.
_RUNGS = (
    (1, 1, 1), (2, 1, 1), (2, 2, 1), (3, 2, 1), (5, 2, 1), (4, 3, 1), (6, 3, 1), (5, 2, 2),
    (6, 5, 1), (9, 4, 1), (9, 7, 1), (12, 10, 1), (16, 14, 1), (22, 20, 1),
)  # fmt: skip
# By the number of axes, the share of a bound that is worth the splits to gain it.
_FINEST = 1e-7, 1e-7, 1e-5, 5e-4, 3e-3


def improving_bounds(
    certificate: Mapping[str, object],
    block: int,
    present: Collection[int] | Literal["whole"],
    side: Literal["low", "high"],
    deadline: float,
) -> Iterator[Entry]:
    """Entries for `bounds` that the checker has accepted, each better than the one before.

    The certificate's `equations`, `moments` and `blocks` must hold. It ends when no bound can be
    better, when the families run out, or soon after `deadline`, a time of `time.monotonic`.
    Where no stationary law has those blocks present, any bound holds, and a large one is given.
    """
    search = _Search(cast(CertificateData, certificate), block, present, side, deadline)
    for attempt in search.attempts():
        if search.is_sharp or time.monotonic() > deadline:
            return
        entry = None
        # The matrices are small, and threads that wait for a busy core make them far slower.
        with contextlib.suppress(TooLarge), threadpool_limits(1), np.errstate(all="ignore"):
            entry = attempt()
        if entry is not None:
            yield entry


class _Search:
    """`best` is the best bound so far, negated for an upper one."""

    def __init__(
        self,
        certificate: CertificateData,
        block: int,
        present: Collection[int] | Literal["whole"],
        side: Literal["low", "high"],
        deadline: float,
    ) -> None:
        blocks = None if isinstance(present, str) else sorted(present)
        self.face, self.judge = face_of(certificate, block, blocks), Judge(certificate)
        self.head = {"block": block, "present": "whole" if blocks is None else blocks, "side": side}
        self.sign, self.deadline = 1 if side == "low" else -1, deadline
        self.sizes = families.sizes(self.face, 2)
        self.best: Fraction | float = -math.inf
        self.is_sharp = False
        self._fit: dict[Part, bool] = {}

    def attempts(self) -> Iterator[Callable[[], Entry | None]]:
        """In order of cost, and of how hard the result is to read."""
        face = self.face
        yield partial(self._by_signs, self.sizes[0], False)
        yield partial(self._by_signs, self.sizes[0], True)
        if len(face.block) > 1:
            yield partial(self._by_signs, families.sizes(face, 15)[0], False)
        others = len(face.hosts) + len(face.drivers)
        axes = others + len(face.block) - (not face.is_whole)
        if axes > _MOST_AXES:
            yield from (partial(self._by_signs, size, False) for size in self.sizes[1:])
            return
        yield partial(self._by_cutting, None, 0.03)
        yield partial(self._by_cutting, (0, 0, 1), 0.03)
        has_shares = len(face.block) > 1
        rungs = dict.fromkeys(
            (a * bool(others), b * has_shares, min(n, len(self.sizes))) for a, b, n in _RUNGS
        )
        finest = _FINEST[min(axes, len(_FINEST) - 1)]
        for n, rung in enumerate(rungs):
            if families.count_of_bounded(face, rung[2], *rung[:2]) <= _MOST_UNKNOWNS:
                if n == 2 and len(self.sizes) > 1:
                    yield partial(self._rank_sizes, rung)
                yield partial(self._by_cutting, rung, max(0.03 / 3**n, finest))

    def _admitted(self, parts: Sequence[Part]) -> list[Part]:
        new = [part for part in dict.fromkeys(parts) if part not in self._fit]
        if new:
            fit = self.judge.admitted(
                new, lambda some: self.head | draft(self.face, self.sizes[0], some)
            )
            self._fit |= dict.fromkeys(new, False) | dict.fromkeys(fit, True)
        return [part for part in dict.fromkeys(parts) if self._fit[part]]

    def _accepted(self, entry: Entry, bound: Fraction) -> Entry | None:
        entry = self.head | entry
        if self.judge.objection(entry) is not None:
            return None
        self.best = bound
        return entry

    def _by_signs(self, size: Terms, is_rich: bool) -> Entry | None:
        face = self.face
        parts = families.exact_pieces(face) + families.host_logs(face, is_rich)
        parts = self._admitted(parts + families.multipliers(face, size, is_rich))
        inequality = Inequality(face, self.sign, size, parts, averages=True)
        if len(inequality.unknowns) > 2 * _MOST_UNKNOWNS:
            return None
        rate = np.abs(families.linearisation(face, 1.0)).max()
        most = Fraction(10) ** max(math.ceil(math.log10(rate or 1)) + 6, 6)
        for found in by_signs(inequality, most, self.deadline):
            if found.bound <= self.best:
                break
            proof: Entry = {"splits": [[] for _ in inequality.columns]}
            entry = inequality.entry(found.bound, found.weights) | proof
            if accepted := self._accepted(entry, found.bound):
                self.is_sharp = found.is_sharp
                return accepted
        return None

    def _relaxation(self, rung: tuple[int, int, int] | None, sizes: Sequence[Terms]) -> Relaxation:
        """Without a rung, the family has only the pieces of the closed forms."""
        face, size = self.face, sizes[0]
        parts = families.exact_pieces(face)
        if face.is_whole or any(limit.rate is None for limit in face.limits):
            parts += families.multipliers(face, size, 1)
        if rung is not None:
            parts += families.confining_pieces(face) + families.host_logs(face, True)
        parts = self._admitted(parts)
        if rung is not None:
            host_degree, block_degree, count = rung
            parts += [Part("log", other) for other in sizes[1:count]]
            parts += families.bounded_pieces(face, sizes[:count], host_degree, block_degree)
        inequality = Inequality(face, self.sign, size, parts, averages=rung is None)
        return Relaxation(inequality, families.frame_of(face, size))

    def _rank_sizes(self, rung: tuple[int, int, int]) -> None:
        """The weights of the block's size matter much, and a small family tells which are best."""
        self.sizes = sorted(
            self.sizes,
            key=lambda size: -self._relaxation(rung, [size]).estimate(0.03, self.deadline),
        )

    def _by_cutting(self, rung: tuple[int, int, int] | None, tolerance: float) -> Entry | None:
        relaxation = self._relaxation(rung, self.sizes)
        found = relaxation.proposal(tolerance, float(self.best), self.deadline)
        if found is None:
            return None
        entry = relaxation.inequality.entry(found.bound, found.weights) | found.proof
        return self._accepted(entry, found.bound)
