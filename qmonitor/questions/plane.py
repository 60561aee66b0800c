"""Functions in the plane, where a jump may run along any curve.

No tile can end on it. So each holds the polynomial that has the function's own integrals against
all polynomials of its degree, and a density that is smooth across a tile cannot tell the two apart.
"""

import itertools
from collections.abc import Callable

import numpy as np
from numpy.polynomial import chebyshev

from .._limits import require_memory
from .._types import Array
from ..model.functions import evaluate_real
from ..space.tiles import TILE, Tiles, gauss_points, lagrange

_TURN = 16.0  # radians of the density's finest wave, across a tile
_BLOCK = 4  # tiles along each axis that are made together
_PARTS = 3  # of a tile, at first: its samples then lie a 20th of a packet's width apart
_OFF_CENTRE = 0.0137 * np.e  # tiles end on no round number, where poles like to stand
_ACROSS, _ALONG = 1e-2, 1e-3  # of the accuracy: the errors of the outer and the inner integral
_NARROWEST, _MOST = 1e-12, 400_000  # of a tile; and parts in one round of halving

_ENDS = (1 - np.cos(np.linspace(0, np.pi, TILE))) / 2  # with the ends, so that no jump slips by
_FIT = np.linalg.inv(chebyshev.chebvander(2 * _ENDS - 1, TILE - 1))
_POINTS, _WEIGHTS = gauss_points(np.array([0.0, 1]), TILE)
_TO_POINTS = _WEIGHTS[:, None] * chebyshev.chebvander(2 * _POINTS - 1, TILE - 1) @ _FIT


class _RoughError(Exception):
    pass


def _integrals(function: Callable[[Array, Array], Array], count: int, tolerance: float) -> Array:
    """(line, point, column): ∫ f ℓ du over [0, 1], for each Lagrange polynomial ℓ.

    `function(line, u)` gives rows of values. Parts are halved until their error does not matter.
    """
    lines, lows = np.repeat(np.arange(count), _PARTS), np.tile(np.arange(_PARTS) / _PARTS, count)
    width, totals, sizes = 1 / _PARTS, None, np.ones(count)
    while len(lines):
        if len(lines) > _MOST or width < _NARROWEST:
            raise _RoughError
        values = function(np.repeat(lines, TILE), (lows[:, None] + width * _ENDS).ravel())
        values = values.reshape(len(lines), TILE, -1)
        if totals is None:
            totals = np.zeros((count, *values.shape[1:]))
            sizes = np.maximum(np.abs(values).reshape(count, -1).max(axis=1), 1)
        good = width * np.abs(_FIT[-3:] @ values).max(axis=(1, 2)) <= tolerance * sizes[lines]
        starts, index = np.unique(lows[good], return_inverse=True)
        maps = width * lagrange(2 * (starts[:, None] + width * _POINTS) - 1, TILE).mT @ _TO_POINTS
        np.add.at(totals, lines[good], maps[index] @ values[good])
        width /= 2
        lines, lows = np.tile(lines[~good], 2), np.r_[lows[~good], lows[~good] + width]
    assert totals is not None
    return totals


class Plane:
    """`waves` are the highest wave numbers in the density, along each axis."""

    def __init__(
        self,
        functions: dict[str, Callable],
        center: Array,
        waves: Array,
        bounds: Array,
        accuracy: float,
    ) -> None:
        self._functions, self._bounds, self._accuracy = functions, bounds, accuracy
        self._sides = _TURN / waves
        self._corner = center + _OFF_CENTRE * self._sides
        self._blocks: dict[tuple[int, int], Array] = {}

    def _cuts(self, axis: int, block: int) -> Array:
        cuts = self._corner[axis] + self._sides[axis] * (_BLOCK * block + np.arange(_BLOCK + 1))
        return np.unique(np.clip(cuts, *self._bounds[axis]))

    def __call__(self, box: Array) -> Tiles:
        ends = np.floor((box.T - self._corner) / (_BLOCK * self._sides)).T
        require_memory(
            32.0 * len(self._functions) * np.prod(TILE * _BLOCK * (np.diff(ends) + 1)),
            "A table of the e_ops",
            "Shorten the run.",
        )
        rows, columns = (range(int(low), int(high) + 1) for low, high in ends)
        for key in itertools.product(rows, columns):
            if key not in self._blocks:
                cuts = [self._cuts(*pair) for pair in enumerate(key)]
                self._blocks[key] = np.array([self._block(n, *cuts) for n in self._functions])
        cuts = [
            np.unique(np.concatenate([self._cuts(axis, block) for block in own]))
            for axis, own in enumerate((rows, columns))
        ]
        values = np.block([[self._blocks[i, j] for j in columns] for i in rows])
        return Tiles(cuts, np.moveaxis(values, 0, -1).copy())

    def _block(self, name: str, xs: Array, ys: Array) -> Array:
        shape, dx, dy = (len(xs) - 1, len(ys) - 1), np.diff(xs), np.diff(ys)

        def across(tiles: Array, v: Array) -> Array:
            i, j = np.unravel_index(tiles, shape)
            x, width, y = xs[i], dx[i], ys[j] + dy[j] * v

            def along(n: Array, u: Array) -> Array:
                return evaluate_real(name, self._functions[name], x[n] + width[n] * u, y[n])

            return _integrals(along, len(y), _ALONG * self._accuracy)

        try:
            totals = _integrals(across, shape[0] * shape[1], _ACROSS * self._accuracy)
        except _RoughError:
            raise ValueError(
                f"{name} must be finite, and smooth between its jumps, but it cannot be integrated "
                f"near ({xs.mean():.3g}, {ys.mean():.3g}); soften it there"
            ) from None
        values = (totals / np.outer(_WEIGHTS, _WEIGHTS)).reshape(*shape, TILE, TILE)
        return values.transpose(0, 3, 1, 2).reshape(TILE * shape[0], -1)
