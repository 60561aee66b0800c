"""How often `compare` is wrong, over many seeds."""

import dataclasses
from collections.abc import Iterator

import numpy as np

import qmonitor as qm

from .measure import show
from .questions import TEN
from .workloads import WORKLOADS

SPARSE, ZENO, TRAP = (WORKLOADS[name] for name in ("sparse", "zeno", "trap"))
_ASKED = "ten `e_ops`, "
RARE = qm.Model(qm.Detectors([(4, 1)], 8), qm.Gaussian(0, 5))


# name, model, times, engine, trajectories, seeds, and the factor on the sample's γ
CASES = [
    ("sparse, until t = 0.05", SPARSE.model(), SPARSE.times / 80, "qutip", 100, 100, 1),
    ("sparse, until t = 0.05", SPARSE.model(), SPARSE.times / 80, "renewal", 100, 1000, 1),
    ("sparse", SPARSE.model(), SPARSE.times, "renewal", 100, 500, 1),
    ("zeno", ZENO.model(), ZENO.times, "renewal", 100, 200, 1),
    ("a rare capture", RARE, SPARSE.times, "renewal", 100, 1000, 1),
    ("dense", WORKLOADS["dense"].model(), SPARSE.times / 4, "renewal", 10_000, 500, 1),
    (_ASKED + "sparse", SPARSE.model(), SPARSE.times, "qutip", 100, 100, 1),
    (_ASKED + "a rare capture", RARE, SPARSE.times, "renewal", 100, 300, 1),
    ("trap, γ × 0.7", TRAP.model(), TRAP.times, "renewal", 2000, 20, 0.7),
    ("trap, γ × 1.3", TRAP.model(), TRAP.times, "renewal", 2000, 20, 1.3),
    ("trap, γ × 1.3", TRAP.model(), TRAP.times, "qutip", 2000, 2, 1.3),
]


def _rows() -> Iterator[list]:
    for name, model, times, engine, ntraj, seeds, off in CASES:
        shared = {"e_ops": TEN if name.startswith(_ASKED) else None, "progress": False}
        exact = qm.mesolve(model, times, engine="renewal", **shared)
        detectors = dataclasses.replace(model.detectors, gamma=off * model.detectors.gamma)
        sampled, alarms = dataclasses.replace(model, detectors=detectors), 0
        for seed in range(seeds):
            options = {"seed": seed, "engine": engine, "workers": 1, **shared}
            report = qm.compare(exact, qm.mcsolve(sampled, times, ntraj, **options))
            # The rate at t = 0 has no noise, and would give a wrong γ away at once.
            first = 0 if off == 1 else 1
            alarms += np.abs(list(report.scores.values()))[:, first:].max() > report.threshold
        yield [name, engine, f"{ntraj:,}", f"{alarms} of {seeds:,}"]


def run() -> None:
    show("compare", ["case", "engine", "trajectories", "called wrong"], _rows())
