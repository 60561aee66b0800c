"""The periodic grid, and the transform between its positions and its momenta."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import scipy.fft

from .. import _checks as check
from .._types import Array, Point, Ranges


@dataclass(frozen=True)
class Axis:
    """One direction of a grid. Momenta ascend, like positions."""

    low: float
    high: float
    points: int
    k_center: float

    @property
    def dx(self) -> float:
        return (self.high - self.low) / self.points

    @property
    def box(self) -> Array:
        """(x or k, low or high)."""
        k = np.pi / self.dx
        return np.array([[self.low, self.high], [self.k_center - k, self.k_center + k]])

    @cached_property
    def x(self) -> Array:
        return self.low + self.dx * np.arange(self.points)

    @cached_property
    def k(self) -> Array:
        steps = np.arange(self.points) - self.points // 2
        return self.k_center + 2 * np.pi / (self.high - self.low) * steps

    @cached_property
    def _carrier(self) -> Array:
        return np.exp(1j * self.k[0] * self.dx * np.arange(self.points))

    def to_momentum(self, psi: Array, axis: int = -1) -> Array:
        waves = psi * spread(self._carrier.conj(), axis)
        return scipy.fft.fft(waves, axis=axis, norm="ortho", overwrite_x=True)

    def to_position(self, phi: Array, axis: int = -1) -> Array:
        psi = scipy.fft.ifft(phi, axis=axis, norm="ortho")
        psi *= spread(self._carrier, axis)
        return psi

    def matrix(self, values: Array) -> Array:
        """A function of momentum, as a matrix between positions."""
        matrix = self.to_position(values * self.to_momentum(np.eye(self.points))).T
        return (matrix + matrix.conj().T) / 2


def spread(values: Array, axis: int) -> Array:
    """A vector, shaped to broadcast along a (negative) axis."""
    return values.reshape(-1, *[1] * (-1 - axis))


def along(matrix: Array, psi: Array, axis: int) -> Array:
    """A matrix applied along axis -1 or -2."""
    if np.iscomplexobj(psi) and not np.iscomplexobj(matrix):  # NumPy would make the matrix complex
        if axis == -2 and psi.flags.c_contiguous:
            return (matrix @ psi.view(float)).view(complex)
        parts = along(matrix, np.array([psi.real, psi.imag]), axis)
        return parts[0] + 1j * parts[1]
    if axis == -2:
        return matrix @ psi
    return (psi.reshape(math.prod(psi.shape[:-1]), psi.shape[-1]) @ matrix.T).reshape(
        *psi.shape[:-1], len(matrix)
    )


def along_each(matrices: list[Array], psi: Array) -> Array:
    """The Kronecker product of one matrix for each spatial axis, applied to psi[..., x, y]."""
    for axis, matrix in enumerate(matrices, -len(matrices)):
        psi = along(matrix, psi, axis)
    return psi


def sandwich(apply: Callable[[Array], Array], rho: Array, shape: tuple[int, ...]) -> Array:
    """U rho U† for a Hermitian matrix rho, where `apply` is U acting on states of this shape."""
    half = apply(rho.T.reshape(-1, *shape)).reshape(len(rho), -1)
    return apply(half.conj().T.reshape(-1, *shape)).reshape(half.shape[1], -1).T


def squared(amplitude: Array) -> Array:
    return amplitude.real**2 + amplitude.imag**2


@dataclass(frozen=True)
class Grid:
    """A periodic grid of positions, with its right end left out.

    With the step dx, it holds the momenta within π/dx of `k_center`. In two dimensions each
    argument may be given once for both axes, or once for each.

    Args:
        x_range: (low, high).
        points: The number of positions.
        k_center: The middle of the momentum window.
    """

    x_range: Ranges
    points: int | tuple[int, int]
    k_center: Point = 0.0

    def __post_init__(self) -> None:
        counts = check.point("points", self.points)
        points = tuple(check.integer("points", n, least=2) for n in np.ravel(counts))
        check.assign(
            self,
            x_range=check.ranges("x_range", self.x_range),
            points=points if len(points) == 2 else points[0],
            k_center=check.point("k_center", self.k_center),
        )

    def __repr__(self) -> str:
        return f"Grid(x_range={self.x_range}, points={self.points}, k_center={self.k_center})"

    @property
    def x(self) -> Any:
        """The positions, ascending. In two dimensions, a pair of such arrays."""
        return _one_or_pair([axis.x.copy() for axis in axes_of(self)])

    @property
    def k(self) -> Any:
        """The momenta, ascending. In two dimensions, a pair of such arrays."""
        return _one_or_pair([axis.k.copy() for axis in axes_of(self)])


def _one_or_pair(items: list[Any]) -> Any:
    return items[0] if len(items) == 1 else tuple(items)


def axes_of(grid: Grid, dimension: int = 1) -> list[Axis]:
    """The grid's axes: at least `dimension` of them."""
    low, high = np.transpose(grid.x_range)
    columns = np.broadcast_arrays(low, high, grid.points, grid.k_center, np.ones(dimension))
    return [Axis(float(a), float(b), int(n), float(k)) for a, b, n, k, _ in zip(*columns)]


def grid_of(axes: list[Axis]) -> Grid:
    return Grid(
        _one_or_pair([(a.low, a.high) for a in axes]),
        _one_or_pair([a.points for a in axes]),
        _one_or_pair([a.k_center for a in axes]),
    )


def box_of(grid: Grid) -> Array:
    """The phase space that a grid holds: (x or k, axis, low or high)."""
    return np.stack([axis.box for axis in axes_of(grid)], axis=1)


def momentum_cell(grid: Grid) -> float:
    return math.prod(2 * np.pi / (axis.high - axis.low) for axis in axes_of(grid))


def to_momentum(psi: Array, grid: Grid) -> Array:
    """Amplitudes psi[..., x(, y)] as those at the grid's momenta."""
    axes = axes_of(grid)
    for n, axis in enumerate(axes, -len(axes)):
        psi = axis.to_momentum(psi, n)
    return psi


def covering(box: Array) -> Grid:
    """A grid with round numbers and a quick FFT that holds a box of phase space."""
    axes = []
    for (low, high), (k_low, k_high) in zip(*box):
        low, high = _round_out(low, high)
        k_low, k_high = _round_out(k_low, k_high)
        points = max(16, int(np.ceil((high - low) * (k_high - k_low) / (2 * np.pi))))
        if points < 1e9:
            points = 2 * scipy.fft.next_fast_len((points + 1) // 2)
        axes.append(Axis(low, high, points, (k_low + k_high) / 2))
    return grid_of(axes)


def _round_out(low: float, high: float) -> tuple[float, float]:
    unit = 2 ** np.floor(np.log2((high - low) / 32))
    return float(np.floor(low / unit) * unit), float(np.ceil(high / unit) * unit)
