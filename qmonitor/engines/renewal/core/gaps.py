"""The waits between recorded clicks, when others are missed.

Under the transform their density is g = ηf / (1 − (1 − η) f).
"""

import numpy as np
from scipy.interpolate import BSpline, make_interp_spline

from ...._types import Array
from ....builder.recording import Recording
from ...job import Progress
from . import laplace
from .equation import Equation, Table, TooManySourcesError, transformed
from .kernels import Kernels
from .site_rates import Hearing

_DEGREE = 5  # of the splines in the wait
_STEP = 0.2  # radians of the energy's spread, or lifetimes, between their knots
_WIDENING = 0.08  # of the wait: the step once the quick decays are over
_RESOLVED = 1e-7  # of a density's own peak, or of the survival
_ROUNDING = 1e-11  # of the highest rate: what the inverse transform makes of rounding
_WALK = 7.0  # widths, times the root of their number, that missed clicks may move the packet by
_MOST_VALUES = 3e7  # in the splines: the transforms behind them take some gigabytes


class _Missed(Equation):
    """The equation for the clicks that are missed. A recorded one ends the chain."""

    def __init__(
        self, kernels: Kernels, progress: Progress, most: float, seeds: tuple[Array, Array]
    ) -> None:
        self._recording = Recording(kernels.job.problem)
        super().__init__(kernels, progress, most, seeds)

    def efficiency(self, targets: Array) -> Array:
        outcomes = self.kernels.outcomes(targets, 0 * targets)
        return self._recording.efficiency(outcomes) * np.ones(len(targets))

    def _fates(self, table: Table) -> tuple[Array, Array]:
        efficiency = self.efficiency(table.targets)
        return table.leaving + table.onward @ efficiency, table.onward * (1 - efficiency)

    def _harm(self, visits: Array, reached: Array) -> float:
        return 1.0


class Gaps:
    """For waits up to the job's last time, between the `pairs` (source, target) of `sites`.

    Both are indices, and −1 is the start as a source, and no click as a target. If that takes more
    than `most` sources, it raises `TooManySourcesError`.
    """

    def __init__(
        self, kernels: Kernels, sites: Array, pairs: Array, most: float, progress: Progress
    ) -> None:
        self.kernels = kernels
        numbers, self._shifts = (np.append(own, 0) for own in kernels.detectors_at(sites))
        self._numbers, seed = np.unique(numbers[:-1], return_inverse=True)
        self._seed = np.append(seed, len(self._numbers))  # the start comes last
        # An error from a source counts once for each wait from it, and such errors add as squares.
        shares = np.sqrt(np.bincount(self._seed[pairs[0]], minlength=self._seed[-1] + 1) + 1)
        weights = np.r_[shares[:-1], shares[-1] * kernels.job.problem.start.weights]
        seeds = np.r_[self._numbers, kernels.starts[0]], weights / np.sqrt(len(pairs[0]) + 1)
        self._equation = _Missed(kernels, progress, most, seeds)

        self._lowest, self._ring = self._reach() if kernels.period else (0, 1)
        pairs = pairs[:, pairs[1] >= 0]
        self._hearing = Hearing(self._equation, self._ring)
        self._columns = np.unique(self._code(*pairs))
        self._tabulate()

    @property
    def error(self) -> float:
        """The pressure that the sources' spaces could not relieve, by how much each one counts."""
        edges = self.kernels.job.columns.edges
        return max(t.rows[:, 1:][:, edges].max(initial=0) / t.slack for t in self._equation.ordered)

    def _reach(self) -> tuple[int, int]:
        """The lowest shift that a wait can make, and how many there are from that on."""
        kernels, tables = self.kernels, self._equation.ordered
        shifts = np.concatenate([[0], *(p.kernel.shifts for t in tables for p in t.pieces)])
        k = np.r_[0, kernels.landings(self._equation.sources)[:, 1, 0]] * kernels.duration
        walk = _WALK * kernels.job.problem.widths[0] * np.sqrt(kernels.rate * kernels.duration)
        low, high = (k.min() - walk) / kernels.period, (k.max() + walk) / kernels.period
        lowest = int(min(low, shifts.min()) + kernels.starts[1].min()) - 1
        return lowest, int(max(high, shifts.max()) + kernels.starts[1].max()) + 2 - lowest

    def _code(self, sources: Array, targets: Array) -> Array:
        """A shift beyond the ring is put on a target that is never heard."""
        shifts, count = self._shifts[targets] - self._shifts[sources], len(self._seed)
        inside = (shifts >= self._lowest) & (shifts < self._lowest + self._ring)
        pair = self._seed[sources] * count + self._seed[np.where(inside, targets, -1)]
        return pair * self._ring + shifts % self._ring

    def _tabulate(self) -> None:
        kernels, frequency, seeds = self.kernels, self._equation.frequency, self._seed[-1] + 1
        longest = _STEP / max(frequency, 2 / kernels.duration)
        shortest, waits = min(longest, _STEP / (kernels.rate or 1e-300)), [0.0]
        while waits[-1] < kernels.duration:
            waits.append(waits[-1] + min(max(shortest, _WIDENING * waits[-1]), longest))
            if len(waits) * (len(self._columns) + seeds) > _MOST_VALUES:
                raise TooManySourcesError
        times = np.array(waits) * (kernels.duration / waits[-1])
        units = np.r_[np.ones(seeds), np.full(len(self._columns), kernels.rate or 1)]
        far = np.array([1e10 / shortest + 0j])  # s times a transform tends to the value at 0
        at_zero = (far * self._transform(far))[0].real
        values = laplace.invert(
            self._transform,
            times,
            3 * frequency,
            at_zero,
            self._hearing.chunk,
            kernels.accuracy,
            units,
        )
        self._floors = np.maximum(_RESOLVED * values.max(axis=0), _ROUNDING * units)
        self._splines = make_interp_spline(times, values, _DEGREE)

    def _transform(self, s: Array) -> Array:
        """(s, column): each seed's survival, and then the densities."""
        equation, hearing, at = self._equation, self._hearing, laplace.Transform(s)
        size, efficiency = len(equation.sources), equation.efficiency(hearing.targets)
        heard, (numbers, shifts) = hearing(at), self.kernels.starts

        seeds = np.zeros((self._ring, size, self._seed[-1] + 1), complex)
        seeds[:, equation.sources.searchsorted(self._numbers), np.arange(len(self._numbers))] = 1
        start = self.kernels.job.problem.start.weights * np.exp(
            -1j * np.outer(hearing.angles, shifts)
        )
        np.add.at(seeds[..., -1].T, equation.sources.searchsorted(numbers), start.T)
        matrices = np.zeros((len(s), self._ring, size, size), complex)
        matrices[:, :, hearing.places] = heard[:, :, hearing.known]
        matrices[:, :, hearing.places] *= efficiency[hearing.known, None] - 1
        matrices += np.eye(size)
        r = np.linalg.solve(matrices, seeds[None])

        alive = [transformed(table.weights(at), table.rows[:, :1]) for table in equation.ordered]
        survival = (np.hstack(alive)[:, None] @ r[:, 0])[:, 0]
        audible = np.isin(self._numbers, hearing.targets)
        rows = hearing.targets.searchsorted(self._numbers[audible])
        density = np.zeros((len(s), self._ring, *seeds.shape[-1:] * 2), complex)
        density[:, :, np.flatnonzero(audible)] = efficiency[rows, None] * heard[:, :, rows] @ r
        pair, shift = np.divmod(self._columns, self._ring)
        source, target = np.divmod(pair, len(self._seed))
        return np.c_[survival, np.fft.ifft(density, axis=1)[:, shift, target, source]]

    def __call__(self, sources: Array, waits: Array, targets: Array) -> tuple[Array, Array]:
        """(density or survival, wait); and where those are only bounds from above."""
        splines, clicked, first = self._splines, targets >= 0, self._seed[-1] + 1
        basis = BSpline.design_matrix(waits, splines.t, _DEGREE, extrapolate=True)
        knots, weights = (own.reshape(len(waits), -1) for own in (basis.indices, basis.data))
        columns = np.tile(self._seed[sources], (2, 1))
        codes = self._code(sources[clicked], targets[clicked])
        columns[0, clicked] = first + self._columns.searchsorted(codes)
        values = (splines.c[knots, columns[..., None]] * weights).sum(axis=2)
        floors = self._floors[columns]
        return np.maximum(values, floors), values < floors
