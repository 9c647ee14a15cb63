"""Cores and memory are those of the process's own job."""

import os
from types import SimpleNamespace

import psutil
import pytest
from mmmc_rs import machine

MEMORY = 10**8
V1 = "5:cpu,cpuacct:{0}\n4:memory:{0}\n1:name=systemd:/\n0::/\n"


def version_1(folder, cores, memory):
    return {
        f"cpu/{folder}/cpu.cfs_quota_us": int(cores * 1000),
        f"cpu/{folder}/cpu.cfs_period_us": 1000,
        f"memory/{folder}/memory.limit_in_bytes": memory,
    }


def version_2(folder, quota, memory):
    return {f"{folder}/cpu.max": f"{quota} 1000", f"{folder}/memory.max": memory}


@pytest.fixture(autouse=True)
def large_machine(tmp_path, monkeypatch):
    monkeypatch.setattr(machine, "_CONTROL_GROUP", tmp_path / "groups")
    monkeypatch.setattr(machine, "_OWN_GROUPS", tmp_path / "own")
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(64), raising=False)
    monkeypatch.setattr(psutil, "virtual_memory", lambda: SimpleNamespace(total=MEMORY))


@pytest.mark.parametrize(
    ("own", "files", "expected"),
    [
        (
            "0::/job/step",
            version_2("job", 2500, 500) | version_2("job/step", "max", "max"),
            (3, 500),
        ),
        ("0::/job/a:b", version_2("job", 8000, 500) | version_2("job/a:b", 1000, 70), (1, 70)),
        ("0::/job", version_2("job", "max", "max") | version_2("other", 1000, 70), (64, MEMORY)),
        ("0::/", version_2(".", 500, 500), (1, 500)),
        (
            "0::/../other",
            version_2("../other", 1000, 70) | version_2(".", "max", "max"),
            (64, MEMORY),
        ),
        (
            V1.format("/job/step"),
            version_1("job", 4, 500) | version_1("job/step", -1, 2**63),
            (4, 500),
        ),
        (V1.format("/docker/1f"), version_1(".", 2, 500), (2, 500)),
        (V1.format("/docker/1f/job"), version_1(".", 8, 500) | version_1("job", 2, 70), (2, 70)),
    ],
)
def test_the_tightest_limit_of_its_group_and_those_above_holds(tmp_path, own, files, expected):
    (tmp_path / "own").write_text(own)
    (tmp_path / "groups").mkdir()
    for name, value in files.items():
        (path := tmp_path / "groups" / name).parent.mkdir(parents=True, exist_ok=True)
        path.write_text(f"{value}\n")
    assert (machine.usable_cores(), machine.total_memory()) == expected


@pytest.mark.parametrize(
    ("process", "cores"),
    [({"cpu_affinity": lambda: [0, 2]}, 2), ({}, 12)],
    ids=["windows", "macos"],
)
def test_both_are_known_without_the_calls_of_linux(monkeypatch, process, cores):
    for name in ("sched_getaffinity", "sysconf"):
        monkeypatch.delattr(os, name, raising=False)
    monkeypatch.setattr(os, "cpu_count", lambda: 12)
    monkeypatch.setattr(psutil, "Process", lambda: SimpleNamespace(**process))
    assert (machine.usable_cores(), machine.total_memory()) == (cores, MEMORY)
