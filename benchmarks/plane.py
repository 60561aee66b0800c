"""One orbit of the vortex in the plane, against the first release, which git supplies."""

import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

from .measure import ONE_THREAD, ratio, seconds, show

_RELEASE = "0d93d90"
_ORBIT = """
import resource, time, numpy as np, qmonitor as qm
qm.mcsolve(qm.Model(qm.Lattice(4, 1), qm.Gaussian()), [0.1], 2, engine="{1}", progress=False)
model = qm.Model(qm.Lattice{0}, qm.AfterFirstClick(qm.Vortex(25)), qm.Harmonic(1))
began = time.perf_counter()
for seed in range({2}):
    qm.mcsolve(model, np.linspace(0, 2 * np.pi, 41), 1, seed=seed, engine="{1}", progress=False)
print((time.perf_counter() - began) / {2}, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e3)
"""


def _orbit(folder: Path | str, *settings: object) -> list[float]:
    command = [sys.executable, "-c", _ORBIT.format(*settings)]
    environment = os.environ | ONE_THREAD | {"PYTHONPATH": str(folder)}
    return [*map(float, subprocess.check_output(command, cwd=folder, env=environment).split())]


def _rows(home: Path, release: str) -> Iterator[list[str]]:
    for settings in [((3, 2), "qutip", 3), ((3, 2), "renewal", 1), ((0.8, 0.02), "qutip", 1)]:
        (theirs, _), (ours, megabytes) = (_orbit(folder, *settings) for folder in (release, home))
        times = seconds(theirs), seconds(ours), ratio(theirs, ours)
        yield [f"`Lattice{settings[0]}`", settings[1], *times, f"{megabytes:,.0f}"]


def run() -> None:
    home = Path(__file__).parents[1]
    with tempfile.TemporaryDirectory() as release:
        archive = subprocess.check_output(["git", "archive", _RELEASE, "qmonitor"], cwd=home)
        subprocess.run(["tar", "-x", "-C", release], input=archive, check=True)
        header = ["lattice", "engine", _RELEASE, "now", "faster", "peak MB"]
        show("One orbit of the vortex", header, _rows(home, release))
