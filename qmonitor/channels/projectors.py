"""Projectors, C = √γ |α⟩⟨α|: a click resets the state (the paper's section II).

With the detector states as the columns of A, ΣC†C is A diag(γ) A†. In two dimensions A is a
Kronecker product, and is never formed.
"""

import math
from functools import cached_property, reduce
from typing import Any

import numpy as np
from scipy import sparse

from .._types import Array
from ..space.grid import along, along_each, sandwich, squared
from ..space.product import Space
from .collapse import Channels, dyads, passed_up, pick, rotated, sum_of_dyads
from .diagonals import Diagonals
from .sites import Sites

_MANY = 3.0  # detectors for each point, beyond which ρ's diagonals are quicker than ρA
_SCATTERED = 10  # crossings of their rows and columns for each detector: the diagonals cost as much
_FEW_IN_THE_PLANE = 30  # up to this many, ρA is quicker than a product for each axis
_LARGE_PLANE = 5000  # points, from which finding where a packet lies pays
_ROUNDING = 1e-15  # of the largest entry
_FAINT = 1e-9  # of the largest entry: what is left out of a sparse or banded matrix


class Projectors(Channels):
    """`constant` is ΣC†C, if it may be taken for a number."""

    def __init__(self, space: Space, sites: Sites, sigma: float, constant: float | None) -> None:
        super().__init__(space, sites)
        self.sigma, self.constant = sigma, constant if self.constant is None else self.constant

    def _sampled(self, number: int) -> Array:
        """The packets along one axis, as columns."""
        return self.space.bases[number].sampled_packets(self.sites.places[number], self.sigma)

    @cached_property
    def packets(self) -> list[Array]:
        """A, one factor for each axis."""
        return [basis.project(self._sampled(n), -2) for n, basis in enumerate(self.space.bases)]

    @property
    def held(self) -> list[Array]:
        """How much of each packet the space holds, along each axis."""
        return [squared(packets).sum(axis=0) for packets in self.packets]

    def _at(self, sites: Sites) -> "Projectors":
        return Projectors(self.space, sites, self.sigma, self.constant)

    @property
    def arrivals(self) -> "Projectors":
        """Those whose packets the clicks leave."""
        return self

    def heard(self, faint: float) -> "Projectors":
        kept = [held > faint for held in self.held]
        fewer = self._at(self.sites.only(kept))
        fewer.packets = [np.ascontiguousarray(a[:, mask]) for a, mask in zip(self.packets, kept)]
        return fewer

    def brief(self) -> "Projectors":
        if self.rates.ndim == 1:
            self._losses = None
        return self

    @cached_property
    def _factors(self) -> list[Array] | None:
        """Rates for each axis whose outer product is `rates`, if there are such."""
        if self.rates.ndim == 1:
            return [self.rates]
        if not any(self.rates.strides):  # one rate for all
            return [self.rates[:, 0], np.ones(self.rates.shape[1])]
        i, j = np.unravel_index(self.rates.argmax(), self.rates.shape)
        factors = [self.rates[:, j], self.rates[i] / self.rates[i, j]]
        exact = np.allclose(np.outer(*factors), self.rates, rtol=1e-12, atol=1e-30)
        return factors if exact else None

    @cached_property
    def _losses(self) -> list[list[Array]] | None:
        """For each axis, the cheapest chain of matrices that makes its factor of ΣC†C."""
        if self._factors is None:
            return None
        chains = []
        for a, gamma in zip(self.packets, self._factors):
            if 2 * len(gamma) < len(a):
                chains.append([a.conj().T, a * gamma])
            else:  # in pieces, so that no second copy of many packets is made
                pieces = [slice(first, first + 256) for first in range(0, len(gamma), 256)]
                chains.append(
                    [reduce(np.add, ((a[:, p] * gamma[p]) @ a[:, p].conj().T for p in pieces))]
                )
        return chains

    def loss(self, psi: Array) -> Array:
        if self.constant is not None:
            return self.constant * psi
        if self._losses is None:
            return along_each(self.packets, self.rates * self.overlaps(psi))
        if psi.ndim == len(self.packets) == 2 and psi.size > _LARGE_PLANE:
            return self._local_loss(psi)
        for axis, chain in enumerate(self._losses, -len(self.packets)):
            for matrix in chain:
                psi = along(matrix, psi, axis)
        return psi

    @cached_property
    def _spans(self) -> list[tuple[Array, Array, Array]]:
        """Each axis's factor of ΣC†C, and the first and last row that each column fills."""
        assert self._losses is not None
        spans = []
        for chain in self._losses:
            matrix = reduce(np.matmul, chain[::-1])
            filled = np.abs(matrix) >= _FAINT * np.abs(matrix).max()
            filled |= np.eye(len(matrix), dtype=bool)
            spans.append((matrix, filled.argmax(0), len(matrix) - filled[::-1].argmax(0)))
        return spans

    def _local_loss(self, psi: Array) -> Array:
        """A packet fills a small part of a large plane, and the loss does not reach far."""
        density, spans, blocks = squared(psi), [], []
        for marginal, (matrix, first, stop) in zip((density.sum(1), density.sum(0)), self._spans):
            filled = np.flatnonzero(marginal >= _ROUNDING * marginal.max())
            own = slice(filled[0], filled[-1] + 1)
            spans.append((own, slice(first[own].min(), stop[own].max())))
            blocks.append(matrix[spans[-1][1], own])
        (x, to_x), (y, to_y) = spans
        lost = np.zeros(psi.shape, complex)
        lost[to_x, to_y] = blocks[0] @ psi[x, y] @ blocks[1].T
        return lost

    def overlaps(self, psi: Array) -> Array:
        """⟨α|psi⟩ for each entry of `rates`."""
        return along_each([a.T for a in self.packets], psi.conj()).conj()

    def site_rates(self, psi: Array) -> Array:
        """γ |⟨α|ψ⟩|²."""
        return self.rates * squared(self.overlaps(psi))

    def choose(self, psi: Array, uniform: float) -> int:
        """In the plane, first along one axis and then along the other."""
        if self.rates.ndim == 1:
            return pick(self.rates * squared(psi.conj().dot(self.packets[0])), uniform)[0]
        if self._losses is None or self._factors is None:
            return super().choose(psi, uniform)
        rows = lost = (self.packets[0].T @ psi.conj()).conj()
        for matrix in self._losses[1]:
            lost = along(matrix, lost, -1)
        row, uniform = pick(self._factors[0] * np.vecdot(rows, lost).real, uniform)
        column, _ = pick(self._factors[1] * squared(rows[row].conj() @ self.packets[1]), uniform)
        return row * self.rates.shape[1] + column

    def state(self, flat: int) -> Array:
        """The detector's state."""
        if len(self.packets) == 1:
            return self.packets[0][:, flat]
        indices = np.unravel_index(flat, self.rates.shape)
        return np.outer(*(a[:, i] for a, i in zip(self.packets, indices)))

    def collapse(self, psi: Array, flat: int) -> Array:
        return self.state(flat)

    @cached_property
    def _grid_packets(self) -> list[Array]:
        return [self._sampled(n) for n in range(len(self.space.bases))]

    def _grid_ket(self, flat: int) -> Array:
        """What a click leaves, on the grid's points."""
        indices = np.unravel_index(flat, self.rates.shape)
        return reduce(np.kron, (a[:, i] for a, i in zip(self._grid_packets, indices)))

    def matrix(self, flat: int) -> Any:
        both = self._grid_ket(flat), Projectors._grid_ket(self, flat)
        ket, bra = (sparse.csr_array((v * (np.abs(v) > _FAINT / 10))[:, None]) for v in both)
        return math.sqrt(self.rates.flat[flat]) * ket @ bra.conj().T

    @cached_property
    def _columns(self) -> Array | None:
        """A as one matrix, if the detectors are few."""
        most = _MANY * self.space.size if self.rates.ndim == 1 else _FEW_IN_THE_PLANE
        first = self.space.bases[0]
        uneven = self.rates.ndim == 1 and (first.axis is None or np.isfinite(first.walls).any())
        if self.rates.ndim == 1 and not uneven and self.rates.size > most:  # no rows and columns
            uneven = (
                math.prod(len(np.unique(v)) for v in self.sites.places[0].T)
                > _SCATTERED * self.rates.size
            )
        return reduce(np.kron, self.packets) if uneven or self.rates.size <= most else None

    @cached_property
    def _diagonals(self) -> Diagonals:
        return Diagonals(self.space.bases[0].axis, self.sites, self._sampled(0), self.sigma)

    @cached_property
    def _dyads(self) -> list[Array]:
        return [dyads(packets) for packets in self.packets]

    def mixed_rates(self, rho: Array) -> Array:
        """γ ⟨α|ρ|α⟩."""
        shape = self.space.shape
        if self._columns is not None:
            seen = np.vecdot(self._columns.T, (rho @ self._columns).T).real
            return self.rates * seen.reshape(self.rates.shape)
        if len(shape) == 1:
            return self._diagonals.site_rates(sandwich(self.space.leave, rho, shape))
        regrouped = rho.reshape(2 * shape).transpose(0, 2, 1, 3).reshape(shape[0] ** 2, -1)
        return self.rates * along_each([d.conj().T for d in self._dyads], regrouped).real

    def gain(self, rho: Array) -> Array:
        """Σ γ ⟨α|ρ|α⟩ |α⟩⟨α|."""
        return self._emitted(self.mixed_rates(rho))

    def counted(
        self, stack: Array, phases: Array, efficiency: Array | float, closed: bool
    ) -> tuple[Array, float]:
        leaving = self.arrivals._columns if self.sites.active.size else None
        if leaving is None or self._columns is None or self.space.residual is not None:
            stack = rotated(stack, phases)
            rates = np.array([*map(self.mixed_rates, stack)])
            gains = map(self._emitted, passed_up(rates, efficiency, closed))
            changes = rotated(np.array([*map(self._with_gain, stack, gains)]), phases.conj())
            return changes, (efficiency * rates).sum()
        packets, left = (phases.conj().reshape(-1, 1) * own for own in (self._columns, leaving))
        seen = stack @ packets
        rates = np.vecdot(packets.T, seen.mT).real.reshape(-1, *self.rates.shape) * self.rates
        arriving = np.array([*map(self.arriving, passed_up(rates, efficiency, closed))])
        gains = left * (arriving.reshape(len(stack), 1, -1) / 2)
        seen *= self.rates.ravel() / -2
        if leaving is self._columns:
            half = (gains + seen) @ packets.conj().T
        else:
            half = gains @ left.conj().T + seen @ packets.conj().T
        return half + half.conj().mT, (efficiency * rates).sum()

    def _emitted(self, rates: Array) -> Array:
        """The states that clicks at these rates leave."""
        if not self.sites.active.size:
            return np.zeros((self.space.size, self.space.size), complex)
        return self.arrivals._mixture(self.arriving(rates))

    def _mixture(self, rates: Array) -> Array:
        shape = self.space.shape
        if self._columns is not None:
            return (self._columns * rates.ravel()) @ self._columns.conj().T
        if len(shape) == 1:
            return sandwich(self.space.enter, self._diagonals.gain(rates), self.space.points)
        return sum_of_dyads(self._dyads, rates, shape)

    @cached_property
    def _buffers(self) -> Array:
        return np.empty((2, self.space.size, self.space.size), complex)  # fresh pages are slow

    def lindblad(self, rho: Array, phases: Array) -> Array:
        """For few detectors, loss and gain share one product ρA, and only A is rotated."""
        if self._columns is None or self.space.residual is not None:
            return super().lindblad(rho, phases)
        packets = phases.conj().reshape(-1, 1) * self._columns
        seen = rho @ packets
        half = (packets * np.vecdot(packets.T, seen.T).real - seen) * (self.rates.ravel() / 2)
        return self._hermitian(half, packets)

    def _hermitian(self, half: Array, packets: Array) -> Array:
        """half × packets†, plus its adjoint. The next call overwrites it."""
        product, change = self._buffers
        np.matmul(half, packets.conj().T, out=product)
        np.conjugate(product, out=change)
        change += product.T
        return change.T
