"""Puts the generated parts together as a module that can be imported on its own."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping

import sympy as sp

from compartc.calculus.terms import Terms
from compartc.codegen.printing import literal
from compartc.errors import printable
from compartc.runtime.program import PRELUDE
from compartc.system.algebra import size
from compartc.version import __version__

_MOST_EQUATIONS, _LARGEST_SHOWN = 60, 400


def assemble(terms: Terms, parts: Iterable[str], text: str, build: Mapping[str, object]) -> str:
    """The module. All that it needs of compartc to be imported is the prelude and `from_build`."""
    system = terms.system
    header = [
        f"{system.name}: {system.title}".removesuffix(": "),
        "",
        *_equations(terms),
        "",
        f"Written by compartc {__version__}. To change it, edit the model file and build again.",
        "Each `kernel` becomes machine code. It steps a block of paths: `w` holds one row for each",
        "quantity, at the offsets written out below, and one `lane` in every row for each path.",
    ]
    comments = "\n".join(f"# {printable(line).replace(chr(10), ' ')}".rstrip() for line in header)
    lines = "".join(f"    {line!r}\n" for line in text.splitlines(keepends=True))
    imports = f'"""A compiled compartc model."""\n\nfrom compartc import from_build\n{PRELUDE}'
    # The first two lines of a Python file may declare its encoding, so no user's text goes there.
    blocks = [
        f"# ruff: noqa\n#\n{comments}\n{imports}",
        f"TEXT = (\n{lines})",
        f"BUILD = {literal(build)}",
        *parts,
        "model = from_build(globals())",
    ]
    return "\n\n\n".join(blocks) + "\n"


def _equations(terms: Terms) -> Iterator[str]:
    system = terms.system
    yield "In Itô form:"
    for x in system.symbols[:_MOST_EQUATIONS]:
        noises = zip(terms.raw_columns, system.motions, strict=True)
        pieces = [(terms.drift.get(x, sp.S.Zero), "t"), *((g[x], b) for g, b in noises if x in g)]
        texts = (f"({e if size(e) <= _LARGEST_SHOWN else '...'}) d{name}" for e, name in pieces)
        yield f"  d{x} = {' + '.join(texts)}"
    if len(system.states) > _MOST_EQUATIONS:
        yield f"  and {len(system.states) - _MOST_EQUATIONS} more"
    for link in system.switches[:_MOST_EQUATIONS]:
        first, second = system.regimes[link.first], system.regimes[link.second]
        yield f"  {first} -> {second} at rate {link.value}"
