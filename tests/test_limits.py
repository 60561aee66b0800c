"""The job's limits on memory and cores, and its workers' ties to it."""

import multiprocessing.pool
import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

import dask
import psutil
import pytest

import qmonitor as qm
from qmonitor import _limits
from qmonitor.solve import workers

from .systems import SPARSE, mcsolve

MB = 10**6
V2 = "30 23 0:26 {root} {top} rw,nosuid shared:4 - cgroup2 cgroup2 rw,nsdelegate"
V1 = """35 32 0:32 {root} {top}/cpuset rw - cgroup cgroup rw,cpuset
36 32 0:33 {root} {top}/memory rw - cgroup cgroup rw,memory
37 32 0:34 {root} {top}/cpu,cpuacct rw - cgroup cgroup rw,cpu,cpuacct
42 32 0:39 / {top}/unified rw - cgroup2 cgroup2 rw"""


@pytest.fixture
def lay_out(tmp_path, monkeypatch):
    monkeypatch.setattr(_limits, "_PROC", tmp_path)
    monkeypatch.setattr("loky.cpu_count", lambda: 64)
    host = SimpleNamespace(total=512_000 * MB, available=500_000 * MB)
    monkeypatch.setattr(psutil, "virtual_memory", lambda: host)

    def write(cgroup, mounts, files, root="/"):
        files = files | {"cgroup": cgroup, "mountinfo": mounts.format(root=root, top=tmp_path)}
        for name, text in files.items():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_text(f"{text}\n")

    return write


def test_nested_cgroups_v2(lay_out):
    files = {
        "slurm/memory.max": 9000 * MB,
        "slurm/memory.current": 8500 * MB,
        "slurm/memory.stat": f"anon 5\ninactive_file {200 * MB}\nactive_file {100 * MB}",
        "slurm/job/memory.max": 4000 * MB,
        "slurm/job/cpu.max": "250000 100000",
        "slurm/job/step/memory.max": "max",
        "slurm/job/step/cpu.max": "max 100000",
        "slurm/other/memory.max": 1,
    }
    lay_out("0::/slurm/job/step", V2, files)
    assert (_limits.memory_budget(), _limits.free_memory()) == (2000 * MB, 800 * MB)
    assert workers._cores() == 3
    with pytest.raises(qm.TooLargeError, match=r"2.0 GB \(half of this job's.*job.memory.max"):
        _limits.require_memory(2500 * MB, "It", "")


@pytest.mark.parametrize(("root", "folder"), [("/", "slurm/job"), ("/slurm", "job")])
def test_nested_cgroups_v1(lay_out, root, folder):
    files = {
        "memory/memory.limit_in_bytes": 2**63 - 4096,
        f"memory/{folder}/memory.limit_in_bytes": 4000 * MB,
        f"memory/{folder}/memory.usage_in_bytes": 3000 * MB,
        f"memory/{folder}/memory.stat": f"inactive_file 7\ntotal_inactive_file {500 * MB}",
        "cpu,cpuacct/cpu.cfs_quota_us": -1,
        "cpu,cpuacct/cpu.cfs_period_us": 100000,
        f"cpu,cpuacct/{folder}/cpu.cfs_quota_us": 200000,
        f"cpu,cpuacct/{folder}/cpu.cfs_period_us": 50000,
    }
    lay_out("4:memory:/slurm/job/step\n3:cpuset:/\n2:cpu,cpuacct:/slurm/job\n0::/", V1, files, root)
    assert (_limits.memory_budget(), _limits.free_memory()) == (2000 * MB, 1500 * MB)
    assert workers._cores() == 4


@pytest.mark.parametrize(("path", "root"), [("/", "/"), ("/docker/1", "/docker/1"), ("/../a", "/")])
def test_a_container_sees_its_cgroup_as_the_root(lay_out, path, root):
    lay_out(f"0::{path}", V2, {"memory.max": 1000 * MB, "cpu.max": "50000 100000"}, root)
    assert (_limits.memory_budget(), workers._cores()) == (500 * MB, 1)


def test_without_cgroups_the_limit_is_the_machines(lay_out):
    assert (_limits.memory_budget(), workers._cores()) == (256_000 * MB, 64)
    lay_out("junk", "junk", {})
    with pytest.raises(qm.TooLargeError, match=r"256.0 GB \(half of the machine's\)"):
        _limits.require_memory(1e12, "It", "")


def test_address_space(lay_out, monkeypatch):
    resource = pytest.importorskip("resource")
    space = psutil.Process().memory_info().vms + 2000 * MB
    monkeypatch.setattr(resource, "getrlimit", lambda which: (space, resource.RLIM_INFINITY))
    assert _limits.free_memory() == pytest.approx(2000 * MB, rel=0.04)
    with pytest.raises(qm.TooLargeError, match=r"1.0 GB .*ulimit -v"):
        _limits.require_memory(1500 * MB, "It", "")


def test_a_full_cgroup_gets_no_workers(lay_out, monkeypatch):
    lay_out("0::/", V2, {"memory.max": 4000 * MB, "memory.current": 3999 * MB})
    monkeypatch.setattr(workers, "_WORTH_A_POOL", 0)
    monkeypatch.setattr(workers, "_pool", None)
    assert mcsolve(SPARSE, [0.01], 751, workers=None).ntraj == 751


def test_a_task_of_another_pool_takes_one_core(lay_out):
    with ThreadPoolExecutor(1) as executor, multiprocessing.pool.ThreadPool(1) as pool:
        assert executor.submit(workers._cores).result() == pool.apply(workers._cores) == 1
    task = dask.delayed(workers._cores)()
    assert (task.compute(scheduler="threads"), task.compute(scheduler="sync")) == (1, 64)


def test_on_windows_a_parent_is_known_by_its_id_and_its_start(monkeypatch):
    monkeypatch.setattr(workers, "WINDOWS", True)
    with psutil.Popen([sys.executable, "-c", "input()"], stdin=subprocess.PIPE) as other:
        born = other.create_time()
        assert workers._lives(other.pid, born)
        assert not workers._lives(other.pid, born - 1)
        other.communicate(b"\n")
    assert not workers._lives(other.pid, born)


@pytest.mark.slow
def test_workers_hold_accelerate_to_one_thread():
    with workers._pool(1) as pool:
        assert pool.submit(os.getenv, "VECLIB_MAXIMUM_THREADS").result() == "1"
