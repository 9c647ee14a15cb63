"""What this machine offers to this process: cores and memory."""

import contextlib
import math
import os
from collections.abc import Iterator
from pathlib import Path

import psutil

from mmmc_rs.errors import ModelError

_CONTROL_GROUP = Path("/sys/fs/cgroup")
_OWN_GROUPS = Path("/proc/self/cgroup")
_ALWAYS_AVAILABLE = 50e6


def usable_cores() -> int:
    """The cores that this process may use, within any job's or container's quota."""
    cores = os.cpu_count() or 1
    with contextlib.suppress(AttributeError, OSError, psutil.Error):  # macOS has no affinity
        affinity = getattr(os, "sched_getaffinity", None)
        cores = len(affinity(0) if affinity else psutil.Process().cpu_affinity()) or cores
    for group in _groups("cpu"):
        for names in (["cpu.max"], ["cpu.cfs_quota_us", "cpu.cfs_period_us"]):
            with contextlib.suppress(OSError, ValueError):
                quota, period = (int(n) for at in names for n in (group / at).read_text().split())
                cores = min(cores, math.ceil(quota / period)) if quota > 0 else cores
    return cores


def total_memory() -> float:
    """Bytes of memory within any job's, container's or ulimit's cap; infinite if nothing says."""
    memory = math.inf
    with contextlib.suppress(OSError):
        memory = psutil.virtual_memory().total
    for group in _groups("memory"):
        for name in ("memory.max", "memory.limit_in_bytes"):
            with contextlib.suppress(OSError, ValueError):
                memory = min(memory, int((group / name).read_text()))
    with contextlib.suppress(ImportError):
        import resource

        caps = [resource.getrlimit(kind)[0] for kind in (resource.RLIMIT_AS, resource.RLIMIT_DATA)]
        memory = min([memory, *(cap for cap in caps if cap != resource.RLIM_INFINITY)])
    return memory


def require_memory(size: float, purpose: str, remedy: str) -> None:
    """Refuse an allocation of `size` bytes that cannot succeed."""
    if size > _ALWAYS_AVAILABLE and size > (memory := total_memory()):
        raise ModelError(
            f"{purpose} would take about {size / 1e9:,.1f} GB, and this machine has "
            f"{memory / 1e9:,.1f} GB. {remedy}"
        )


def _groups(controller: str) -> Iterator[Path]:
    """The folders of this process's cgroups, of either version, and of all that enclose them."""
    try:
        lines = os.fsdecode(_OWN_GROUPS.read_bytes()).splitlines()
    except OSError:
        lines = []
    own = {name: line.split(":", 2)[2] for line in lines for name in line.split(":")[1].split(",")}
    for name in ("", controller):  # version 2 names no controller
        top, parts = _CONTROL_GROUP / name, own.get(name, "").split("/")[1:]
        # A container may have only its own branch of the tree mounted.
        while parts and (".." in parts or not os.path.isdir(top.joinpath(*parts))):
            del parts[0]
        yield from dict.fromkeys(top.joinpath(*parts[:k]) for k in range(len(parts) + 1))
