"""The likelihood of a record, beside the time that the renewal engine takes to sample it."""

import time
from collections.abc import Callable

import qmonitor as qm

from .measure import alone, seconds, show
from .workloads import WORKLOADS


def _timed(function: Callable, repeats: int = 3) -> tuple[float, object]:
    best = float("inf")
    for _ in range(repeats):
        began = time.perf_counter()
        answer = function()
        best = min(best, time.perf_counter() - began)
    return best, answer


def _sample(name: str, ntraj: int) -> qm.Clicks:
    w = WORKLOADS[name]
    options = {"seed": 1, "engine": "renewal", "workers": 1, "progress": False}
    return qm.mcsolve(w.model(), w.times, ntraj, **options).clicks


def _likelihood(ntraj: int) -> dict:
    sampling, clicks = _timed(lambda: _sample("sparse", ntraj))
    weighing, _ = _timed(lambda: qm.log_likelihood(WORKLOADS["sparse"].model(), clicks))
    row = [f"{len(clicks):,}", seconds(sampling), seconds(weighing), f"{weighing / sampling:.2f}"]
    return {"row": row}


def _fit(name: str, ntraj: int, guess: qm.Model, free: list[str]) -> dict:
    clicks = _sample(name, ntraj)
    took, fitted = _timed(lambda: qm.fit(guess, clicks, free, progress=False), repeats=1)
    found = ", ".join(f"{n} {fitted.values[n]:.3f} ± {fitted.errors[n]:.3f}" for n in free)
    return {"row": [name, f"{len(clicks):,}", seconds(took), found]}


def run() -> None:
    rows = (alone(_likelihood, ntraj)["row"] for ntraj in (56_000, 560_000))
    show("The likelihood on sparse", ["clicks", "sampling", "likelihood", "ratio"], rows)
    fits = [
        ("sparse", 56_000, qm.Model(qm.Lattice(5, 3, 0.8), qm.Gaussian(0, 5)), ["gamma", "sigma"]),
        (
            "trap",
            500,
            qm.Model(qm.Lattice(3, 6), qm.Gaussian(3), qm.Harmonic(1.25)),
            ["gamma", "omega"],
        ),
    ]
    header = ["workload", "clicks", "time", "found"]
    show("Two-parameter fits, from γ × 3", header, (alone(_fit, *case)["row"] for case in fits))
