"""Gaussian packets, and a state's overlaps with a whole lattice of them."""

import numpy as np

from .._types import Array
from .grid import Axis

PACKET_REACH = 13  # widths: a packet's amplitude is 5e-19 there, and denormals beyond are slow


def packet(x: Array, center: Array | float, k: Array | float, sigma: Array | float) -> Array:
    """⟨x|α⟩ for the Gaussian packet α along one axis (the paper's section II)."""
    exponent = -((x - center) ** 2) / (4 * sigma**2) + 1j * k * x
    return (2 * np.pi * sigma**2) ** -0.25 * np.exp(exponent)


def overlaps(psi: Array, axes: list[Axis], lines: list[list[Array]], sigma: float) -> Array:
    """⟨α|ψ⟩ for psi[..., x(, y)], where each axis has a line of positions and one of momenta.

    The answer is [..., position, momentum(, position, momentum)].
    """
    first = psi.ndim - len(axes)
    for axis, (x, k) in zip(axes, lines):
        gaps = np.minimum(np.abs(axis.x - x[:, None]), PACKET_REACH * sigma)
        envelopes = packet(gaps, 0, 0, sigma).real * np.sqrt(axis.dx)
        windowed = np.moveaxis(psi, first, -1)[..., None, :] * envelopes
        heard = windowed.reshape(-1, axis.points) @ np.exp(-1j * np.outer(axis.x, k))
        psi = heard.reshape(*windowed.shape[:-1], len(k))
    return psi
