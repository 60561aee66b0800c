"""The master equation's right-hand side, in the frame that rotates with H.

No N² × N² matrix is formed. In this frame only the detectors change ρ, so the solver's step
follows the frequencies that the state holds, not the highest that the grid could hold.
"""

import numpy as np
from scipy.linalg.blas import zher2k

from ..._types import Array
from ...builder.grid import sandwich
from ...builder.operators import Operators


class Liouvillian:
    """Acts on ρ, stacked by columns. `site_rates` and `rotate` serve the reporting."""

    def __init__(self, operators: Operators) -> None:
        self.size, self.shape = operators.size, operators.shape
        self.frame = operators.frame
        self.rates = self.frame.bank.rates

    def rotate(self, t: float, rho: Array) -> Array:
        """ρ in the eigenbasis at rest. A negative t turns it back."""
        phases = self.frame.phases(t).ravel()
        turned = phases[:, None] * rho
        turned *= phases.conj()
        return turned

    def __call__(self, t: float, stacked: Array) -> Array:
        rho = self.rotate(t, stacked.reshape(self.size, self.size).T)
        return self.rotate(-t, self.change(rho)).ravel(order="F")

    def change(self, rho: Array) -> Array:
        columns = self.frame.coupling(rho.T.reshape(-1, *self.shape))
        half = columns.reshape(rho.shape).T + self.gain(rho) / 2
        return half + half.conj().T

    def gain(self, rho: Array) -> Array:
        """ΣCρC†."""
        raise NotImplementedError

    def site_rates(self, rho: Array) -> Array:
        """Tr ρC†C for each detector."""
        raise NotImplementedError


class _FewDetectors(Liouvillian):
    """Loss and gain share one product ρA, and the rotation acts on A alone."""

    def __call__(self, t: float, stacked: Array) -> Array:
        if not self.rates.size:
            return np.zeros_like(stacked)
        packets = self.frame.phases(-t)[:, None] * self.frame.bank.packets[0]
        seen = stacked.reshape(self.size, self.size).T @ packets
        weights = np.vecdot(packets.T, seen.T).real
        half = (packets * weights - seen) * (self.rates / 2)
        upper = zher2k(1, half, packets)
        change = upper + upper.conj().T
        change.flat[:: self.size + 1] /= 2
        return change.ravel(order="F")

    def site_rates(self, rho: Array) -> Array:
        packets = self.frame.bank.packets[0]
        return self.rates * np.vecdot(packets.T, (rho @ packets).T).real


class _ManyDetectors(Liouvillian):
    """On the grid, detectors in a column share an envelope, and only ρ's band matters."""

    def __init__(self, operators: Operators) -> None:
        super().__init__(operators)
        axis, bank = operators.axes[0], operators.bank
        x, k = bank.sites.places[0].T
        _, first, self._column = np.unique(x, return_index=True, return_inverse=True)
        rows, self._row = np.unique(k, return_inverse=True)
        steps = np.arange(min(self.size, int(13 * operators.model.detectors.sigma / axis.dx) + 2))
        below = np.arange(self.size) + steps[:, None]
        self._inside = below < self.size
        self._below = np.minimum(below, self.size - 1)
        self._band = np.nonzero(self._inside)
        envelopes = np.abs(bank.packets[0][:, first])
        # (diagonal, position, column): the envelope at both ends of each entry of the band
        self._pairs = envelopes[self._below] * envelopes * self._inside[..., None]
        self._waves = np.exp(1j * axis.dx * np.outer(steps, rows))
        self._twice = np.where(steps, 2, 1)[:, None]

    def _site_rates(self, on_grid: Array) -> Array:
        band = np.ascontiguousarray(on_grid[self._below, np.arange(self.size)])
        sums = (self._pairs.mT @ band.view(float).reshape(*band.shape, 2)).view(complex)[..., 0]
        husimi = ((self._twice * sums).T @ self._waves.conj()).real
        return self.rates * husimi[self._column, self._row]

    def site_rates(self, rho: Array) -> Array:
        return self._site_rates(sandwich(self.frame.leave, rho, self.shape))

    def gain(self, rho: Array) -> Array:
        table = np.zeros((self._waves.shape[1], self._pairs.shape[2]))
        table[self._row, self._column] = self.site_rates(rho)
        sums = self._waves @ table
        band = (self._pairs @ sums.view(float).reshape(*sums.shape, 2)).view(complex)[..., 0]
        gain = np.zeros(rho.shape, complex)
        gain[self._below[self._band], self._band[1]] = band[self._band]
        gain[self._band[1], self._below[self._band]] = band[self._band].conj()
        return sandwich(self.frame.enter, gain, self.shape)


def liouvillian_of(operators: Operators) -> Liouvillian:
    many = operators.places[0] > 1.5 * operators.size
    return (_ManyDetectors if many else _FewDetectors)(operators)
