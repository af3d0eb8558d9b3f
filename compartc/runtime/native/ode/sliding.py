"""The rates of a path that slides: the mix of both sides that keeps it on each surface.

On one surface that is Filippov's rule. On several, each side is taken independently of the others,
so the mix is multilinear (Alexander and Seidman, "Sliding modes in intersecting switching
surfaces"). With too many surfaces to visit every corner, their jumps are added up, with a check.
"""

from __future__ import annotations

from typing import Any

from compartc.runtime.native.jit.elementary import absolute, maximum, minimum
from compartc.runtime.native.jit.pointers import call_kernel, doubles, job_at, shared, words
from compartc.runtime.native.layout import STRIDE
from compartc.runtime.native.ode.access import solver_at
from compartc.runtime.native.ode.surfaces import is_nested, rows_of, take_sides
from compartc.runtime.native.ode_layout import (
    BEND,
    ENTANGLED,
    FAR,
    LEADER,
    MODE,
    MOST_ENTANGLED,
    NEAR,
    SLIDES,
    SLIDING,
    SPEED,
    WEIGHT,
)

_MOST_ITERATIONS = 30
_ROUNDING = 4e-15
# A weight that ends a slide at once, for a surface whose side has no effect.
_FAR_OFF = 1e3


def mix(address: int, first: int, end: int) -> None:
    """Replace the rates, and the surfaces' speeds, in those of some columns that slide.

    The memory holds the leaders, their weights, their linear system, and then the `terms`: the
    coefficients of each product of weights, for every value to be mixed.
    """
    job = job_at(address)
    solver = solver_at(job.solver)
    values = job.rows + 2 * solver.surface_count
    for column in range(first, end):
        count = int(doubles(job.work)[SLIDES + column])
        if count == 0:
            continue
        leaders, found = words(solver.sliding_memory), 0
        weights = doubles(solver.sliding_memory + 8 * count)
        terms = doubles(solver.sliding_memory + 8 * count * (count + 3))
        for surface in range(solver.surface_count):
            rows = rows_of(job, surface, column)
            if rows[SLIDING] > 0.0 and rows[LEADER] == surface:
                leaders[found], weights[found] = surface, 0.5
                found += 1
        _expand(job, column, count, terms)
        for _ in range(_MOST_ITERATIONS if 1 < count <= MOST_ENTANGLED else 1):
            if _improve(job, column, count, terms) < 1e-14:
                break
        for n in range(values):
            total = scale = 0.0
            for term in range(_term_count(count)):
                part = terms[term * values + n] * _product(weights, count, term, -1)
                total, scale = total + part, scale + absolute(part)
            # What is left when the two sides cancel is noise, which no step could resolve.
            _value(job, column, n)[0] = 0.0 if absolute(total) < _ROUNDING * scale else total


@shared
def _term_count(count: int) -> int:
    return 1 << count if count <= MOST_ENTANGLED else count + 1


@shared
def _has(count: int, term: int, k: int) -> bool:
    """Whether a term has the k-th weight. The one after the last has them all."""
    if count <= MOST_ENTANGLED:
        return term >> k & 1 == 1
    return term == k + 1 or term == count + 1


@shared
def _product(weights: Any, count: int, term: int, skipped: int) -> float:
    product = 1.0
    if count > MOST_ENTANGLED:
        return product if term == 0 or term == skipped + 1 else float(weights[term - 1])
    for k in range(count):
        if k != skipped and _has(count, term, k):
            product *= weights[k]
    return product


@shared
def _value(job: Any, column: int, n: int) -> Any:
    """Where one of the things to mix is: the rates, then each surface's speed and bend."""
    if n < job.rows:
        return doubles(job.work + 8 * (solver_at(job.solver).rate_offset + n * STRIDE + column))
    return rows_of(job, (n - job.rows) // 2, column + (BEND if (n - job.rows) % 2 else SPEED))


@shared
def _expand(job: Any, column: int, count: int, terms: Any) -> None:
    """Evaluate at the corners, ending on the near sides, and take differences."""
    solver, size = solver_at(job.solver), _term_count(count)
    leaders, values = words(solver.sliding_memory), job.rows + 2 * solver.surface_count
    for term in range(size - (count <= MOST_ENTANGLED), -1, -1):
        nested = False
        for surface in range(solver.surface_count):
            rows = rows_of(job, surface, column)
            nested |= is_nested(job, surface)
            if rows[SLIDING] > 0.0:
                k = term - 1 if count > MOST_ENTANGLED and 0 < term <= count else 0
                while count <= MOST_ENTANGLED and leaders[k] != rows[LEADER]:
                    k += 1
                is_far = _has(count, term, k) and (term == size or leaders[k] == rows[LEADER])
                rows[MODE] = rows[FAR if is_far else NEAR]
        if nested:
            take_sides(job, column, True)
        call_kernel(solver.sides_kernel, job, column, column + 1, 0)
        for n in range(values):
            terms[term * values + n] = _value(job, column, n)[0]
    for k in range(count):
        for term in range(size):
            if _has(count, term, k):
                without = term - (1 << k) if count <= MOST_ENTANGLED else 0
                for n in range(values):
                    terms[term * values + n] -= terms[without * values + n]
    for n in range(job.rows if count > MOST_ENTANGLED else 0):
        total = scale = 0.0
        for term in range(size):
            total, scale = (
                total + terms[term * values + n],
                scale + absolute(terms[term * values + n]),
            )
        if absolute(total - terms[size * values + n]) > 1e-9 * scale:
            job.doubts |= ENTANGLED


@shared
def _improve(job: Any, column: int, count: int, terms: Any) -> float:
    """A step of Newton's method towards the weights that stop each surface. Gives its size."""
    solver, width = solver_at(job.solver), count + 1
    leaders, values = words(solver.sliding_memory), job.rows + 2 * solver.surface_count
    weights = doubles(solver.sliding_memory + 8 * count)
    system = doubles(solver.sliding_memory + 16 * count)
    for i in range(count):
        n = job.rows + 2 * leaders[i] + (rows_of(job, leaders[i], column)[SLIDING] == 2.0)
        for k in range(width):
            system[i * width + k] = 0.0
        for term in range(_term_count(count)):
            coefficient = terms[term * values + n]
            system[i * width + count] -= coefficient * _product(weights, count, term, -1)
            for k in range(count if coefficient else 0):
                if _has(count, term, k):
                    system[i * width + k] += coefficient * _product(weights, count, term, k)
    _eliminate(system, count)
    largest = 0.0
    for k in range(count):
        rows, change = rows_of(job, leaders[k], column), system[k * width + count]
        if system[k * width + k] == 0.0:
            # The path goes to the side that its speed points to.
            way = change * (rows[NEAR] - rows[FAR])
            rows[WEIGHT] = _FAR_OFF if way > 0.0 else -_FAR_OFF if way < 0.0 else weights[k]
            continue
        # The curve of a step may go a little beyond the end of a slide, and must stay smooth.
        weights[k] = rows[WEIGHT] = maximum(minimum(weights[k] + change, _FAR_OFF), -_FAR_OFF)
        largest = maximum(largest, absolute(change))
    return largest


@shared
def _eliminate(system: Any, count: int) -> None:
    """Gauss and Jordan's method. A column with no pivot leaves its row as it is."""
    width = count + 1
    for k in range(count):
        best = k
        for i in range(k + 1, count):
            if absolute(system[i * width + k]) > absolute(system[best * width + k]):
                best = i
        pivot = system[best * width + k]
        if pivot == 0.0:
            continue
        for j in range(k, width):
            scaled = system[best * width + j] / pivot
            system[best * width + j], system[k * width + j] = system[k * width + j], scaled
        for i in range(count):
            factor = system[i * width + k]
            if i != k and factor:
                for j in range(k, width):
                    system[i * width + j] -= factor * system[k * width + j]
