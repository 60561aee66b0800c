"""The grid that a result is shown on."""

import numpy as np

from .._types import Array
from ..space.grid import Grid, axes_of, covering, grid_of
from ..space.levels import walled
from .edges import FIT
from .problem import Problem, hull

_SPREADS = 6.5  # standard deviations of the ensemble, or of a packet in flight
_MARGIN = FIT + 2  # widths of a detector, so that the grid can be passed back as `grid`
_FEWEST = {1: 128, 2: 32}  # by dimension: points along an axis, for a smooth picture
_KICK = 7.0  # widths of a detector: a rare click has a tail that the ensemble's spread hides


def around(problem: Problem, times: Array, rows: Array) -> Array:
    """(time, x or k, axis, low or high): boxes that hold the particle so far, by its moments."""
    columns, shape = problem.columns, (len(rows), 2, problem.dimension)
    mean = rows[:, columns.first].reshape(shape) + problem.start.origin
    std = np.transpose(list(columns.spreads(rows).values())).reshape(shape)
    omega, (dx, dk) = problem.inner_omega or 0, problem.widths
    flight = np.minimum(times, 1 / omega) if omega else times
    kick = _KICK * np.c_[np.hypot(dx, dk * flight), np.hypot(dk, dx * flight * omega**2)]
    boxes = mean[..., None] + np.hypot(_SPREADS * std, kick[..., None])[..., None] * [-1, 1]
    low, high = np.minimum.accumulate(boxes[..., 0]), np.maximum.accumulate(boxes[..., 1])
    return np.stack([low, high], axis=-1)


def shown_grid(
    problem: Problem, times: Array, rows: Array, extent: Array | None, outcomes: Array | None = None
) -> Grid:
    """It holds the spaces that a run used, if it used any, and the detectors that clicked."""
    margin = _MARGIN * problem.widths[:, None, None] * [-1, 1]
    boxes = [] if extent is None else [extent + margin]
    if extent is None:
        boxes.append(problem.start.flight(problem.omega or 0, problem.t_max, _SPREADS + 1) + margin)
        if problem.watched:
            boxes.append(around(problem, times, rows)[-1] + margin)
    box = hull(boxes)
    if outcomes is not None and len(outcomes):
        columns = outcomes.reshape(len(outcomes), -1).T
        ends = np.reshape([(c.min(), c.max()) for c in columns], (-1, problem.dimension, 2))
        box[: len(ends)] = hull([box[: len(ends)], ends + margin[: len(ends)]])
    box[0] = np.clip(box[0], problem.walls[:, :1], problem.walls[:, 1:])
    if (short := _FEWEST[problem.dimension] * 2 * np.pi / np.diff(box).prod(axis=0)).max() > 1:
        box[1] += np.diff(box[1]) * (np.maximum(short, 1) - 1) / 2 * [-1, 1]
    return within_walls(problem, box)


def within_walls(problem: Problem, box: Array) -> Grid:
    """A grid for a box of phase space, which ends on any wall that the box reaches."""
    return grid_of([walled(*pair) for pair in zip(axes_of(covering(box)), problem.walls)])
