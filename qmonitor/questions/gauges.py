"""Ways to take some means in one space. States are amplitudes there, of any norm."""

from collections.abc import Callable
from functools import cached_property
from typing import Any, Protocol

import numpy as np

from .._types import Array
from ..channels.collapse import dyads
from ..space.grid import along_each, sandwich, squared
from ..space.marginals import Marginal
from ..space.product import Space
from ..space.tiles import Tiles, gauss_points, on_axis

_CHUNK = 2**17  # amplitudes that are worked on at once
_KEPT = 2e7  # bytes of weights, over the cells of a lattice that a space has stood on


class Gauge(Protocol):
    def pure(self, psi: Array, shifts: Array) -> Array:
        """(n, question) for states psi[n, ...], which are moved by shifts (n, axis)."""

    def mixed(self, rho: Array) -> Array:
        """(question,)."""


class _Moving:
    """A gauge that needs other weights wherever the space stands."""

    def __init__(self, space: Space) -> None:
        self.space, self.still = space, np.zeros(len(space.shape))
        self._kept: dict[bytes, Array] = {}

    def _make(self, shift: Array) -> Array:
        raise NotImplementedError

    def _read(self, psi: Array, weights: Array) -> Array:
        raise NotImplementedError

    def weights(self, shift: Array) -> Array:
        if (key := shift.tobytes()) not in self._kept:
            if sum(own.nbytes for own in self._kept.values()) > _KEPT:
                self._kept.clear()
            self._kept[key] = self._make(shift)
        return self._kept[key]

    def pure(self, psi: Array, shifts: Array) -> Array:
        if (shifts == shifts[0]).all():
            return self._read(psi, self.weights(shifts[0]))
        cells, index = np.unique(shifts, axis=0, return_inverse=True)
        order = np.argsort(index.ravel(), kind="stable")
        groups = np.split(psi[order], np.cumsum(np.bincount(index.ravel()))[:-1])
        rows = [self._read(own, self.weights(cell)) for own, cell in zip(groups, cells)]
        return np.concatenate(rows)[order.argsort()]


class Densities(_Moving):
    """Functions of position (kind 0) or of momentum (1), integrated against the density.

    `over` gives their tiles for a box.
    """

    def __init__(self, space: Space, kind: int, over: Callable[[Array], Tiles]) -> None:
        super().__init__(space)
        self._kind, self._over = kind, over
        self._marginals: list[Marginal] = [basis.marginal(kind) for basis in space.bases]

    def _make(self, shift: Array) -> Array:
        panels = [marginal.panels + d for marginal, d in zip(self._marginals, shift)]
        weights = self._over(np.array([own[[0, -1]] for own in panels])).weights(panels)
        for axis, marginal in enumerate(self._marginals):
            weights = on_axis(marginal.gathered, weights, axis)
        return weights.reshape(-1, weights.shape[-1])

    def _read(self, psi: Array, weights: Array) -> Array:
        rows, step = [], max(1, _CHUNK // len(weights))
        for first in range(0, len(psi), step):
            own = psi[first : first + step]
            for n, marginal in enumerate(self._marginals, -len(self._marginals)):
                own = marginal.amplitudes(own, n)
            rows.append(squared(own).reshape(len(own), -1) @ weights)
        return np.concatenate(rows)

    def pure(self, psi: Array, shifts: Array) -> Array:
        return super().pure(psi, self.still[None] if self._kind else shifts)

    @cached_property
    def _states(self) -> list[Array]:
        """For each axis, the amplitudes (state, point)."""
        return [m.amplitudes(np.eye(n), -1) for m, n in zip(self._marginals, self.space.shape)]

    def mixed(self, rho: Array) -> Array:
        if len(self._marginals) == 1:
            density = np.vecdot(self._states[0].T, self._marginals[0].amplitudes(rho.T, -1).T)
        else:
            nx, ny = self.space.shape
            pairs = rho.reshape(nx, ny, nx, ny).transpose(0, 2, 1, 3).reshape(nx**2, ny**2)
            density = along_each([dyads(own).T for own in self._states], pairs)
        return density.real.ravel() @ self.weights(self.still)


class Overlaps(_Moving):
    """The populations of the states in some tiles."""

    def __init__(self, space: Space, tiles: Tiles) -> None:
        super().__init__(space)
        self._tiles = tiles
        self._bras = [basis.at(gauss_points(basis.panels)[0]).conj().T for basis in space.bases]

    def _make(self, shift: Array) -> Array:
        kets = self._tiles.weights([b.panels + d for b, d in zip(self.space.bases, shift)])
        kets = along_each(self._bras, np.moveaxis(kets, -1, 0))
        return kets.reshape(len(kets), -1)

    def _read(self, psi: Array, weights: Array) -> Array:
        return squared(psi.reshape(len(psi), -1) @ weights.conj().T)

    def mixed(self, rho: Array) -> Array:
        kets = self.weights(self.still)
        return np.vecdot(kets, kets @ rho.T).real


class Matrices:
    """Dense or sparse matrices: between the space's states, or else between its points."""

    def __init__(self, space: Space, matrices: list[Any], on_points: bool) -> None:
        self._space, self._matrices = space, matrices
        self._map: Callable[[Array], Array] = space.leave if on_points else np.asarray

    def pure(self, psi: Array, shifts: Array) -> Array:
        kets = self._map(psi).reshape(len(psi), -1)
        return np.transpose([np.vecdot(kets, (m @ kets.T).T).real for m in self._matrices])

    def mixed(self, rho: Array) -> Array:
        rho = sandwich(self._map, rho, self._space.shape)
        return np.array([(matrix * rho.T).sum().real for matrix in self._matrices])
