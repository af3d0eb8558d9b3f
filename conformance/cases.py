"""Finds and reads the public files, and names what can come of a case."""

from __future__ import annotations

import os
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

import numpy as np
import pandas as pd
import xarray as xr

import compartc
from compartc.sbml.names import RESERVED

VARIABLE = "COMPARTC_SBML_CASES"
_BESIDE = Path(__file__).resolve().parents[2] / "shared" / "sbml"


@dataclass(frozen=True)
class Outcome:
    """`refused` is an SBML feature named as unsupported; `failed` is any other error."""

    status: Literal["passed", "refused", "failed", "wrong"]
    detail: str = ""


@dataclass(frozen=True)
class Case:
    """A folder of the SBML Test Suite."""

    folder: Path

    @property
    def files(self) -> list[Path]:
        """The model at each level and version from Level 2 on, the latest last."""
        return sorted(self.folder.glob("*-sbml-l[23]v?.xml"))

    @property
    def settings(self) -> dict[str, str]:
        """The lines of the settings file."""
        lines = (self.folder / f"{self.folder.name}-settings.txt").read_text("utf-8").splitlines()
        return {key.strip(): value.strip() for key, _, value in (x.partition(":") for x in lines)}

    def listed(self, key: str) -> list[str]:
        """The ids under one setting."""
        return self.settings[key].replace(",", " ").split()

    @property
    def times(self) -> np.ndarray:
        """The times to compare."""
        start, span, steps = (float(self.settings[key]) for key in ("start", "duration", "steps"))
        return start + span * np.arange(steps + 1) / steps

    @property
    def expected(self) -> dict[str, np.ndarray]:
        """The columns of the results, but for time."""
        path = self.folder / f"{self.folder.name}-results.csv"
        head, *rows = pd.read_csv(path, header=None, dtype=str, na_filter=False).to_numpy()
        columns = np.array(rows, dtype=float).T
        return dict(zip((name.strip() for name in head[1:]), columns[1:], strict=True))


def public_files() -> Path:
    """The folder that holds `semantic`, `stochastic` and `biomodels`. It may not exist."""
    return Path(os.environ.get(VARIABLE) or _BESIDE)


def cases_in(folder: Path) -> list[Case]:
    """The cases in a folder, in order."""
    return [case for case in map(Case, sorted(folder.glob("[0-9]*"))) if case.files]


def series(model: compartc.Model, data: xr.Dataset, key: str) -> np.ndarray:
    """The values of an SBML id by path and time, whether or not it changes."""
    name = f"{key}_" if key in RESERVED else key
    if name in data.data_vars:
        return data[name].to_numpy()
    constant = model.parameters[name] if name in model.parameters else model.analyze().outputs[name]
    return np.full((data.sizes["path"], data.sizes["time"]), constant)


def judged(compare: Callable[[], str | None]) -> Outcome:
    """The outcome of a comparison that says what differs, if anything does."""
    try:
        with warnings.catch_warnings():
            # Test models leave the positive orthant on purpose.
            warnings.simplefilter("ignore", compartc.CompartcWarning)
            difference = compare()
    except compartc.CompartcError as error:
        refused = isinstance(error, compartc.ModelError) and error.code == "E502"
        return Outcome("refused" if refused else "failed", str(error).splitlines()[0])
    return Outcome("wrong", difference) if difference else Outcome("passed")


def difference(
    key: str, times: np.ndarray, got: np.ndarray, expected: np.ndarray, rtol: float, atol: float
) -> str | None:
    """The first value that is further than `atol + rtol*|expected|` from the one expected."""
    for n in np.flatnonzero(~np.isclose(got, expected, rtol, atol, equal_nan=True))[:1]:
        return f"{key} is {got[n]:.8g} at time {times[n]:g}, not {expected[n]:.8g}"
    return None
