"""A state's overlaps with a whole lattice of packets, without forming the packets."""

import numpy as np

from .._types import Array
from ..model.states import packet
from .grid import Axis


def overlaps(psi: Array, axes: list[Axis], lines: list[list[Array]], sigma: float) -> Array:
    """⟨α|ψ⟩ for psi[..., x(, y)], where each axis has a line of positions and one of momenta.

    The answer is [..., position, momentum(, position, momentum)].
    """
    first = psi.ndim - len(axes)
    for axis, (x, k) in zip(axes, lines):
        gaps = np.minimum(np.abs(axis.x - x[:, None]), 13 * sigma)
        envelopes = packet(gaps, 0, 0, sigma).real * np.sqrt(axis.dx)
        windowed = np.moveaxis(psi, first, -1)[..., None, :] * envelopes
        heard = windowed.reshape(-1, axis.points) @ np.exp(-1j * np.outer(axis.x, k))
        psi = heard.reshape(*windowed.shape[:-1], len(k))
    return psi
