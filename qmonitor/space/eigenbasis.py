"""The eigenbasis of the Hamiltonian, axis by axis.

In this basis H is a list of energies, so a solver can apply it exactly and spend its steps on the
detectors alone. A 2D potential that is not a sum V(x) + V(y) leaves a residual on the grid.
"""

import math
from functools import cached_property, reduce

import numpy as np
import scipy.linalg

from .._types import Array
from .grid import Axis, along

_ROUNDING = 1e-12  # of the potential: a smaller residual is left by the subtraction alone


class Basis:
    """The eigenstates of k²/2 + V along one axis. Without a potential they are plane waves."""

    def __init__(self, axis: Axis, potential: Array) -> None:
        self.axis, self.energies = axis, axis.k**2 / 2 + potential[0]
        self._vectors: tuple[Array, Array] | None = None
        if np.ptp(potential):
            hamiltonian = axis.matrix(axis.k**2 / 2) + np.diag(potential)
            self.energies, vectors = scipy.linalg.eigh(hamiltonian)
            self._vectors = vectors.conj().T, vectors

    def enter(self, psi: Array, n: int = -1) -> Array:
        return along(self._vectors[0], psi, n) if self._vectors else self.axis.to_momentum(psi, n)

    def leave(self, psi: Array, n: int = -1) -> Array:
        return along(self._vectors[1], psi, n) if self._vectors else self.axis.to_position(psi, n)


class Space:
    """A product of bases, in which H = `energies` + `residual`. States are psi[..., x(, y)]."""

    def __init__(self, axes: list[Axis], potential: Array) -> None:
        self.axes, self.shape, self.size = axes, potential.shape, potential.size
        self._parts, self.residual = _separate(potential)

    @cached_property
    def bases(self) -> list[Basis]:
        return [Basis(axis, part) for axis, part in zip(self.axes, self._parts)]

    @cached_property
    def energies(self) -> Array:
        return reduce(np.add.outer, (basis.energies for basis in self.bases))

    def enter(self, psi: Array) -> Array:
        """From the grid to the eigenbasis."""
        for n, basis in enumerate(self.bases, -len(self.bases)):
            psi = basis.enter(psi, n)
        return psi

    def leave(self, psi: Array) -> Array:
        """From the eigenbasis to the grid."""
        for n, basis in enumerate(self.bases, -len(self.bases)):
            psi = basis.leave(psi, n)
        return psi

    def phases(self, t: float) -> Array:
        """exp(−i × energies × t)."""
        return reduce(np.multiply.outer, (np.exp(-1j * t * b.energies) for b in self.bases))

    def times(self, values: Array, psi: Array) -> Array:
        """A function of position, given on the grid, times psi."""
        return self.enter(values * self.leave(psi))

    def energy_spread(self, psi: Array) -> float:
        acted = self.energies * psi
        if self.residual is not None:
            acted += self.times(self.residual, psi)
        return math.sqrt(max(np.vdot(acted, acted).real - np.vdot(psi, acted).real ** 2, 0))


def _separate(potential: Array) -> tuple[list[Array], Array | None]:
    """V as a sum of one part for each axis, cut through its lowest point, and what is left."""
    if potential.ndim == 1:
        return [potential], None
    i, j = np.unravel_index(potential.argmin(), potential.shape)
    parts = [potential[:, j], potential[i] - potential[i, j]]
    residual = potential - np.add.outer(*parts)
    return parts, residual if np.abs(residual).max() > _ROUNDING * np.abs(potential).max() else None
