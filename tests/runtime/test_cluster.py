import os
import signal
import socket
import sys

import pytest
import xarray as xr
from distributed import Client, LocalCluster, SchedulerPlugin

import compartc
from compartc.runtime.simulation import cluster as cluster_module

RUN = {"t_end": 2, "dt": 0.01, "seed": 1}


@pytest.fixture(scope="module")
def client():
    with (
        LocalCluster(
            n_workers=2, threads_per_worker=1, processes=True, host="127.0.0.1",
            dashboard_address="127.0.0.1:0", silence_logs=50,
        ) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):  # fmt: skip
        yield client


@pytest.fixture(scope="module")
def model(bundled):
    return bundled("staged_hiv").using({"r": 4}, start_in="low")


def test_paths_are_bit_identical(client, model):
    remote = model.simulate(**RUN, paths=1000, cluster=client)
    xr.testing.assert_identical(remote, model.simulate(**RUN, paths=1000))


def test_summaries_are_bit_identical_by_address(client, model):
    run = RUN | {"save_every": 1, "paths": 35_000}
    remote = model.summarize(**run, cluster=client.scheduler.address)
    xr.testing.assert_identical(remote, model.summarize(**run))


def test_long_run_statistics_are_bit_identical(client, model, quiet):
    remote = model.stationary(**RUN, paths=200, cluster=client.cluster)
    xr.testing.assert_identical(remote, model.stationary(**RUN, paths=200))


@pytest.mark.parametrize("options", [{"of": "r0"}, {"of": "summary", "paths": 50, "t_end": 1}])
def test_sweeps_are_bit_identical(client, model, options):
    held, values = model.using(hold="high"), {"r": [1, 2, 3], "S0": [1, 2]}
    remote = held.sweep(values, seed=1, cluster=client, **options)
    xr.testing.assert_identical(remote, held.sweep(values, seed=1, **options))


def test_workers_need_neither_the_model_file_nor_its_tables(client, tmp_path):
    table, file = tmp_path / "rain.csv", tmp_path / "pond.compart"
    table.write_text("day,mm\n0,0\n2,4\n")
    file.write_text('input rain = linear("rain.csv", "day", "mm")\nvariable x = 0\ndrift x = rain')
    model = compartc.load(file)
    table.unlink()
    file.unlink()
    assert model.simulate(2, cluster=client)["x"][0, -1] == pytest.approx(4)


def test_a_failure_on_a_worker_is_the_same_error(client, model, quiet):
    messages = []
    for where in (None, client):
        with pytest.raises(compartc.SimulationError) as caught:
            model.using({"mu": -1000}).summarize(**RUN, paths=100, cluster=where)
        messages.append(str(caught.value))
    assert messages[0] == messages[1]


def test_a_worker_with_another_compartc_is_refused(client, model, monkeypatch):
    monkeypatch.setattr(cluster_module, "__version__", "0.0.0")
    with pytest.raises(compartc.ModelError, match="same compartc on every machine"):
        model.simulate(**RUN, cluster=client)


def test_the_command_line_takes_an_address(client, cli):
    command = "run", compartc.bundled()["staged_hiv"], "--t-end", 1, "--paths", 200, "--seed", 1
    remote = cli(*command, "--summary", "--cluster", client.scheduler.address)
    assert (remote.exit_code, remote.stdout) == (0, cli(*command, "--summary").stdout)


class KillOneWorker(SchedulerPlugin):
    """Kills the worker that finishes the fifth task, with whatever it holds."""

    name = "kill-one-worker"

    def __init__(self, processes):
        self.processes, self.finished = processes, 0

    def transition(self, key, start, finish, *arguments, worker=None, **details):
        if (start, finish) == ("processing", "memory"):
            self.finished += 1
            if self.finished == 5:
                os.kill(self.processes[worker], signal.SIGKILL)


def test_a_worker_killed_part_way_changes_nothing(client, model):
    run, before = RUN | {"save_every": 1, "dt": 0.001, "paths": 16_000}, client.run(os.getpid)
    killer, scheduler = KillOneWorker(before), client.cluster.scheduler
    scheduler.add_plugin(killer)
    try:
        remote = model.summarize(**run, cluster=client)
    finally:
        scheduler.remove_plugin(killer.name)
    assert killer.finished > 10
    assert set(before) - set(client.nthreads())
    xr.testing.assert_identical(remote, model.summarize(**run))


def test_an_address_with_no_scheduler_is_refused(model, monkeypatch):
    monkeypatch.setattr(cluster_module, "_CONNECT", 0.2)
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        with pytest.raises(compartc.ModelError, match="leave `cluster` out") as caught:
            model.simulate(**RUN, cluster=f"tcp://127.0.0.1:{closed.getsockname()[1]}")
    assert caught.value.code == "E306"


@pytest.mark.parametrize("cluster", ["", True, 4])
def test_what_names_no_cluster_does_not_start_one(model, cluster):
    with pytest.raises(compartc.ModelError, match="give a Dask client"):
        model.simulate(**RUN, cluster=cluster)


def test_without_dask_the_error_names_the_extra(model, monkeypatch, client):
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(compartc.ModelError, match=r"pip install .*\[cluster\]"):
        model.simulate(**RUN, cluster=client)
