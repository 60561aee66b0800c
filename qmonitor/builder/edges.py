"""Watching the edges of a grid."""

from typing import NamedTuple

import numpy as np

from .._types import Array
from ..space.grid import Axis, Grid, axes_of, box_of
from .problem import Problem

FIT = 4.0  # a detector is on the grid if it is this many widths from every edge
_STRIP = 1 / 20  # the part of the grid that is watched at each edge


def inner_box(problem: Problem, grid: Grid) -> Array:
    """The box of the detectors that the grid holds. They may stand right by a wall."""
    box = box_of(grid)
    inner = box + FIT * problem.detectors._widths[:, None, None] * [1, -1]
    inner[0] = np.where(
        (problem.walls - box[0]) * [1, -1] >= -1e-9 * np.diff(box[0]), problem.walls, inner[0]
    )
    return problem.inside(inner)


def edge_weights(problem: Problem, grid: Grid) -> list[list[Array]]:
    """For x and k, for each axis, functions (point, low or high) whose means measure trouble.

    Each is 1 in a strip along its edge. Further in, it is the chance of a click at one of the
    detectors that the grid leaves out on that side.
    """
    sigmas, inner = problem.detectors._widths, inner_box(problem, grid)
    exposure = problem.exposure(problem.t_max)
    outer = box_of(grid) + 7 * sigmas[:, None, None] * [-1, 1]

    def weight(kind: int, number: int, axis: Axis, side: int) -> Array:
        values = (axis.x, axis.k)[kind]
        edge = axis.box[kind, side]
        strip = max(_STRIP * np.ptp(axis.box[kind]), 1.5 * (values[1] - values[0]))
        slab = outer.copy()
        slab[kind, number, 1 - side] = (
            inner[kind, number, side] + (2 * side - 1) * 1e-6 * sigmas[kind]
        )
        left_out = problem.detectors._sites(
            problem.swept(slab), most=61 if len(inner[0]) == 1 else 13
        )
        chance = np.zeros(len(values))
        if left_out.rates.any() and kind < left_out.places[number].shape[1]:
            rates = np.moveaxis(left_out.rates, number, 0).reshape(len(left_out.places[number]), -1)
            lines = left_out.places[number][:, kind]
            if problem.schedule:  # as near as they come while they are left out
                lines = np.clip(
                    lines + problem.schedule.sweep[kind, number, 1 - side], *slab[kind, number]
                )
            for line in np.unique(lines):
                gap = np.minimum(np.abs(values - line) / sigmas[kind], 35)
                chance += 2 * exposure * rates[lines == line].max() * np.exp(-(gap**2) / 2)
        return np.where(np.abs(values - edge) <= strip, 1, np.minimum(chance, 1))

    return [
        [
            np.stack([weight(kind, number, axis, side) for side in (0, 1)], axis=1)
            for number, axis in enumerate(axes_of(grid))
        ]
        for kind in (0, 1)
    ]


def watch_times(grid: Grid, times: Array) -> Array:
    """The output times, with more between them wherever a packet could cross an edge unseen."""
    box = box_of(grid)
    crossing = (3 * _STRIP * np.diff(box[0])[:, 0] / np.abs(box[1]).max(axis=1)).min()
    step = max(min(crossing, times[-1] / 8), times[-1] / 200)
    extra = []
    for start, stop in zip(np.append(0, times[:-1]), times):
        count = int((stop - start) / step) if stop > start else 0
        # Uneven steps cannot fall in time with an orbit.
        slots = np.arange(count) + 0.75 + 0.5 * (np.arange(count) * 0.618 % 1)
        extra.append(start + (stop - start) * slots / (count + 1))
    return np.unique(np.concatenate([times, *extra]))


class Overflow(NamedTuple):
    """The estimated errors (x or k, axis, low or high) from the weight at a grid's edges."""

    errors: Array
    grid: Grid
    accuracy: float

    def __bool__(self) -> bool:
        return bool(self.errors.max() > self.accuracy)

    def larger(self) -> Array:
        """The box to try next."""
        box = box_of(self.grid)
        excess = np.log10(np.maximum(self.errors / self.accuracy, 1e-9))
        growth = np.where(excess > -0.5, np.clip(0.12 + 0.06 * excess, 0.08, 0.5), 0)
        return box + np.diff(box) * growth * [-1, 1]

    def edges(self) -> str:
        """The edges at fault, in words."""
        box = box_of(self.grid)
        names = [["x"], ["k"]] if box.shape[1] == 1 else [["x", "y"], ["kx", "ky"]]
        return " and ".join(
            f"the {('lower', 'upper')[side]} edge in {names[kind][axis]} "
            f"(at {box[kind, axis, side]:.4g})"
            for kind, axis, side in np.argwhere(self.errors > self.accuracy)
        )


def overflow(problem: Problem, grid: Grid, weights: Array, mean: Array, std: Array) -> Overflow:
    """Weigh the edge weights (time, x or k, axis, side) by the harm that they can do.

    Weight that crosses an edge comes back at the other, a box's length from where it belongs.
    """
    length = np.diff(box_of(grid))[..., 0]
    std = np.maximum(std, length / 1e4)
    harm = np.maximum(
        length**2 / (4 * std * np.maximum(1, std)), length / (2 * np.maximum(1, np.abs(mean)))
    )
    return Overflow(
        (np.maximum.accumulate(weights) * harm[..., None]).max(axis=0), grid, problem.accuracy
    )
