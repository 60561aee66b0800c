"""How often the fit's intervals cover the truth, over many seeded records."""

from collections.abc import Iterator

import numpy as np

import qmonitor as qm
from qmonitor.analysis.families import parameter

from .measure import show

TRAP = qm.Harmonic(1)
CASES = {
    "one detector in the trap": (
        qm.Model(qm.Detectors([(0, 0)], 2), qm.Gaussian(), TRAP),
        ["gamma"],
        400,
    ),
    "sparse": (qm.Model(qm.Lattice(5, 1), qm.Gaussian(0, 5)), ["gamma"], 400),
    "dense, in the trap": (
        qm.Model(qm.Lattice(0.6, 0.1), qm.Gaussian(3), TRAP),
        ["gamma", "omega"],
        400,
    ),
}


def _rows() -> Iterator[list[str]]:
    for case, (model, free, records) in CASES.items():
        scores, alarms = [], 0
        for seed in range(records):
            clicks = qm.mcsolve(model, [4], 100, seed=seed, engine="renewal", progress=False).clicks
            fitted = qm.fit(model, clicks, free)
            scores.append(
                [(fitted.values[n] - parameter(model, n)) / fitted.errors[n] for n in free]
            )
            alarms += qm.time_rescaling(model, clicks).pvalue < 0.05
        for name, z in zip(free, np.abs(scores).T):
            shares = [np.mean(z < 1), np.mean(z < 1.96), alarms / records]
            yield [case, name, str(records), *(f"{share:.1%}" for share in shares)]


def run() -> None:
    header = [
        "model",
        "parameter",
        "records",
        "within 1 error",
        "within 1.96",
        "rescaling p < 0.05",
    ]
    show("Coverage: records of 100 trajectories until t = 4", header, _rows())
