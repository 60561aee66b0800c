"""What the files in tests/data/format-* hold. They are never rewritten.

A new format version gets a folder of its own, from `python -m tests.stored FOLDER`.
"""

import sys
from pathlib import Path

import numpy as np

import qmonitor as qm

from .systems import mcsolve, mesolve


def well(x):
    return x**2 / 2 + np.cos(x) / 5


def ramp(x, k):
    return 1 / (1 + np.sum(np.square(k)))


def lump(x):
    return np.exp(-(x**4) + 1j * x)


def right(x, k):
    return np.all(x >= 0)


FUNCTIONS = {"potential": well, "gamma": ramp, "psi": lump, "where": right}
SMALL = qm.Model(qm.Detectors([(0, 0), (1, 0.5)], [1, 2]), qm.Gaussian(0.5, 0), qm.Harmonic(1))
TIMES = [0, 0.5]
MODELS = {
    "lattice": qm.Model(
        qm.Lattice((3, 2), qm.Cutoff(2, 3), 0.6, (-np.inf, 9), (-4, 4)),
        qm.Mixture(
            [qm.Gaussian(1, 2, 0.9), qm.Superposition([qm.Gaussian(), qm.Gaussian(2)], [1, 2j])],
            [1, 3],
        ),
    ),
    "plane": qm.Model(qm.Filters(2, 1), qm.AfterFirstClick(qm.Vortex(-3, 2)), qm.Harmonic(2)),
    "functions": qm.Model(
        qm.Lattice(4, ramp),
        qm.AfterFirstClick(
            qm.Superposition([qm.Wavefunction(lump, (-3, 3)), qm.Gaussian(4)]), right
        ),
        well,
    ),
}
SINCE_TWO = {"box": qm.Model(None, qm.Gaussian(3), qm.Box((0, np.inf), well))}

CAT = qm.Superposition([qm.Gaussian(-1), qm.Gaussian(1, 1)])
# Checkpoints of each method: the model, the engine, the number of trajectories and the grid. Each
# ends in a short batch, and all but the Bloch one, whose batches hold 50,000, have several.
RUNS = {
    "qutip": (
        qm.Model(qm.Lattice(4, ramp), qm.AfterFirstClick(CAT, right), well),
        "qutip",
        270,
        None,
    ),
    "filters": (qm.Model(qm.Filters(2, 3), CAT), "qutip", 260, qm.Grid((-12, 12), 72)),
    "general": (qm.Model(qm.Lattice(1.3, 1), CAT, well), "renewal", 50, None),
    "closed-form": (qm.Model(qm.Lattice(0.8, 0.2), CAT, qm.Harmonic()), "renewal", 230, None),
    "bloch": (qm.Model(qm.Lattice(5, 3), qm.Gaussian(0, 5)), "renewal", 40, None),
}


def checkpoint_of(name, folder, more=0):
    model, engine, ntraj, grid = RUNS[name]
    return mcsolve(model, TIMES, ntraj + more, seed=7, engine=engine, grid=grid, checkpoint=folder)


def checkpointed(folder, engine, ntraj=6):
    return mcsolve(SMALL, TIMES, ntraj, seed=2**70, engine=engine, checkpoint=folder)


def write(folder):
    folder.mkdir(parents=True)
    exact = mesolve(SMALL, TIMES, store_states=True)
    sample = checkpointed(folder / "checkpoint-qutip", "qutip")
    checkpointed(folder / "checkpoint-renewal", "renewal")
    others = {"mesolve": exact, "mcsolve": sample, "clicks": sample.clicks}
    others["comparison"] = qm.compare(mesolve(SMALL, TIMES, engine="renewal"), sample)
    for name, thing in (MODELS | SINCE_TWO | others).items():
        qm.save(thing, folder / f"{name}.h5")
    write_runs(folder)


def write_runs(folder):
    for name in RUNS:
        qm.save(checkpoint_of(name, folder / f"run-{name}"), folder / f"run-{name}.h5")


if __name__ == "__main__":
    write(Path(sys.argv[1]))
