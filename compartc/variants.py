"""`Model.using`: the same model with other values, which is rebuilt only for a const."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import SupportsIndex

import numpy as np

from compartc.compiler import Compilation
from compartc.errors import fault
from compartc.runtime.engine.options import bad_argument
from compartc.runtime.info import declared_name
from compartc.runtime.instance import Instance
from compartc.runtime.program import Program
from compartc.runtime.settings import Settings, choice, family_of, plain_name, read_values

_NUMERAL = re.compile(r"\s*[-+]?(\d{1,15}\.?\d{0,15}|\.\d{1,15})([eE][-+]?\d{1,2})?\s*", re.ASCII)


def varied(
    compilation: Compilation,
    instance: Instance,
    values: Mapping[str, object] | None,
    scenario: str | None,
    hold: str | None,
    start_in: str | None,
) -> tuple[Compilation, Instance]:
    """The code and the values after a change. What is not named stays as it was."""
    if values is not None and not hasattr(values, "items"):
        raise bad_argument("the values are not a mapping", 'write `using({"beta": 0.3})`')
    program, old = instance.program, instance.settings
    # A plain number is read here, so that it needs neither the parser nor SymPy.
    given = {
        plain_name(name): float(v) if isinstance(v, str) and _NUMERAL.fullmatch(v) else v
        for name, v in ({} if values is None else values).items()
    }
    consts = {n: given.pop(n) for n in list(given) if family_of(program, n).kind == "const"}
    kept = old.values
    if consts:
        compilation = _resized(compilation, program, consts, given)
        program = compilation.program()
        kept = {name: value for name, value in kept.items() if name in program.code.values}
    regimes = program.info.regimes
    hold, start_in = choice("regime", hold, regimes), choice("regime", start_in, regimes)
    if start_in and (hold or old.hold) not in (None, start_in):
        message = f"the chain cannot start in `{start_in}` while `{hold or old.hold}` is held"
        raise bad_argument(message, "give only one of `hold` and `start_in`")
    texts = {name: str(given.pop(name)) for name in list(given) if isinstance(given[name], str)}
    settings = Settings(
        values={**kept, **read_values(program, given, hold or old.hold)},
        scenario=choice("scenario", scenario or old.scenario, list(program.code.scenarios)),
        hold=hold or old.hold,
        start_in=None if hold else start_in or old.start_in,
    )
    changed = Instance(program, settings, instance.tables)
    members = {name for name in (*given, *texts) if "[" in name}
    for name in _reading_order(texts):
        read = compilation.setting(changed, name, texts[name])
        # As with numbers, a member wins over its whole family.
        read = {k: v for k, v in read.items() if "[" in name or declared_name(k) not in members}
        settings = replace(settings, values={**settings.values, **read})
        changed = Instance(program, settings, instance.tables)
    changed.validate()
    return compilation, changed


def _reading_order(texts: Mapping[str, str]) -> Iterator[str]:
    """The names of formulas, each after those that it mentions."""
    words = {
        name: set(re.findall(r"\b[^\W\d]\w*", unicodedata.normalize("NFKC", text)))
        for name, text in texts.items()
    }
    while words:
        pending = {name.partition("[")[0] for name in words}
        name = min(
            words, key=lambda n: (len(words[n] & pending - {n.partition("[")[0]}), bool(words[n]))
        )
        del words[name]
        yield name


def _resized(
    compilation: Compilation,
    program: Program,
    consts: Mapping[str, object],
    given: Mapping[str, object],
) -> Compilation:
    recipe = compilation.recipe
    sizes = dict(recipe.consts)
    for name, value in consts.items():
        if hasattr(value, "__array__") and np.asarray(value).ndim == 0:
            value = np.asarray(value).item()
        value = int(value) if isinstance(value, float) and value.is_integer() else value
        is_const = name in program.info.consts
        if not is_const or isinstance(value, bool) or not isinstance(value, SupportsIndex):
            message = f"the const `{name}` cannot be {str(value)[:40]!r}"
            raise fault("E106", message, remedy="give a whole number")
        sizes[name] = int(value)
    supplied = sorted({*recipe.supplied, *(name for name in given if "[" not in name)})
    return Compilation(replace(recipe, consts=sizes, supplied=tuple(supplied)))
