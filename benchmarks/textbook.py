"""The models of a first course, on the default call."""

from collections.abc import Iterator

import numpy as np

import qmonitor as qm
from tests.textbook import TEXTBOOK

from . import plain_script
from .measure import alone, peer, seconds, show, solve
from .workloads import WORKLOADS

_NTRAJ = 500
_HEATED = {
    "quartic": (qm.Model(qm.Lattice(3, 1), qm.Gaussian(), lambda x: x**4 / 4), 4),
    "two wells, lattice": (
        qm.Model(qm.Lattice(2.5, 0.5), qm.Gaussian(-2, 0), lambda x: (x**2 - 4) ** 2 / 8),
        10,
    ),
    "free, k = 5": (qm.Model(qm.Lattice(3, 2), qm.Gaussian(0, 5)), 8),
    "free, k = 3": (qm.Model(qm.Lattice(2, 1), qm.Gaussian(0, 3)), 5),
}


def _row(name: str, ours: dict, theirs: float) -> list[str]:
    figures = f"{ours['seconds'] / theirs:.2f}", f"{ours['megabytes']:,.0f}"
    return [name, seconds(theirs), seconds(ours["seconds"]), *figures]


def _master() -> Iterator[list[str]]:
    for name, case in TEXTBOOK.items():
        theirs = alone(plain_script.mesolve, case.model, case.times, case.accuracy, case.space)
        ours = alone(solve, case.model, case.times, accuracy=case.accuracy)
        gap = abs(theirs["x"] - ours["x"]) / max(1, abs(ours["x"]))
        assert gap < 2 * case.accuracy, "the two solve different models"
        yield _row(name, ours, theirs["seconds"])


def _trajectories() -> Iterator[list[str]]:
    trap = peer("mcsolve", "trap")
    runs = {name: (case.model, case.times[-1], case.accuracy) for name, case in TEXTBOOK.items()}
    runs |= {name: (model, t_max, 1e-4) for name, (model, t_max) in _HEATED.items()}
    for name, (model, t_max, accuracy) in runs.items():
        times = np.linspace(0, t_max, len(WORKLOADS["trap"].times))
        ours = alone(solve, model, times, _NTRAJ, accuracy=accuracy)
        yield _row(name, ours, trap["setup"] + _NTRAJ * trap["each"])


def run() -> None:
    header = ["qmonitor", "its time over the peer's", "peak MB"]
    show("mesolve", ["model", "the plain script", *header], _master())
    show(f"mcsolve, {_NTRAJ}", ["model", "plain QuTiP on trap", *header], _trajectories())
