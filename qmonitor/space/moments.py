"""What is measured in a state, as one row of numbers that is linear in the density matrix."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from .._types import Array
from .grid import Axis, sandwich, squared


@dataclass(frozen=True)
class Columns:
    """The order of a row: first moments, second moments, energy, lz in 2D, rate, edge weights.

    Moments are taken about the start's origin. A run with no grid has no edge weights.
    """

    dimension: int

    @property
    def coordinates(self) -> list[str]:
        return ["x", "k"] if self.dimension == 1 else ["x", "y", "kx", "ky"]

    @property
    def first(self) -> slice:
        return slice(0, 2 * self.dimension)

    @property
    def second(self) -> slice:
        return slice(2 * self.dimension, 4 * self.dimension)

    @property
    def others(self) -> dict[str, int]:
        names = ["energy"] if self.dimension == 1 else ["energy", "lz"]
        return {name: i for i, name in enumerate(names, 4 * self.dimension)}

    @property
    def rate(self) -> int:
        return 5 * self.dimension

    @property
    def edges(self) -> slice:
        return slice(self.rate + 1, None)

    def means(self, rows: Array, origin: Array) -> dict[str, Array]:
        """The means by name, from rows (time, column)."""
        named = dict(zip(self.coordinates, (rows[:, self.first] + origin.ravel()).T))
        return named | {name: rows[:, i] for name, i in self.others.items()}

    def spreads(self, rows: Array) -> dict[str, Array]:
        variances = np.maximum(rows[:, self.second] - rows[:, self.first] ** 2, 0)
        return dict(zip(self.coordinates, np.sqrt(variances).T))


class Moments:
    """Measures states on a grid."""

    def __init__(
        self, axes: list[Axis], potential: Array, origin: Array, edges: list[list[Array]]
    ) -> None:
        self.axes, self.potential, self.columns = axes, potential, Columns(len(axes))
        self.width = self.columns.rate + 1 + 4 * len(axes)
        # Marginal densities times these give their share of the row.
        self._weights = []
        for kind in (0, 1):
            for number, axis in enumerate(axes):
                values = (axis.x, axis.k)[kind]
                column = kind * len(axes) + number
                weights = np.zeros((axis.points, self.width))
                weights[:, column] = values - origin[kind, number]
                weights[:, column + 2 * len(axes)] = weights[:, column] ** 2
                weights[:, self.columns.others["energy"]] = kind * values**2 / 2
                weights[:, self.columns.edges][:, 2 * column : 2 * column + 2] = edges[kind][number]
                self._weights.append(weights)

    def _rows(self, density: Array, mixed: list[Array], rate: Any) -> Array:
        """`mixed` holds, for each axis, the density with that axis turned to momentum."""
        marginals = [density, *mixed]
        if len(self.axes) == 2:
            marginals = [density.sum(2), density.sum(1), mixed[0].sum(2), mixed[1].sum(1)]
        rows = np.asarray(sum(p @ w for p, w in zip(marginals, self._weights)))
        flat = density.reshape(len(density), -1)
        rows[:, self.columns.others["energy"]] += flat @ self.potential.ravel()
        rows[:, self.columns.rate] = rate
        if len(self.axes) == 2:
            x, y = self.axes
            rows[:, self.columns.others["lz"]] = mixed[1] @ y.k @ x.x - mixed[0] @ y.x @ x.k
        return rows

    def of_kets(self, psi: Array, rate: Any) -> Array:
        """Rows for states psi[n, x] or psi[n, x, y], which need not be normalised."""
        numbered = enumerate(self.axes, -len(self.axes))
        return self._rows(squared(psi), [squared(a.to_momentum(psi, n)) for n, a in numbered], rate)

    def of_matrix(self, rho: Array, rate: float) -> Array:
        """The row for a density matrix."""
        shape = self.potential.shape
        mixed = []
        for number, axis in enumerate(self.axes, -len(shape)):
            turned = sandwich(partial(axis.to_momentum, axis=number), rho, shape)
            mixed.append(turned.diagonal().real.reshape(1, *shape))
        return self._rows(rho.diagonal().real.reshape(1, *shape), mixed, rate)[0]
