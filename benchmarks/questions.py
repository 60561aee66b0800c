"""What ten `e_ops` add to a run, and what a run that asks for none spends on them."""

import cProfile
import pstats
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np

import qmonitor as qm

from .measure import alone, seconds, show
from .workloads import WORKLOADS

TEN = {
    "right": lambda x: x > 0,
    "far": lambda x: x > 7.3,
    "window": lambda x: (x > 1) & (x < 4),
    "distance": np.abs,
    "cosine": np.cos,
    "bump": lambda x: np.exp(-(x**2)),
    "back": qm.OfMomentum(lambda k: k < 0),
    "speed": qm.OfMomentum(np.abs),
    "at rest": qm.Gaussian(0, 0),
    "moving": qm.Gaussian(5, 5),
}
REPEATS = 3
RUNS = [
    *[(name, "qutip", None) for name in WORKLOADS],
    *[(name, "qutip", WORKLOADS[name].ntraj) for name in ("sparse", "trap", "dense")],
    *[(name, "renewal", ntraj) for name in ("sparse", "trap") for ntraj in (None, 100_000)],
]


def _solve(name: str, engine: str, ntraj: int | None, e_ops: dict | None) -> None:
    w, options = WORKLOADS[name], {"engine": engine, "e_ops": e_ops, "progress": False}
    if ntraj is None:
        qm.mesolve(w.model(), w.times, **options)
    else:
        qm.mcsolve(w.model(), w.times, ntraj, seed=1, workers=1, **options)


def _times(*run: object) -> dict:
    best = {"none": np.inf, "ten": np.inf}
    for name in list(best) * REPEATS:
        began = time.process_time()
        _solve(*run, TEN if name == "ten" else None)
        best[name] = min(best[name], time.process_time() - began)
    with cProfile.Profile() as profile:
        _solve(*run, None)
    stats = pstats.Stats(profile)
    idle = [s[2] for (file, *_), s in stats.stats.items() if Path(file).parent.name == "questions"]
    return best | {"idle": sum(idle) / stats.total_tt}


def _rows() -> Iterator[list[str]]:
    for name, engine, ntraj in RUNS:
        took = alone(_times, name, engine, ntraj)
        yield [
            f"{name}, {'mesolve' if ntraj is None else f'{ntraj:,}'}",
            engine,
            seconds(took["none"]),
            seconds(took["ten"]),
            f"{took['ten'] / took['none'] - 1:+.0%}",
            f"{took['idle']:.2%}",
        ]


def run() -> None:
    header = ["run", "engine", "none", "ten", "added", "with none, the share of `questions/`"]
    show("e_ops, in CPU time", header, _rows())
