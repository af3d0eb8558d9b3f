"""The inequality of lemma 4 for a family of functions, as a column for each unknown weight."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from fractions import Fraction
from typing import Literal

from compartc.claims.search.rates.face import Face, Limit
from compartc.claims.search.rates.terms import (
    ONE,
    ZERO,
    Inverse,
    Rational,
    Terms,
    monomial,
    order,
    text,
    total,
    written,
)


@dataclass(frozen=True)
class Part:
    """A function to take the logarithm of, a piece, or a multiplier of a `limit`."""

    kind: Literal["log", "piece", "multiplier"]
    function: Terms
    limit: Limit | None = field(default=None, hash=False)


@dataclass(frozen=True)
class Unknown:
    """The weight of a part in one regime, or in all for a logarithm."""

    part: Part
    regime: int | None

    @property
    def is_signed(self) -> bool:
        """Whether it may be negative."""
        return self.part.limit is None or self.part.limit.rate is None


class Inequality:
    """In each regime, `columns[0] - bound + sum of weight*column` must not be negative.

    `columns[regime]` starts with the growth rate of `size`, then -1, and then one for each unknown.
    For an upper bound, `sign` is -1 and the bound is that of the negative of the growth rate.
    """

    def __init__(
        self, face: Face, sign: int, size: Terms, parts: Sequence[Part], averages: bool
    ) -> None:
        self.face, self.sign, self.size = face, sign, size
        dynamics, places = face.dynamics, range(len(face.dynamics.regimes))
        self.unknowns = _unknowns(parts, len(places))
        self.averaged = [x for x in face.drivers if averages and dynamics.can_average(x)]
        self.columns: list[list[Terms]] = []
        for place in places:
            rate = dynamics.regimes[place].of_log(size)
            own = (self._column(unknown, place, rate) for unknown in self.unknowns)
            self.columns.append([rate * sign, ONE * -1, *own])
        for average in map(dynamics.averager, self.averaged):
            self.columns = [[average(f) for f in columns] for columns in self.columns]

    def _column(self, unknown: Unknown, place: int, rate: Terms) -> Terms:
        part, regime = unknown.part, self.face.dynamics.regimes[place]
        if part.limit is not None:
            return part.function * part.limit.room * -1 if unknown.regime == place else ZERO
        if unknown.regime is None:
            return (regime.of_log(part.function) - rate * _order(part, self.face)) * self.sign
        jump = part.function * self.face.dynamics.switching[place][unknown.regime]
        own = regime.generator(part.function) if unknown.regime == place else ZERO
        return (jump + own) * self.sign

    def gaps(self, bound: Rational, weights: Sequence[Rational]) -> list[Terms]:
        """What must not be negative, in each regime."""
        return [
            total(f * w for f, w in zip(columns, [1, bound, *weights], strict=True))
            for columns in self.columns
        ]

    def entry(self, bound: Rational, weights: Sequence[Rational]) -> dict[str, object]:
        """The fields of a bound that say what the inequality is."""
        fields = described(self.face, self.size, zip(self.unknowns, weights, strict=True))
        averaged = {"averaged": self.averaged} if self.averaged else {}
        return {"value": text(bound * self.sign)} | fields | averaged


def _unknowns(parts: Sequence[Part], count: int) -> list[Unknown]:
    # A constant that is the same in all regimes does nothing.
    return [
        Unknown(part, place)
        for part in parts
        for place in ([None] if part.kind == "log" else list(range(count)))
        if (part, place) != (Part("piece", ONE), 0)
    ]


def _order(part: Part, face: Face) -> Rational:
    return min(order(powers, face.block) for powers in part.function.of)


def draft(face: Face, size: Terms, parts: Sequence[Part]) -> dict[str, object]:
    """The fields of a bound that uses each of some parts."""
    unknowns = _unknowns(parts, len(face.dynamics.regimes))
    return {"value": "0"} | described(face, size, ((unknown, 1) for unknown in unknowns))


def described(
    face: Face, size: Terms, weights: Iterable[tuple[Unknown, Rational]]
) -> dict[str, object]:
    """The fields `settled`, `logs`, `pieces` and `multipliers`, where they are not empty."""
    count = len(face.dynamics.regimes)
    logs: dict[Terms, Rational] = {size: 1}
    pieces: dict[Terms, list[str]] = {}
    factors = [[ZERO] * count for _ in face.limits]
    for unknown, weight in (pair for pair in weights if pair[1]):
        part = unknown.part
        if unknown.regime is None:
            logs[part.function] = logs.get(part.function, 0) + weight
            logs[size] -= weight * _order(part, face)
        elif part.limit is None:
            pieces.setdefault(part.function, ["0"] * count)[unknown.regime] = text(weight)
        else:
            factors[face.limits.index(part.limit)][unknown.regime] += part.function * weight
    multipliers = [
        {"total": {x: text(w) for x, w in limit.weights.items()}, "value": text(limit.value)}
        | ({} if limit.rate is None else {"rate": text(limit.rate)})
        | {"by": [written(f) for f in by]}
        for limit, by in zip(face.limits, factors, strict=True)
        if any(by)
    ]
    fields = {
        "settled": face.settled,
        "logs": [{"weight": text(w), "of": written(f)} for f, w in logs.items() if w],
        "pieces": [{"weights": w, "function": written(f)} for f, w in pieces.items()],
        "multipliers": multipliers,
    }
    return {name: value for name, value in fields.items() if value}


class Denominator:
    """The least product of divisors that clears each of some sums."""

    def __init__(self, sums: Iterable[Terms]) -> None:
        self._highest: dict[Inverse, Rational] = {}
        for x, e in {pair for f in sums for powers in f.of for pair in powers}:
            if isinstance(x, Inverse):
                self._highest[x] = max(e, self._highest.get(x, 0))
        self._products: dict[tuple[Rational, ...], Terms] = {}

    def split(self, powers: Mapping[str, Rational]) -> tuple[Rational, ...]:
        """The power of each divisor that is left for a term to be multiplied by."""
        return tuple(e - powers.get(x, 0) for x, e in self._highest.items())

    def product(self, left: tuple[Rational, ...]) -> Terms:
        """The divisors to those powers."""
        if left not in self._products:
            place = next((n for n, e in enumerate(left) if e), None)
            if place is None:
                return ONE
            fewer = (*left[:place], left[place] - 1, *left[place + 1 :])
            self._products[left] = self.product(fewer) * list(self._highest)[place].divisor
        return self._products[left]

    def cleared(self, f: Terms) -> Terms:
        """A sum times the denominator."""
        groups: dict[tuple[Rational, ...], list[Terms]] = {}
        for powers, c in f.of.items():
            rest = tuple(pair for pair in powers if not isinstance(pair[0], Inverse))
            groups.setdefault(self.split(dict(powers)), []).append(monomial(rest) * Fraction(c))
        return total(total(parts) * self.product(left) for left, parts in groups.items())
