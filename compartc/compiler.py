"""The stages of the compiler, in order, and the cache around them.

    text -> syntax tree -> System -> derived terms -> source -> kernels

SymPy and the parser are imported only when a stage has to run.
"""

from __future__ import annotations

import sys
from collections.abc import Mapping
from functools import cached_property
from typing import TYPE_CHECKING

from compartc.errors import ModelError
from compartc.runtime import cache
from compartc.runtime.generated import Formulas
from compartc.runtime.importing import imported
from compartc.runtime.program import Program, Recipe, execute
from compartc.runtime.records import record

if TYPE_CHECKING:
    from compartc.calculus.terms import Terms
    from compartc.runtime.instance import Instance
    from compartc.runtime.settings import Setting
    from compartc.syntax.tree import Node
    from compartc.system.resolve import Resolver
    from compartc.system.system import Constant, Expr, Symbol, System

# The generated parts of a model, each with the module and function in `codegen` that writes it.
PARTS = {
    "core": "core.generate",
    "jacobian": "core.jacobians",
    "flows": "core.flow_rates",
    "ode": "ode.generate",
    "mean_field": "mean_field.generate",
    "splitting": "splitting.generate",
    "euler": "euler.generate",
    "milstein": "milstein.generate",
    "ssa": "ssa_tau.ssa",
    "tau": "ssa_tau.tau",
}

# Brackets and definitions may each be nested 200 deep, and every stage recurses through them.
_RECURSION = 12_000


class Compilation:
    """One model on its way through the stages. Each runs at most once, when it is needed."""

    def __init__(self, recipe: Recipe, system: System | None = None) -> None:
        self.recipe = recipe
        self._given = system

    @cached_property
    def tree(self) -> list[Node]:
        """Text to syntax tree."""
        from compartc.syntax.parser import parse

        sys.setrecursionlimit(max(sys.getrecursionlimit(), _RECURSION))
        return parse(self.recipe.source)

    @cached_property
    def system(self) -> System:
        """Syntax tree to `System`."""
        return self._given or self.resolver().system(self.recipe.name)

    @cached_property
    def terms(self) -> Terms:
        """`System` to derived terms."""
        from compartc.calculus.terms import Terms

        return Terms(self.system)

    @cached_property
    def kernel_terms(self) -> Terms:
        """The derived terms, with the roots in the noise made safe at zero."""
        return type(self.terms)(self.system, self.terms) if self.terms.powers else self.terms

    def source(self, part: str) -> str:
        """Derived terms to the source of one part. `runtime` compiles its kernels on first use."""
        if self._given:
            return self._generate(part)
        key = cache.digest(cache.compiler_fingerprint(), self.recipe.key, part)
        return cache.cached("source", key, lambda: self._generate(part).encode()).decode()

    def program(self, built: Mapping[str, object] | None = None) -> Program:
        """The model's code, from a built module if there is one, and otherwise part by part."""
        return Program(self.recipe.source, self.source, built)

    def resolver(self) -> Resolver:
        """A fresh resolver of the model, whose scope can then read more expressions."""
        from compartc.system.resolve import Resolver

        return Resolver(self.tree, self.recipe.source, self.recipe.consts, self.recipe.supplied)

    def read(
        self, text: str, label: str = "<expression>"
    ) -> tuple[Expr, Mapping[Symbol, Constant]]:
        """An expression in the model's names, with all the constants that it may use."""
        from compartc.system.fragments import read_expression

        return read_expression(self.resolver(), text, label)

    def setting(self, instance: Instance, name: str, text: str) -> dict[str, Setting]:
        """The values that `name = text` sets. Fractions stay exact; formulas read `instance`."""
        from compartc.codegen.core import formulas
        from compartc.system.fragments import exact_setting, read_setting

        values, constants = read_setting(self.resolver(), name, text)
        code = record(Formulas, execute(formulas(constants, values), "values")["FORMULAS"])
        wider, count = instance.extended(code.derived), len(self.system.regimes) or 1
        settings: dict[str, Setting] = {}
        for constant, value in values.items():
            found = dict(zip(wider.active, wider.evaluate(code.given[constant.name]), strict=True))
            by_regime = tuple(float(found.get(n, "nan")) for n in range(count))
            exact = exact_setting(value)
            settings[constant.name] = by_regime if exact is None else exact
        return settings

    def module(self, extras: Mapping[str, object]) -> str:
        """The text of a module that stands alone."""
        from compartc.codegen.module import assemble

        build = {**self.recipe.stored(), **extras}
        return assemble(self.terms, map(self.source, PARTS), self.recipe.source.text, build)

    def _generate(self, part: str) -> str:
        module, _, function = PARTS[part].partition(".")
        generate = getattr(imported(f"compartc.codegen.{module}"), function)
        try:
            source: str = generate(self.kernel_terms)
        except ModelError as error:
            raise error.within(self.recipe.source) from None
        return source


def compile_system(system: System) -> Program:
    """The code of a `System` that was made by a program, not read from text."""
    return Compilation(Recipe(system.source, system.name), system).program()
