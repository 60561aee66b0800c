"""The potential on a grid.

A smooth potential is sampled at the grid's points. Sampling would move a sharp edge by up to half
a step, so a rough one is split at the grid's highest wave number instead. The slow part is kept.
The fast part V_fast acts at second order, as the ponderomotive potential −|∇u|²/2 with
∇²u/2 = V_fast. What is then left out falls as the fifth power of the resolution.
"""

import itertools
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import scipy.fft
import scipy.ndimage

from .._types import Array
from ..model import Model
from ..model.functions import evaluate_real, on_mesh
from ..model.model import trap_frequency
from .grid import Axis

_MOST_ROUGH_CELLS = {1: 500, 2: 20_000}


class Sampled(NamedTuple):
    values: Array
    unresolved: float  # the strength ∫|∇u|²/2 dx of the fast part, along the worst line


def sample_potential(model: Model, axes: list[Axis]) -> Sampled:
    if model.potential is None:
        return Sampled(np.zeros([a.points for a in axes]), 0.0)
    values = on_mesh("potential", model.potential, [a.x for a in axes])
    if trap_frequency(model) is not None:
        return Sampled(values, 0.0)
    ratio = 16 if len(axes) == 1 else 4
    steps = [a.dx / ratio for a in axes]
    lines = [a.low + h * np.arange((a.points - 1) * ratio + 1) for a, h in zip(axes, steps)]
    fine = on_mesh("potential", model.potential, lines)
    roughness = sum(np.abs(_eighth_difference(fine, axis)) for axis in range(len(axes)))
    # A wave of height 0.004 at the grid's limit makes the first term; rounding, the second.
    rough = roughness > 0.004 * (np.pi / ratio) ** 8 + 1e-12 * np.abs(fine).max()
    if not np.any(rough):
        return Sampled(values, 0.0)
    _average_cells(model.potential, fine, lines, np.where(rough, roughness, 0))

    waves = np.ix_(*(np.pi * np.arange(len(x)) / np.ptp(x) for x in lines))
    slow = np.ones(fine.shape, bool)
    for wave, axis in zip(waves, axes):
        slow &= wave <= np.pi / axis.dx
    spectrum = scipy.fft.dctn(fine, type=1)
    squares = np.maximum(sum(wave**2 for wave in waves), 1e-300)
    u = scipy.fft.idctn(np.where(slow, 0, 2 * spectrum) / squares, type=1)
    # The mean of |∇u|² is that of −u∇²u.
    ponderomotive = u * scipy.fft.idctn(np.where(slow, 0, spectrum), type=1)
    smooth = scipy.fft.idctn(slow * (spectrum - scipy.fft.dctn(ponderomotive, type=1)), type=1)
    near = scipy.ndimage.maximum_filter(rough, size=8 * ratio)
    crossings = [np.median(_crossings(ponderomotive * near, a)) * h for a, h in enumerate(steps)]
    return Sampled(smooth[(slice(None, None, ratio),) * len(axes)], float(max(crossings)))


def _crossings(density: Array, axis: int) -> Array:
    sums = np.atleast_1d(density.sum(axis=axis))
    return sums[sums != 0] if sums.any() else sums


def _eighth_difference(values: Array, axis: int) -> Array:
    padding = [(4, 4) if a == axis else (0, 0) for a in range(values.ndim)]
    return np.pad(np.diff(values, 8, axis=axis), padding)


def _average_cells(
    potential: Callable[..., Any], fine: Array, lines: list[Array], roughness: Array
) -> None:
    """Put the mean over its cell in place of each value at a jump: that locates the jump."""
    jumps = roughness > 1e-3 * roughness.max()
    worst = np.argsort(-roughness, axis=None)[: min(jumps.sum(), _MOST_ROUGH_CELLS[fine.ndim])]
    cells = np.unravel_index(worst, fine.shape)
    n = 1024 if fine.ndim == 1 else 16
    offsets = np.array(list(itertools.product((np.arange(n) + 0.5) / n - 0.5, repeat=fine.ndim)))
    points = [(x[i, None] + (x[1] - x[0]) * o).ravel() for x, i, o in zip(lines, cells, offsets.T)]
    samples = evaluate_real("potential", potential, *points).reshape(len(worst), -1)
    # In a smooth cell the value at the centre is the better one.
    sharp = np.abs(np.diff(samples, axis=1)).max(axis=1) > 0.2 * np.ptp(samples, axis=1)
    fine[cells] = np.where(sharp, samples.mean(axis=1), fine[cells])
