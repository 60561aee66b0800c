"""The master equation's right-hand side, in the frame that rotates with H.

No N² × N² matrix is formed. In this frame only the detectors change ρ, so the solver's step
follows the frequencies that the state holds, not the highest that the grid could hold.
"""

import numpy as np
from scipy.linalg.blas import zgemm

from ..._types import Array
from ...builder.band import Band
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

    def __call__(self, t: float, stacked: Array, out: Array) -> None:
        rho = self.rotate(t, stacked.reshape(self.size, self.size).T)
        out += self.rotate(-t, self.change(rho)).ravel(order="F")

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

    def __call__(self, t: float, stacked: Array, out: Array) -> None:
        if not self.rates.size:
            return
        packets = self.frame.phases(-t)[:, None] * self.frame.bank.packets[0]
        seen = stacked.reshape(self.size, self.size).T @ packets
        weights = np.vecdot(packets.T, seen.T).real
        half = (packets * weights - seen) * (self.rates / 2)
        left, right = np.hstack([half, packets]), np.hstack([packets, half])
        total = out.reshape(self.size, self.size).T
        zgemm(1, left, right, beta=1, c=total, trans_b=2, overwrite_c=True)

    def site_rates(self, rho: Array) -> Array:
        packets = self.frame.bank.packets[0]
        return self.rates * np.vecdot(packets.T, (rho @ packets).T).real


class _ManyDetectors(Liouvillian):
    def __init__(self, operators: Operators) -> None:
        super().__init__(operators)
        self._band = Band(operators)

    def site_rates(self, rho: Array) -> Array:
        return self._band.site_rates(sandwich(self.frame.leave, rho, self.shape))

    def gain(self, rho: Array) -> Array:
        return sandwich(self.frame.enter, self._band.gain(self.site_rates(rho)), self.shape)


def liouvillian_of(operators: Operators) -> Liouvillian:
    many = operators.places[0] > 1.5 * operators.size
    return (_ManyDetectors if many else _FewDetectors)(operators)
