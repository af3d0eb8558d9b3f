"""Proofs by the weighted inequality of arithmetic and geometric means.

A signomial's positive terms are its gains `g`, and its negative ones its losses. With shares `p`,
and weights `w` that sum to 1 and give the exponents of a loss, `sum(p*g) >= prod((p*g/w)^w)`. The
loss is covered if that product exceeds it, and the shares of one gain may sum to 1 at most
(Chandrasekaran and Shah, "Relative entropy relaxations for signomial optimization").

`Means` brings a goal to signomials on the positive orthant, and `Cover` decides each. Floating
point proposes the shares and weights, and they count only once they are checked exactly.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping, Sequence
from fractions import Fraction
from functools import cached_property

import numpy as np
import sympy as sp
from scipy import sparse
from scipy.optimize import linprog

from compartc.claims.core.goal import Goal
from compartc.claims.core.intervals import Enclosure
from compartc.claims.core.linalg import basic_solution
from compartc.claims.core.normal_form import Ring
from compartc.claims.core.outcome import Proved
from compartc.claims.core.region import Point
from compartc.claims.core.signomials import Exponent, Monomial, Signomial, atoms_of, merged
from compartc.claims.prover import amgm_weights, relaxations
from compartc.claims.prover.orthant import Orthant, has_no_negative_term, rescalable, translations
from compartc.runtime.types import Array, Mask
from compartc.system.system import Expr

_MOST_PAIRS, _MOST_BALANCES = 12_000, 2
_UNUSED = 1e-13
_SHORT = 12
_SUM = "sum"

BY_MEANS = Proved(
    "AM-GM", "by the weighted AM-GM inequality, the other terms outweigh the wrong ones"
)


def logarithm(number: Fraction) -> float:
    """The log of a positive fraction of any size."""
    return math.log(number.numerator) - math.log(number.denominator)


def exponent_rows(monomials: list[Monomial], atoms: list[int]) -> Array:
    """The exponents of some monomials as an array, a row for each."""
    rows = [[float(exponents.get(a, 0)) for a in atoms] for exponents in map(dict, monomials)]
    return np.array(rows).reshape(len(monomials), len(atoms))


def _column(gain: Monomial, loss: Monomial) -> dict[Hashable, Exponent]:
    """What a gain's weight is multiplied by: in the sum of the weights, and in each exponent."""
    return dict([(_SUM, 1), *merged(gain, loss, -1)])


class Cover:
    """A signomial's gains and losses, and the ways in which the first may cover the second."""

    def __init__(self, ring: Ring, orthant: Orthant) -> None:
        self.ring, self.strict = ring, orthant.strict
        self.exact = {
            m: c for m, c in ring.coefficients(orthant.terms).items() if ring.sign(c) != 0
        }
        self.sizes = {monomial: ring.lower(c) for monomial, c in self.exact.items()}
        self.gains = [monomial for monomial, size in self.sizes.items() if size > 0]
        self.losses = [monomial for monomial, size in self.sizes.items() if size < 0]
        self.limits = orthant.limits

    def tightly(self) -> bool:
        """Whether inequalities that are all equalities at (1, 1, ...) suffice: a linear program."""
        if self._usable is None:
            return False
        pairs = [
            (self.losses[b], self.gains[a])
            for b, a in np.argwhere(self._usable[:, : len(self.gains)])
        ]
        columns: list[dict[Hashable, Exponent]] = [{gain: 1} for gain in self.gains]
        columns += [
            {gain: 1, loss: -1, **{(loss, a): e for a, e in merged(gain, loss, -1)}}
            for loss, gain in pairs
        ]
        units = [self.sizes[gain] for gain in self.gains]
        units += [min(self.sizes[gain], -self.sizes[loss]) for loss, gain in pairs]
        found = self._vertex(columns, units)
        if found is None:
            return False
        order = [n for n in np.argsort(-found, kind="stable") if found[n] or n < len(self.gains)]
        sides: dict[Monomial, Signomial] = {}
        for monomial, coefficient in self.exact.items():
            for constant, number in coefficient.items():
                sides.setdefault(constant, {})[monomial] = number
        weights = basic_solution([columns[n] for n in order], sides)
        if weights is None:
            return False
        signs = dict(zip(order, map(self.ring.sign, weights), strict=True))
        spare = any(signs[n] for n in range(len(self.gains)))
        return set(signs.values()) <= {0, 1} and (spare or not self.strict)

    def balances(self) -> Iterator[dict[int, Expr]]:
        """For a few losses, the values of the atoms at which the means that cover it are equal.

        Such a point is often irrational, and one of a whole curve, so no search would name it.
        """
        for loss in self.losses[:_MOST_BALANCES]:
            steps = [_column(gain, loss) for gain in self.gains]
            sums: dict[Hashable, Exponent] = {_SUM: 1}
            weights = basic_solution(steps, {0: sums}) or []
            used = {g: w[0] for g, w in zip(self.gains, weights, strict=False) if w}
            if len(used) < 2 or min(used.values()) < 0:
                continue
            # Each gain over its weight is the same there, which is linear in the logs of the atoms.
            sizes = {g: self.ring.expression(self.exact[g]) / sp.Rational(used[g]) for g in used}
            first, *others = used
            atoms = atoms_of(used)
            columns = [{g: dict(merged(g, first, -1)).get(a, 0) for g in others} for a in atoms]
            powers = basic_solution(columns, {g: {g: 1} for g in others}) or []
            yield {
                atom: sp.Mul(*((sizes[first] / sizes[g]) ** sp.Rational(e) for g, e in own.items()))
                for atom, own in zip(atoms, powers, strict=False)
            }

    def with_room(self) -> bool:
        """Whether the gains cover the losses with something to spare."""
        if self._usable is None:
            return False
        logs = {monomial: logarithm(abs(size)) for monomial, size in self.sizes.items() if size}
        found = amgm_weights.allocate(
            self._steps,
            self._usable,
            np.array([logs[gain] for gain in self.gains]),
            np.array([logs[loss] for loss in self.losses]),
            np.array([logarithm(bound) for _, bound in self.limits]),
        )
        if found is None:
            return False
        portions = [[Fraction(share) for share in row] for row in found[0]]
        if any(sum(column) > 1 for column in zip(*portions, strict=True)):
            return False
        return all(map(self._covered, self.losses, portions, found[1]))

    @cached_property
    def _steps(self) -> Array:
        """By loss, the exponents of each gain over it and then those of each limit."""
        limited = [monomial for monomial, _ in self.limits]
        atoms = atoms_of(self.sizes, dict.fromkeys(limited, Fraction(1)))
        gains, losses, limits = (
            exponent_rows(m, atoms) for m in (self.gains, self.losses, limited)
        )
        every = np.broadcast_to(limits, (len(losses), *limits.shape))
        return np.concatenate([gains[None] - losses[:, None], every], axis=1)

    @cached_property
    def _usable(self) -> Mask | None:
        """Which gains and limits can take part for each loss, or None if some loss has no gain."""
        if not 0 < len(self.gains) * len(self.losses) <= _MOST_PAIRS:
            return None
        usable = amgm_weights.balancing(self._steps)
        return usable if usable[:, : len(self.gains)].any(axis=1).all() else None

    def _vertex(
        self, columns: list[dict[Hashable, Exponent]], units: list[Fraction]
    ) -> Array | None:
        rows = {row: n for n, row in enumerate({row: 0 for column in columns for row in column})}
        if not rows.keys() >= self.sizes.keys():
            return None
        # A row is a term, or a loss and an atom. Each is in units of its term or its loss.
        sizes = dict[Hashable, Fraction](self.sizes.items())
        atoms = atoms_of(self.sizes)
        scales = sizes | {(loss, a): sizes[loss] for loss in self.losses for a in atoms}
        matrix = sparse.lil_array((len(rows), len(columns)))
        for n, (column, unit) in enumerate(zip(columns, units, strict=True)):
            for row, entry in column.items():
                matrix[rows[row], n] = float(entry * unit / abs(scales[row]))
        wanted = [(1 if sizes[row] > 0 else -1) if row in sizes else 0 for row in rows]
        solved = linprog(np.zeros(len(columns)), A_eq=matrix, b_eq=wanted, method="highs-ds")
        return None if solved.x is None else np.asarray(solved.x)

    def _covered(self, loss: Monomial, portions: list[Fraction], guess: Array) -> bool:
        """Check `prod((share*gain/weight)^weight) / prod(limit^weight) > loss` exactly."""
        count, at = len(self.gains), Enclosure(bits=80)
        used = [int(n) for n in np.argsort(-guess) if guess[n] > _UNUSED]
        columns: list[Mapping[Hashable, Exponent]] = [
            _column(self.gains[n], loss) if n < count else dict(self.limits[n - count][0])
            for n in used
        ]
        weights = [Fraction(guess[n]) for n in used]
        missing: dict[Hashable, Fraction] = {_SUM: Fraction(1)}
        for column, weight in zip(columns, weights, strict=True):
            for row, entry in column.items():
                missing[row] = missing.get(row, Fraction(0)) - weight * entry
        corrections = basic_solution(columns, {0: missing})
        if corrections is None:
            return False
        margin = -at.log(at.number(-self.sizes[loss]))
        for n, weight, correction in zip(used, weights, corrections, strict=True):
            weight += correction.get(0, 0)
            if weight < 0 or (n < count and weight and not portions[n]):
                return False
            if weight and n < count:
                ratio = portions[n] * self.sizes[self.gains[n]] / weight
                margin += at.number(weight) * at.log(at.number(ratio))
            elif weight:
                margin -= at.number(weight) * at.log(at.number(self.limits[n - count][1]))
        return bool(margin.a > 0)


class Means:
    """The tries at AM-GM on one goal. `clock` gives the seconds left, or raises with none."""

    def __init__(self, goal: Goal, clock: Callable[[], float]) -> None:
        self.goal, self.ring, self.clock = goal, goal.ring, clock

    @cached_property
    def centres(self) -> list[Point]:
        """The goal's own centres, and the point of ones."""
        ranges = self.goal.region.ranges
        unit = {x: sp.S(int(ranges[x].positive)) for x in self.goal.unknowns}
        given = [unit | {x: c[x] for x in unit if x in c} for c in self.goal.centres]
        return [*given, *[unit] * (unit not in given)]

    @cached_property
    def transcendental(self) -> bool:
        """Whether there are logs or exponentials to bound."""
        return bool(relaxations.of_kind(self.ring, self.goal.terms, "log", "exp"))

    @cached_property
    def balances(self) -> list[Point]:
        """Points at which a short sum of powers of positive variables may be tight."""
        atoms, terms = self.ring.atoms, self.goal.terms
        plain = (atoms[a] for a in self.ring.variables(terms))
        if len(terms) > _SHORT or not all(a.kind == "variable" and a.range.positive for a in plain):
            return []
        covers = (Cover(self.ring, orthant) for orthant in rescalable(self.goal, terms))
        return [
            self.centres[-1] | {atoms[a].expression: value for a, value in found.items()}
            for cover in covers
            for found in cover.balances()
        ]

    def lower_bounds(self, centres: Sequence[Point], roots: Sequence[int]) -> Iterator[Signomial]:
        """Cleared signomials whose meeting the goal is enough."""
        split = relaxations.lower_bounds(self.ring, self.ring(self.goal.gap))
        for terms in itertools.chain(split, [self.goal.terms]):
            # An exponential is a positive variable like any other.
            if not relaxations.of_kind(self.ring, terms, "log"):
                yield terms
            for root, centre in ((r, c) for r in roots for c in centres if self.transcendental):
                yield from self._tangents(terms, centre, root)

    def _tangents(self, terms: Signomial, centre: Point, root: int) -> Iterator[Signomial]:
        """Lower bounds with each log alone, with like logs joined, and with exponents as logs."""
        yield relaxations.with_tangents(self.ring, terms, centre, root)
        if (joined := relaxations.with_logs_joined(self.ring, terms, centre, root)) != terms:
            yield relaxations.with_tangents(self.ring, joined, centre, root)
        if (logged := relaxations.with_exponents_as_logs(self.ring, terms, centre, root)) != terms:
            yield relaxations.with_tangents(self.ring, logged, centre, root, ["log"])

    def _covers(self, way: list[Orthant], enough: Callable[[Cover], bool]) -> bool:
        hard = (each for each in way if not has_no_negative_term(self.ring, each))
        return bool(way and self.clock()) and all(enough(Cover(self.ring, o)) for o in hard)

    def with_room(self, bounds: Iterable[Signomial]) -> bool:
        """Whether one of some lower bounds is proved positive."""
        ways = (way for terms in bounds for way in translations(self.goal, terms))
        return any(self._covers(way, Cover.with_room) for way in ways)

    def tight_at(self, centres: Sequence[Point]) -> bool:
        """Whether it is proved by inequalities that are all equalities at one of some points."""
        goal, ring = self.goal, self.ring
        for centre in centres:
            for terms in self._tangents(goal.terms, centre, 1):
                if self._covers(
                    rescalable(goal, relaxations.rescaled(ring, terms, centre)), Cover.tightly
                ):
                    return True
        return False

    def proves(self) -> bool:
        """Whether there is a proof with room to spare, or one that is tight at a centre."""
        bounds = self.lower_bounds(self.centres[:1], (1, 16))
        return self.with_room(bounds) or self.tight_at(self.centres) or self.tight_at(self.balances)

    def tight_at_one(self) -> bool:
        """The same at the point of ones, with each bounded variable measured from its ends."""
        bounds = self._tangents(self.goal.terms, self.centres[-1], 1)
        ways = (way for terms in bounds for way in translations(self.goal, terms))
        return any(self._covers(way, Cover.tightly) for way in ways)
