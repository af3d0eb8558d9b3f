"""Decides each of the four forms of claim, by reducing it to inequalities on regions.

    everywhere   each case as it stands
    bounded      `e <= c`, for rising constants `c`
    outside      the cases past each wall of the box `[ε, 1/ε]`, for falling `ε`
    near         each case in displacements from the point, by `local`

A point refutes the first form. The others take a curve along which the claim keeps failing.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from fractions import Fraction
from functools import cache, cached_property

import sympy as sp

from compartc.claims.core import domain
from compartc.claims.core.asymptotes import ALONG
from compartc.claims.core.intervals import Enclosure, Inexact, estimate
from compartc.claims.core.outcome import Obligation, Open, Outcome, Proved, Refuted, joined
from compartc.claims.core.region import Fact, Point, Region
from compartc.claims.core.rounding import plain, rounded, rounded_up
from compartc.claims.core.statement import Part, Statement
from compartc.claims.core.verdict import Progress, Verdict
from compartc.claims.prover import curves, equilibrium_branch, local
from compartc.claims.prover.counterexamples import Case, clearest, worst
from compartc.claims.prover.portfolio import Effort, Ladder
from compartc.system.algebra import substitution
from compartc.system.system import Expr, Symbol

_ROUNDS = (Effort.QUICK, Effort.BRIEF, Effort.FULL)
_MARGINS = (2, 100, 10**6, 10**20, 10**60)
_DECADES = (1, 2, 3, 4, 5, 6, 8, 10, 12, 15, 20, 30, 50, 100, 200, 300)
_MOST_UNSETTLED = 3


class Decision:
    """The work on one claim. `verdict` always holds what is known, and `report` is told of it.

    While there are `obligations`, the claim may be refuted but is never proved.
    """

    def __init__(
        self,
        statement: Statement,
        ladder: Ladder,
        most: Effort = Effort.FULL,
        report: Callable[[Progress], None] = lambda _: None,
    ) -> None:
        self.statement, self.claim, self.ladder = statement, statement.claim, ladder
        self.efforts, self.report = [e for e in _ROUNDS if e <= most], report
        self.verdict = Verdict(self.claim.name, self.claim.text, method="none")
        self.obligations: list[Obligation] = []

    @property
    def progress(self) -> Progress:
        """What is known, in case the work is cut short."""
        return Progress(self.verdict, blocked=bool(self.obligations))

    def update(self, **changes: object) -> None:
        """Change the verdict so far."""
        self.verdict = replace(self.verdict, **changes)  # type: ignore[arg-type]
        self.report(self.progress)

    def decide(self) -> Verdict:
        """The verdict. `OutOfTime` and `Inexact` pass through, and leave the verdict so far."""
        for kink in [kink for part in self.statement.parts for kink in part.kinks][:1]:
            words = f"the function under `L` has a kink where {plain(kink)} == 0"
            self.update(warnings=(f"{words}, and Itô's formula does not hold there",))
        equilibrium_branch.confirm(self.statement, self.ladder)
        if self._is_vacuous():
            raise Inexact("no state meets its conditions, so it says nothing")
        forms = {"bounded": self._bounded, "outside": self._outside, "near": self._near}
        forms.get(self.claim.form, self._everywhere)()
        if self.verdict.status == "undecided" and not self.obligations:
            self.update(reason="no method settled it")
        return self.verdict

    def _is_vacuous(self) -> bool:
        regions = (part.region for part in self.statement.parts)
        return all(r.facts and self.ladder.establishes(Fact(sp.S.NegativeOne), r) for r in regions)

    def _cases(self, part: Part, region: Region, slack: Expr = sp.S.Zero) -> list[Case]:
        fact = Fact(part.fact.expression + slack, part.fact.relation)
        return [
            (part, a)
            for a in self.ladder.attempts(fact, region, self.statement.centres(part.place))
        ]

    def _checked(self, part: Part, region: Region, origin: Point | None = None) -> Region | None:
        """The part of a region where `L` has a meaning. If that is not all, there is no proof."""

        def reason(need: Fact) -> str:
            if need.expression in part.kinks:
                return "it reaches a kink; keep to one side with `where`, or smooth it"
            return f"it has no meaning unless {_words(need, origin)}, which was not shown"

        return self._narrowed(part.smoothness, region, reason)

    def _valued(
        self, needs: Iterable[Fact], region: Region | None, origin: Point | None = None
    ) -> Region | None:
        """The part of a region where what was written has a value, likewise."""
        return self._narrowed(needs, region, lambda need: _no_value(need, origin))

    def _narrowed(
        self, needs: Iterable[Fact], region: Region | None, reason: Callable[[Fact], str]
    ) -> Region | None:
        for need in needs:
            if region and not self.ladder.establishes(need, region):
                self._owe(Obligation(need, reason(need)))
                region = region.given(need)
        return region

    def _owe(self, obligation: Obligation) -> None:
        """Rule out a proof, and so the longest searches. The first reason is the one shown."""
        self.obligations.append(obligation)
        self.efforts = [effort for effort in self.efforts if effort < Effort.FULL]
        self.update(reason=self.obligations[0].reason)

    def _defined(self, cases: list[Case], origin: Point | None = None) -> list[Case]:
        for _, attempt in cases:
            if need := self.ladder.undefined(attempt.goal):
                self._owe(Obligation(need, _no_value(need, origin)))
        return cases

    @cached_property
    def _parts(self) -> list[tuple[Part, Region]]:
        statement = self.statement
        # A condition cannot vouch for its own value.
        for place in statement.exact.places:
            self._valued(statement.facts(self.claim.condition_needs, place), statement.whole(place))
        found = []
        for part in statement.parts:
            if smooth := self._checked(part, part.region):
                # What has no value anywhere on a face raises `Inexact` here, and says so.
                smooth.at(part.fact.expression)
                found.append((part, self._valued(part.domain, smooth)))
        return [(part, region) for part, region in found if region]

    def _all_cases(self, slack: Expr = sp.S.Zero) -> list[Case]:
        return [case for part, region in self._parts for case in self._cases(part, region, slack)]

    def _proved(self, proof: Proved, lead: str = "", constant: float | None = None) -> None:
        """The only way to the status `proved`."""
        if not self.obligations:
            reason = lead + proof.reason
            self.update(status="proved", method=proof.method, reason=reason, constant=constant)

    def _refuted(self, case: Case, point: Point, reason: str) -> None:
        part, attempt = case
        example = self.statement.example(part, attempt.goal.region, point)
        self.update(
            status="refuted", method="counterexample", reason=reason, counterexample=example
        )

    def _along(self, case: Case, curve: Point | None, reason: str, start: int = 3) -> bool:
        """Refute by a curve, if there is one."""
        region, growing = case[1].goal.region, self.claim.form == "bounded"
        if not (curve and (point := curves.example_on(case[1], curve, start, growing))):
            return False
        self._refuted(case, point, reason)
        shown = {x.name: x for x in (*region.ranges, *region.solved)}
        name = next(n for n in (*"srnz", "s'") if n not in self.statement.system.families)
        put = substitution({ALONG: sp.Symbol(name)})
        paths = {
            n: substitution(curve)(region.at(shown[n])) for n in self.verdict.counterexample or ()
        }
        self.update(method="curve", curve={n: rounded(put(path)) for n, path in paths.items()})
        return True

    def _note_worst(self, cases: Sequence[Case]) -> None:
        """Record the point that comes nearest to failing, among the cases that are open."""
        if not self.verdict.worst:
            unsettled = [c for c in cases if self.obligations or isinstance(c[1].outcome, Open)]
            self.update(worst=worst(self.statement, unsettled))

    def _everywhere(self) -> None:
        cases = self._defined(self._all_cases())
        for effort in self.efforts:
            for case in cases:
                if isinstance(outcome := case[1].climb(effort), Refuted):
                    point = clearest(case, outcome.point)
                    return self._refuted(case, point, "it fails at this point, checked exactly")
            proofs = _proofs(cases)
            if cases and len(proofs) == len(cases) and not self.obligations:
                return self._proved(joined(proofs))
            self._note_worst(cases if len(self.efforts) > 1 else ())
        return None

    def _bounded(self) -> None:
        cases, bounds = self._defined(self._all_cases()), list[Fraction]()
        tries = cache(lambda bound: self._all_cases(sp.Rational(bound)))

        def holds(bound: Fraction, effort: Effort) -> Outcome:
            if isinstance(outcome := _settled(tries(bound), effort), Proved):
                self._proved(outcome, f"it is at most {float(bound):g}: ", float(bound))
            return outcome

        for effort in self.efforts:
            self.ladder.starting("a search for a curve on which it grows without bound")
            for case in cases if effort < Effort.FULL else ():
                curve = curves.without_bound(case[1], self.statement.freed, effort)
                if self._along(case, curve, "it grows without bound along a curve"):
                    return
            self._note_worst(cases)
            bounds = bounds or ([] if self.obligations else _bounds(cases))
            left = _MOST_UNSETTLED if effort else len(bounds)
            for n, bound in list(enumerate(bounds))[effort == Effort.FULL :]:
                if isinstance(outcome := holds(bound, effort), Proved):
                    # A little more work often gives a much better bound.
                    if n and not effort:
                        simple = all(len(attempt.goal.unknowns) < 2 for _, attempt in cases)
                        holds(bounds[0], Effort.BRIEF if simple else Effort.SOLVER)
                    return
                if not (left := left - isinstance(outcome, Open)):
                    break

    def _outside(self) -> None:
        parts = self.statement.parts
        ends = [(part, x, side) for part in parts for x in self._moving(part) for side in (1, -1)]
        if not ends:
            raise Inexact("its conditions leave no state free, so it says nothing")
        tries: dict[tuple[int, int], list[Case]] = {}
        proofs: list[Proved] = []
        decade, settled = 0, set[int]()
        for effort in self.efforts:
            if effort < Effort.FULL and any(self._escapes(part, effort) for part in parts):
                return None
            for n, (part, x, side) in enumerate(ends):

                def beyond(step: int, n: int = n) -> list[Case]:
                    if (n, step) not in tries:
                        tries[n, step] = self._beyond(*ends[n], sp.S(10) ** _DECADES[step])
                    return tries[n, step]

                if n not in settled and (step := self._end(beyond, decade, effort)) is not None:
                    decade, settled = step, settled | {n}
                    proofs += _proofs(beyond(step))
                elif n not in settled and effort:
                    self._note_worst(beyond(decade))
                    if effort == self.efforts[-1]:
                        way = "grows" if side > 0 else "falls"
                        reason = f"no method settled it as {x} {way}"
                        return self._owe(Obligation(part.fact, reason))
                    break
            if len(settled) == len(ends):
                epsilon = float(f"1e-{_DECADES[decade]}")
                proofs = proofs or [Proved("arithmetic", "no state there meets the conditions")]
                return self._proved(
                    joined(proofs), f"it holds outside the box with ε = {epsilon:g}: ", epsilon
                )
        return None

    def _escapes(self, part: Part, effort: Effort) -> bool:
        self.ladder.starting("a search for a curve that leaves every compact set")
        states = {x: x in self.statement.system.compartments for x in self._moving(part)}
        smooth = part.region.given(*part.smoothness, *part.domain)
        return any(
            self._along(
                case,
                curves.escaping(case[1], self.statement.freed, states, effort),
                "it keeps failing along a curve that leaves every box",
            )
            for case in (self._cases(part, smooth) if smooth else ())
        )

    def _moving(self, part: Part) -> list[Symbol]:
        """The states that the box bounds: on a face, those that are not zero."""
        return [x for x in self.statement.system.symbols if part.region.solved.get(x) != 0]

    def _beyond(self, part: Part, x: Symbol, side: int, size: Expr) -> list[Case]:
        """The cases past one wall of the box."""
        small = side < 0 and x in self.statement.system.compartments
        region = part.region.given(Fact(1 / size - x if small else side * x - size, ">"))
        return self._cases(part, region) if region else []

    def _end(self, beyond: Callable[[int], list[Case]], first: int, effort: Effort) -> int | None:
        """The first step of ε at which one wall is proved. Failures lengthen the stride."""
        step, stride = first, 1
        while step < len(_DECADES):
            outcome = _settled(beyond(step), effort)
            if isinstance(outcome, Proved) and all(map(self._is_meaningful, beyond(step))):
                return step
            step, stride = step + stride, stride if isinstance(outcome, Refuted) else stride * 3
        return None

    def _is_meaningful(self, case: Case) -> bool:
        """Whether the claim has a value on a case, and each `L` a meaning."""
        part, goal = case[0], case[1].goal
        needs = (*part.smoothness, *part.domain)
        meaningful = all(self.ladder.establishes(need, goal.region) for need in needs)
        return meaningful and not self.ladder.undefined(goal)

    def _near(self) -> None:
        states, found = self.statement.system.symbols, list(self._neighbourhoods())
        if not found and not self.obligations:
            raise Inexact("no state near that point meets its conditions, so it says nothing")
        for case, point in found:
            self._defined([case], point)
        self.ladder.starting("the terms of lowest order")
        nears = [local.Local(attempt.goal, states, self.ladder) for (_, attempt), _ in found]
        proofs = {n: p for n, near in enumerate(nears) if isinstance(p := near.proof(), Proved)}
        self._note_worst_near([each for n, each in enumerate(found) if n not in proofs])
        for effort in self.efforts:
            for n, ((part, attempt), point) in enumerate(found):
                if n in proofs:
                    continue
                curve = nears[n].failing_curve(effort) if effort < Effort.FULL else None
                if curve:
                    return self._toward(part, attempt.goal.region, point, curve)
                if isinstance(outcome := attempt.climb(effort), Proved):
                    proofs[n] = outcome
            if found and len(proofs) == len(found):
                return self._proved(joined(proofs[n] for n in sorted(proofs)))
        return None

    def _note_worst_near(self, unsettled: Sequence[tuple[Case, Point]]) -> None:
        """The box of a proof is too small to show a point in, so this looks in a larger one."""
        cases: list[Case] = []
        for part, point in {id(part): (part, point) for (part, _), point in unsettled}.values():
            with suppress(Inexact):
                region = local.within_sight(part.region, point)
                cases += self._cases(part, region) if region else []
        self._note_worst(cases if len(self.efforts) > 1 and not self.obligations else ())

    def _neighbourhoods(self) -> Iterator[tuple[Case, Point]]:
        """Each case in the displacements from the point, on a tiny box without its centre."""
        for part in self.statement.parts:
            point = self.statement.exact.equilibrium(self.claim.point or "", part.place)
            moved = replace(
                part,
                needs=tuple(Fact(local.shifted(e, point), relation) for e, relation in part.needs),
                kinks=tuple(local.shifted(kink, point) for kink in part.kinks),
            )
            box = local.around(part.region, point, local.RADIUS)
            region = local.punctured(box and self._checked(moved, box, point), point)
            written = (Fact(local.shifted(e, point), relation) for e, relation in part.domain)
            region = self._valued(written, region, point)
            fact = Fact(local.shifted(part.fact.expression, point), part.fact.relation)
            for attempt in self.ladder.attempts(fact, region) if region else ():
                yield (part, attempt), point

    def _toward(self, part: Part, region: Region, point: Point, curve: Point) -> None:
        """Refute by a curve of displacements, with an example far enough out to be read."""
        whole = {x: substitution(curve)(region.at(x)) for x in (*region.ranges, *region.solved)}
        whole = {x: value + point.get(x, 0) for x, value in whole.items()}
        for case in self._cases(part, part.region):
            free = {x: whole[x] for x in case[1].goal.region.ranges}
            if self._along(case, free, "it fails along a curve that ends at the point", 2):
                return


def _bounds(cases: Sequence[Case]) -> list[Fraction]:
    """Bounds to try, from just above the largest value that a search finds."""
    values = []
    for _, attempt in cases:
        landscape = attempt.landscape
        farther = landscape.descend(landscape.value, landscape.samples(), 60)[0]
        for point in filter(attempt.contains, map(landscape.point, (landscape.dip, farther))):
            with suppress(Inexact):
                box = {x: (estimate(v),) * 2 for x, v in attempt.filled(point).items()}
                values.append(-float(Enclosure(box)(attempt.goal.gap).b))
    top = min(max(values, default=0.0), 1e200)
    top = 0.0 if abs(top) < 1e-12 or top < -1e200 else top
    first = rounded_up(top + 1e-4 * abs(top))
    return [first, *(rounded_up((abs(top) or 1.0) * margin) for margin in _MARGINS)]


def _proofs(cases: Sequence[Case]) -> list[Proved]:
    """The proofs of those cases that have one."""
    return [attempt.outcome for _, attempt in cases if isinstance(attempt.outcome, Proved)]


def _settled(cases: Sequence[Case], effort: Effort) -> Outcome:
    """The outcome of all the cases together. The work stops at the first that is not proved."""
    for _, attempt in cases:
        if isinstance(attempt.outcome, Refuted):
            return attempt.outcome
    for _, attempt in cases:
        if not isinstance(outcome := attempt.climb(effort), Proved):
            return outcome
    return joined(_proofs(cases))


def _no_value(need: Fact, origin: Point | None) -> str:
    return f"it has no value unless {_words(need, origin)}, which was not shown"


def _words(fact: Fact, origin: Point | None) -> str:
    """A fact in the user's states, if it is in displacements from `origin`."""
    back = {x: -value for x, value in (origin or {}).items()}
    expression, relation = domain.unconditional(fact)
    return f"{plain(local.shifted(expression, back))} {relation} 0"
