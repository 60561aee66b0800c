"""What a driven potential adds to H in a space: Σ f U(x), for any factors f."""

from functools import cached_property

import numpy as np

from .._types import Array
from .basis import Basis
from .grid import along
from .product import Space
from .profile import Pieces
from .tiles import TILE, Tiles, gauss_points

_FEW = 8  # terms, up to which each is kept as a matrix
_PIECES_IN_A_PANEL = 4  # whose points follow that many times as fast a wave
_NARROWEST = 0.5  # radians of the fastest level in a panel, by a jump


class Driving:
    """`shapes` are the U on the space's own points, and `residual` is what H holds at all times."""

    def __init__(self, space: Space, shapes: Array, residual: Array | None = None) -> None:
        self.space, self.shapes, self.residual = space, shapes, residual
        self.lines = [basis.x for basis in space.bases]

    def values(self, f: Array) -> Array:
        """On the points, for factors (..., term)."""
        values = np.tensordot(f, self.shapes, 1)
        return values if self.residual is None else values + self.residual

    def acts(self, f: Array) -> bool:
        return self.residual is not None or bool(f.any())

    def times(self, f: Array, psi: Array) -> Array:
        return self.space.times(self.values(f), psi)

    def matrix(self, f: Array) -> Array:
        size = self.space.size
        unit = np.eye(size, dtype=complex).reshape(size, *self.space.shape)
        return self.times(f, unit).reshape(size, size).T

    def times_matrix(self, f: Array, rho: Array) -> Array:
        return self.times(f, rho.T.reshape(-1, *self.space.shape)).reshape(rho.shape).T

    def means(self, f: Array, psi: Array) -> Array:
        """For states psi[n, ...], each with its own factors."""
        return np.vecdot(psi.reshape(len(psi), -1), self.times(f, psi).reshape(len(psi), -1)).real

    def forces(self, f: Array, length: float) -> Array:
        """The strongest that a packet of this width would feel, for factors (n, term)."""
        values, strongest = self.values(f), np.zeros(len(f))
        for axis, x in enumerate(self.lines, 1):
            far = np.minimum(x.searchsorted(x + length), len(x) - 1)
            rises = np.moveaxis(values.take(far, axis) - values, axis, -1)
            slopes = np.abs(rises) / np.maximum(x[far] - x, length)
            strongest = np.maximum(strongest, slopes.reshape(len(f), -1).max(axis=1))
        return strongest


class DrivingOfLevels(Driving):
    """Between levels, on points of its own. Those also hold what a term sends beyond the levels."""

    def __init__(self, space: Space, x: Array, weights: Array, shapes: Array) -> None:
        super().__init__(space, shapes)
        self.lines, states = [x], space.bases[0].at(x) * np.sqrt(weights)[:, None]
        # The elements' own quadrature leaves the highest levels slightly out of square.
        sizes, turn = np.linalg.eigh(states.T @ states)
        self._states = states @ (turn / np.sqrt(sizes) @ turn.T)

    @cached_property
    def _matrices(self) -> Array:
        return (self._states.T * self.shapes[:, None]) @ self._states

    def values(self, f: Array) -> Array:
        return f @ self.shapes

    def times(self, f: Array, psi: Array) -> Array:
        if psi.ndim == 1:  # as two real columns, which is quickest
            pairs = np.ascontiguousarray(psi).view(float).reshape(-1, 2)
            if len(f) <= _FEW:
                return f @ (self._matrices @ pairs).view(complex)[..., 0]
            on_points = self.values(f)[:, None] * (self._states @ pairs)
            return (self._states.T @ on_points).view(complex)[:, 0]
        if f.ndim == 1:
            return along(self.matrix(f), psi, -1)
        if f.shape[1] <= _FEW:
            return np.sum(
                [own[:, None] * along(m, psi, -1) for own, m in zip(f.T, self._matrices)], axis=0
            )
        return along(self._states.T, self.values(f) * along(self._states, psi, -1), -1)

    def matrix(self, f: Array) -> Array:
        if len(f) <= _FEW:
            return (f @ self._matrices.reshape(len(f), -1)).reshape(2 * self.space.shape)
        return (self._states.T * self.values(f)) @ self._states

    def times_matrix(self, f: Array, rho: Array) -> Array:
        return (self.matrix(f) @ np.ascontiguousarray(rho).view(float)).view(complex)

    def leak(self, factors: Array) -> Array:
        """The matrix of Σ ‖(1 − P) V ψ‖² over rows of factors, where P projects on the levels."""
        _, sizes, directions = np.linalg.svd(factors, full_matrices=False)
        matrix = np.zeros(2 * self.space.shape)
        for values in self.values(sizes[:, None] * directions)[sizes > 0]:
            acted = self._states.T * values
            outside = acted - acted @ self._states @ self._states.T
            matrix += outside @ outside.T
        return matrix


def on_panels(basis: Basis, functions: list[Pieces]) -> tuple[Array, Array, Array]:
    """Points, weights, and values (function, point) whose sums against two levels are exact."""
    low, high = basis.panels[[0, -1]]
    edges = np.unique(np.concatenate([own.edges for own in functions]))[::_PIECES_IN_A_PANEL]
    edges = edges[(edges > low) & (edges < high)]
    apart = np.unique(np.floor(edges * basis.box[1, 1] / _NARROWEST), return_index=True)[1]
    cuts = np.union1d(basis.panels, edges[apart])
    x, weights = gauss_points(cuts)
    tiles = (Tiles([own.edges], own(gauss_points(own.edges, TILE)[0])) for own in functions)
    return x, weights, np.array([own.weights([cuts]) for own in tiles]) / weights


class Turned(Basis):
    """Other combinations of a basis's states: the columns of `turn`. It serves for channels."""

    def __init__(self, basis: Basis, energies: Array, turn: Array) -> None:
        self._basis, self.energies, self._turn = basis, energies, turn
        self.x, self.box, self.walls, self.axis = basis.x, basis.box, basis.walls, basis.axis

    def enter(self, psi: Array, n: int = -1) -> Array:
        return along(self._turn.conj().T, self._basis.enter(psi, n), n)

    def leave(self, psi: Array, n: int = -1) -> Array:
        return self._basis.leave(along(self._turn, psi, n), n)

    def project(self, psi: Array, n: int = -1) -> Array:
        return along(self._turn.conj().T, self._basis.project(psi, n), n)

    def sampled_packets(self, places: Array, sigma: float) -> Array:
        return self._basis.sampled_packets(places, sigma)
