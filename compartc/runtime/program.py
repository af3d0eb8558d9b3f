"""A model's generated code, and what is needed to generate it again."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import TypeVar, cast

from compartc.errors import Diagnostic, ModelError, Source, Span
from compartc.runtime.generated import SOURCE, CoreCode, FlowRates, Jacobians, KernelInfo
from compartc.runtime.info import ModelInfo
from compartc.runtime.records import record

PRELUDE = "from compartc.runtime.prelude import *"

_R = TypeVar("_R")
_K = TypeVar("_K", bound=KernelInfo)


@dataclass(frozen=True)
class Recipe:
    """All that decides a model's code.

    `supplied` names the families whose values the user replaced along with a const, so that
    lists of the wrong length in the text do not matter.
    """

    source: Source
    name: str
    consts: Mapping[str, int] = field(default_factory=dict)
    supplied: tuple[str, ...] = ()

    @property
    def key(self) -> tuple[object, ...]:
        """Plain data that differs if the code could."""
        return self.source.text, self.name, sorted(self.consts.items()), sorted(self.supplied)

    def stored(self) -> dict[str, object]:
        """The form kept in a built module, beside the text."""
        return {"name": self.name, "consts": dict(self.consts), "supplied": list(self.supplied)}


class Program:
    """Generated code. A part that is not there yet is fetched from `provide` when first used."""

    def __init__(
        self,
        source: Source,
        provide: Callable[[str], str],
        built: Mapping[str, object] | None = None,
    ) -> None:
        self.source = source
        self._provide = provide
        self._built = built or {}
        self._parts: dict[str, Mapping[str, object]] = {}
        self._kernels: dict[str, KernelInfo] = {}
        self._memo: dict[object, object] = {}
        self.info = self._record(ModelInfo, "core", "MODEL")
        self.code = self._record(CoreCode, "core", "CORE")

    @cached_property
    def jacobians(self) -> Jacobians:
        """The derivatives of the drift."""
        return self._record(Jacobians, "jacobian", "JACOBIAN")

    @cached_property
    def flow_rates(self) -> FlowRates:
        """The rate of each flow."""
        return self._record(FlowRates, "flows", "FLOWS")

    def kernels(self, scheme: str, kind: type[_K]) -> _K:
        """The kernels of a scheme, in that scheme's own kind of record."""
        if scheme not in self._kernels:
            self._kernels[scheme] = self._record(kind, scheme, scheme.upper())
        return cast(_K, self._kernels[scheme])

    def remembered(self, key: object, make: Callable[[], _R]) -> _R:
        """Something that depends on the code alone, whatever the values, made only once."""
        if key not in self._memo:
            self._memo[key] = make()
        return cast(_R, self._memo[key])

    def fault(self, code: str, message: str, span: Span | None, remedy: str) -> ModelError:
        """An error at a place in the model's text."""
        return ModelError([Diagnostic(code, message, span, remedy)], self.source)

    def _record(self, kind: type[_R], part: str, table: str) -> _R:
        if table in self._built:
            return record(kind, self._built[table])
        if part not in self._parts:
            self._parts[part] = execute(self._provide(part), part)
        return record(kind, self._parts[part][table])


def execute(source: str, label: str) -> dict[str, object]:
    """Run generated source. Users' text is in it only as string literals and cleaned names."""
    text = f"{PRELUDE}\n{source}"
    namespace: dict[str, object] = {SOURCE: text}
    exec(compile(text, f"<compartc {label}>", "exec"), namespace)
    return namespace
