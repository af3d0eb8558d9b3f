import numpy as np
import pandas as pd
import pytest
import xarray as xr
from packaging.version import Version

import compartc
from compartc.report import files

RUN = {"t_end": 1, "save_every": 0.25, "paths": 5, "seed": 2**63 - 1}
MEMBERS = ["S", "I[1]", "I[2]", "I[3]", "I[4]", "regime"]
# Earlier releases of pandas round the last digit unless they are told not to.
EXACT = {} if Version(pd.__version__) >= Version("3.1") else {"float_precision": "round_trip"}
ROWS = {
    "paths": ["path", "time"],
    "summary": ["statistic", "time"],
    "sweep": ["beta[2]", "S(0)", "statistic", "time"],
}


@pytest.fixture(scope="module")
def results(bundled):
    model = bundled("staged_hiv")
    with pytest.warns(compartc.CompartcWarning):
        stationary = model.stationary(1, seed=1)
    return {
        "paths": model.simulate(**RUN),
        "summary": model.summarize(**RUN),
        "sweep": model.sweep({"beta[2]": [0.1, 0.2], "S": [1, 2, 3]}, of="summary", **RUN),
        "stationary": stationary,
    }


@pytest.mark.parametrize("kind", [*ROWS, "stationary"])
def test_netcdf_reads_back_identical(results, tmp_path, kind):
    compartc.save(results[kind], tmp_path / "out.nc")
    xr.testing.assert_identical(xr.load_dataset(tmp_path / "out.nc"), results[kind])


@pytest.mark.parametrize("kind", ROWS)
@pytest.mark.parametrize("ending", ["csv", "parquet"])
def test_tables_read_back_equal(results, tmp_path, monkeypatch, kind, ending):
    monkeypatch.setattr(files, "_NUMBERS_AT_ONCE", 70)
    data, path = results[kind], tmp_path / f"out.{ending}"
    compartc.save(data, path)
    if ending == "csv":
        frame = pd.read_csv(path, **EXACT)
    else:
        frame = pd.read_parquet(path)
        assert frame.attrs == data.attrs
    assert list(frame.columns) == ROWS[kind] + MEMBERS
    for column, values in (("I[3]", data["I"].sel(stage=3)), ("regime", data["regime"])):
        expected = values.to_series()
        assert np.array_equal(frame[column], expected)
        assert list(frame.set_index(ROWS[kind]).index) == list(expected.index)


def test_users_text_stays_text(tmp_path):
    text = 'model m "=1+1, <b>β</b>"\nvariable σ[1..2, 1..2] = 1 "a, \'b\'"\ndrift σ[1,2] = 1\n'
    data = compartc.loads(text).simulate(times=[0, 1])
    for ending in ("nc", "csv"):
        compartc.save(data, tmp_path / f"out.{ending}")
    assert xr.load_dataset(tmp_path / "out.nc").attrs["model_text"] == text
    assert pd.read_csv(tmp_path / "out.csv")["σ[1,2]"].tolist() == pytest.approx([1, 2])


def test_densities_do_not_fit_in_a_table_but_their_averages_do(results, tmp_path):
    with pytest.raises(compartc.ModelError, match=r"write it as `\.nc`"):
        compartc.save(results["stationary"], tmp_path / "out.csv")
    assert not list(tmp_path.iterdir())
    compartc.save(results["stationary"][["S", "I"]], tmp_path / "out.csv")
    assert pd.read_csv(tmp_path / "out.csv")["statistic"].tolist() == ["mean", "std", "stderr"]


def test_a_write_that_runs_out_of_room_leaves_the_old_file(python, tmp_path):
    names = ["out.csv", "out.nc", "out.parquet"]
    for name in names:
        (tmp_path / name).write_text("old")
    done = python(
        "-c",
        f"""
import resource, numpy, xarray, compartc
data = xarray.Dataset({{"S": (("path", "time"), numpy.random.default_rng(1).random((100, 500)))}})
resource.setrlimit(resource.RLIMIT_FSIZE, (100_000, 100_000))
for name in {names}:
    try:
        compartc.save(data, name)
    except compartc.ModelError as error:
        print(error.code)
""",
    )
    assert (done.returncode, done.stdout.split()) == (0, ["E304"] * 3)
    assert {file.name: file.read_text() for file in tmp_path.iterdir()} == dict.fromkeys(
        names, "old"
    )


def test_a_replaced_file_keeps_its_permissions_and_links(results, tmp_path):
    real, link = tmp_path / "real.csv", tmp_path / "link.csv"
    real.touch(0o600)
    link.symlink_to(real)
    compartc.save(results["paths"], link)
    assert link.is_symlink()
    assert real.read_text().startswith("path,time,S")
    assert real.stat().st_mode & 0o777 == 0o600


def test_a_folder_that_denies_access_is_tried_once(results, tmp_path, monkeypatch):
    attempts = []

    def denied(path, *arguments, **options):
        attempts.append(path)
        raise PermissionError(13, "Access is denied")

    monkeypatch.setattr(type(tmp_path), "open", denied)
    with pytest.raises(compartc.ModelError, match=r"E304.*Access is denied"):
        compartc.save(results["paths"], tmp_path / "out.csv")
    assert [path.parent for path in attempts] == [tmp_path]
