"""Projectors that move the packet, C = √γ |α′⟩⟨α|. ΣC†C and the rates are those with no reset."""

from collections.abc import Callable
from functools import cached_property, reduce

import numpy as np

from .._limits import require_memory
from .._types import Array
from ..space.product import Space
from .collapse import Channels
from .projectors import Projectors
from .sites import Sites

Landed = Callable[[Array], Array]  # from outcomes to where their clicks leave the packet
_UNHELD = 6.5  # widths beyond a space, where it holds under 1e-9 of a packet


class Resetting(Projectors):
    def __init__(
        self, space: Space, sites: Sites, sigma: float, constant: float | None, landed: Landed
    ) -> None:
        super().__init__(space, sites, sigma, constant)
        self._landed = landed

    def _at(self, sites: Sites) -> "Resetting":
        return Resetting(self.space, sites, self.sigma, self.constant, self._landed)

    def _landings(self, flat: Array) -> Array:
        """One that a growing space does not hold is put where it is lost to it, and not aliased.
        On a grid it is put on the edge, which is watched."""
        beyond = np.outer(
            [self.sigma, 0.5 / self.sigma], [not b.complete for b in self.space.bases]
        )
        box = self.space.box + _UNHELD * beyond[..., None] * [-1, 1]
        return self._landed(self.sites.outcomes(flat)).clip(box[..., 0], box[..., 1])

    @cached_property
    def _routes(self) -> tuple[list[Array], Array]:
        """Each axis's different landings, and each active detector's flat index among them."""
        columns = np.moveaxis(self._landings(self.sites.active), -1, 0)
        places, indices = zip(*(np.unique(c, axis=0, return_inverse=True) for c in columns))
        shape = [len(own) for own in places]
        require_memory(
            64.0 * np.prod(shape, dtype=float),
            f"mesolve with a reset that mixes the axes, for {len(self.sites.active):,} detectors,",
            "Use mcsolve, or fewer detectors.",
        )
        return list(places), np.ravel_multi_index([i.ravel() for i in indices], shape)

    @cached_property
    def arrivals(self) -> Projectors:  # type: ignore[override]
        places = self._routes[0]
        sites = Sites(places, np.broadcast_to(1.0, [len(own) for own in places]))
        return Projectors(self.space, sites, self.sigma, None)

    def arriving(self, rates: Array) -> Array:
        every = self.arrivals.rates
        summed = np.bincount(self._routes[1], rates.ravel()[self.sites.active], every.size)
        return summed.reshape(every.shape)

    def _left(self, flat: int) -> list[Array]:
        """What a click leaves, along each axis, on the quadrature's points."""
        each = zip(self.space.bases, self._landings(np.array([flat]))[0].T)
        return [basis.sampled_packets(at[None], self.sigma) for basis, at in each]

    def collapse(self, psi: Array, flat: int) -> Array:
        each = zip(self.space.bases, self._left(flat))
        return reduce(np.multiply.outer, (basis.project(own, -2)[:, 0] for basis, own in each))

    def _grid_ket(self, flat: int) -> Array:
        return reduce(np.kron, self._left(flat))[:, 0]

    def lindblad(self, rho: Array, phases: Array) -> Array:
        leaving = self.arrivals._columns if self.sites.active.size else None
        if leaving is None or self._columns is None or self.space.residual is not None:
            return Channels.lindblad(self, rho, phases)
        packets, left = (phases.conj().reshape(-1, 1) * own for own in (self._columns, leaving))
        seen = rho @ packets
        rates = self.arriving(np.vecdot(packets.T, seen.T).real * self.rates.ravel())
        half = np.c_[left * (rates.ravel() / 2), seen * (self.rates.ravel() / -2)]
        return self._hermitian(half, np.c_[left, packets])
