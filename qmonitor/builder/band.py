"""Many detectors on a 1D density matrix. A column shares an envelope, so only ρ's band matters."""

import numpy as np

from .._types import Array
from .operators import Operators


class Band:
    def __init__(self, operators: Operators) -> None:
        axis, bank, self.size = operators.axes[0], operators.projectors, operators.size
        self.rates = bank.rates
        x, k = bank.sites.places[0].T
        _, first, self._column = np.unique(x, return_index=True, return_inverse=True)
        rows, self._row = np.unique(k, return_inverse=True)
        steps = np.arange(min(self.size, int(13 * operators.problem.detectors.sigma / axis.dx) + 2))
        below = np.arange(self.size) + steps[:, None]
        inside = below < self.size
        self._below, self._band = np.minimum(below, self.size - 1), np.nonzero(inside)
        envelopes = np.abs(bank.packets[0][:, first])
        # (diagonal, position, column): the envelope at both ends of each entry of the band
        self._pairs = envelopes[self._below] * envelopes * inside[..., None]
        self._waves = np.exp(1j * axis.dx * np.outer(steps, rows))
        self._twice = np.where(steps, 2, 1)[:, None]

    def site_rates(self, rho: Array) -> Array:
        """Tr ρC†C for each detector."""
        band = np.ascontiguousarray(rho[self._below, np.arange(self.size)])
        sums = _real_times_complex(self._pairs.mT, band)
        husimi = ((self._twice * sums).T @ self._waves.conj()).real
        return self.rates * husimi[self._column, self._row]

    def gain(self, site_rates: Array) -> Array:
        """Σ r_α |α⟩⟨α|."""
        table = np.zeros((self._waves.shape[1], self._pairs.shape[2]))
        table[self._row, self._column] = site_rates
        band = _real_times_complex(self._pairs, self._waves @ table)[self._band]
        gain = np.zeros((self.size, self.size), complex)
        gain[self._below[self._band], self._band[1]] = band
        gain[self._band[1], self._below[self._band]] = band.conj()
        return gain


def _real_times_complex(matrices: Array, vectors: Array) -> Array:
    return (matrices @ vectors.view(float).reshape(*vectors.shape, 2)).view(complex)[..., 0]
