"""Pure initial states."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .. import _checks as check
from .._types import Array, Point

SIGMA = 1 / math.sqrt(2)


class Blob(NamedTuple):
    """Where a state lies in phase space: points (n, dimension), blurred by Gaussian widths."""

    x: Array
    k: Array
    sigma_x: float
    sigma_k: float
    weight: float = 1.0


def packet(x: Array, center: Array | float, k: Array | float, sigma: Array | float) -> Array:
    """The wavefunction of a Gaussian packet along one axis."""
    exponent = -((x - center) ** 2) / (4 * sigma**2) + 1j * k * x
    return (2 * np.pi * sigma**2) ** -0.25 * np.exp(exponent)


class State:
    """An initial state."""

    @property
    def dimension(self) -> int:
        """1 or 2."""
        raise NotImplementedError


class Pure(State):
    """A state with a wavefunction."""

    def _amplitude(self, axes: list[Array]) -> Array:
        """The normalised wavefunction on the product of the axes."""
        raise NotImplementedError

    def _blobs(self) -> list[Blob]:
        raise NotImplementedError

    def _box(self, widths: float) -> Array:
        """(x or k, axis, low or high): the blobs, out to this many of their widths."""
        corners = [
            np.stack([b.x + side * b.sigma_x, b.k + side * b.sigma_k], axis=1)
            for b in self._blobs()
            for side in (-widths, widths)
        ]
        points = np.concatenate(corners)
        return np.stack([points.min(axis=0), points.max(axis=0)], axis=-1)


@dataclass(frozen=True)
class Gaussian(Pure):
    r"""A packet of least uncertainty.

    $$\psi(x') = (2\pi\sigma^2)^{-1/4} \exp\left(-\frac{(x' - x)^2}{4\sigma^2} + i k x'\right)$$

    Args:
        x: The mean position: a number, or a pair in two dimensions.
        k: The mean momentum, likewise. Beside a pair, 0 stands for (0, 0).
        sigma: The standard deviation of position. That of momentum is 1 / (2 sigma).
    """

    x: Point = 0.0
    k: Point = 0.0
    sigma: float = SIGMA

    def __post_init__(self) -> None:
        x, k = check.point("x", self.x), check.point("k", self.k)
        if np.ndim(x) != np.ndim(k):
            if x != 0 and k != 0:
                raise ValueError(
                    f"x and k must have the same dimension, got x={x} and k={k}; "
                    "give two numbers or two pairs"
                )
            x, k = x or (0.0, 0.0), k or (0.0, 0.0)
        check.assign(self, x=x, k=k, sigma=check.positive("sigma", self.sigma))

    @property
    def dimension(self) -> int:
        return np.size(self.x)

    def _amplitude(self, axes: list[Array]) -> Array:
        parts = zip(np.ix_(*axes), np.ravel(self.x), np.ravel(self.k))
        return math.prod((packet(*part, self.sigma) for part in parts), start=np.ones(()))

    def _blobs(self) -> list[Blob]:
        return [Blob(np.atleast_2d(self.x), np.atleast_2d(self.k), self.sigma, 0.5 / self.sigma)]
