"""The method for a free lattice that is endless in x.

H_eff couples the momentum k only to k + 2πj/Dx, so it falls into small blocks. One kernel serves a
whole row of detectors, and no box bounds the run: a ring of cells follows each single wait.
"""

from collections.abc import Iterator
from functools import cached_property
from typing import Any

import numpy as np
import scipy.fft

from ...._limits import require_memory
from ...._types import Array
from ....builder.problem import Problem
from ....model import Gaussian
from ....model.lattices import index_range
from ....model.states import Pure
from ....space.basis import Waves
from ....space.grid import Axis, squared
from ....space.product import Space
from ...job import Ensemble, Job, Progress, Sampler, quiet
from ...later import viewed
from ..core.equation import Equation
from ..core.kernels import Kernel, Kernels, Source
from ..core.site_rates import readout
from ..general import tables
from .look_up import look_up

_MARGIN = 8.0  # detector widths of momentum, on each side of a source's own
_LARGEST_BLOCK = 300  # plane waves; with more, one matrix for the whole box is quicker


class Bloch(Kernels):
    """The start's components are the first sources. Rows follow, counted outwards from its own."""

    @staticmethod
    def serves(problem: Problem) -> bool:
        lattice: Any = problem.detectors
        if not (lattice._periodic and problem.dimension == 1 and problem.omega == 0):
            return False
        window = max(np.ptp(s._box(7)[1]) for s in problem.start.states[:1000])
        block = (window + 2 * _MARGIN * lattice._widths[1]) * lattice._spacings[0] / (2 * np.pi)
        return block < _LARGEST_BLOCK

    def __init__(self, job: Job) -> None:
        super().__init__(job)
        lattice: Any = job.problem.detectors
        self.lattice = lattice
        self.start = job.problem.start
        self.spacings = lattice._spacings
        self.period = float(self.spacings[0])
        self.column, self.row = np.round(self.start.origin[:, 0] / self.spacings).astype(int)

    def number(self, rows: Array) -> Array:
        steps = rows - self.row
        return len(self.start.states) + 2 * np.abs(steps) - (steps < 0)

    def outcomes(self, sources: Array, shifts: Array) -> Array:
        turn = np.maximum(sources - len(self.start.states), 0)
        outcomes = np.empty((len(sources), 2, 1))
        outcomes[:, 0, 0] = (shifts + self.column) * self.spacings[0]
        outcomes[:, 1, 0] = (self.row + ((turn >> 1) ^ -(turn & 1))) * self.spacings[1]
        return outcomes

    def detectors_at(self, outcomes: Array) -> tuple[Array, Array]:
        columns, rows = np.round(outcomes[..., 0] / self.spacings).astype(int).T
        return self.number(rows), columns - self.column

    @cached_property
    def starts(self) -> tuple[Array, Array]:
        states = self.start.states
        middles = np.array([state._box(0)[:, 0].mean(axis=1) for state in states]) / self.spacings
        nearest = np.round(middles).astype(int)
        packets = [s._packet_width == self.lattice.sigma and not self.lattice.reset for s in states]
        on_site = packets & (np.abs(middles - nearest).max(axis=1) < 1e-12)
        numbers = np.where(on_site, self.number(nearest[:, 1]), np.arange(len(states)))
        return numbers, nearest[:, 0] - self.column

    def source(self, number: int, slack: float = 1) -> Source:
        if number < len(self.start.states):
            state = self.start.states[number]
            offset = (self.starts[1][number] + self.column) * self.period
        else:
            k = self.landings(np.array([number]))[0, 1, 0]
            state, offset = Gaussian(0, k, self.lattice.sigma), 0.0
        orbit = _Orbit(self, state, offset)
        return Source(orbit, orbit.ring(0).energy_spread, slack)

    def families(self, sources: Array) -> Array:
        return self.starts[0][sources]

    def follow(self, sources: Array, waits: Array, targets: Array) -> tuple[Array, Array, float]:
        return *look_up(self, sources, waits, targets), 0.0

    def first_batch(self) -> float:
        return np.inf

    def sampler(self) -> Sampler:
        from ..core.chains import Chains

        return Chains(self)

    @cached_property
    def _on_grid(self) -> tables.General:
        return tables.General(self.job)

    def mixture(self, state: Pure, moments: Array, waits: Array) -> Iterator[tuple[Array, Array]]:
        return self._on_grid.mixture(state, moments, waits)

    def ensemble(self, progress: Progress) -> Ensemble:
        job = self.job
        frequencies = (
            job.t_max
            * (np.abs(self.start.origin[1, 0]) + 1 / self.lattice.sigma)
            / self.lattice.sigma
        )
        require_memory(500 * frequencies, f"A run until t = {job.t_max:g}", "Shorten it.")
        rows = Equation(self, progress).rows()
        job.show_on(rows, None)
        return viewed(job, rows, _readout, tables.view_of)


def _readout(job: Job) -> tuple[Array, Array]:
    method = Bloch(job)
    low, high = np.array(job.shown.x_range) / method.period - method.column
    margin = 1 + (high - low) / 20
    shifts = np.arange(int(np.floor(low - margin)), int(np.ceil(high + margin)) + 1)
    return readout(Equation(method, quiet), shifts)


class _Orbit:
    """A source's kernel. Its ring grows with the wait, and whenever weight nears an edge."""

    def __init__(self, method: Bloch, state: Pure, offset: float) -> None:
        self.method, self.state, self.offset = method, state, offset
        self._margins = np.array([12.0, _MARGIN]) * method.lattice._widths
        self._ring: _Ring | None = None
        self._until = -1.0

    def ring(self, wait: float) -> "_Ring":
        if self._ring is None or wait > self._until:
            self._until = max(
                wait,
                min(max(2 * wait, 4 * self.method.lattice.sigma**2), 1.3 * self.method.job.t_max),
            )
            box = self.state._box(8)[:, 0] - [[self.offset], [0]] + np.outer(self._margins, [-1, 1])
            box[0] += np.array([min(box[1, 0], 0), max(box[1, 1], 0)]) * self._until
            self._ring = _Ring(self.method, self.state, self.offset, box)
        return self._ring

    def __call__(self, waits: Array) -> Kernel:
        while True:
            ring = self.ring(waits[-1])
            kernel, edges = ring.look(waits)
            tight = edges > max(self.method.tolerance / 100, 10 * ring.spill)
            if not tight.any():
                return kernel
            self._margins, self._ring = self._margins * np.where(tight, 1.5, 1), None


class _Ring:
    """H_eff on a periodic ring of cells that holds a box (x or k, low or high)."""

    def __init__(self, method: Bloch, state: Pure, offset: float, box: Array) -> None:
        lattice, (dx, dk) = method.lattice, method.spacings
        first = int(np.floor(box[0, 0] / dx))
        cells = scipy.fft.next_fast_len(int(np.ceil(box[0, 1] / dx)) - first)
        bands = int(np.ceil(np.ptp(box[1]) * dx / (2 * np.pi)))
        low, high = lattice._extent(1)[1, 0]
        lowest, highest = index_range(max(low, box[1, 0]), min(high, box[1, 1]), dk)
        rows = np.arange(int(lowest), int(highest) + 1)
        require_memory(
            16.0 * cells * (4 * bands**2 + 200 * bands + (bands + 60) * len(rows)),
            f"A wait that spans {cells:,} cells of the lattice",
            "Shorten the run.",
        )
        self.axis = axis = Axis(first * dx, (first + cells) * dx, cells * bands, box[1].mean())
        self.gamma = lattice._rates_at(np.zeros((len(rows), 1)), dk * rows[:, None])
        k = axis.k.reshape(bands, cells).T
        # (block, band, row): the detectors in momentum space, scaled to sum over the cells
        gaps = np.minimum(np.abs(k[..., None] - dk * rows) * lattice.sigma, 12)
        self.packets = np.sqrt(np.sqrt(8 * np.pi) * lattice.sigma / dx) * np.exp(-(gaps**2))
        blocks = -0.5 * (self.packets * self.gamma) @ self.packets.mT + 0j
        blocks[:, np.arange(bands), np.arange(bands)] -= 0.5j * (k**2 - box[1].mean() ** 2)
        self.exponents, vectors = np.linalg.eig(blocks)

        phi = axis.to_momentum(state._amplitude([axis.x + offset]))
        phi /= np.linalg.norm(phi)
        energy = axis.k**2 / 2 - squared(phi) @ axis.k**2 / 2
        self.energy_spread = float(np.sqrt(squared(phi) @ energy**2))
        self.modes = vectors * np.linalg.solve(vectors, phi.reshape(bands, cells).T[..., None]).mT
        self.targets = np.tile(method.number(rows), cells)
        self.shifts = np.repeat(first + np.arange(cells), len(rows))

        origin = method.start.origin - [[method.column * dx], [0]]
        rims = [
            np.abs(v[:, None] - v[[0, -1]]) < w for v, w in zip((axis.x, axis.k), lattice._widths)
        ]
        self.space, self.origin = Space([Waves(axis, edges=[1.0 * rim for rim in rims])]), origin
        self.spill = float(self.look(np.zeros(1))[1].max())  # a rough state has some to begin with

    def look(self, waits: Array) -> tuple[Kernel, Array]:
        """The kernel, and the largest weight at the edges in x and in k."""
        decays = self.exponents[..., None] * waits
        np.maximum(decays.real, -200, out=decays.real)  # no slow denormals
        blocks = self.modes @ np.exp(decays)
        heard = scipy.fft.ifft(self.packets.mT @ blocks, axis=0, norm="ortho")
        rates = (squared(heard) * self.gamma[:, None]).reshape(-1, len(waits)).T
        phi = blocks.T.reshape(len(waits), -1)
        rows, edges = self.space.measure(phi, self.origin), self.space.columns.edges
        rows[:, self.space.columns.rate] = rates.sum(axis=1)
        kernel = Kernel(
            squared(phi).sum(1), rows[:, : edges.start], self.targets, self.shifts, rates
        )
        return kernel, rows[:, edges].reshape(-1, 2, 2).max(axis=(0, 2))
