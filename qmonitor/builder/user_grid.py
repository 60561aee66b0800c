"""Checking a grid that the user chose."""

import numpy as np

from .. import _checks as check
from .._types import Array
from ..model import Model
from ..space.grid import Axis, Grid, axes_of, covering, grid_of, squared
from .start import Start

_COMPONENTS = 200  # of a mixed start, that are looked at


def checked_grid(model: Model, grid: Grid) -> Grid:
    """A user's grid in the model's dimension."""
    check.instance("grid", grid, Grid, "a Grid(x_range, points) or None")
    axes = axes_of(grid, model.dimension)
    if len(axes) != model.dimension:
        raise ValueError(f"grid must have the model's dimension, 1, got {grid}")
    return grid_of(axes)


def weight_outside(start: Start, axes: list[Axis], walls: Array) -> Array:
    """The initial state's weight beyond the grid in x and in k, found on a grid of its own."""
    order = np.argsort(-start.weights)
    chosen = order[np.unique(np.linspace(0, len(order) - 1, _COMPONENTS).astype(int))]
    lost = np.zeros(2)
    for i in chosen:
        state = start.states[i]
        own = axes_of(covering(state._box(widths=14)))
        psi = state._amplitude([a.x for a in own])
        for number, (mine, axis) in enumerate(zip(own, axes), -len(axes)):
            for kind, waves in enumerate([psi, mine.to_momentum(psi, number)]):
                if kind and np.isfinite(walls[number]).any():
                    continue  # plane waves would need a tail for the kink at a wall
                marginal = np.moveaxis(squared(waves), number, 0).reshape(mine.points, -1).sum(1)
                values, (low, high) = (mine.x, mine.k)[kind], axis.box[kind]
                outside = marginal[(values < low) | (values > high)].sum() / marginal.sum()
                lost[kind] += start.weights[i] * outside
    return lost / start.weights[chosen].sum()
