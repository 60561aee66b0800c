"""The renewal engine, with its own choice of grid and detectors."""

from collections.abc import Iterator

from .measure import alone, peer, ratio, seconds, show, solve
from .workloads import WORKLOADS


def _rows() -> Iterator[list[str]]:
    for name, w in WORKLOADS.items():
        theirs = peer("mesolve", name)["seconds"]
        ours = alone(solve, w.model(), w.times, engine="renewal")["seconds"]
        row = [name, f"{seconds(ours)} ({ratio(theirs, ours)})"]
        for ntraj in (100_000, 1_000_000):
            theirs = peer("mcsolve", name)["setup"] + ntraj * peer("mcsolve", name)["each"]
            ours = alone(solve, w.model(), w.times, ntraj, engine="renewal")["seconds"]
            row.append(f"{seconds(ours)} ({ratio(theirs, ours)})")
        yield row


def _growth() -> Iterator[list[str]]:
    w = WORKLOADS["sparse"]
    for ntraj, longer in [(100_000, 1), (1_000_000, 1), (100_000, 10), (None, 1), (None, 10)]:
        ours = alone(solve, w.model(), longer * w.times, ntraj, engine="renewal")
        run = "mesolve" if ntraj is None else f"mcsolve, {ntraj:,}"
        yield [
            run,
            f"{longer * w.t_max:g}",
            seconds(ours["seconds"]),
            f"{ours['megabytes']:.0f} MB",
        ]


def run() -> None:
    header = ["workload", "mesolve", "mcsolve, 100,000", "mcsolve, 1,000,000"]
    show("Renewal engine: time, and how much faster than plain QuTiP", header, _rows())
    show("Renewal engine: growth on sparse", ["run", "until", "time", "peak memory"], _growth())
