"""The potential on a grid.

A smooth potential is sampled at the grid's points. Sampling would move a sharp edge by up to half
a step, so a rough one is split at the grid's highest wave number instead. The slow part is kept.
The fast part V_fast acts at second order, as the ponderomotive potential −|∇u|²/2 with
∇²u/2 = V_fast. What is then left out falls as the fifth power of the resolution.
"""

from collections.abc import Callable
from functools import reduce
from typing import Any, NamedTuple

import numpy as np
import scipy.fft
import scipy.ndimage

from .._types import Array
from ..model.functions import evaluate_real, on_mesh
from ..space.grid import Axis
from .problem import Problem

_MOST_ROUGH_CELLS = {1: 200, 2: 20_000}


class Sampled(NamedTuple):
    values: Array
    unresolved: float  # the strength ∫|∇u|²/2 dx of the fast part, along the worst line


def sample_potential(problem: Problem, axes: list[Axis]) -> Sampled:
    if problem.potential is None:
        return Sampled(np.zeros([a.points for a in axes]), 0.0)
    values = on_mesh("potential", problem.potential, [a.x for a in axes])
    if problem.omega is not None:
        return Sampled(values, 0.0)
    ratio = 16 if len(axes) == 1 else 4
    steps = [a.dx / ratio for a in axes]
    lines = [a.low + h * np.arange((a.points - 1) * ratio + 1) for a, h in zip(axes, steps)]
    fine = on_mesh("potential", problem.potential, lines)
    roughness = sum(np.abs(_eighth_difference(fine, axis)) for axis in range(len(axes)))
    # A wave of height 0.004 at the grid's limit makes the first term; rounding, the second.
    rough = roughness > 0.004 * (np.pi / ratio) ** 8 + 1e-12 * np.abs(fine).max()
    if not np.any(rough):
        return Sampled(values, 0.0)
    _average_cells(problem.potential, fine, lines, np.where(rough, roughness, 0))

    waves = np.ix_(*(np.pi * np.arange(len(x)) / np.ptp(x) for x in lines))
    squares = np.maximum(sum(wave**2 for wave in waves), 1e-300)
    # Each wave number as a part of the grid's highest.
    speed = reduce(np.maximum, [wave * a.dx / np.pi for wave, a in zip(waves, axes)])
    coarse = (slice(None, None, ratio),) * len(axes)
    spectrum = scipy.fft.dctn(fine, type=1)

    def second_order(part: Array) -> Array:
        """|∇u|²/2, or what has the same mean: u V."""
        return _values(2 * part / squares) * _values(part)

    slow = spectrum * (speed <= 1)
    upper = np.clip(4 * speed - 1, 0, 1)
    wanted = _values(scipy.fft.dctn(second_order(spectrum * upper), type=1) * (speed <= 1))
    # The grid makes its own share of it, aliasing included. The rest is put in by hand.
    missing = wanted[coarse] - second_order(slow * upper)[coarse]
    low = tuple(slice(a.points) for a in axes)
    missing = _values(scipy.fft.dctn(missing, type=1) * np.clip(4 - 4 * speed[low], 0, 1))

    fast = second_order(spectrum - slow) * scipy.ndimage.maximum_filter(rough, size=8 * ratio)
    crossings = [np.median(_crossings(fast, a)) * h for a, h in enumerate(steps)]
    return Sampled(_values(slow)[coarse] - missing, float(max(crossings)))


def _values(spectrum: Array) -> Array:
    return scipy.fft.idctn(spectrum, type=1)


def _crossings(density: Array, axis: int) -> Array:
    sums = np.atleast_1d(density.sum(axis=axis))
    return sums[sums != 0] if sums.any() else sums


def _eighth_difference(values: Array, axis: int) -> Array:
    padding = [(4, 4) if a == axis else (0, 0) for a in range(values.ndim)]
    return np.pad(np.diff(values, 8, axis=axis), padding)


def _average_cells(
    potential: Callable[..., Any], fine: Array, lines: list[Array], roughness: Array
) -> None:
    """Near a jump, put a weighted mean in place of each value: that locates the jump.

    The weights are those of cubic interpolation, so a smooth stretch keeps its values.
    """
    nearby = scipy.ndimage.maximum_filter(roughness, size=9)
    jumps = np.where(roughness > 0.25 * nearby, roughness, 0)
    count = min(int(np.sum(jumps > 1e-3 * jumps.max())), _MOST_ROUGH_CELLS[fine.ndim])
    cells = np.unravel_index(np.argsort(-jumps, axis=None)[:count], fine.shape)
    n = 4096 if fine.ndim == 1 else 6
    line = (np.arange(-2 * n, 2 * n) + 0.5) / n
    offsets = np.array([m.ravel() for m in np.meshgrid(*[line] * fine.ndim)])
    s = np.abs(offsets)
    weights = ((1 - s) * (2 - s) * np.where(s < 1, (1 + s) / 2, (3 - s) / 6)).prod(axis=0)
    points = [
        np.clip(x[i, None] + (x[1] - x[0]) * o, x[0], x[-1]).ravel()
        for x, i, o in zip(lines, cells, offsets)
    ]
    samples = evaluate_real("potential", potential, *points).reshape(count, -1)
    fine[cells] = samples @ weights / weights.sum()
