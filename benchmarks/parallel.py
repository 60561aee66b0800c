"""A QuTiP-engine run of about a minute: on two workers, and with a checkpoint.

BLAS is left at its default number of threads, as a user's would be.
"""

import tempfile

from .measure import ratio, seconds, show, solve
from .workloads import WORKLOADS


def _timed(ntraj: int, **options: object) -> float:
    w = WORKLOADS["sparse"]
    return solve(w.model(), w.times, ntraj, **options)["seconds"]


def workers() -> list[str]:
    one, two = _timed(16_000), _timed(16_000, workers=2)
    return ["two workers", seconds(one), seconds(two), f"{ratio(one, two)} as fast"]


def checkpoints() -> list[str]:
    """A machine's speed drifts by more than the cost in question, so the two take turns."""
    plain = kept = 0.0
    for _ in range(12):
        plain += _timed(1300)
        with tempfile.TemporaryDirectory() as folder:
            kept += _timed(1300, checkpoint=folder)
    return ["a checkpoint", seconds(plain), seconds(kept), f"{kept / plain - 1:+.1%}"]


def run() -> None:
    header = ["with", "one worker alone", "time", ""]
    show("mcsolve, QuTiP engine, on sparse", header, (row() for row in (workers, checkpoints)))
