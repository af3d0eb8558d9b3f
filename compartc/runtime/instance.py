"""A program with its values: the one evaluator of parameters and other constants."""

from __future__ import annotations

import copy
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from typing import Any, TypeAlias, TypeVar

import numpy as np

from compartc.errors import Diagnostic, ModelError, Span, listing, warn
from compartc.runtime import markov
from compartc.runtime.program import Program
from compartc.runtime.settings import Settings
from compartc.runtime.types import Array

# The times and values of an input.
Table: TypeAlias = tuple[Sequence[float], Sequence[float]]

_T = TypeVar("_T")


class Instance:
    """`instance[name]` is a constant's value in each active regime, worked out on first use.

    The active regimes are all those declared, or the one that is held. A model without regimes
    has one. A regime's place is its position among the active ones. The methods that end in `_of`
    are called by generated code; `system.Constant` describes them.
    """

    def __init__(
        self,
        program: Program,
        settings: Settings | None = None,
        tables: Mapping[str, Table] | None = None,
    ) -> None:
        self.program = program
        self.about = program.about
        self.settings = settings = settings or Settings()
        self.tables = tables or {}
        declared = self.about["regimes"]
        held = [declared.index(settings.hold)] if settings.hold else None
        self.active: list[int] = held or list(range(len(declared) or 1))
        self.regimes = tuple(declared[n] for n in self.active) if declared else ()
        self.start = self.regimes.index(settings.start_in) if settings.start_in else 0
        scenario = program.code["SCENARIOS"].get(settings.scenario, {})
        self._replaced = {**scenario, **settings.values}
        self._definitions = {**program.code["VALUES"], **self._replaced}
        self._values: dict[str, Array] = {}
        self._memo: dict[object, Any] = {}

    def __getitem__(self, name: str) -> Array:
        if name not in self._values:
            self._values[name] = self.evaluate(self._definitions[name])
        return self._values[name]

    def evaluate(self, definition: Any) -> Array:
        """A number, a tuple by regime or a generated formula, in each active regime."""
        if isinstance(definition, tuple):
            definition = [definition[n] for n in self.active]
        elif callable(definition):
            with np.errstate(all="ignore"):
                definition = definition(self)
        return np.full(len(self.active), np.asarray(definition, dtype=np.float64))

    def known(self, name: str) -> Array | None:
        """A constant's values, or None if the model has no such constant or it has no value."""
        try:
            return self[name] if name in self._definitions else None
        except ModelError:
            return None

    def extended(self, definitions: Mapping[str, Any]) -> Instance:
        """The same values, with further constants."""
        wider = copy.copy(self)
        wider._definitions, wider._values = {**definitions, **self._definitions}, dict(self._values)
        return wider

    def remembered(self, key: object, make: Callable[[], _T]) -> _T:
        """Something that depends on these values alone, made only once."""
        if key not in self._memo:
            self._memo[key] = make()
        made: _T = self._memo[key]
        return made

    def at(self, places: Any, lenient: bool = False) -> View:
        """The constants in one regime, or for an array of regimes."""
        places = places if len(self.active) > 1 else 0
        if isinstance(places, int) and not lenient:
            return self.remembered(places, lambda: View(self, places, False))
        return View(self, places, lenient)

    def place_of(self, position: int) -> int:
        """The place of a declared regime. With a regime held, every regime is read as that one."""
        return position if len(self.active) > 1 else 0

    @cached_property
    def initial(self) -> Array:
        """The initial states, read in the first regime."""
        return np.array([self[f"{name}(0)"][self.start] for name in self.program.states])

    @cached_property
    def generator(self) -> Array:
        """The matrix of switching rates, whose rows sum to zero."""
        rates = np.zeros((len(self.active), len(self.active)))
        for n, (first, second, span) in enumerate(self.about["switches"] if len(rates) > 1 else ()):
            rates[first, second] = rate = self[f"switch {n}"][first]
            if not 0 <= rate < np.inf:
                message = f"the rate of this switch is {rate:g}"
                raise self.program.fault("E203", message, span, "make it zero or positive")
        return np.asarray(rates - np.diag(rates.sum(axis=1)))

    @cached_property
    def probabilities(self) -> Array:
        """The stationary law of the regimes."""
        law = markov.stationary_law(self.generator)
        if law is None:
            message = "the regimes have no single stationary law, so there is no mean across them"
            remedy = "add `switch` lines that connect them, or hold one regime"
            raise self.program.fault("E203", message, None, remedy)
        return law

    def validate(self) -> None:
        """Refuse values with which the model cannot run, all faults together."""
        faults: list[Diagnostic] = []
        compartments = {f"{self.program.states[n]}(0)" for n in self.about["compartments"]}
        for name in (*self.about["parameters"], *(f"{x}(0)" for x in self.program.states)):
            try:
                self._check(name, name in compartments)
            except ModelError as error:
                faults += error.diagnostics
        if faults:
            raise ModelError(faults, self.program.source)
        _ = self.generator, self._factors

    def regime_of(self) -> Any:
        return self.active

    def mean_of(self, values: Any) -> Any:
        return self.probabilities @ self.evaluate(values)

    def min_of(self, values: Any) -> Any:
        return np.min(values)

    def max_of(self, values: Any) -> Any:
        return np.max(values)

    def at_of(self, values: Any, position: int) -> Any:
        return values[self.place_of(position)]

    def probability_of(self, position: int) -> Any:
        return self.probabilities[self.active.index(position)] if position in self.active else 0.0

    def follows_of(self, name: str) -> Any:
        return name not in self._replaced

    def solve_of(self, decay: Any, values: Any) -> Any:
        decay, values = self.evaluate(decay), self.evaluate(values)
        if not decay.any():
            return markov.centred_solution(self.generator, self.probabilities, values)
        try:
            return np.linalg.solve(np.diag(decay) - self.generator, values)
        except np.linalg.LinAlgError:
            return np.nan

    def mixing_of(self, row: int, column: int) -> Any:
        motions, factors = self._factors
        return [factor[motions[row], motions[column]] for factor in factors]

    def endemic_of(self, state: str) -> Any:
        return self._equilibrium("endemic", state)

    def disease_free_of(self, state: str) -> Any:
        return self._equilibrium("disease_free", state)

    @cached_property
    def before_equilibria(self) -> Instance:
        """These values, with NaN for all that depends on an equilibrium: what a solver may read."""
        return _Unsolved(self.program, self.settings, self.tables)

    def _equilibrium(self, kind: str, state: str) -> Any:
        from compartc.runtime.equilibria import newton

        def solve() -> list[Array | str]:
            find = newton.endemic if kind == "endemic" else newton.disease_free
            return [find(self.before_equilibria, place) for place in range(len(self.active))]

        found = self.remembered(kind, solve)
        for place, reason in enumerate(found):
            if isinstance(reason, str):
                where = f" in the regime `{self.regimes[place]}`" if self.regimes else ""
                problem, _, remedy = reason.partition("; ")
                name = f"{kind}({state})"
                message = f"`{name}` has no value{where}: {problem}"
                raise self.program.fault("E205", message, self.program.span(name), remedy)
        return [point[self.program.states.index(state)] for point in found]

    @cached_property
    def _factors(self) -> tuple[dict[int, int], list[Array]]:
        """The place of each correlated motion, and their Cholesky factor in each regime."""
        links = self.about["correlations"]
        motions = {j: n for n, j in enumerate(sorted({j for link in links for j in link[:2]}))}
        factors = []
        for place in range(len(self.active) if links else 0):
            matrix = np.eye(len(motions))
            for n, (first, second, _) in enumerate(links):
                j, k = motions[first], motions[second]
                matrix[j, k] = matrix[k, j] = self[f"correlation {n}"][place]
            factor = markov.cholesky(matrix)
            if factor is None:
                names = listing(self.about["noises"][j] for j in motions)
                message = f"no Brownian motions {names} can have these correlations"
                remedy = "keep each within -1..1, and their matrix positive semidefinite"
                raise self.program.fault("E204", message, links[-1][2], remedy)
            factors.append(factor)
        return motions, factors

    def _check(self, name: str, is_amount: bool) -> None:
        values, is_initial = self[name], name.endswith("(0)")
        values = values[self.start : self.start + 1] if is_initial else values
        if np.isfinite(values).all() and not (is_amount and values[0] < 0):
            return
        span = None if name in self._replaced else self.program.span(name)
        place, shown = Span(*span) if span else None, name.removesuffix("(0)")
        if np.isfinite(values).all():
            message = f"the compartment `{shown}` starts negative, at {values[0]:g}"
            remedy = "start it at 0 or above; a `variable` may have either sign"
            raise ModelError([Diagnostic("E201", message, place, remedy)])
        message = f"the {'initial ' if is_initial else ''}value of `{shown}` is not a finite number"
        remedy = "look for a division by zero, a root or log of a negative, or a regime left out"
        raise ModelError([Diagnostic("E202", message, place, remedy)])


class _Unsolved(Instance):
    def _equilibrium(self, kind: str, state: str) -> Any:
        return np.nan


class View(dict[str, Any]):
    """The `v` of a generated NumPy function: constants at some regimes, and the inputs.

    A lenient view gives NaN and a warning for an equilibrium that does not exist.
    """

    def __init__(self, instance: Instance, places: Any, lenient: bool) -> None:
        super().__init__()
        self.instance, self.places, self.lenient = instance, places, lenient

    def __missing__(self, name: str) -> Any:
        try:
            values = self.instance[name]
        except ModelError as error:
            if not self.lenient:
                raise
            if not any(value is np.nan for value in self.values()):
                warn(f"{error.diagnostics[0].message}. Outputs that use it are NaN.")
            self[name] = np.nan
        else:
            same = len(values) == 1 or (values == values[0]).all()
            self[name] = values[0] if same else values[self.places]
        return self[name]

    def input(self, number: int, t: Any) -> Any:
        """The value of an input at some times."""
        name, kind, *_ = self.instance.about["inputs"][number]
        times, values = map(np.asarray, self.instance.tables[name])
        if kind == "linear":
            return np.interp(t, times, values)
        return values[np.maximum(np.searchsorted(times, t, side="right") - 1, 0)]
