"""The best bound that the signs of coefficients alone can show. It works in any dimension."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from fractions import Fraction

from compartc.claims.search.rates.inequality import Denominator, Inequality
from compartc.claims.search.rates.programs import Row, least_cost
from compartc.claims.search.rates.terms import Powers, Rational, TooLarge, rounded

# Among the best bounds, this price picks the one with the fewest and smallest weights.
_PRICE = Fraction(1, 10**40)
_MARGIN, _SHORT, _MOST_ENTRIES = Fraction(1, 10**14), 10**18, 400_000


@dataclass(frozen=True)
class Solution:
    """It `is_sharp` if the inequality is all but an identity, so that no bound is better."""

    bound: Fraction
    weights: Sequence[Fraction]
    is_sharp: bool


def by_signs(inequality: Inequality, most: Fraction) -> Iterator[Solution]:
    """Versions of the best bound up to `most`, for the checker to be asked about in turn."""
    rows = _coefficients(inequality)
    exact = _solved(inequality, rows, [0] * len(rows), most)
    if exact is None:
        return
    sizes = [sum(abs(c * exact[j]) for j, c in row.items()) for row in rows]
    slacks = [sum(c * exact[j] for j, c in row.items()) for row in rows]
    is_sharp = exact[1] == most or all(a * 10**11 <= b for a, b in zip(slacks, sizes, strict=True))
    is_short = all(w.denominator < _SHORT for w in exact)
    if is_short:
        yield Solution(exact[1], exact[2:], is_sharp)
    # A margin leaves room for rounding the weights, and for the error in an irrational constant.
    # Where terms must cancel there is none to be had, but then their numbers are mostly short.
    long = [any(c.denominator > _SHORT for c in row.values()) for row in rows]
    for wanted in ([True] * len(rows), long):
        margins = [rounded(size * _MARGIN, 1) * w for size, w in zip(sizes, wanted, strict=True)]
        if found := _solved(inequality, rows, margins, most):
            found = [rounded(w, 16) for w in found] if all(wanted) else found
            yield Solution(found[1], found[2:], is_sharp)
    if not is_short:
        yield Solution(exact[1], exact[2:], is_sharp)


def _coefficients(inequality: Inequality) -> list[dict[int, Rational]]:
    """For each term of the cleared inequality, its coefficient in each column."""
    rows, drivers, entries = [], inequality.face.drivers, 0
    for columns in inequality.columns:
        denominator = Denominator(columns)
        own: dict[Powers, dict[int, Rational]] = {}
        for j, column in enumerate(columns):
            cleared = denominator.cleared(column)
            if (entries := entries + len(cleared.of)) > _MOST_ENTRIES:
                raise TooLarge
            for powers, c in cleared.of.items():
                own.setdefault(powers, {})[j] = c
        for powers, row in own.items():
            rows.append(row)
            if any(x in drivers and e % 2 for x, e in powers):
                rows.append({j: -c for j, c in row.items()})
    return rows


def _solved(
    inequality: Inequality,
    rows: Sequence[dict[int, Rational]],
    margins: Sequence[Rational],
    most: Fraction,
) -> list[Fraction] | None:
    """The multiple of every column. A signed weight is the difference of two unknowns."""
    sides = [(1, -1)]
    for j, unknown in enumerate(inequality.unknowns, 2):
        sides += [(j, 1), (j, -1)] if unknown.is_signed else [(j, 1)]
    places: dict[int, list[tuple[int, int]]] = {}
    for n, (j, sign) in enumerate(sides):
        places.setdefault(j, []).append((n, sign))
    program: list[Row] = [
        (
            {n: sign * c for j, c in row.items() for n, sign in places.get(j, [])},
            row.get(0, 0) + row.get(1, 0) * most - margin,
        )
        for row, margin in zip(rows, margins, strict=True)
    ]
    # Unequal prices keep the method from cycling, and favour the parts that are listed first.
    costs = [Fraction(1), *(_PRICE * (len(sides) + n) for n in range(1, len(sides)))]
    found = least_cost(costs, program)
    if found is None:
        return None
    multiples = [Fraction(1), most, *[Fraction(0)] * len(inequality.unknowns)]
    for (j, sign), value in zip(sides, found, strict=True):
        multiples[j] += sign * value
    return multiples
