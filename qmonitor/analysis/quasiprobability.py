"""The Husimi and Wigner functions of a density matrix on one axis. Both integrate to 1."""

import numpy as np
import scipy.linalg

from .._types import Array
from ..space.grid import Axis, squared
from ..space.overlaps import overlaps


def husimi(rho: Array, axis: Axis, x: Array, k: Array, sigma: float) -> Array:
    """⟨α|ρ|α⟩ / 2π for packets of width sigma at (x, k)."""
    weights, kets = scipy.linalg.eigh(rho, subset_by_value=(1e-7, np.inf))
    parts = (w * squared(overlaps(ket, [axis], [[x, k]], sigma)) for w, ket in zip(weights, kets.T))
    return np.asarray(sum(parts)) / (2 * np.pi)


def wigner(rho: Array, axis: Axis, ends: tuple[float, float], k: Array) -> tuple[Array, Array]:
    """∫ ρ(x + y, x − y) exp(−2iky) dy / π, at k and at half-steps of the grid between the ends.

    On whole steps the function would repeat itself halfway through the grid's momenta.
    """
    fine = axis.low + axis.dx / 2 * np.arange(2 * axis.points)
    waves = np.exp(1j * np.outer(fine - axis.low, axis.k)) / np.sqrt(axis.points)
    refine = waves @ axis.to_momentum(np.eye(axis.points)).T
    padded = np.pad(refine @ rho @ refine.conj().T, (0, 1))  # index −1 now reads a zero
    middles = np.flatnonzero((fine >= ends[0]) & (fine <= ends[1]))[:, None]
    steps = np.arange(axis.points)
    inside = (middles >= steps) & (middles + steps < len(fine))
    lags = padded[np.where(inside, middles + steps, -1), np.where(inside, middles - steps, -1)]
    phases = np.where(steps, 2, 1)[:, None] * np.exp(-1j * axis.dx * np.outer(steps, k))
    return fine[middles[:, 0]], (lags @ phases).real / (2 * np.pi)
