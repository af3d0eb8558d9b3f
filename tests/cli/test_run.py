import shutil
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import compartc

MODEL = compartc.bundled()["staged_hiv"]
RUN = "run", MODEL, "--t-end", 1, "--save-every", 0.5, "--paths", 20, "--seed", 1


@pytest.fixture
def no_run(monkeypatch):
    for method in ("simulate", "summarize", "sweep"):
        monkeypatch.setattr(compartc.Model, method, lambda *_, **__: pytest.fail("the run started"))


def test_paths_are_those_of_the_python_call(cli, bundled):
    done = cli(*RUN, "-o", "out.nc")
    expected = bundled("staged_hiv").simulate(1, save_every=0.5, paths=20, seed=1)
    xr.testing.assert_identical(xr.load_dataset("out.nc"), expected)
    assert done.stdout.startswith("staged_hiv: 20 paths by splitting, dt = 0.001, seed = 1\n")
    row = next(line.split() for line in done.stdout.splitlines() if line.startswith("S "))
    np.testing.assert_allclose(np.array(row[1:], float), expected["S"].mean("path"), rtol=1e-4)


def test_a_summary_is_printed_written_and_drawn(cli):
    done = cli(*RUN, "--summary", "--quantiles", "0.1,0.9", "-o", "out.csv", "--plot", "out.png")
    assert done.exit_code == 0
    assert "at t = 1 mean std 10% 90%" in " ".join(done.stdout.split())
    assert pd.read_csv("out.csv")["statistic"].unique().tolist() == ["mean", "std", "10%", "90%"]
    assert Path("out.png").read_bytes().startswith(b"\x89PNG")


def test_an_adaptive_scheme_reports_no_step(cli):
    assert "dt" not in cli("run", MODEL, "--t-end", 1, "--scheme", "ode").stdout


@pytest.mark.parametrize(
    ("options", "advice"),
    [
        (["-o", "missing/out.csv"], "create it first"),
        (["--plot", "missing/out.png"], "create it first"),
        (["-o", "out.xlsx"], "`.csv`, `.nc`, `.parquet`"),
        (["-o", "folder.csv"], "choose another name"),
        (["--quantiles", "0.5"], "add `--summary`"),
        (["--paths", 10**12, "-o", "out.nc"], "`--summary`"),
    ],
)
def test_what_could_not_be_written_is_refused_before_the_run(cli, no_run, options, advice):
    Path("folder.csv").mkdir()
    done = cli(*RUN, *options)
    assert (done.exit_code, done.stdout) == (2, "")
    assert advice in done.stderr


@pytest.mark.parametrize("command", [("run", MODEL), ("sweep", MODEL, "r=1,2", "--of", "summary")])
@pytest.mark.parametrize("free", [0, 50_000])
def test_a_full_folder_is_caught_before_the_run(cli, no_run, monkeypatch, command, free):
    monkeypatch.setattr(shutil, "disk_usage", lambda _: SimpleNamespace(total=10**9, free=free))
    Path("out.nc").write_text("old")
    done = cli(*command, "--paths", 10, "-o", "out.nc")
    assert done.exit_code == 2
    assert "free some space" in done.stderr
    assert [file.read_text() for file in Path().iterdir()] == ["old"]


def test_a_failed_run_leaves_the_old_file(cli):
    Path("out.csv").write_text("old")
    assert cli(*RUN, "--set", "mu=-2000", "-o", "out.csv").exit_code == 1
    assert [file.read_text() for file in Path().iterdir()] == ["old"]


def test_a_built_module_gathers_statistics_without_sympy_or_the_parser(python, tmp_path):
    compartc.build(MODEL, tmp_path)
    done = python(
        "-c",
        """
import sys
from staged_hiv import model
model.summarize(1, paths=5), model.stationary(1), model.sweep({"r": [1]}, of="summary", t_end=1)
print(sorted({"sympy", "lark", "distributed"} & set(sys.modules)))
""",
    )
    assert done.stdout == "[]\n"


@pytest.mark.parametrize("row", ["name,age,value\npop,child,5", "name,value,regime\npop,5,wet"])
def test_a_value_for_one_label_does_not_set_the_whole_family(cli, row):
    Path("m.compart").write_text(
        "index age = child, adult\nregimes wet, dry\nswitch wet -> dry @ 1\nswitch dry -> wet @ 1\n"
        "param pop[age] = 1\ncompartment S[a in age] = pop[a]\nflow S[a] -> @ S[a] for a in age"
    )
    Path("v.csv").write_text(row)
    result = cli("run", "m.compart", "--values", "v.csv", "--t-end", 1)
    assert (result.exit_code, "`pop[...]`" in result.output) == (2, True)
    Path("v.csv").write_text("name,value\npop[child],5")
    assert cli("run", "m.compart", "--values", "v.csv", "--t-end", 1).exit_code == 0
