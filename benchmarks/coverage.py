"""How often the fit's intervals cover the truth, over many seeded records."""

from collections.abc import Iterator

import numpy as np

import qmonitor as qm
from qmonitor.analysis.families import parameter

from .measure import show
from .records import tilted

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


def _cases() -> Iterator[tuple]:
    """A name, the true model, what to fit, the true values, and the number of records."""
    for case, (model, free, records) in CASES.items():
        yield case, model, model, {name: parameter(model, name) for name in free}, records
    truth = {"tilt": 0.5, "efficiency": 0.6}
    yield "three detectors, in a tilted trap", tilted(**truth), tilted, truth, 200


def _rows() -> Iterator[list[str]]:
    for case, model, family, free, records in _cases():
        scores, alarms = [], 0
        for seed in range(records):
            clicks = qm.mcsolve(model, [4], 100, seed=seed, engine="renewal", progress=False).clicks
            fitted = qm.fit(family, clicks, free, progress=False)
            scores.append([(fitted.values[n] - free[n]) / fitted.errors[n] for n in free])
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
