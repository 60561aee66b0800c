"""How often `compare` is wrong, over many seeds."""

import dataclasses
from collections.abc import Iterator

import numpy as np

import qmonitor as qm

from .measure import show
from .workloads import WORKLOADS

SPARSE, ZENO, TRAP = (WORKLOADS[name] for name in ("sparse", "zeno", "trap"))
RARE = qm.Model(qm.Detectors([(4, 1)], 8), qm.Gaussian(0, 5))


def _row(name: str, model: qm.Model, times: np.ndarray, ntraj: int, seeds: int, off: float) -> list:
    exact = qm.mesolve(model, times, progress=False)
    detectors = dataclasses.replace(model.detectors, gamma=off * model.detectors.gamma)
    sampled = dataclasses.replace(model, detectors=detectors)
    alarms = sum(
        not qm.compare(exact, qm.mcsolve(sampled, times, ntraj, seed=seed, progress=False))
        for seed in range(seeds)
    )
    return [name, f"{ntraj:,}", f"{alarms} of {seeds:,}"]


def _rows() -> Iterator[list]:
    yield _row("sparse, until t = 0.05", SPARSE.model(), SPARSE.times / 80, 100, 300, 1)
    yield _row("a rare capture", RARE, SPARSE.times, 100, 300, 1)
    for off in (0.7, 1.3):
        yield _row(f"trap, with γ × {off}", TRAP.model(), TRAP.times, 2000, 3, off)


def run() -> None:
    show("compare", ["case", "trajectories", "called wrong"], _rows())
