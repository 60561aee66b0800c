"""The detectors' collapse operators, kept as factors.

With the detector states as the columns of A, ΣC†C is A diag(γ) A†. In two dimensions A is a
Kronecker product, and is never formed. States are arrays psi[..., x] or psi[..., x, y].
"""

import math
from collections.abc import Callable
from functools import cached_property, reduce
from typing import Any

import numpy as np
from scipy import sparse

from .._types import Array
from ..model.detectors import AnyDetectors, Filters, uniform_rate
from ..model.states import packet
from .grid import Axis, along, along_each, squared
from .sites import Sites


class Projectors:
    """Projectors on packets, in the basis that `packets` (one matrix an axis) are written in."""

    def __init__(self, sites: Sites, packets: list[Array], constant: float | None = None) -> None:
        self.sites, self.packets = sites, packets
        self.constant = constant  # ΣC†C, if it may be taken for a number
        self.rates = sites.rates

    @classmethod
    def on_grid(cls, sites: Sites, axes: list[Axis], sigma: float) -> "Projectors":
        packets = []
        for axis, places in zip(axes, sites.places):
            (x, column), (k, row) = (np.unique(v, return_inverse=True) for v in places.T)
            envelopes = packet(axis.x[:, None], x, 0, sigma).real
            envelopes[np.abs(axis.x[:, None] - x) > 13 * sigma] = 0  # no slow denormals
            packets.append(np.exp(1j * np.outer(axis.x, k))[:, row])
            packets[-1] *= (envelopes / np.linalg.norm(envelopes, axis=0))[:, column]
        return cls(sites, packets)

    def rotated(self, rotations: list[Callable[[Array], Array]]) -> "Projectors":
        """The same detectors in another basis. Each rotation acts on a last axis."""
        return Projectors(
            self.sites, [r(a.T).T for r, a in zip(rotations, self.packets)], self.constant
        )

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
        """ΣC†C psi."""
        if not self.sites.active.size:
            return np.zeros(psi.shape, complex)
        if self.constant is not None:
            return self.constant * psi
        if self._losses is None:
            return along_each(self.packets, self.rates * self.overlaps(psi))
        if psi.ndim == len(self.packets) == 2 and psi.size > 5000:
            return self._local_loss(psi)
        for axis, chain in enumerate(self._losses, -len(self.packets)):
            for matrix in chain:
                psi = along(matrix, psi, axis)
        return psi

    @cached_property
    def _bands(self) -> list[tuple[Array, Array, Array]]:
        """Each axis's factor of ΣC†C, and the first and last row that each column fills."""
        assert self._losses is not None
        bands = []
        for chain in self._losses:
            matrix = reduce(np.matmul, chain[::-1])
            filled = np.abs(matrix) >= 1e-9 * np.abs(matrix).max()
            filled |= np.eye(len(matrix), dtype=bool)
            bands.append((matrix, filled.argmax(0), len(matrix) - filled[::-1].argmax(0)))
        return bands

    def _local_loss(self, psi: Array) -> Array:
        """A packet fills a small part of a large plane, and the loss does not reach far."""
        density, spans, blocks = squared(psi), [], []
        for marginal, (matrix, first, stop) in zip((density.sum(1), density.sum(0)), self._bands):
            filled = np.flatnonzero(marginal >= 1e-15 * marginal.max())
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
        """⟨C†C⟩ for each entry of `rates`."""
        return self.rates * squared(self.overlaps(psi))

    def choose(self, psi: Array, uniform: float) -> int:
        """The flat index of a detector, drawn by its rate in the state psi."""
        if self.rates.ndim == 1 or self._losses is None or self._factors is None:
            return pick(self.site_rates(psi).ravel(), uniform)[0]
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
        """The normalised state after a click."""
        return self.state(flat)

    def matrix(self, flat: int) -> Any:
        """The collapse operator, as a sparse matrix."""
        ket = self.state(flat).reshape(-1, 1)
        ket = sparse.csr_array(ket * (np.abs(ket) > 1e-10))
        return math.sqrt(self.rates.flat[flat]) * ket @ ket.conj().T


def pick(weights: Array, uniform: float) -> tuple[int, float]:
    """An index drawn by weight, and what is left of the uniform number."""
    total = np.maximum(weights, 0).cumsum()
    target = uniform * total[-1]
    index = min(int(total.searchsorted(target, side="right")), int(total.argmax()))
    below = total[index - 1] if index else 0.0
    return index, (target - below) / max(total[index] - below, 1e-300)


class Filtering:
    """Filters multiply the wavefunction by an envelope: one matrix of them for each axis."""

    def __init__(self, sites: Sites, axes: list[Axis], sigma: float) -> None:
        self.sites, self.rates = sites, sites.rates
        self.envelopes = [
            packet(np.minimum(np.abs(axis.x[:, None] - places[:, 0]), 18 * sigma), 0, 0, sigma).real
            for axis, places in zip(axes, sites.places)
        ]
        self.total = along_each([e**2 for e in self.envelopes], self.rates)  # ΣC†C

    def loss(self, psi: Array) -> Array:
        return self.total * psi

    def site_rates(self, psi: Array) -> Array:
        return self.density_rates(squared(psi))

    def density_rates(self, density: Array) -> Array:
        return self.rates * along_each([e.T**2 for e in self.envelopes], density)

    def choose(self, psi: Array, uniform: float) -> int:
        return pick(self.site_rates(psi).ravel(), uniform)[0]

    def _envelope(self, flat: int) -> Array:
        indices = np.unravel_index(flat, self.rates.shape)
        return reduce(np.multiply.outer, (e[:, i] for e, i in zip(self.envelopes, indices)))

    def collapse(self, psi: Array, flat: int) -> Array:
        psi = self._envelope(flat) * psi
        return psi / np.linalg.norm(psi)

    def matrix(self, flat: int) -> Any:
        return sparse.diags_array(math.sqrt(self.rates.flat[flat]) * self._envelope(flat).ravel())


def bank_of(detectors: AnyDetectors, sites: Sites, axes: list[Axis]) -> Projectors | Filtering:
    if isinstance(detectors, Filters):
        return Filtering(sites, axes, detectors.sigma)
    bank = Projectors.on_grid(sites, axes, detectors.sigma)
    if len(axes) == 2:  # there the products would be nearly all of a dense run's cost
        bank.constant = uniform_rate(detectors, 2)
    return bank
