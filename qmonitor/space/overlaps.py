"""Gaussian packets, and a state's overlaps with a whole lattice of them."""

from collections.abc import Callable

import numpy as np

from .._types import Array
from .grid import Axis

_FEW = 4  # packets, which gain nothing by sharing envelopes and waves
PACKET_REACH = 13  # widths: a packet's amplitude is 5e-19 there, and denormals beyond are slow


def packet(x: Array, center: Array | float, k: Array | float, sigma: Array | float) -> Array:
    """⟨x|α⟩ for the Gaussian packet α along one axis (the paper's section II)."""
    exponent = -((x - center) ** 2) / (4 * sigma**2) + 1j * k * x
    return (2 * np.pi * sigma**2) ** -0.25 * np.exp(exponent)


def images(function: Callable[[Array], Array], x: Array, walls: Array, reach: Array) -> Array:
    """The sum of a function's mirror images, with the sign changed at each reflection in a wall.

    The function vanishes beyond `reach`, (low, high). x lies between the walls.
    """
    if np.isinf(walls).any():
        return function(x) - sum(function(2 * wall - x) for wall in walls[np.isfinite(walls)])
    period = 2 * np.ptp(walls)
    first, last = np.round((reach - walls[0]) / period).astype(int)
    moves = period * np.arange(first, last + 1)
    return np.asarray(sum(function(x + d) - function(2 * walls[0] - x + d) for d in moves))


def mirrored_packets(x: Array, places: Array, sigma: float, walls: Array) -> Array:
    """(x, place): normalised packets at the places (x, k), between walls that may be infinite."""
    if not len(places):
        return np.zeros((len(x), 0), complex)
    if len(places) <= _FEW and np.isinf(walls).all():
        gaps = x[:, None] - places[:, 0]
        near = np.abs(gaps) < PACKET_REACH * sigma
        return near * packet(x[:, None], x[:, None] - gaps * near, places[:, 1], sigma)
    (centers, column), (momenta, row) = (np.unique(v, return_inverse=True) for v in places.T)

    def plain(points: Array) -> Array:
        gaps = np.abs(points[:, None] - centers)
        envelopes = packet(np.minimum(gaps, PACKET_REACH * sigma), 0, 0, sigma).real
        packets = np.exp(1j * np.outer(points, momenta))[:, row]
        packets *= (envelopes * (gaps < PACKET_REACH * sigma))[:, column]
        return packets

    if np.isinf(walls).all():
        return plain(x)
    reach = centers[[0, -1]] + PACKET_REACH * sigma * np.array([-1, 1])
    # The norm is the sum of a packet's overlaps with its images, over the whole line.
    wall, length = walls[np.isfinite(walls)][0], np.ptp(walls)
    count = int(PACKET_REACH * sigma / length) + 1
    moves = length * np.arange(-count, count + 1) if np.isfinite(length) else np.zeros(1)
    center, k = places[:, :1], places[:, 1:]
    moved = np.exp(-((moves / sigma) ** 2) / 2) * np.cos(2 * k * moves)
    turned = np.exp(-(((center - wall - moves) / sigma) ** 2) / 2 - 2 * (k * sigma) ** 2)
    inside = (x > walls[0]) & (x < walls[1])
    return images(plain, x, walls, reach) * inside[:, None] / np.sqrt((moved - turned).sum(axis=1))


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
