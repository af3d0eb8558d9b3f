"""Models from text, SBML and built modules, and each of those from a model."""

from __future__ import annotations

import keyword
import os
import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import asdict
from fractions import Fraction
from pathlib import Path
from typing import TypeAlias, TypedDict, cast

from compartc.compiler import Compilation
from compartc.errors import ModelError, Source, fault, warn
from compartc.model import Model
from compartc.runtime import cache
from compartc.runtime.instance import Instance, Table
from compartc.runtime.program import Program, Recipe
from compartc.runtime.settings import Number, Setting, Settings
from compartc.syntax.decoding import LARGEST_MODEL, plain_lines, read_text

# The layout of `TEXT` and `BUILD` in a built module. Every release reads all earlier ones.
BUILD_FORMAT = 1
_MARK = "model = from_build(globals())"
_SBML_ENDINGS = (".xml", ".sbml")
# MathML takes about ten times the room of model text.
_LARGEST_SBML = 10 * LARGEST_MODEL

StrPath = str | os.PathLike[str]

# A fraction is a string, and a choice by regime is a list.
_StoredSetting: TypeAlias = float | str | list[float | str]


class _StoredSettings(TypedDict):
    values: dict[str, _StoredSetting]
    scenario: str | None
    hold: str | None
    start_in: str | None


class _Build(TypedDict):
    """`BUILD` in a built module. Released modules fix these keys."""

    format: int
    compiler: str
    name: str
    consts: dict[str, int]
    supplied: list[str]
    settings: _StoredSettings
    tables: dict[str, Table]


def load(path: StrPath) -> Model:
    """The model in a file of model text or SBML. It is built once, and then found in the cache."""
    file = Path(path)
    limit = _LARGEST_SBML if file.suffix.lower() in _SBML_ENDINGS else LARGEST_MODEL
    return _loaded(Source(read_text(file, limit), str(file)), file.stem, file.parent)


def loads(text: str, *, name: str = "model", folder: StrPath = ".") -> Model:
    """The model in a string of model text or SBML. Its input tables are looked for in `folder`."""
    if not isinstance(text, str):
        raise fault("E301", "`loads` takes the text of a model", remedy="use `load` for a path")
    return _loaded(Source(plain_lines(text)), name, Path(folder))


def convert(model: Model | StrPath, path: StrPath) -> Path:
    """Write a model as SBML (`.xml`, `.sbml`) or as model text (`.compart`), by the path's ending.

    Values that were set with `using` are written too. SBML shows the regime where a run starts.
    """
    from compartc.sbml.exporter import SBML, sbml_text
    from compartc.sbml.rewriting import MODEL_FILE, restore_tables, text_with_values

    target, ending = Path(path), Path(path).suffix.lower()
    if ending not in (*_SBML_ENDINGS, ".compart"):
        remedy = "end it with `.compart` for model text, or with `.xml` or `.sbml` for SBML"
        raise fault("E301", f"the name `{target}` does not say what to write", remedy=remedy)
    model = model if isinstance(model, Model) else load(model)
    instance, settings = model.instance, model.instance.settings
    # Before the text is rewritten, so that a refusal points into the file that was read.
    instance.require(MODEL_FILE if ending == ".compart" else SBML)
    source = Source(text_with_values(model.compilation, instance), str(target))
    compilation = Compilation(Recipe(source, model.name))
    regime = Settings(start_in=settings.hold or settings.start_in)
    written = Instance(compilation.program(), regime, instance.tables)
    if ending == ".compart" and regime.start_in:
        message = "a model file cannot hold or choose a regime"
        raise fault("E301", message, remedy="choose it when the model is run")
    text = source.text if ending == ".compart" else sbml_text(compilation.system, written)
    with _writing(target, "choose another name or folder") as draft:
        draft.write_text(text, encoding="utf-8")
        if ending == ".compart":
            restore_tables(written, target.parent)
    return target


def bundled() -> dict[str, Path]:
    """The files of the models that come with compartc, by name."""
    package = Path(__file__).parent
    folder = package / "models" if (package / "models").is_dir() else package.parent / "models"
    return {path.stem: path for path in sorted(folder.glob("*.compart"))}


def module_name(model: Model) -> str:
    """The model's name, made fit for `import`."""
    name = re.sub(r"\W", "_", model.name)
    name = name if name.isidentifier() else f"model_{name.encode('ascii', 'ignore').decode()}"
    return f"{name}_" if keyword.iskeyword(name) else name


def build(model: Model | StrPath, folder: StrPath = "build") -> Path:
    """Write a model as a module in `folder`, and compile its default kernel."""
    from compartc.runtime.simulation.plan import precompile

    model = model if isinstance(model, Model) else load(model)
    instance, path = model.instance, Path(folder, f"{module_name(model)}.py")
    settings = asdict(instance.settings)
    settings["values"] = {name: _stored(value) for name, value in settings["values"].items()}
    extras = {
        "format": BUILD_FORMAT,
        "compiler": cache.compiler_fingerprint(),
        "settings": settings,
        "tables": instance.tables,
    }
    text = model.compilation.module(extras)
    precompile(instance)
    with _writing(path, "choose another folder with `-o`") as draft:
        if path.is_file() and _MARK.encode() not in path.read_bytes() and path.stat().st_size:
            remedy = "move it, or choose another folder with `-o`"
            raise fault("E304", f"`{path}` exists, and compartc did not write it", remedy=remedy)
        draft.write_text(text, encoding="utf-8")
        # Python would trust bytecode from a build of the same size in the same second.
        for stale in path.parent.glob(f"__pycache__/{path.stem}.*.pyc"):
            stale.unlink()
    return path


def from_build(module: Mapping[str, object]) -> Model:
    """The model of a built module. Its code is used only if this compartc wrote it."""
    stored = cast(_Build, module["BUILD"])
    if stored["format"] > BUILD_FORMAT:
        message = f"`{module.get('__file__')}` was built by a later compartc"
        raise fault("E001", message, remedy="upgrade compartc, or build the model file again")
    source = Source(str(module["TEXT"] or ""), f"{stored['name']}.compart")
    compilation = Compilation(
        Recipe(source, stored["name"], stored["consts"], tuple(stored["supplied"]))
    )
    program = compilation.program(
        module if stored["compiler"] == cache.compiler_fingerprint() else None
    )
    chosen = stored["settings"]
    values = {name: _restored(value) for name, value in chosen["values"].items()}
    settings = Settings(values, chosen["scenario"], chosen["hold"], chosen["start_in"])
    return Model(compilation, Instance(program, settings, stored["tables"]))


def _loaded(source: Source, name: str, folder: Path) -> Model:
    tables, is_sbml = None, source.text.lstrip().startswith("<")
    if is_sbml:
        from compartc.sbml.importer import imported

        label = f"{source.label} (as model text)"
        model = imported(source, name, label)
        source, name, tables = Source(model.text, label), model.name, model.tables
    compilation = Compilation(Recipe(source, name))
    program = compilation.program()
    instance = Instance(program, Settings(), tables or _tables(program, folder))
    instance.validate()
    for diagnostic in program.info.warnings:
        # Published files are full of unused parameters, and are not their readers' to tidy.
        if not (is_sbml and diagnostic.code == "W101"):
            warn(diagnostic.render(source))
    return Model(compilation, instance)


@contextmanager
def _writing(path: Path, remedy: str) -> Iterator[Path]:
    """A draft that replaces `path` if all goes well."""
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with cache.replacing(path) as draft:
            yield draft
    except OSError as error:
        raise fault("E304", f"cannot write `{path}`: {error.strerror}", remedy=remedy) from None


def _tables(program: Program, folder: Path) -> dict[str, Table]:
    if not program.info.inputs:
        return {}
    from compartc.syntax.calendar import day_zero
    from compartc.syntax.tables import read_input

    inputs = {}
    for table in program.info.inputs:
        try:
            inputs[table.name] = read_input(
                folder / table.file, table.time_column, table.value_column
            )
        except ModelError as error:
            first = error.diagnostics[0]
            raise program.fault(first.code, first.message, table.span, first.remedy) from None
    zero = day_zero(list(inputs.values()))
    return {name: (series.counted_from(zero), series.values) for name, series in inputs.items()}


def _stored(value: Setting) -> _StoredSetting:
    def plain(number: Number) -> float | str:
        return str(number) if isinstance(number, Fraction) else number

    return list(map(plain, value)) if isinstance(value, tuple) else plain(value)


def _restored(value: _StoredSetting) -> Setting:
    def exact(number: float | str) -> Number:
        return Fraction(number) if isinstance(number, str) else number

    return tuple(map(exact, value)) if isinstance(value, list) else exact(value)
