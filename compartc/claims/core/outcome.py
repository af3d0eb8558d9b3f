"""What a method of the prover answers about one inequality: `Proved`, `Refuted` or `Open`."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from typing import TypeAlias

from compartc.claims.core.region import Fact, Point


@dataclass(frozen=True)
class Proved:
    """It holds on the whole region. `method` is a short name, and `reason` is for the user."""

    method: str
    reason: str


@dataclass(frozen=True)
class Refuted:
    """It fails at `point`, which exact or interval arithmetic has confirmed."""

    point: Point


@dataclass(frozen=True)
class Open:
    """Neither was shown. A `candidate` is a point at which it may fail, and is unchecked."""

    candidate: Point | None = None


Outcome: TypeAlias = Proved | Refuted | Open


@dataclass(frozen=True)
class Obligation:
    """A `fact` that a proof of a claim needs, and that was not shown. `reason` is for the user."""

    fact: Fact
    reason: str


def joined(proofs: Iterable[Proved]) -> Proved:
    """The proofs of a claim's cases as one, which names each method once."""
    distinct = {proof.method: proof.reason for proof in proofs}
    if len(distinct) > 1:
        distinct.pop("identity", None)
    return Proved(", ".join(distinct), "; in other cases, ".join(distinct.values()))
