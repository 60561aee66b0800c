"""The eigenbasis of the Hamiltonian, axis by axis.

In this basis H is a list of energies, so a solver can apply it exactly and spend its steps on the
detectors alone. A 2D potential that is not a sum V(x) + V(y) leaves a residual on the grid.
"""

from functools import partial
from typing import Any

import numpy as np
import scipy.linalg

from .._types import Array
from .bank import Filtering, Projectors
from .grid import Axis, along


class Frame:
    """H = `energies` + a residual, and the detectors, in the eigenbasis."""

    def __init__(self, axes: list[Axis], potential: Array, bank: Projectors | Filtering) -> None:
        self.axes, self.shape = axes, potential.shape
        parts, residual = _separate(potential)
        self.levels: list[Array] = []
        self._bases: list[tuple[Array, Array] | None] = []
        for axis, part in zip(axes, parts):
            if np.ptp(part) == 0:
                self.levels.append(axis.k**2 / 2 + part[0])
                self._bases.append(None)
            else:
                levels, vectors = scipy.linalg.eigh(axis.matrix(axis.k**2 / 2) + np.diag(part))
                self.levels.append(levels)
                self._bases.append((vectors.conj().T, vectors))
        self.energies = np.asarray(sum(np.ix_(*self.levels)))
        # Projectors are as cheap in any basis. Filters stay on the grid, with the residual.
        self.on_grid: Any = None if residual is None else -1j * residual
        self.bank = bank
        if isinstance(bank, Projectors):
            self.bank = bank.rotated([partial(self._enter, n, axis=-1) for n in range(len(axes))])
        else:
            self.on_grid = -0.5 * bank.total + (0 if self.on_grid is None else self.on_grid)

    def _enter(self, number: int, psi: Array, axis: int) -> Array:
        basis = self._bases[number]
        return along(basis[0], psi, axis) if basis else self.axes[number].to_momentum(psi, axis)

    def enter(self, psi: Array) -> Array:
        """From the grid to the eigenbasis."""
        for number in range(len(self.axes)):
            psi = self._enter(number, psi, number - len(self.axes))
        return psi

    def leave(self, psi: Array) -> Array:
        """From the eigenbasis to the grid."""
        for axis, (grid, basis) in enumerate(zip(self.axes, self._bases), -len(self.axes)):
            psi = along(basis[1], psi, axis) if basis else grid.to_position(psi, axis)
        return psi

    def phases(self, t: float) -> Array:
        """exp(−i × energies × t)."""
        each = [np.exp(-1j * t * levels) for levels in self.levels]
        return each[0] if len(each) == 1 else np.outer(*each)

    def coupling(self, psi: Array) -> Array:
        """The rest of −i H_eff psi, once the energies are taken out."""
        if isinstance(self.bank, Filtering):
            return self.enter(self.on_grid * self.leave(psi))
        change = self.bank.loss(psi)
        change *= -0.5
        if self.on_grid is not None:
            change += self.enter(self.on_grid * self.leave(psi))
        return change

    def click(self, psi: Array, uniform: float) -> tuple[int, Array]:
        """The flat index of a detector, drawn by its rate, and the state that its click leaves."""
        on_grid = isinstance(self.bank, Filtering)
        psi = self.leave(psi) if on_grid else psi
        flat = self.bank.choose(psi, uniform)
        psi = self.bank.collapse(psi, flat)
        return flat, self.enter(psi) if on_grid else psi

    def generator(self) -> Array:
        """−i H_eff as a matrix."""
        size = self.energies.size
        matrix = self.coupling(np.eye(size, dtype=complex).reshape(size, *self.shape))
        return matrix.reshape(size, size).T - 1j * np.diag(self.energies.ravel())


def _separate(potential: Array) -> tuple[list[Array], Array | None]:
    """V as a sum of one part for each axis, cut through its lowest point, and what is left."""
    if potential.ndim == 1:
        return [potential], None
    i, j = np.unravel_index(potential.argmin(), potential.shape)
    parts = [potential[:, j], potential[i] - potential[i, j]]
    residual = potential - np.add.outer(*parts)
    return parts, residual if np.abs(residual).max() > 1e-12 * np.abs(potential).max() else None
