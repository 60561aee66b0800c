"""Many projectors on a 1D density matrix, between the grid's points.

Detectors at one position share an envelope, and only the diagonals of ρ within its reach matter.
"""

from typing import Any

import numpy as np

from .._types import Array
from .sites import Sites

_REACH = 13  # widths: a product of two envelopes this far apart is below 1e-9


class Diagonals:
    def __init__(self, axis: Any, sites: Sites, packets: Array, sigma: float) -> None:
        self.size, self.rates = axis.points, sites.rates
        x, k = sites.places[0].T
        _, first, self._column = np.unique(x, return_index=True, return_inverse=True)
        rows, self._row = np.unique(k, return_inverse=True)
        steps = np.arange(min(self.size, int(_REACH * sigma / axis.dx) + 2))
        below = np.arange(self.size) + steps[:, None]
        inside = below < self.size
        self._below, self._kept = np.minimum(below, self.size - 1), np.nonzero(inside)
        envelopes = np.abs(packets[:, first])
        # (diagonal, position, column): the envelope at both ends of each entry
        self._pairs = envelopes[self._below] * envelopes * inside[..., None]
        self._waves = np.exp(1j * axis.dx * np.outer(steps, rows))
        self._twice = np.where(steps, 2, 1)[:, None]

    def site_rates(self, rho: Array) -> Array:
        """Tr ρC†C for each detector."""
        diagonals = np.ascontiguousarray(rho[self._below, np.arange(self.size)])
        sums = _real_times_complex(self._pairs.mT, diagonals)
        husimi = ((self._twice * sums).T @ self._waves.conj()).real
        return self.rates * husimi[self._column, self._row]

    def gain(self, site_rates: Array) -> Array:
        """Σ r_α |α⟩⟨α|."""
        table = np.zeros((self._waves.shape[1], self._pairs.shape[2]))
        table[self._row, self._column] = site_rates
        entries = _real_times_complex(self._pairs, self._waves @ table)[self._kept]
        gain = np.zeros((self.size, self.size), complex)
        gain[self._below[self._kept], self._kept[1]] = entries
        gain[self._kept[1], self._below[self._kept]] = entries.conj()
        return gain


def _real_times_complex(matrices: Array, vectors: Array) -> Array:
    return (matrices @ vectors.view(float).reshape(*vectors.shape, 2)).view(complex)[..., 0]
