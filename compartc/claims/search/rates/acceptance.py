"""The search's only contact with the checker: asking whether it accepts something."""

from __future__ import annotations

import time
from collections.abc import Callable, Mapping, Sequence
from typing import TypeVar

from compartc.claims.certificate.algebra import Rejected, limited
from compartc.claims.certificate.bounds import check_bound
from compartc.claims.certificate.process import read_process
from compartc.claims.certificate.setting import check_moments
from compartc.claims.search.rates.face import CertificateData
from compartc.runtime import stopping

T = TypeVar("T")
Entry = dict[str, object]


class Judge:
    """For the bounds of one certificate."""

    def __init__(self, certificate: CertificateData, deadline: float) -> None:
        self._deadline = deadline
        process = read_process(certificate["equations"])
        self._moments = check_moments(process, certificate["moments"])
        self._blocks = certificate["blocks"]

    def objection(self, entry: Mapping[str, object]) -> str | None:
        """Why a bound is rejected, if it is."""
        stopping.check()
        try:
            with limited(self._deadline - time.monotonic()):
                check_bound(self._moments, self._blocks, dict(entry))
        except Rejected as failure:
            return str(failure)
        return None

    def admitted(self, parts: Sequence[T], draft: Callable[[Sequence[T]], Entry]) -> list[T]:
        """The parts that a bound may use, given the moments at hand.

        A draft has no `splits`, which the checker reads only once all the functions have passed.
        So a part is fit if the objection to a draft is the same with it as without.
        """
        unfinished = self.objection(draft([]))

        def sifted(some: Sequence[T]) -> list[T]:
            if not some or self.objection(draft(some)) == unfinished:
                return list(some)
            half = len(some) // 2
            return sifted(some[:half]) + sifted(some[half:]) if half else []

        return sifted(parts)
