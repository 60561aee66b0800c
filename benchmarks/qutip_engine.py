"""The QuTiP engine, on the baseline's own grid and detectors."""

from collections.abc import Iterator

from .measure import alone, peer, ratio, seconds, show, solve
from .workloads import WORKLOADS


def _memory(*runs: dict) -> str:
    return " / ".join(f"{run['megabytes']:,.0f} (+{run['working']:,.0f})" for run in runs)


def _master() -> Iterator[list[str]]:
    for name, w in WORKLOADS.items():
        theirs = peer("mesolve", name)
        ours = alone(solve, w.model(bounded=True), w.times, grid=w.grid)
        automatic = alone(solve, w.model(), w.times)
        assert abs(theirs.get("x", ours["x"]) - ours["x"]) < 1e-3, "the two solve different models"
        yield [
            name,
            seconds(theirs["seconds"]) + " (scaled)" * bool(w.derivatives),
            seconds(ours["seconds"]),
            ratio(theirs["seconds"], ours["seconds"]),
            _memory(theirs, ours),
            seconds(automatic["seconds"]),
        ]


def _trajectories() -> Iterator[list[str]]:
    for name, w in WORKLOADS.items():
        theirs = peer("mcsolve", name)
        ours = alone(solve, w.model(bounded=True), w.times, w.ntraj, grid=w.grid)
        automatic = alone(solve, w.model(), w.times, w.ntraj)
        total = theirs["setup"] + w.ntraj * theirs["each"]
        yield [
            f"{name}, {w.ntraj}",
            seconds(total),
            seconds(ours["seconds"]),
            ratio(total, ours["seconds"]),
            _memory(theirs, ours),
            seconds(automatic["seconds"]),
        ]


def run() -> None:
    header = ["plain QuTiP", "qmonitor", "faster", "peak MB, plain / ours", "automatic grid"]
    show("mesolve, QuTiP engine", ["workload", *header], _master())
    show("mcsolve, QuTiP engine", ["workload, trajectories", *header], _trajectories())
