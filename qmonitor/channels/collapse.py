"""What every set of collapse operators does, and the master equation's terms that follow."""

from functools import cached_property
from typing import Any

import numpy as np

from .._types import Array
from ..space.grid import along_each
from ..space.product import Space
from .sites import Sites


class Channels:
    """One collapse operator C for each of `sites`. States are in the space's eigenbasis.

    Rates are arrays shaped like `sites.rates`, and `flat` is an index into those.
    """

    def __init__(self, space: Space, sites: Sites) -> None:
        self.space, self.sites, self.rates = space, sites, sites.rates
        self.constant: float | None = None if sites.rates.any() else 0.0  # ΣC†C, if it is a number

    def heard(self, faint: float) -> "Channels":
        """Without the detectors of which the space holds less than `faint`."""
        return self

    def brief(self) -> "Channels":
        """The same, for a single use: nothing is prepared that would pay only over many."""
        return self

    @cached_property
    def loss_matrix(self) -> Array:
        size = self.space.size
        unit = np.eye(size, dtype=complex).reshape(size, *self.space.shape)
        return self.loss(unit).reshape(size, size).T

    def loss(self, psi: Array) -> Array:
        """ΣC†C ψ."""
        raise NotImplementedError

    def site_rates(self, psi: Array) -> Array:
        """⟨ψ|C†C|ψ⟩, each detector's rate of clicks (the paper's section II)."""
        raise NotImplementedError

    def collapse(self, psi: Array, flat: int) -> Array:
        """Cψ / ‖Cψ‖, the state after a click (the paper's section II)."""
        raise NotImplementedError

    def matrix(self, flat: int) -> Any:
        """C between the grid's points, as a sparse matrix."""
        raise NotImplementedError

    def mixed_rates(self, rho: Array) -> Array:
        """Tr ρC†C."""
        raise NotImplementedError

    def gain(self, rho: Array) -> Array:
        """ΣCρC†."""
        raise NotImplementedError

    def arriving(self, rates: Array) -> Array:
        """The detectors' rates, summed by the place where their clicks leave the state."""
        return rates

    def counted(
        self, stack: Array, phases: Array, efficiency: Array | float, closed: bool
    ) -> tuple[Array, float]:
        """dρₙ/dt = Lρₙ − Jρₙ + Jρₙ₋₁ in the frame of `lindblad`, where Jρ = ΣηCρC† holds the
        recorded clicks; and their rate. If the stack is `closed`, none leaves its top."""
        raise NotImplementedError

    def total_rate(self, psi: Array) -> Array:
        """⟨ψ|ΣC†C|ψ⟩ for each of the states psi[n, ...]."""
        return np.vecdot(psi.reshape(len(psi), -1), self.loss(psi).reshape(len(psi), -1)).real

    def choose(self, psi: Array, uniform: float) -> int:
        """The flat index of a detector, drawn by its rate."""
        return pick(self.site_rates(psi).ravel(), uniform)[0]

    def coupling(self, psi: Array) -> Array:
        """−i (H_eff − energies) ψ, where H_eff = H − (i/2) ΣC†C (the paper's section II)."""
        change = self.loss(psi)
        change *= -0.5
        if self.space.residual is not None:
            change -= 1j * self.space.times(self.space.residual, psi)
        return change

    def generator(self) -> Array:
        """−i H_eff as a matrix."""
        size = self.space.size
        matrix = self.coupling(np.eye(size, dtype=complex).reshape(size, *self.space.shape))
        return matrix.reshape(size, size).T - 1j * np.diag(self.space.energies.ravel())

    def lindblad(self, rho: Array, phases: Array) -> Array:
        """dρ/dt = −i (H_eff ρ − ρ H_eff†) + ΣCρC† (the paper's section II), less the energies.

        ρ and the answer are in the frame that rotates with H, which has turned by `phases`.
        """
        change = self._at_rest(rotated(rho, phases))
        return rotated(change, phases.conj())

    def _at_rest(self, rho: Array) -> Array:
        return self._with_gain(rho, self.gain(rho))

    def _with_gain(self, rho: Array, gain: Array) -> Array:
        columns = self.coupling(rho.T.reshape(-1, *self.space.shape))
        half = columns.reshape(rho.shape).T + gain / 2
        return half + half.conj().T


def rotated(rho: Array, phases: Array) -> Array:
    turned = phases.reshape(-1, 1) * rho
    turned *= phases.ravel().conj()
    return turned


def passed_up(clicks: Array, efficiency: Array | float, closed: bool) -> Array:
    """What arrives in each ρₙ, from the clicks of each: its own missed ones, and those recorded
    below it."""
    recorded = efficiency * clicks
    if closed:
        recorded[-1] = 0
    arriving = clicks - recorded
    arriving[1:] += recorded[:-1]
    return arriving


def pick(weights: Array, uniform: float) -> tuple[int, float]:
    """An index drawn by weight, and what is left of the uniform number."""
    total = np.maximum(weights, 0).cumsum()
    target = uniform * total[-1]
    index = min(int(total.searchsorted(target, side="right")), int(total.argmax()))
    below = total[index - 1] if index else 0.0
    return index, (target - below) / max(total[index] - below, 1e-300)


def dyads(columns: Array) -> Array:
    """|a⟩⟨a| for each column a, flattened."""
    return (columns[:, None] * columns.conj()).reshape(len(columns) ** 2, columns.shape[1])


def sum_of_dyads(each: list[Array], weights: Array, shape: tuple[int, ...]) -> Array:
    """Σ w_ab |a⟩⟨a| ⊗ |b⟩⟨b|, from each axis's `dyads`."""
    nx, ny = shape
    regrouped = along_each(each, weights).reshape(nx, nx, ny, ny)
    return regrouped.transpose(0, 2, 1, 3).reshape(nx * ny, nx * ny)
