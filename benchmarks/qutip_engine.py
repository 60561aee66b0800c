"""The QuTiP engine, on the default call: the endless lattice, and no grid."""

from collections.abc import Iterator

from .measure import alone, peer, ratio, seconds, show, solve
from .workloads import WORKLOADS


def _memory(*runs: dict) -> str:
    return " / ".join(f"{run['megabytes']:,.0f} (+{run['working']:,.0f})" for run in runs)


def _master() -> Iterator[list[str]]:
    for name, w in WORKLOADS.items():
        theirs, ours = peer("mesolve", name), alone(solve, w.model(), w.times)
        # The peer's grid is tight, and its lattice ends.
        assert abs(theirs.get("x", ours["x"]) / ours["x"] - 1) < 1e-2, "the models differ"
        yield [
            name,
            seconds(theirs["seconds"]) + " (scaled)" * bool(w.derivatives),
            seconds(ours["seconds"]),
            ratio(theirs["seconds"], ours["seconds"]),
            _memory(theirs, ours),
        ]


def _trajectories() -> Iterator[list[str]]:
    for name, w in WORKLOADS.items():
        theirs, ours = peer("mcsolve", name), alone(solve, w.model(), w.times, w.ntraj)
        total = theirs["setup"] + w.ntraj * theirs["each"]
        yield [
            f"{name}, {w.ntraj}",
            seconds(total),
            seconds(ours["seconds"]),
            ratio(total, ours["seconds"]),
            _memory(theirs, ours),
        ]


def run() -> None:
    header = ["plain QuTiP", "qmonitor", "faster", "peak MB, plain / ours"]
    show("mesolve, QuTiP engine", ["workload", *header], _master())
    show("mcsolve, QuTiP engine", ["workload, trajectories", *header], _trajectories())
