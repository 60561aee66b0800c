"""The equations of motion at one time of a model that changes."""

import numpy as np

from .._types import Array
from ..space.driving import Driving
from .collapse import Channels, rotated


class Instant:
    """Channels whose rates are multiplied by `strength`, under a drive with the factors `f`.

    Its methods are those of `Channels`.
    """

    def __init__(
        self, channels: Channels, strength: float, driving: Driving | None, f: Array
    ) -> None:
        self.space, self.channels, self.f = channels.space, channels, f
        self.strength = 0.0 if channels.constant == 0 else strength
        self.driving = driving if driving is not None and driving.acts(f) else None
        known = self.driving is None and (channels.constant is not None or not self.strength)
        self.constant = self.strength * (channels.constant or 0) if known else None

    def coupling(self, psi: Array) -> Array:
        change = -0.5 * self.strength * self.channels.loss(psi) if self.strength else 0 * psi
        if self.driving is not None:
            change -= 1j * self.driving.times(self.f, psi)
        return change

    def coupling_matrix(self) -> Array:
        matrix = np.zeros((self.space.size, self.space.size), complex)
        if self.strength:
            matrix -= self.strength / 2 * self.channels.loss_matrix
        if self.driving is not None:
            matrix -= 1j * self.driving.matrix(self.f)
        return matrix

    def generator(self) -> Array:
        return self.coupling_matrix() - 1j * np.diag(self.space.energies.ravel())

    def lindblad(self, rho: Array, phases: Array) -> Array:
        change = self.strength * self.channels.lindblad(rho, phases) if self.strength else 0 * rho
        self._drive(change, rho, phases)
        return change

    def counted(
        self, stack: Array, phases: Array, efficiency: Array | float, closed: bool
    ) -> tuple[Array, float]:
        changes, rate = (
            self.channels.counted(stack, phases, efficiency, closed)
            if self.strength
            else (stack, 0)
        )
        changes = self.strength * changes
        for change, rho in zip(changes, stack):
            self._drive(change, rho, phases)
        return changes, self.strength * rate

    def _drive(self, change: Array, rho: Array, phases: Array) -> None:
        if self.driving is not None:
            half = rotated(self.driving.times_matrix(self.f, rotated(rho, phases)), phases.conj())
            half *= -1j
            change += half
            change += half.conj().T
