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
from ..space.profile import Pieces
from .drive import Terms
from .problem import Problem

_MOST_ROUGH_CELLS = 20_000  # in the plane, whose jumps are located one by one
_FAINT_WAVE = 0.002  # of 1 / length²: a lower wave at the grid's limit counts as smooth
_RESOLVED = 5.7e-4  # `Sampled.unresolved` times the length, at which the errors are about 1e-4


class Sampled(NamedTuple):
    values: Array
    unresolved: float = 0.0  # the strength ∫|∇u|²/2 dx of the fast part, along the worst line
    worst: Any = None  # where it is strongest

    def error(self, length: float) -> float:
        """Roughly, for a packet of this width. The strength falls as the third power."""
        return 1e-4 * (self.unresolved * length / _RESOLVED) ** (5 / 3)


def sample_potential(problem: Problem, axes: list[Axis], snapshot: Any = None) -> Sampled:
    """Or a drive's snapshot: its pieces on a line, its function in the plane."""
    if problem.potential is None:
        return Sampled(np.zeros([a.points for a in axes]))
    function: Any = snapshot or problem.potential
    if problem.inner_omega is not None:
        return Sampled(on_mesh("potential", function, [a.x for a in axes]))
    ratio = 16 if len(axes) == 1 else 4
    steps = [a.dx / ratio for a in axes]
    lines = [a.low + h * np.arange((a.points - 1) * ratio + 1) for a, h in zip(axes, steps)]
    # Nothing is on or beyond a wall, so there V is taken from the nearest points inside.
    inside = [np.clip(x, a + 8 * h, b - 8 * h) for x, h, (a, b) in zip(lines, steps, problem.walls)]
    coarse = (slice(None, None, ratio),) * len(axes)
    if len(axes) == 1:
        pieces = snapshot or problem.profiles[0].over(*inside[0][[0, -1]])
        fine = _cell_means(pieces, lines[0], inside[0])
    else:
        fine = on_mesh("potential", function, inside)
    roughness = sum(np.abs(_eighth_difference(fine, axis)) for axis in range(len(axes)))
    faint = _FAINT_WAVE / problem.length**2 * (np.pi / ratio) ** 8
    rough = roughness > faint + 1e-12 * np.abs(fine).max()
    for axis, (x, own) in enumerate(zip(lines, inside), -len(axes)):
        near_wall = scipy.ndimage.maximum_filter(x != own, size=2 * ratio)
        rough &= ~near_wall.reshape(-1, *[1] * (-1 - axis))
    if not np.any(rough):
        return Sampled(fine[coarse])
    if len(axes) == 2:
        _average_cells(function, fine, inside, steps, np.where(rough, roughness, 0))

    waves = np.ix_(*(np.pi * np.arange(len(x)) / np.ptp(x) for x in lines))
    squares = np.maximum(sum(wave**2 for wave in waves), 1e-300)
    # Each wave number as a part of the grid's highest.
    speed = reduce(np.maximum, [wave * a.dx / np.pi for wave, a in zip(waves, axes)])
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
    worst = [float(x[i]) for x, i in zip(lines, np.unravel_index(fast.argmax(), fast.shape))]
    return Sampled(_values(slow)[coarse] - missing, abs(float(max(crossings))), worst)


def sample_drive(problem: Problem, axes: list[Axis]) -> tuple[Terms, list[Sampled]]:
    """The terms that hold on a grid, and their snapshots."""
    drive: Any = problem.drive
    ends = np.array([a.x[[0, -1]] for a in axes])
    if len(axes) == 1:
        terms, _, snapshots = drive.over(*ends[0])
    else:
        terms = drive.in_the_plane(ends)
        snapshots = map(drive.snapshot, terms.times)
    return terms, [sample_potential(problem, axes, own) for own in snapshots]


def _values(spectrum: Array) -> Array:
    return scipy.fft.idctn(spectrum, type=1)


def _crossings(density: Array, axis: int) -> Array:
    sums = np.atleast_1d(density.sum(axis=axis))
    return sums[sums != 0] if sums.any() else sums


def _eighth_difference(values: Array, axis: int) -> Array:
    padding = [(4, 4) if a == axis else (0, 0) for a in range(values.ndim)]
    return np.pad(np.diff(values, 8, axis=axis), padding)


def _cubic(offsets: Array) -> Array:
    """The weights of cubic interpolation. A mean with them keeps a smooth stretch's values."""
    s = np.abs(offsets)
    return (1 - s) * (2 - s) * np.where(s < 1, (1 + s) / 2, (3 - s) / 6)


def _cell_means(pieces: Pieces, line: Array, inside: Array) -> Array:
    """V on the line, with a weighted mean near each narrow piece: that keeps thin features."""
    values, step = pieces(inside), line[1] - line[0]
    narrow = pieces.edges[:-1][np.diff(pieces.edges) < step / 2]
    cells = np.unique(np.floor((narrow - line[0]) / step).astype(int)[:, None] + np.arange(-1, 3))
    for i in cells[(cells >= 2) & (cells < len(line) - 2)]:
        if np.array_equal(line[i - 2 : i + 3], inside[i - 2 : i + 3]):
            x, weights, own = pieces.quadrature(line[i - 2 : i + 3])
            values[i] = (weights * _cubic((x - line[i]) / step)) @ own / step
    return values


def _average_cells(
    potential: Callable[..., Any],
    fine: Array,
    lines: list[Array],
    steps: list[float],
    roughness: Array,
) -> None:
    """Near a jump in the plane, put a weighted mean in place of each value: that locates it."""
    nearby = scipy.ndimage.maximum_filter(roughness, size=9)
    jumps = np.where(roughness > 0.25 * nearby, roughness, 0)
    count = min(int(np.sum(jumps > 1e-3 * jumps.max())), _MOST_ROUGH_CELLS)
    cells = np.unravel_index(np.argsort(-jumps, axis=None)[:count], fine.shape)
    line = (np.arange(-12, 12) + 0.5) / 6
    offsets = np.array([m.ravel() for m in np.meshgrid(line, line)])
    weights = _cubic(offsets).prod(axis=0)
    points = [
        np.clip(x[i, None] + step * o, x[0], x[-1]).ravel()
        for x, step, i, o in zip(lines, steps, cells, offsets)
    ]
    samples = evaluate_real("potential", potential, *points).reshape(count, -1)
    fine[cells] = samples @ weights / weights.sum()
