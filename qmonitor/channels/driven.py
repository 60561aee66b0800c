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
        if self.driving is not None:
            half = rotated(self.driving.times_matrix(self.f, rotated(rho, phases)), phases.conj())
            half *= -1j
            change += half
            change += half.conj().T
        return change

    def recorded(self, rho: Array, phases: Array, efficiency: Array | float) -> tuple[Array, float]:
        if not self.strength:
            return 0 * rho, 0.0
        gain, rate = self.channels.recorded(rho, phases, efficiency)
        return self.strength * gain, self.strength * rate
