"""Lower bounds that leave a signomial in plain variables.

Logs and exponentials are bounded by tangents at a point, the `centre`. With the `root` `k`,
`log(u) <= k*(u^(1/k) - 1)`, which is sharper as `k` grows.

`lower_bounds` takes out the fractional powers of sums, such as `(1 + S + I)^1.5`, by powers of the
sum's members or by Bernstein coefficients.
"""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from fractions import Fraction

from compartc.claims.core.intervals import Enclosure, Inexact
from compartc.claims.core.normal_form import Ring
from compartc.claims.core.region import Point
from compartc.claims.core.signomials import (
    ONE,
    Exponent,
    Monomial,
    Signomial,
    atoms_of,
    degree,
    exponents_of,
    grouped,
    product,
    raised,
    rewritten,
    scaled,
    single,
    total,
)
from compartc.system.algebra import free, substitution

# An exact power of a number costs time in proportion to its exponent.
_HIGHEST_POWER = 200
_MOST_ELEVATIONS = 8
_MOST_TERMS = 600


def of_kind(ring: Ring, terms: Signomial, *kinds: str) -> list[int]:
    """The atoms of some kinds that occur and are not constant."""
    return [atom for atom in ring.variables(terms) if ring.atoms[atom].kind in kinds]


def value_at(ring: Ring, terms: Signomial, centre: Point) -> Signomial | None:
    """The constant that a signomial is at a point, if it has a value there."""
    value = substitution(centre)(ring.expression(terms))
    try:
        Enclosure()(value)
    except Inexact:
        return None
    return ring(value)


def log_bound(
    ring: Ring, argument: Signomial, centre: Point, root: int, side: int
) -> Signomial | None:
    """`log(u) <= k*(u^(1/k) - 1)` about a centre: from above if `side` is 1, else from below."""
    middle = value_at(ring, argument, centre)
    if middle is None or ring.sign(middle) != 1:
        return None
    exponent = Fraction(side, root)
    ratio = product(ring.power(argument, exponent), ring.power(middle, -exponent))
    return total([ring.log(middle), scaled(total([ratio, scaled(ONE, -1)]), side * root)])


def exp_bound(
    ring: Ring, atom: int, times: Exponent, centre: Point, order: int
) -> Signomial | None:
    """A Taylor polynomial of odd order, which is never above the power of an exponential."""
    argument = scaled(ring.atoms[atom].argument, times)
    middle = value_at(ring, argument, centre) if order == 1 else {}
    if middle is None:
        return None
    step = total([argument, scaled(middle, -1)])
    powers = (scaled(raised(step, n), Fraction(1, math.factorial(n))) for n in range(order + 1))
    return product(ring.exp(middle), total(powers))


def with_tangents(
    ring: Ring, terms: Signomial, centre: Point, root: int, kinds: Sequence[str] = ("log", "exp")
) -> Signomial:
    """A cleared lower bound, with logs and exponentials bounded where a term's sign is known."""
    for atom in reversed(of_kind(ring, terms, *kinds)):

        def bound(exponent: Exponent, sign: int, atom: int = atom) -> Signomial | None:
            if ring.atoms[atom].kind == "log":
                argument = ring.atoms[atom].argument
                return log_bound(ring, argument, centre, root, -sign) if exponent == 1 else None
            return exp_bound(ring, atom, exponent, centre, min(root | 1, 11)) if sign > 0 else None

        terms = termwise(ring, terms, atom, bound)
    return ring.cleared(terms)


def with_logs_joined(ring: Ring, terms: Signomial, centre: Point, root: int) -> Signomial:
    """A lower bound in which logs with a common factor are bounded as the log of one monomial."""
    logs, results = of_kind(ring, terms, "log"), []
    for factor, part in grouped(terms, set(atoms_of(terms)) - set(logs)).items():
        single_logs: Signomial = {m: c for m, c in part.items() if len(m) == 1 and m[0][1] == 1}
        unit, *others = sorted(map(abs, single_logs.values())) or [Fraction(0)]
        if others and others[-1] <= _HIGHEST_POWER * unit and is_nonnegative(ring, factor):
            powers = (
                ring.power(ring.atoms[m[0][0]].argument, c / unit) for m, c in single_logs.items()
            )
            bound = log_bound(ring, product(*powers), centre, root, -1)
            if bound is not None:
                part = total([part, scaled(single_logs, -1), scaled(bound, unit)])
        results.append(scaled(part, 1, factor))
    return total(results)


def with_exponents_as_logs(ring: Ring, terms: Signomial, centre: Point, root: int) -> Signomial:
    """A lower bound in which `z`, beside `exp(z)`, is bounded as the log of that."""
    for atom in of_kind(ring, terms, "exp"):
        inside = ring.variables(argument := ring.atoms[atom].argument)
        if inside and argument == single(inside[0]):

            def bound(exponent: Exponent, sign: int, atom: int = atom) -> Signomial | None:
                return log_bound(ring, single(atom), centre, root, -sign) if exponent == 1 else None

            terms = termwise(ring, terms, inside[0], bound)
    return terms


def termwise(
    ring: Ring, terms: Signomial, atom: int, bound: Callable[[Exponent, int], Signomial | None]
) -> Signomial:
    """Replace powers of an atom by `bound`: from below in a gain, and from above in a loss."""
    results, bounds = [], dict[tuple[Exponent, int], Signomial | None]()
    for monomial, coefficient in ring.coefficients(terms).items():
        exponent = dict(monomial).get(atom, 0)
        rest = tuple(pair for pair in monomial if pair[0] != atom)
        sign = ring.sign(coefficient) if exponent and is_nonnegative(ring, rest) else None
        if sign and (exponent, sign) not in bounds:
            bounds[exponent, sign] = bound(exponent, sign)
        power = bounds[exponent, sign] if sign else None
        power = single(atom, exponent) if power is None else power
        results.append(product(scaled(coefficient, 1, rest), power))
    return total(results)


def is_nonnegative(ring: Ring, monomial: Monomial) -> bool:
    """Whether the ranges of its atoms show that a monomial is not negative."""
    return all(ring.atoms[a].range.nonnegative or e % 2 == 0 for a, e in monomial)


def rescaled(ring: Ring, terms: Signomial, centre: Point) -> Signomial:
    """The cleared signomial with each positive variable in units of its value at a centre."""
    units = {}
    for atom in ring.variables(terms):
        value = value_at(ring, single(atom), centre)
        if value and ring.sign(value) == 1:
            units[atom] = value
    return ring.cleared(
        total(
            product(scaled(rest, 1, own), *(ring.power(units[a], e) for a, e in own))
            for own, rest in grouped(terms, units).items()
        )
    )


def lower_bounds(ring: Ring, terms: Signomial) -> Iterator[Signomial]:
    """Cleared lower bounds with no fractional power of a positive sum, the sharpest first."""
    found = [terms]
    for steps in ((_gathered, _alone, _split), (_shifted, _split), (_gathered, _split), (_split,)):
        bound = terms
        # A sum may hold a sum of lower number, whose roots then appear.
        for atom in reversed(range(len(ring.atoms))):
            for step in steps:
                bound = step(ring, bound, atom) if _is_root(ring, bound, atom) else bound
        if bound not in found:
            found.append(bound)
            yield ring.cleared(bound)


def _is_root(ring: Ring, terms: Signomial, atom: int) -> bool:
    members = ring.atoms[atom].argument
    return (
        ring.atoms[atom].kind == "base"
        and not ring.atoms[atom].constant
        and any(exponent % 1 for exponent in exponents_of(terms, atom))
        and all(ring.atoms[a].range.positive for a in atoms_of(members))
        and min(members.values()) > 0
    )


def _alone(ring: Ring, terms: Signomial, atom: int) -> Signomial:
    """Make a sum a variable itself, if nothing else tells its members apart."""
    own = free(ring.atoms[atom].expression)
    if any(own & free(ring.atoms[a].expression) for a in ring.variables(terms) if a != atom):
        return terms
    variable = ring.slack()
    return rewritten(terms, atom, lambda exponent: single(variable, exponent))


def _shifted(ring: Ring, terms: Signomial, atom: int) -> Signomial:
    """Multiply by the power of a sum that leaves a root in the fewest terms, and write it out."""
    exponents = [dict(monomial).get(atom, 0) for monomial in terms]
    common = Counter(exponent % 1 for exponent in exponents).most_common(1)[0][0]
    shift = math.ceil(common - min(exponents)) - common
    return ring.reduced(scaled(terms, 1, ((atom, shift),)), atom)


def _split(ring: Ring, terms: Signomial, atom: int) -> Signomial:
    """Bound each root by powers of the sum's members. Only constant factors are lost."""
    members = ring.atoms[atom].argument
    return termwise(
        ring, terms, atom, lambda e, sign: _sum_bound(ring, members, e, sign) if e % 1 else None
    )


def _sum_bound(ring: Ring, members: Signomial, exponent: Exponent, sign: int) -> Signomial:
    count = len(members)
    if exponent < 0 and sign > 0:
        return {}
    if exponent < 0:
        return product(
            *(ring.power({m: c}, Fraction(exponent) / count) for m, c in members.items())
        )
    powers = total(ring.power({m: c}, exponent) for m, c in members.items())
    if sign > 0:
        return scaled(powers, 1 if exponent > 1 else Fraction(1, count))
    return scaled(powers, count ** math.floor(exponent))


def _gathered(ring: Ring, terms: Signomial, atom: int) -> Signomial:
    """Bound each homogeneous part of what multiplies the roots of a total by a power of it."""
    members = ring.atoms[atom].argument
    inside, linear = atoms_of(members), {m: c for m, c in members.items() if m}
    if any(len(m) != 1 or degree(m) != 1 for m in linear) or ring.variables(members) != inside:
        return terms
    results, parts = [], dict[tuple[Monomial, Exponent], list[tuple[Exponent, Signomial]]]()
    for monomial, coefficient in ring.coefficients(terms).items():
        own = tuple(pair for pair in monomial if pair[0] in inside)
        rest = tuple(pair for pair in monomial if pair[0] not in (*inside, atom))
        exponent, whole = dict(monomial).get(atom, 0), all(e > 0 and e % 1 == 0 for _, e in own)
        if exponent % 1 and whole and is_nonnegative(ring, rest):
            term = {own: ring.lower(coefficient)}
            parts.setdefault((rest, exponent % 1), []).append((exponent, term))
        else:
            results.append(scaled(coefficient, 1, monomial))
    unit = total([single(atom), scaled(ONE, -members.get((), 0))])
    for (rest, _), part in parts.items():
        lowest = min(exponent for exponent, _ in part)
        factor = total(product(term, raised(members, int(e - lowest))) for e, term in part)
        for order in {int(degree(monomial)) for monomial in factor}:
            form = {m: c for m, c in factor.items() if degree(m) == order}
            power = product(raised(unit, order), single(atom, lowest))
            results.append(scaled(power, _least(form, linear, order), rest))
    return total(results)


def _least(form: Signomial, linear: Signomial, order: int) -> Fraction:
    """A number `c` with `form >= c*linear^order` on the orthant: the least Bernstein coefficient.

    Raising the degree brings that nearer to the true minimum (Pólya's theorem).
    """
    power = raised(linear, order)
    for _ in range(_MOST_ELEVATIONS):
        if len(power) * len(linear) <= _MOST_TERMS:
            form, power = product(form, linear), product(power, linear)
    return min(form.get(monomial, 0) / c for monomial, c in power.items())
