"""Writes results and figures. A file is replaced only once its successor is complete."""

from __future__ import annotations

import errno
import importlib.util
import itertools
import json
import math
import os
import shutil
from collections.abc import Callable, Collection, Iterator
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from compartc.errors import ModelError, fault, listing, missing_extra
from compartc.runtime.cache import draft_in, replacing
from compartc.runtime.engine.memory_limit import amount

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr
    from matplotlib.figure import Figure

DATA = (".csv", ".nc", ".parquet")
FIGURES = (".png", ".svg", ".pdf")

# About how many bytes a number takes, and the least that any file is taken to need.
_BYTES, _LEAST_BYTES = {".csv": 16, ".nc": 8, ".parquet": 8}, 4096
_NUMBERS_AT_ONCE, _NETCDF_HEADER = 2**21, 2**13
_NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)


def check_destination(path: Path | None, endings: Collection[str], numbers: int = 0) -> None:
    """Refuse a file that could not be written with so many `numbers`, before any work is done."""
    if path is None:
        return
    ending, target = path.suffix.lower(), _target(path)
    if ending not in endings:
        raise fault("E301", f"`{path}` has no known ending", remedy=f"use {listing(endings)}")
    if not os.path.isdir(target.parent):
        raise fault("E304", f"the folder `{path.parent}` does not exist", remedy="create it first")
    if ending == ".parquet" and not importlib.util.find_spec("pyarrow"):
        raise missing_extra("writing Parquet", "parquet")
    _check_replaceable(path, target)
    needed = max(_LEAST_BYTES, numbers * _BYTES.get(ending, 0))
    try:
        free = shutil.disk_usage(target.parent)
        # Some network file systems report no size at all.
        if free.total and free.free < needed:
            message = f"`{path}` needs about {amount(needed)}, and {amount(free.free)} are free"
            raise fault("E304", message, remedy="free some space, or choose another folder")
        _reserve(target.parent, needed)
    except OSError as error:
        raise _unwritable(path, error) from None


def columns(data: xr.Dataset, rows: Collection[str]) -> dict[str, xr.DataArray]:
    """Every member of every variable, on the dimensions `rows` alone."""
    flat = {}
    for name, variable in data.data_vars.items():
        axes = [dimension for dimension in variable.dims if dimension not in rows]
        for keys in itertools.product(*(variable[axis].values.tolist() for axis in axes)):
            label = f"{name}[{','.join(map(str, keys))}]" if keys else str(name)
            flat[label] = variable.sel(dict(zip(axes, keys, strict=True)), drop=True)
    return flat


def row_dimensions(data: xr.Dataset) -> list[str]:
    """The dimensions that a table has rows for. The axes of families make columns."""
    swept = json.loads(data.attrs.get("swept", "[]"))
    known = [name for name in (*swept, "path", "statistic", "time") if name in data.dims]
    shared = (name for name in data.dims if all(name in x.dims for x in data.data_vars.values()))
    return list(dict.fromkeys(known)) or [str(name) for name in shared]


def save(data: xr.Dataset, path: str | os.PathLike[str]) -> None:
    """Write a result by the file's ending: all of it as `.nc`, or a `.csv` or `.parquet` table."""
    import xarray as xr

    if not isinstance(data, xr.Dataset):
        remedy = 'give a whole result, or some of its variables as in `paths[["I"]]`'
        raise fault("E301", f"cannot save a {type(data).__name__}", remedy=remedy)
    file = Path(path)
    check_destination(file, DATA)
    writer = {".nc": _netcdf, ".csv": _csv, ".parquet": _parquet}[file.suffix.lower()]
    write(file, lambda draft: writer(data, draft))


def save_figure(figure: Figure, path: Path) -> None:
    """Write a Matplotlib figure."""
    write(path, lambda draft: figure.savefig(draft, dpi=150, format=path.suffix[1:].lower()))


def write(path: Path, writer: Callable[[Path], object]) -> None:
    """Write a file atomically. One that exists keeps its permissions, and any links to it."""
    target = _target(path)
    _check_replaceable(path, target)
    try:
        with replacing(target) as draft:
            writer(draft)
            with draft.open("rb+") as written:
                os.fsync(written.fileno())
            with suppress(OSError):
                shutil.copymode(target, draft)
    except OSError as error:
        raise _unwritable(path, error) from None


def _netcdf(data: xr.Dataset, draft: Path) -> None:
    # HDF5 has no NUL in its strings, and crashes if the disk fills while it writes.
    texts = {k: v.replace("\0", " ") for k, v in data.attrs.items() if isinstance(v, str)}
    headers = _NETCDF_HEADER * (len(data.variables) + 2) + 4 * sum(map(len, texts.values()))
    _reserve(draft.parent, data.nbytes + headers)
    with draft.open("w+b") as file:
        data.assign_attrs(texts).to_netcdf(file, engine="h5netcdf")


def _csv(data: xr.Dataset, draft: Path) -> None:
    with draft.open("w", encoding="utf-8", newline="") as file:
        for n, frame in enumerate(_frames(data)):
            frame.to_csv(file, index=False, header=n == 0, lineterminator="\n")


def _parquet(data: xr.Dataset, draft: Path) -> None:
    import pyarrow
    from pyarrow.parquet import ParquetWriter

    tables = (pyarrow.Table.from_pandas(frame, preserve_index=False) for frame in _frames(data))
    first = next(tables)
    # pandas reads this key back as `DataFrame.attrs`.
    about = {"PANDAS_ATTRS": json.dumps(data.attrs, default=lambda x: np.asarray(x).tolist())}
    schema = first.schema.with_metadata({**first.schema.metadata, **about})
    with draft.open("wb") as file, ParquetWriter(file, schema) as writer:
        for table in itertools.chain([first], tables):
            writer.write_table(table)


def _frames(data: xr.Dataset) -> Iterator[pd.DataFrame]:
    """The table in pieces, so that it is never a second copy of a large result."""
    import pandas as pd

    rows = row_dimensions(data)
    if not rows or any(not set(rows) <= set(x.dims) for x in data.data_vars.values()):
        remedy = 'write it as `.nc`, or choose variables of one shape, as in `data[["S", "I"]]`'
        raise fault("E301", "this result does not fit in one table", remedy=remedy)
    members = {name: x.transpose(*rows).values for name, x in columns(data, rows).items()}
    first, *others = (data[name].values for name in rows)
    step = max(1, _NUMBERS_AT_ONCE // max(1, len(members) * math.prod(map(len, others))))
    for start in range(0, len(first) or 1, step):
        keys = np.meshgrid(first[start : start + step], *others, indexing="ij")
        cells = [*keys, *(values[start : start + step] for values in members.values())]
        names = [*rows, *members]
        yield pd.DataFrame({name: x.ravel() for name, x in zip(names, cells, strict=True)})


def _target(path: Path) -> Path:
    try:
        return Path(os.path.realpath(path))
    except ValueError:
        raise fault("E304", f"{str(path)!r} is not a file name", remedy="choose another") from None


def _check_replaceable(path: Path, target: Path) -> None:
    if os.path.exists(target) and not (os.path.isfile(target) and os.access(target, os.W_OK)):
        message = f"cannot write `{path}`: it is read-only, or not an ordinary file"
        raise fault("E304", message, remedy="choose another name")


def _reserve(folder: Path, size: int) -> None:
    """Take the space for a moment. Unlike a count of free space, that also meets quotas."""
    with draft_in(folder) as draft, draft.open("xb", buffering=0) as probe:
        probe.write(b"\0")
        try:
            if hasattr(os, "posix_fallocate"):
                os.posix_fallocate(probe.fileno(), 0, size)
        except OSError as error:
            if error.errno in _NO_ROOM:
                raise


def _unwritable(path: Path, error: OSError) -> ModelError:
    remedy = "free some space, or choose" if error.errno in _NO_ROOM else "choose"
    message = f"cannot write `{path}`: {error.strerror or error}"
    return fault("E304", message, remedy=f"{remedy} another folder")
