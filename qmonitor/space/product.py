"""A space: the product of one basis for each axis.

In it H is a list of energies, so a solver can apply H exactly and spend its steps on the detectors
alone. A 2D potential that is not a sum V(x) + V(y) leaves a residual on the bases' points.
"""

import math
from functools import cached_property, reduce

import numpy as np

from .._types import Array
from .basis import Basis
from .grid import along, spread, squared
from .moments import Columns

_ROUNDING = 1e-12  # of the potential: a smaller residual is left by the subtraction alone


class Space:
    """H = `energies` + `residual`. States are arrays psi[..., x] or psi[..., x, y]."""

    def __init__(self, bases: list[Basis], residual: Array | None = None) -> None:
        self.bases, self.residual, self.columns = bases, residual, Columns(len(bases))
        self.numbered = list(enumerate(bases, -len(bases)))
        self.box = np.stack([basis.box for basis in bases], axis=1)
        self.shape = tuple(len(basis.energies) for basis in bases)
        self.points = tuple(len(basis.x) for basis in bases)
        self.size = math.prod(self.shape)

    @cached_property
    def energies(self) -> Array:
        return reduce(np.add.outer, (basis.energies for basis in self.bases))

    def enter(self, psi: Array) -> Array:
        """From the points to the eigenbasis."""
        for n, basis in self.numbered:
            psi = basis.enter(psi, n)
        return psi

    def leave(self, psi: Array) -> Array:
        """From the eigenbasis to the points."""
        for n, basis in self.numbered:
            psi = basis.leave(psi, n)
        return psi

    def phases(self, t: float) -> Array:
        """exp(−i × energies × t)."""
        return reduce(np.multiply.outer, (np.exp(-1j * t * b.energies) for b in self.bases))

    def times(self, values: Array, psi: Array) -> Array:
        """A function of position, given on the points, times psi."""
        return self.enter(values * self.leave(psi))

    def times_energy(self, psi: Array) -> Array:
        acted = self.energies * psi
        return acted if self.residual is None else acted + self.times(self.residual, psi)

    def energy_spread(self, psi: Array) -> float:
        acted = self.times_energy(psi)
        return float(np.linalg.norm(acted - np.vdot(psi, acted) * psi))

    def _each_axis(self, psi: Array) -> list[Array]:
        """The states as (n, the other axis, this axis)."""
        return [psi.swapaxes(n, -1).reshape(len(psi), -1, psi.shape[n]) for n, _ in self.numbered]

    def edge_weights(self, psi: Array) -> Array:
        """(n, x or k, axis, side), for states psi[n, ...]."""
        each = []
        for basis, own in zip(self.bases, self._each_axis(psi)):
            rows, weights = basis.edge_states
            each.append((squared(along(rows, own, -1)).sum(axis=1) @ weights).reshape(-1, 2, 1, 2))
        return each[0] if len(each) == 1 else np.concatenate(each, axis=2)

    def measure(self, psi: Array, origin: Array, edges: bool = True) -> Array:
        """Rows (see `Columns`), less the rate, for states psi[n, ...] of any norm."""
        each = zip(self.bases, self._each_axis(psi), origin.T)
        rows = self._rows(np.stack([b.moments(own, at) for b, own, at in each], axis=2), psi, psi)
        if edges:
            rows[:, self.columns.edges] = self.edge_weights(psi).reshape(len(psi), -1)
        return rows

    def measure_mixed(self, rho: Array, origin: Array) -> Array:
        """The row for a density matrix."""
        reduced = [rho]
        if len(self.bases) == 2:
            reduced = [rho.reshape(2 * self.shape).trace(0, 1 - n, 3 - n) for n in (0, 1)]
        moments = [b.mixed_moments(own, at) for b, own, at in zip(self.bases, reduced, origin.T)]
        # ρ is Σ |ket⟩⟨bra| over its columns, with the basis as the bras.
        bra, ket = (
            m.reshape(1, -1, *self.shape) for m in (np.eye(self.size, dtype=complex), rho.T)
        )
        row, edges = self._rows(np.stack(moments, axis=1)[None], bra, ket)[0], []
        for (states, weights), own in zip((basis.edge_states for basis in self.bases), reduced):
            edges.append((np.vecdot(states, states @ own).real @ weights).reshape(2, 2))
        row[self.columns.edges] = np.stack(edges, axis=1).ravel()
        return row

    def _rows(self, moments: Array, bra: Array, ket: Array) -> Array:
        """`moments` is (n, x or k, axis, first or second)."""

        def mean(left: Array, right: Array) -> Array:
            return np.vecdot(left.reshape(len(ket), -1), right.reshape(len(ket), -1)).real

        columns, rows = self.columns, np.zeros((len(ket), self.columns.width))
        rows[:, : columns.second.stop] = np.moveaxis(moments, -1, 1).reshape(len(ket), -1)
        rows[:, columns.others["energy"]] = mean(bra, self.times_energy(ket))
        if len(self.bases) == 2:
            x, y = (b.enter(spread(b.x, n) * b.leave(bra, n), n) for n, b in self.numbered)
            kx, ky = (b.times_k(ket, n) for n, b in self.numbered)
            rows[:, columns.others["lz"]] = mean(x, ky) - mean(y, kx)
        return rows


def separate(potential: Array) -> tuple[list[Array], Array | None]:
    """V as a sum of one part for each axis, cut through its lowest point, and what is left."""
    if potential.ndim == 1:
        return [potential], None
    i, j = np.unravel_index(potential.argmin(), potential.shape)
    parts = [potential[:, j], potential[i] - potential[i, j]]
    residual = potential - np.add.outer(*parts)
    return parts, residual if np.abs(residual).max() > _ROUNDING * np.abs(potential).max() else None
