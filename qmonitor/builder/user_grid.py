"""Checking a grid that the user chose."""

import numpy as np

from .. import _checks as check
from .._types import Array
from ..model.model import describe
from ..space.grid import Axis, Grid, axes_of, box_of, covering, grid_of, squared
from .edges import choose_grid
from .problem import Problem

_LOST = 1e-5  # the most of the initial state that a grid may leave out


def checked_grid(problem: Problem, grid: Grid) -> Grid:
    """A user's grid in the model's dimension, if it holds the initial state."""
    check.instance("grid", grid, Grid, "a Grid(x_range, points) or None")
    axes = axes_of(grid, problem.dimension)
    if len(axes) != problem.dimension:
        raise ValueError(f"grid must have the model's dimension, 1, got {grid}")
    grid = grid_of(axes)
    for kind, lost in zip(("x", "k"), _weight_outside(problem, axes)):
        if lost > _LOST:
            held = describe(check.nested(box_of(grid)["xk".index(kind)].squeeze()))
            raise ValueError(
                f"grid must hold the initial state, but {grid} covers {kind} in "
                f"{held} and leaves out {lost:.2g} of it; pass grid=None, or at least "
                f"{choose_grid(problem, 0)}"
            )
    return grid


def _weight_outside(problem: Problem, axes: list[Axis]) -> Array:
    """The initial state's weight beyond the grid in x and in k, found on a grid of its own."""
    start = problem.start
    order = np.argsort(-start.weights)
    chosen = order[np.unique(np.linspace(0, len(order) - 1, 200).astype(int))]
    lost = np.zeros(2)
    for i in chosen:
        state = start.states[i]
        own = axes_of(covering(state._box(widths=14)))
        psi = state._amplitude([a.x for a in own])
        for number, (mine, axis) in enumerate(zip(own, axes), -len(axes)):
            for kind, waves in enumerate([psi, mine.to_momentum(psi, number)]):
                marginal = np.moveaxis(squared(waves), number, 0).reshape(mine.points, -1).sum(1)
                values, (low, high) = (mine.x, mine.k)[kind], axis.box[kind]
                outside = marginal[(values < low) | (values > high)].sum() / marginal.sum()
                lost[kind] += start.weights[i] * outside
    return lost / start.weights[chosen].sum()
