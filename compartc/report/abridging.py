"""Shortens the equations of a large model, where they repeat themselves."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from itertools import groupby

import sympy as sp

from compartc.report import notation
from compartc.report.equations import Equation, Section
from compartc.report.reading import named_sums, states_last
from compartc.system.algebra import size
from compartc.system.system import Expr, System

_MOST_MEMBERS, _MOST_SUMMANDS, _MOST_TERMS = 8, 6, 4000


class _Typeset(sp.Symbol):  # type: ignore[misc]
    """A factor whose name is its LaTeX."""

    def _latex(self, _: object) -> str:
        return str(self.name)


def abridged(system: System, sections: Sequence[Section]) -> list[Section]:
    """Of a large family the first two equations and the last, with dots for long, regular sums."""
    kept, budget = [], _MOST_TERMS
    for section in sections:
        fitting = []
        for equation in _ends(section.equations):
            if budget > 0:
                terms = [(_dotted(system, term), factor) for term, factor in equation.terms]
                budget -= sum(size(term) for term, _ in terms)
                fitting += [Equation(equation.left, terms)] * (budget > 0)
        kept += [Section(section.heading, fitting)] * bool(fitting)
    return kept


def _ends(equations: Iterable[Equation]) -> Iterator[Equation]:
    for _, group in groupby(equations, lambda equation: equation.left.text.partition("[")[0]):
        members = list(group)
        yield from members if len(members) <= _MOST_MEMBERS else [*members[:2], members[-1]]


def _dotted(system: System, term: Expr) -> Expr:
    """The term with each inner sum of like terms as `(first + second + ... + last)`."""
    long = [e for e in term.atoms(sp.Add) if e != term and len(e.args) > _MOST_SUMMANDS]
    named, ordered, shortened = named_sums(system), states_last(system), {}
    for total in (e for e in long if e not in named):
        texts = {str(summand): summand for summand in total.args}
        shapes = {text: re.sub(r"\[[^]]*\]", "", text) for text in texts}
        ((shape, count),) = Counter(shapes.values()).most_common(1)
        if count > _MOST_SUMMANDS:
            like = sorted((text for text in texts if shapes[text] == shape), key=_naturally)
            others = [text for text in texts if shapes[text] != shape]
            shown = [
                notation.latex(ordered(texts[text])) for text in (*others, *like[:2], like[-1])
            ]
            sign = "-" if shown[-1].startswith("-") else "+"
            inside = " + ".join([*shown[:-1], f"{sign} \\cdots", shown[-1]])
            inside = inside.replace("+ -", "-").replace("+ +", "+")
            shortened[total] = _Typeset(f"\\left({inside}\\right)")
    return term.xreplace(shortened)


def _naturally(text: str) -> str:
    """A key by which `I[2]` comes before `I[10]`."""
    return re.sub(r"\d+", lambda digits: digits[0].zfill(9), text)
