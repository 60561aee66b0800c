"""Functions as polynomials on tiles, and their integrals against what is smooth on panels.

Tiles follow a function, and close in on its jumps. Panels follow a state. The integral of their
product is exact, wherever the cuts of either fall.
"""

import functools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev, legendre
from scipy import sparse

from .._types import Array

TILE, PANEL = 17, 32  # Gauss points along each
_TURN = 40.0  # radians across a panel: its points follow such a wave to 1e-5, and slower far better
_SAMPLES = 65  # across a box, beside one in each tile, to find a function's range there

_gauss = functools.cache(legendre.leggauss)


def gauss_points(cuts: Array, count: int = PANEL) -> tuple[Array, Array]:
    """Points and weights, so many between each two cuts."""
    z, weights = _gauss(count)
    halves = np.diff(cuts)[:, None] / 2
    return (cuts[:-1, None] + halves * (z + 1)).ravel(), (halves * weights).ravel()


def even_panels(ends: Array, wave: float, turn: float = _TURN) -> Array:
    """Cuts that resolve this wave number."""
    return np.linspace(ends[0], ends[1], int((ends[1] - ends[0]) * wave / turn) + 2)


@functools.cache
def _to_series(count: int) -> Array:
    return np.linalg.inv(chebyshev.chebvander(_gauss(count)[0], count - 1))


def lagrange(z: Array, count: int) -> Array:
    """(..., point): the weights that take values at the Gauss points of [−1, 1] to those at z."""
    return chebyshev.chebvander(np.clip(z, -1, 1), count - 1) @ _to_series(count)


def _located(cuts: Array, x: Array, count: int) -> tuple[Array, Array]:
    """For each row of x, which lies between two cuts: its interval, and `lagrange` there."""
    i = np.clip(cuts.searchsorted(x.mean(axis=1), side="right") - 1, 0, len(cuts) - 2)
    return i, lagrange(2 * (x - cuts[i, None]) / np.diff(cuts)[i, None] - 1, count)


def _overlaps(panels: Array, cuts: Array) -> sparse.bsr_array:
    """The integrals of each panel's Lagrange polynomials times each tile's."""
    both = np.union1d(panels, cuts)
    both = both[(both >= max(panels[0], cuts[0])) & (both <= min(panels[-1], cuts[-1]))]
    count = (PANEL + TILE) // 2
    x, weights = (a.reshape(-1, count) for a in gauss_points(both, count))
    (rows, left), (columns, right) = _located(panels, x, PANEL), _located(cuts, x, TILE)
    blocks = left.mT @ (weights[..., None] * right)
    shape = PANEL * (len(panels) - 1), TILE * (len(cuts) - 1)
    return sparse.bsr_array((blocks, columns, rows.searchsorted(np.arange(len(panels)))), shape)


def on_axis(apply: Callable[[Array], Array], values: Array, axis: int) -> Array:
    """A map of columns, applied along an axis."""
    moved = np.moveaxis(values, axis, 0)
    acted = apply(moved.reshape(len(moved), -1))
    return np.moveaxis(acted.reshape(-1, *moved.shape[1:]), 0, axis)


class Tiles(NamedTuple):
    """Some functions, which are zero beyond the cuts."""

    cuts: list[Array]  # for each axis
    values: Array  # (point along x[, point along y], function)

    @classmethod
    def of(cls, functions: list[Callable[[list[Array]], Array]], cuts: list[Array]) -> "Tiles":
        """Each function gives its values on the product of some axes."""
        axes = [gauss_points(own, TILE)[0] for own in cuts]
        return cls(cuts, np.stack([function(axes) for function in functions], axis=-1))

    @property
    def box(self) -> Array:
        """(axis, low or high)."""
        return np.array([own[[0, -1]] for own in self.cuts])

    def weights(self, panels: list[Array]) -> Array:
        """Laid out like `values`: ∫ f g is the sum of these times g at the panels' points."""
        values = self.values
        for axis, pair in enumerate(zip(panels, self.cuts)):
            values = on_axis(_overlaps(*pair).dot, values, axis)
        return values

    def ranges(self, box: Array) -> Array:
        """(function, lowest or highest) within a box."""
        values = self.values
        for axis, (cuts, ends) in enumerate(zip(self.cuts, box)):
            low, high = np.clip(ends, cuts[0], cuts[-1])
            x = np.r_[np.linspace(low, high, _SAMPLES), (cuts[1:] + cuts[:-1]) / 2]
            columns, blocks = _located(cuts, x[(x >= low) & (x <= high), None], TILE)
            shape = len(blocks), values.shape[axis]
            matrix = sparse.bsr_array((blocks, columns, np.arange(len(blocks) + 1)), shape)
            values = on_axis(matrix.dot, values, axis)
        values = values.reshape(-1, values.shape[-1])
        return np.c_[values.min(axis=0), values.max(axis=0)]
