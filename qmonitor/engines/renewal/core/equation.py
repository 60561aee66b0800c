"""The renewal equation, r = b + f ∗ r (the paper's section IV).

Under the Laplace transform it is a linear system.
r counts the waits that start at each source, b is the initial state, and f holds the kernels.
"""

import numpy as np

from ...._types import Array
from ...job import Progress
from . import laplace
from .kernels import Kernel, Kernels, Piece
from .laplace import Transform
from .piecewise import discounted

_NEGLIGIBLE = 0.3  # of the accuracy: the visits to all sources left out, times their harm
_DISCOUNTS = np.array([1.0, 3, 6, 10])  # in units of 1 / t_max
_LEAST_HARM = 10  # a click that is left out would have moved the particle by some three spreads
_COARSEST = 3e-3  # no table is coarser, however rarely its source is visited


class TooManySourcesError(Exception):
    """The linear system would be too large to be worth solving."""


class Table:
    """A source's pieces, with one column for each (target, shift) that any of them has."""

    def __init__(self, kernels: Kernels, number: int, visits: float) -> None:
        source = kernels.source(
            number, float(np.clip(1 / visits, 3, max(3, _COARSEST / kernels.tolerance)))
        )
        self.at_zero: Kernel = source.look(np.zeros(1))
        self.frequency, self.slack = source.frequency, source.slack
        self.pieces: list[Piece] = list(kernels.table(source, laplace.OVERHANG * kernels.job.t_max))
        self.targets = np.unique(np.concatenate([p.kernel.targets for p in self.pieces]))
        powers = 3 if kernels.period else 1
        self.rows = np.concatenate([np.c_[p.kernel.survival, p.kernel.rows] for p in self.pieces])
        # (node, power of the shift, target)
        self.rates = np.concatenate(
            [
                self.gather(p.kernel, p.kernel.shifts ** np.arange(powers)[:, None])
                for p in self.pieces
            ]
        )
        # Discounted at several rates: enough to tell which sources matter.
        discounts = _DISCOUNTS[:, None] / kernels.duration
        weights = np.hstack([discounted(p.start, p.length, discounts) for p in self.pieces])
        self.leaving, self.onward = (
            discounts * weights @ self.rows[:, 0],
            weights @ self.rates[:, 0],
        )

    def gather(self, kernel: Kernel, factors: Array) -> Array:
        """(node, factor, target): the rates times each row of factors, summed over the shifts."""
        sums = np.zeros(
            (len(kernel.rates), len(factors), len(self.targets)), np.result_type(factors, float)
        )
        index = self.targets.searchsorted(kernel.targets)
        if not kernel.shifts.any():
            sums[:, :, index] = kernel.rates[:, None] * factors
        else:
            for i in np.unique(index):
                sums[:, :, i] = kernel.rates[:, index == i] @ factors[:, index == i].T
        return sums

    def weights(self, transform: Transform) -> Array:
        near = [p for p in self.pieces if transform.matters(p.start)]
        return np.concatenate([transform.weights(p.start, p.length).T for p in near]).T


def transformed(weights: Array, values: Array) -> Array:
    """Complex weights (s, node) on the first nodes of the values."""
    flat = values[: weights.shape[1]].reshape(weights.shape[1], -1)
    if np.iscomplexobj(flat):
        product = weights @ flat
    else:
        product = (flat.T @ np.ascontiguousarray(weights.T).view(float)).view(complex).T
    return product.reshape(len(weights), *values.shape[1:])


class Equation:
    """The equation for the sources that the particle visits.

    It sets out from the start, or else from `seeds`: sources, and their weights.
    """

    def __init__(
        self,
        kernels: Kernels,
        progress: Progress,
        most: float = np.inf,
        seeds: tuple[Array, Array] | None = None,
    ) -> None:
        self.kernels, self.job = kernels, kernels.job
        self._seeds, self.weights = seeds or (kernels.starts[0], self.job.problem.start.weights)
        self.tables: dict[int, Table] = {}
        fresh, index = np.unique(self._seeds, return_inverse=True)
        inflow = np.bincount(index, self.weights)
        while len(fresh):
            if len(self.tables) + len(fresh) > most:
                raise TooManySourcesError
            for number, visits in zip(fresh, inflow):
                self.tables[int(number)] = Table(kernels, int(number), visits)
                progress(0.8 * len(self.tables) / (len(self.tables) + 2 * len(fresh)))
            self.sources = np.array(sorted(self.tables))
            self.ordered = [self.tables[number] for number in self.sources]
            visits, fresh, inflow = self._explore()
        frequencies = np.array([table.frequency for table in self.ordered])
        self.frequency = float(frequencies[visits >= 1e-2 * min(1, visits.max())].max())
        self.chunk = int(np.clip(5e6 / len(self.sources) ** 2, 1, 2000))

    def _explore(self) -> tuple[Array, Array, Array]:
        """The visits to each source; the likeliest of the new sources, and the visits to those."""
        matrix = np.zeros((len(_DISCOUNTS), len(self.sources), len(self.sources)))
        leaving, onward = zip(*map(self._fates, self.ordered))
        for i, table in enumerate(self.ordered):
            known, place = self._known(table)
            matrix[:, place, i] = -onward[i][:, known]
            matrix[:, i, i] += leaving[i] - matrix[:, :, i].sum(axis=1)
        each = np.linalg.solve(matrix, self.inject(np.ones(len(self.weights))))
        targets = np.concatenate([table.targets for table in self.ordered])
        flows = np.hstack([own[:, None] * going for own, going in zip(each.T, onward)])
        reached, index = np.unique(targets, return_inverse=True)
        # By Chernoff, the visits until t_max are below exp(c) times those discounted at c / t_max.
        bound = np.exp(_DISCOUNTS - 1)[:, None]
        visits = np.abs(bound * each).min(axis=0)
        inflow = np.abs(bound * [np.bincount(index, own, len(reached)) for own in flows]).min(
            axis=0
        )
        inflow *= ~np.isin(reached, self.sources)
        inflow *= self._harm(visits, reached)
        rarer = np.cumsum(np.sort(inflow))[inflow.argsort().argsort()]  # each, and all below it
        matters = _LEAST_HARM * rarer > _NEGLIGIBLE * self.kernels.accuracy
        chosen = matters & (inflow > inflow.max(initial=0) / 10)
        return visits, reached[chosen], inflow[chosen]

    def _fates(self, table: Table) -> tuple[Array, Array]:
        """For each discount: the chance that a wait is the last, and that of each next source."""
        return table.leaving, table.onward

    def _harm(self, visits: Array, reached: Array) -> Array | float:
        """A source high up does harm by its energy, beside the spread of those that are usual."""
        own = self.kernels.energies(self.sources)
        mean = np.average(own, weights=visits)
        scale = np.average(np.abs(own - mean), weights=visits) + 0.25 / self.job.problem.length**2
        gaps = np.abs(self.kernels.energies(reached) - mean)
        return np.maximum(1, gaps / (2 * scale) / _LEAST_HARM)

    def _known(self, table: Table) -> tuple[Array, Array]:
        """Which of a table's targets are sources here, and their places."""
        place = np.minimum(self.sources.searchsorted(table.targets), len(self.sources) - 1)
        known = self.sources[place] == table.targets
        return known, place[known]

    def inject(self, factors: Array) -> Array:
        """b, with each component's weight times its factor."""
        sums = np.zeros(len(self.sources), factors.dtype)
        np.add.at(sums, self.sources.searchsorted(self._seeds), self.weights * factors)
        return sums

    def system(self, transform: Transform) -> tuple[Array, Array, Array]:
        """1 − f (s, target, source); f times powers of the shift; and the transformed rows."""
        size, powers = len(self.sources), self.ordered[0].rates.shape[1]
        kernels = np.zeros((powers, len(transform.s), size, size), complex)
        rows = []
        for i, table in enumerate(self.ordered):
            weights, (known, place) = table.weights(transform), self._known(table)
            rates = transformed(weights, table.rates).transpose(1, 0, 2)
            kernels[:, :, i, place] = rates[..., known]
            rows.append(transformed(weights, table.rows))
        kernels, rows_array = kernels.mT, np.stack(rows, axis=1)
        # 1 − Σf = s × survival. Written so, no probability leaks however many clicks there are.
        matrix, own = -kernels[0], np.arange(size)
        matrix[:, own, own] = 0
        matrix[:, own, own] = transform.s[:, None] * rows_array[..., 0] - matrix.sum(axis=1)
        return matrix, kernels, rows_array

    def solve(self, transform: Transform) -> tuple[Array, Array]:
        """The transforms of r (s, source), summed over shifts, and of the ensemble's row."""
        matrix, kernels, rows = self.system(transform)
        shifts = self.kernels.starts[1].astype(float)
        r = np.linalg.solve(matrix, self.inject(shifts**0)[:, None])
        total = (r * rows).sum(axis=1)[:, 1:]
        if self.kernels.period:
            # The sums of r times the shift and its square obey the same system.
            r1 = np.linalg.solve(matrix, self.inject(shifts)[:, None] + kernels[1] @ r)
            push = self.inject(shifts**2)[:, None] + 2 * kernels[1] @ r1 + kernels[2] @ r
            self._shift(total, (r1 * rows).sum(1), (np.linalg.solve(matrix, push) * rows).sum(1))
        return r[..., 0], total

    def _shift(self, total: Array, once: Array, twice: Array) -> None:
        """Add what the shifts do to x and x², given rows weighted by the shift and its square."""
        period = self.kernels.period
        total[:, 0] += period * once[:, 0]
        total[:, self.job.columns.second.start] += 2 * period * once[:, 1] + period**2 * twice[:, 0]

    def rows(self) -> Array:
        """The ensemble's rows at the watched times."""
        shifts = self.kernels.starts[1].astype(float)
        rows = np.array([np.r_[1, table.at_zero.rows[0]] for table in self.ordered])
        first = (self.inject(shifts**0) @ rows)[None, 1:]
        self._shift(
            first, (self.inject(shifts) @ rows)[None], (self.inject(shifts**2) @ rows)[None]
        )
        columns, length = self.job.columns, self.job.problem.length
        units = np.r_[columns.units(length), self.kernels.rate or 1, np.ones(columns.width)]
        return laplace.invert(
            lambda s: self.solve(Transform(s))[1],
            self.job.watched,
            3 * self.frequency,
            first[0],
            self.chunk,
            self.kernels.accuracy,
            units[: first.size],
        )
