"""The limits on a job's memory."""

import math
import resource

import psutil
import pytest
from mpi4py import MPI

import lodstokes as ls
from lodstokes.support import memory


@pytest.mark.parametrize(
    ("line", "file"),
    [
        ("0::/slurm/job/step", "slurm/job/memory.max"),
        ("4:cpu,memory:/job/step", "memory/job/memory.limit_in_bytes"),
    ],
)
def test_the_limit_of_a_control_group_above_ours(tmp_path, monkeypatch, line, file):
    (tmp_path / file).with_name("step").mkdir(parents=True)
    (tmp_path / file).write_text("1000000\n")
    (tmp_path / file).with_name("step").joinpath(file.rpartition("/")[2]).write_text("max\n")
    (tmp_path / "own").write_text(f"9:pids:/other\n{line}\n")
    monkeypatch.setattr(memory, "_CGROUPS", tmp_path)
    monkeypatch.setattr(memory, "_OWN_CGROUPS", tmp_path / "own")
    monkeypatch.delenv(memory.LIMIT_VARIABLE, raising=False)
    assert memory.job_memory(MPI.COMM_SELF) == 1e6


def test_inf_lifts_the_limit_of_the_address_space(monkeypatch):
    monkeypatch.setattr(resource, "getrlimit", lambda _: (10**6, 10**6))
    with pytest.raises(ls.InputError, match="GIB=inf"):
        ls.box((8, 8), 4)
    monkeypatch.setenv(memory.LIMIT_VARIABLE, "inf")
    assert memory.job_memory(MPI.COMM_SELF) == math.inf
    assert ls.box((8, 8), 4).num_fine_cells == 2**15


def test_addresses_that_are_taken_already_count_against_their_limit(monkeypatch):
    usage = psutil.Process().memory_info()
    cap = usage.vms + memory.GIB

    def limits(kind):
        return (cap if kind == resource.RLIMIT_AS else resource.RLIM_INFINITY,) * 2

    monkeypatch.setattr(resource, "getrlimit", limits)
    monkeypatch.setenv(memory.LIMIT_VARIABLE, "1000")
    assert 0.8 * memory.GIB < memory.job_memory(MPI.COMM_SELF) - usage.rss < memory.GIB
