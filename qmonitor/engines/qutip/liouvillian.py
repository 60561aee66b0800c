"""The master equation's right-hand side, in the frame that rotates with H.

No N² × N² matrix is formed. In this frame only the detectors change ρ, so the solver's step
follows the frequencies that the state holds, not the highest that the grid could hold.
"""

from functools import reduce
from typing import Any

import numpy as np

from ..._types import Array
from ...builder.band import Band
from ...builder.bank import Filtering
from ...builder.grid import along_each, sandwich
from ...builder.operators import Operators


class Liouvillian:
    """Acts on ρ, stacked by columns. `site_rates` and `rotate` serve the reporting."""

    def __init__(self, operators: Operators) -> None:
        self.size, self.shape = operators.size, operators.shape
        self.frame = operators.frame
        self.bank: Any = self.frame.bank
        self.rates = self.bank.rates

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

    def __init__(self, operators: Operators) -> None:
        super().__init__(operators)
        self._packets, self.rates = reduce(np.kron, self.bank.packets), self.rates.ravel()
        self._change = np.empty((self.size, self.size), complex)  # fresh pages would cost a third

    def __call__(self, t: float, stacked: Array) -> Array:
        if not self.rates.size:
            return np.zeros_like(stacked)
        packets = self.frame.phases(-t).reshape(-1, 1) * self._packets
        seen = stacked.reshape(self.size, self.size).T @ packets
        weights = np.vecdot(packets.T, seen.T).real
        half = (packets * weights - seen) * (self.rates / 2)
        left, right = np.hstack([half, packets]), np.hstack([packets, half])
        return np.matmul(right.conj(), left.T, out=self._change).ravel()

    def site_rates(self, rho: Array) -> Array:
        return self.rates * np.vecdot(self._packets.T, (rho @ self._packets).T).real


class _ManyDetectors(Liouvillian):
    def __init__(self, operators: Operators) -> None:
        super().__init__(operators)
        self._band = Band(operators)

    def site_rates(self, rho: Array) -> Array:
        return self._band.site_rates(sandwich(self.frame.leave, rho, self.shape))

    def gain(self, rho: Array) -> Array:
        return sandwich(self.frame.enter, self._band.gain(self.site_rates(rho)), self.shape)


class _TwoAxes(Liouvillian):
    """With ρ regrouped as ((x, x′), (y, y′)), the detectors act on each axis by itself."""

    def __init__(self, operators: Operators) -> None:
        super().__init__(operators)
        self._pairs = [_pairs(packets) for packets in self.bank.packets]

    def site_rates(self, rho: Array) -> Array:
        nx, ny = self.shape
        regrouped = rho.reshape(nx, ny, nx, ny).transpose(0, 2, 1, 3).reshape(nx**2, ny**2)
        return self.rates * along_each([p.conj().T for p in self._pairs], regrouped).real

    def gain(self, rho: Array) -> Array:
        return _weighted_sum(self._pairs, self.site_rates(rho), self.shape)


class _Filters(Liouvillian):
    """On the grid, every term is a product with ρ, entry by entry."""

    def __init__(self, operators: Operators) -> None:
        super().__init__(operators)
        envelopes = self.bank.envelopes
        if len(envelopes) == 1:
            gain = (envelopes[0] * self.rates) @ envelopes[0].T
        else:
            gain = _weighted_sum([_pairs(e) for e in envelopes], self.rates, self.shape)
        own = self.frame.on_grid.ravel()
        self._factors = gain + own[:, None] + own.conj()

    def change(self, rho: Array) -> Array:
        on_grid = sandwich(self.frame.leave, rho, self.shape)
        return sandwich(self.frame.enter, self._factors * on_grid, self.shape)

    def site_rates(self, rho: Array) -> Array:
        density = sandwich(self.frame.leave, rho, self.shape).diagonal().real
        return self.bank.density_rates(density.reshape(self.shape))


def _pairs(columns: Array) -> Array:
    """|a⟩⟨a| for each column a, flattened."""
    return (columns[:, None] * columns.conj()).reshape(len(columns) ** 2, -1)


def _weighted_sum(pairs: list[Array], weights: Array, shape: tuple[int, ...]) -> Array:
    """Σ w_ab |a⟩⟨a| ⊗ |b⟩⟨b|."""
    nx, ny = shape
    regrouped = along_each(pairs, weights).reshape(nx, nx, ny, ny)
    return regrouped.transpose(0, 2, 1, 3).reshape(nx * ny, nx * ny)


def liouvillian_of(operators: Operators) -> Liouvillian:
    if isinstance(operators.bank, Filtering):
        return _Filters(operators)
    if len(operators.shape) == 2:
        few = operators.places.prod() <= 30 and operators.frame.on_grid is None
        return (_FewDetectors if few else _TwoAxes)(operators)
    return (_ManyDetectors if operators.places[0] > 1.5 * operators.size else _FewDetectors)(
        operators
    )
