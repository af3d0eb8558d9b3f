"""The semantic cases of the SBML Test Suite, by the `ode` scheme."""

from __future__ import annotations

import csv
from pathlib import Path

import compartc
from conformance.cases import Case, difference, series

# The suite's amounts go down to 1e-15, and its tolerances are near 1e-4 of the values.
_RTOL, _ATOL_SHARE = 1e-9, 1e-6


def classes(folder: Path) -> dict[str, str]:
    """The class of each case in `index.tsv`, if there is one: `core`, `core with extras`, ..."""
    if not (folder / "index.tsv").exists():
        return {}
    with (folder / "index.tsv").open(encoding="utf-8") as file:
        return {
            row["case"]: row["class"]
            + " with extras" * (row["class"] != "other" and row["extras"] != "")
            for row in csv.DictReader(file, delimiter="\t")
        }


def compare(case: Case, file: Path | None = None) -> str | None:
    """What differs from the expected results, for the case's latest model or for another file."""
    model, times = compartc.load(file or case.files[-1]), case.times
    rtol, atol = float(case.settings["relative"]), float(case.settings["absolute"])
    data = model.simulate(times=times, scheme="ode", rtol=_RTOL, atol=_ATOL_SHARE * atol or 1e-15)
    concentrations = case.listed("concentration")
    for key, expected in case.expected.items():
        name = f"{key}_concentration"
        got = series(model, data, name if key in concentrations and name in data else key)[0]
        if found := difference(key, times, got, expected, rtol, atol):
            return found
    return None
