"""Three models that change with time. Their values come from separate code, with dense matrices."""

import json
from pathlib import Path

import numpy as np

import qmonitor as qm

_VALUES = json.loads((Path(__file__).parent / "data" / "frontier.json").read_text())

SHAKEN = qm.Model(
    qm.Detectors([(0, 0)], 1),
    qm.Gaussian(),
    qm.Driven(lambda x, t: (x - np.sin(0.8 * t)) ** 2 / 2),
)
DRAGGED = qm.Model(
    qm.Scheduled(qm.Detectors([(0, 0)], 20), shift=lambda t: (t, 0)), qm.Gaussian(), qm.Harmonic(1)
)
STROBED = qm.Model(
    qm.Scheduled(qm.Detectors([(-2, 0), (2, 0)], 30), strength=lambda t: t % 1 < 0.05),
    qm.Gaussian(-2, 0),
    lambda x: (x**2 - 4) ** 2 / 8,
)
TIMED = {
    name: (model, _VALUES[name]["times"], {k: v for k, v in _VALUES[name].items() if k != "times"})
    for name, model in {"shaken": SHAKEN, "dragged": DRAGGED, "strobed": STROBED}.items()
}
