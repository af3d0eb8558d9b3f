"""Claims that are given apart from the model, as with `--claim`."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence

from compartc.compiler import Compilation
from compartc.errors import ModelError, Source, fault
from compartc.syntax import tree
from compartc.syntax.parser import parse
from compartc.system.claims import resolve_claim
from compartc.system.system import Claim, Constant, Symbol

# `claim` may also be a user's name, which an operator then follows.
_KEYWORD = re.compile(r"\s*claim\s+[\w(]")


def all_claims(
    compilation: Compilation, texts: Sequence[str]
) -> tuple[list[Claim], Mapping[Symbol, Constant]]:
    """The model's claims and then those in `texts`, with all the constants that they use."""
    system = compilation.system
    claims = list(system.claims)
    if not texts:
        return claims, system.constants
    resolver = compilation.resolver()
    resolver.system(system.name)
    written = sum(isinstance(node, tree.Claim) for node in compilation.tree)
    for number, text in enumerate(texts, start=written + 1):
        source = Source(text if _KEYWORD.match(text) else f"claim {text}", "<claim>")
        resolver.scope.source = source
        try:
            nodes = parse(source)
            if len(nodes) != 1 or not isinstance(nodes[0], tree.Claim):
                raise fault(
                    "E301", "this is more than one claim", nodes[-1].span, "give each by itself"
                )
            members = list(resolve_claim(resolver.model_needs, nodes[0], system.scenarios, number))
            for name in {old.name for old in claims} & {new.name for new in members}:
                raise fault(
                    "E101", f"there is already a claim `{name}`", nodes[0].span, "rename this one"
                )
        except ModelError as error:
            raise error.within(source) from None
        claims += members
    return claims, resolver.scope.constants
