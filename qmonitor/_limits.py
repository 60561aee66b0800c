"""What happens at the limits of the grid and of the machine."""

import contextlib
import inspect
import warnings
from pathlib import Path

import psutil

ACCURACY = 1e-4
"""Means, spreads and rates are right to this times max(1, |value|)."""

_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


class TruncationWarning(UserWarning):
    """The grid is too small for the run, so results may miss the accuracy of 1e-4."""


class TooLargeError(MemoryError):
    """The work would not fit in memory. Raised before anything large is allocated."""


def memory_budget() -> float:
    """The bytes that one job may take: half of what the machine, or its container, has."""
    total = psutil.virtual_memory().total
    for path in _CONTAINER_LIMITS:
        with contextlib.suppress(OSError, ValueError):
            total = min(total, int(Path(path).read_text()))
    return total / 2


def require_memory(size: float, what: str, remedy: str) -> None:
    """Refuse `what` if its `size` in bytes is over the budget."""
    if size < 1e8:
        return
    budget = memory_budget()
    if not size <= budget:
        form = ",.1f" if size < 1e15 else ".1e"
        raise TooLargeError(
            f"{what} would need about {size / 1e9:{form}} GB of memory, and the limit here is "
            f"{budget / 1e9:.1f} GB (half of the machine's). {remedy}"
        )


def warn(message: str, category: type[Warning] = TruncationWarning) -> None:
    """Warn at the first line outside this package."""
    home, frame, level = str(Path(__file__).parent), inspect.currentframe(), 1
    while frame and frame.f_code.co_filename.startswith((home, "<string>")):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)
