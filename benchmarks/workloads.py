"""The four workloads."""

from dataclasses import dataclass

import numpy as np

import qmonitor as qm


@dataclass(frozen=True)
class Workload:
    spacing: float
    gamma: float
    x: float
    k: float
    omega: float
    t_max: float
    grid: qm.Grid
    columns: tuple[int, int]
    rows: tuple[int, int]
    ntraj: int = 500
    derivatives: int | None = None  # that plain mesolve needs, where a full run takes too long

    @property
    def times(self) -> np.ndarray:
        return np.linspace(0, self.t_max, 41)

    def model(self, bounded: bool = False) -> qm.Model:
        """With `bounded`, the lattice has just the baseline's detectors."""
        ranges = [self.spacing * np.array(r) for r in (self.columns, self.rows)] if bounded else []
        lattice = qm.Lattice(self.spacing, self.gamma, qm.SIGMA, *ranges)
        trap = qm.Harmonic(self.omega) if self.omega else None
        return qm.Model(lattice, qm.Gaussian(self.x, self.k), trap)


WORKLOADS = {
    "sparse": Workload(5, 1, 0, 5, 0, 4, qm.Grid((-12, 48), 192, 5), (-1, 8), (0, 2)),
    "zeno": Workload(5, 50, 0, 5, 0, 4, qm.Grid((-12, 48), 192, 5), (-1, 8), (0, 2)),
    "trap": Workload(
        3, 2, 3, 0, 1, 2 * np.pi, qm.Grid((-17, 17), 184), (-4, 4), (-4, 4), 500, 5806
    ),
    "dense": Workload(
        0.73, 1, 0, 5, 0, 1, qm.Grid((-14, 24), 256, 5), (-14, 27), (-14, 27), 100, 1322
    ),
}
