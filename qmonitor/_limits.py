"""What happens at the limits of the grid and of the machine."""

import contextlib
import inspect
import math
import os
import re
import warnings
from collections.abc import Iterator
from pathlib import Path

import psutil

ACCURACY = 1e-4
"""By default, means, spreads and rates are right to this times max(1, |value|)."""

_PROC = Path("/proc/self")
# In cgroups v2 and v1: the limit, the use, and how memory.stat marks the sums over a subtree.
_MEMORY_FILES = (
    ("memory.max", "memory.current", ""),
    ("memory.limit_in_bytes", "memory.usage_in_bytes", "total_"),
)


class TruncationWarning(UserWarning):
    """The space is too small for the run, so results may miss the accuracy that was asked for."""


class TooLargeError(MemoryError):
    """The work would not fit in memory. Raised before anything large is allocated."""


def _read(path: Path) -> str:
    try:
        return os.fsdecode(path.read_bytes()).strip()
    except OSError:
        return ""


def _cgroups(controller: str) -> Iterator[Path]:
    """The folder of this process's cgroup, and of those above it: the limit of each one holds."""
    groups = re.findall(r"(?m)^\d+:(.*?):(.*)$", _read(_PROC / "cgroup"))
    paths = {name: Path(path) for names, path in groups for name in names.split(",")}
    mounts = re.findall(
        r"(?m)^(?:\S+ ){3}(\S+) (\S+) .* - cgroup(2?) (.*)$", _read(_PROC / "mountinfo")
    )
    for root, point, unified, options in mounts:
        path = paths.get("" if unified else controller)
        if path and (unified or controller in re.split("[ ,]", options)):
            # A container sees only a part of the tree, and its path may lie outside that part.
            seen = path.is_relative_to(root) and ".." not in path.parts
            inner = path.relative_to(root) if seen else Path()
            yield from (point / part for part in (inner, *inner.parents))


def _memories() -> Iterator[tuple[int, int, str]]:
    """Each limit on this process: its bytes, those still free, and whose it is."""
    machine = psutil.virtual_memory()
    yield machine.total, machine.available, "the machine's"
    for folder in _cgroups("memory"):
        for most, used, prefix in _MEMORY_FILES:
            if (limit := _read(folder / most)).isdigit():
                stat = _read(folder / "memory.stat")  # the kernel drops cached files to make room
                cached = sum(map(int, re.findall(rf"(?m)^{prefix}(?:in)?active_file (\d+)", stat)))
                free = int(limit) - int(_read(folder / used) or 0) + cached
                yield int(limit), free, f"this job's or container's, set in {folder / most}"
    with contextlib.suppress(ImportError):  # Windows
        import resource

        if (space := resource.getrlimit(resource.RLIMIT_AS)[0]) != resource.RLIM_INFINITY:
            free = max(0, space - psutil.Process().memory_info().vms)
            yield free, free, "the address space that `ulimit -v` leaves this process"


def memory_budget() -> float:
    """The bytes that one job may take: half of the tightest limit."""
    return min(_memories())[0] / 2


def free_memory() -> int:
    return min(free for _, free, _ in _memories())


def cpu_quotas() -> Iterator[int]:
    """How many cores' worth of time each cgroup with a quota allows."""
    for folder in _cgroups("cpu"):
        names = ("cpu.max", "cpu.cfs_quota_us", "cpu.cfs_period_us")
        if quota := re.fullmatch(r"\s*(\d+) (\d+)\s*", " ".join(_read(folder / n) for n in names)):
            yield math.ceil(int(quota[1]) / int(quota[2]))


def require_memory(size: float, what: str, remedy: str) -> None:
    """Refuse `what` if its `size` in bytes is over the budget."""
    if size < 1e8:
        return
    budget = memory_budget()
    if not size <= budget:
        form = ",.1f" if size < 1e15 else ".1e"
        raise TooLargeError(
            f"{what} would need about {size / 1e9:{form}} GB of memory, and the limit here is "
            f"{budget / 1e9:.1f} GB (half of {min(_memories())[2]}). {remedy}"
        )


def warn(message: str, category: type[Warning] = TruncationWarning) -> None:
    """Warn at the first line outside this package."""
    home, frame, level = str(Path(__file__).parent), inspect.currentframe(), 1
    while frame and frame.f_code.co_filename.startswith((home, "<string>")):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)
