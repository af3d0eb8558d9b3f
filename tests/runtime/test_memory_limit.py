"""The memory that a run may use, on made-up machines."""

import os
import sys
from types import SimpleNamespace

import psutil
import pytest

import compartc
from compartc.runtime.engine import memory_limit

V1, V2 = "sys/fs/cgroup/memory", "sys/fs/cgroup"
MACHINES = {
    "SLURM under v2": {
        "proc/self/cgroup": "0::/slurm/job_7/step_0/task_0",
        f"{V2}/slurm/memory.max": 6 * 10**9,
        f"{V2}/slurm/job_7/memory.max": 2 * 10**9,
        f"{V2}/slurm/job_7/step_0/memory.max": "max",
        f"{V2}/slurm/job_8/memory.max": 10**9,
    },
    "SLURM under v1": {
        "proc/self/cgroup": "5:cpu:/other\n4:hugetlb,memory:/slurm/job_7/step_0\n0::/",
        f"{V1}/memory.limit_in_bytes": 2**63 - 4096,
        f"{V1}/other/memory.limit_in_bytes": 10**9,
        f"{V1}/slurm/job_7/memory.limit_in_bytes": 2 * 10**9,
        f"{V1}/slurm/job_7/step_0/memory.limit_in_bytes": 3 * 10**9,
    },
    "a container": {
        "proc/self/cgroup": "4:memory:/docker/abc",
        f"{V1}/memory.limit_in_bytes": 2 * 10**9,
    },
    "a job in a container, mounted elsewhere": {
        "proc/self/cgroup": "4:memory:/docker/abc/job",
        "proc/self/mountinfo": "40 36 0:36 /docker/abc /groups rw shared:9 - cgroup none rw,memory",
        "groups/memory.limit_in_bytes": 4 * 10**9,
        "groups/job/memory.limit_in_bytes": 2 * 10**9,
    },
}


@pytest.fixture
def root(tmp_path, monkeypatch):
    """The file system of a machine with 8 GB, which like Windows has none of Unix's calls."""
    monkeypatch.setattr(memory_limit, "_ROOT", tmp_path)
    monkeypatch.setattr(psutil, "virtual_memory", lambda: SimpleNamespace(total=8 * 10**9))
    monkeypatch.delattr(os, "sysconf", raising=False)
    monkeypatch.setitem(sys.modules, "resource", None)
    return tmp_path


def test_physical_memory_is_known_without_unix(root):
    model = compartc.loads("compartment X = 1\ndrift X = -X")
    with pytest.raises(compartc.ModelError, match=r"E303.*there are 8 GB"):
        model.simulate(10, paths=10**10, scheme="ode")


@pytest.mark.parametrize("machine", MACHINES)
def test_the_least_limit_of_the_enclosing_groups_holds(root, machine):
    for name, content in MACHINES[machine].items():
        (root / name).parent.mkdir(parents=True, exist_ok=True)
        (root / name).write_text(f"{content}\n", encoding="utf-8")
    memory_limit.check_memory("this", 1.5e9, "")
    with pytest.raises(compartc.ModelError, match="there are 2 GB"):
        memory_limit.check_memory("this", 2e9, "")
