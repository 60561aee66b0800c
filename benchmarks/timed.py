"""Driven potentials and scheduled detectors, on the default call."""

from collections.abc import Iterator

import numpy as np

from tests.timed import TIMED

from . import plain_timed
from .measure import alone, ratio, seconds, show, solve

_NTRAJ = 500


def _peer(name: str, times: np.ndarray, ntraj: int | None) -> dict:
    """A first run checks its grid, and loads QuTiP's code."""
    _, checked, values = TIMED[name]
    found = plain_timed.solve(name, np.r_[0, checked], None)
    for key, own in values.items():
        assert np.all(np.abs(found[key][1:] - own) < 1e-4 * np.maximum(1, np.abs(own))), key
    return plain_timed.solve(name, times, ntraj)


def _rows() -> Iterator[list[str]]:
    for ntraj in (None, _NTRAJ):
        for name, (model, checked, _) in TIMED.items():
            times = np.linspace(0, checked[-1], 41)
            theirs = alone(_peer, name, times, ntraj)["seconds"]
            ours = alone(solve, model, times, ntraj)["seconds"]
            call = f"mcsolve, {ntraj}" if ntraj else "mesolve"
            points = str(plain_timed.GRIDS[name][1])
            yield [name, call, points, seconds(theirs), seconds(ours), ratio(theirs, ours)]


def run() -> None:
    show(
        "Time", ["model", "call", "the peer's points", "plain QuTiP", "qmonitor", "faster"], _rows()
    )
