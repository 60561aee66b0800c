"""A QuTiP-engine run of about a minute: on two workers, and with a checkpoint.

These run with BLAS left at its default number of threads, as a user's would.
"""

import tempfile

from .measure import ratio, seconds, show, solve
from .workloads import WORKLOADS


def run() -> None:
    w, ntraj = WORKLOADS["sparse"], 16_000

    def timed(**options: object) -> float:
        return solve(w.model(), w.times, ntraj, **options)["seconds"]

    one, two = timed(), timed(workers=2)
    with tempfile.TemporaryDirectory() as folder:
        kept = timed(checkpoint=folder)
    rows = [
        ["one worker", seconds(one), ""],
        ["two workers", seconds(two), f"{ratio(one, two)} as fast"],
        ["one worker, with a checkpoint", seconds(kept), f"{kept / one - 1:+.1%}"],
    ]
    show(f"mcsolve, QuTiP engine, {ntraj:,} trajectories of sparse", ["run", "time", ""], rows)
