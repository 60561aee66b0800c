"""How far the particle can get, before anything is solved.

Clicks kick the particle in x and in k. A Chernoff bound on the sum of the kicks says how far it
strays from its classical path; a general potential is bounded by energy. The bound is meant to be
a little too wide. It is an estimate all the same, so the solvers watch the edges.
"""

import dataclasses
from dataclasses import dataclass

import numpy as np
from scipy.integrate import cumulative_trapezoid

from .._types import Array
from ..model.functions import on_mesh
from ..model.states import Blob
from ..space.grid import Grid, axes_of
from .kicks import LOG_ODDS, Kicks
from .problem import Problem

_STEPS = 33
_TUNNEL = 8.0  # how far into a forbidden region to look for an allowed one


@dataclass(frozen=True)
class Reach:
    """Bounds on every trajectory up to each of `times`."""

    times: Array
    boxes: Array  # (time, x or k, axis, low or high)
    total_rate: float  # the largest rate of clicks in any state
    mean_rate: float  # the largest rate of a packet that roams

    @property
    def box(self) -> Array:
        return self.boxes[-1]


def reach_of(problem: Problem, t_max: float, clicks: bool = True) -> Reach:
    """The particle's reach. Without `clicks`, that of the state that has not yet clicked."""
    times = t_max * np.linspace(0, 1, _STEPS) ** 2
    blobs = problem.start.blobs

    def spread_by(kicks: Kicks) -> Array:
        each = np.array([_boxes(problem, blob, times, kicks) for blob in blobs])
        low, high = each[..., 0].min(axis=0), each[..., 1].max(axis=0)
        return np.stack([np.minimum.accumulate(low), np.maximum.accumulate(high)], axis=-1)

    kicks = Kicks(problem, None, clicks)
    boxes = spread_by(kicks)
    for _ in range(4):  # the wider the reach, the stronger the detectors that it may hold
        near = boxes[-1] + 7 * problem.detectors._widths[:, None, None] * [-1, 1]
        before, kicks = kicks, Kicks(problem, near, clicks)
        if kicks.gamma <= before.gamma and np.array_equal(kicks.extent, before.extent):
            break
        boxes = spread_by(kicks)
    return Reach(times, boxes, kicks.total_rate, kicks.mean_rate)


def reach_on(problem: Problem, grid: Grid, t_max: float) -> Reach:
    """The reach on a given grid. The potential is not asked for beyond it."""
    potential, ends = problem.potential, [(a.low, a.high - a.dx) for a in axes_of(grid)]
    if potential is None or problem.omega is not None:
        return reach_of(problem, t_max)
    bounded = dataclasses.replace(
        problem.model,
        potential=lambda *at: potential(*(np.clip(x, a, b) for x, (a, b) in zip(at, ends))),
    )
    return reach_of(Problem(bounded, problem.start), t_max)


def _boxes(problem: Problem, blob: Blob, times: Array, kicks: Kicks) -> Array:
    if kicks.omega is None:
        return _by_energy(problem, blob, times, kicks)
    boxes = _by_orbit(blob, times, kicks.omega, kicks.stray(blob, times))
    if kicks.gamma and kicks.clicks and np.isfinite(kicks.extent).any():
        _stop_at_last_detector(boxes, blob, times, kicks)
    return boxes


def _by_orbit(blob: Blob, times: Array, omega: float, stray: Array) -> Array:
    """The classical orbits in a quadratic potential, widened by `stray`."""
    dx, dk = stray.T
    drift_x, drift_k = cumulative_trapezoid([dk, omega**2 * dx], times, initial=0)
    wide = np.array([np.hypot(dx, drift_x), np.hypot(dk, drift_k)])
    if omega:
        wide = np.minimum(wide, np.maximum(dk, omega * dx) / [[omega], [1]])
        path = _arcs(blob, omega * times, omega)
    else:
        x = blob.x + blob.k * times[:, None, None]
        ends = [np.stack([v.min(axis=-2), v.max(axis=-2)], axis=-1) for v in (x, blob.k)]
        path = np.stack(np.broadcast_arrays(*ends), axis=1)
    boxes = path + wide.T[:, :, None, None] * [-1, 1]
    # Frequent clicks may hold the particle where it started.
    held = path[0] + stray[:, :, None, None] * [-1, 1]
    return np.stack([np.minimum(boxes, held)[..., 0], np.maximum(boxes, held)[..., 1]], axis=-1)


def _arcs(blob: Blob, angles: Array, omega: float) -> Array:
    """The boxes around arcs of the orbits in a trap."""
    z = omega * blob.x + 1j * blob.k  # turns clockwise

    def most(z: Array) -> Array:
        turned = np.maximum(z.real, (z * np.exp(-1j * angles[:, None, None])).real)
        peaked = np.angle(z) % (2 * np.pi) <= angles[:, None, None]
        return np.where(peaked, np.abs(z), turned).max(axis=1)

    x = np.stack([-most(-z), most(z)], axis=-1) / omega
    return np.stack([x, np.stack([-most(1j * z), most(-1j * z)], axis=-1)], axis=1)


def _stop_at_last_detector(boxes: Array, blob: Blob, times: Array, kicks: Kicks) -> None:
    """A click leaves the particle at a detector, so bounded detectors bound the reach."""
    assert kicks.omega is not None
    far = np.clip(kicks.extent, boxes[-1, ..., :1], boxes[-1, ..., 1:])
    corners = Blob(far[0].T[[0, 0, 1, 1]], far[1].T[[0, 1, 0, 1]], *kicks.widths)
    dented = np.sqrt(2 * LOG_ODDS * 1.5) * kicks.widths * np.ones((len(times), 1))
    after = _by_orbit(corners, times, kicks.omega, dented)
    own = np.sqrt(2 * LOG_ODDS * 1.5) * np.array([blob.sigma_x, blob.sigma_k])
    before = _by_orbit(blob, times, kicks.omega, np.maximum(own, dented))
    np.maximum(boxes[..., 0], np.minimum(after, before)[..., 0], out=boxes[..., 0])
    np.minimum(boxes[..., 1], np.maximum(after, before)[..., 1], out=boxes[..., 1])


def _by_energy(problem: Problem, blob: Blob, times: Array, kicks: Kicks) -> Array:
    """All that the particle's highest energy allows it to reach. It may be reflected anywhere."""
    potential, dimension = problem.potential, problem.dimension
    assert potential is not None
    n = 257 if dimension == 1 else 41

    def survey(box: Array) -> tuple[list[Array], Array]:
        lines = [np.linspace(low, high, n) for low, high in box]
        return lines, on_mesh("potential", potential, lines)

    def highest(dx: float, dk: float) -> float:
        lines, values = survey(core + dx * np.array([-1, 1]))
        outside = [np.maximum(0, np.maximum(a - x, x - b)) for x, (a, b) in zip(lines, core)]
        left = 1 - sum(d**2 for d in np.ix_(*outside)) / dx**2
        return (values + (speed + dk * np.sqrt(np.maximum(left, 0))) ** 2 / 2)[left > -1e-9].max()

    core = np.stack([blob.x.min(axis=0), blob.x.max(axis=0)], axis=-1)
    speed = np.linalg.norm(blob.k, axis=1).max()
    # Round numbers are where a potential such as 1/x is singular.
    on_mesh("potential", potential, [np.round(c) + np.arange(-3.0, 4) for c in core.mean(axis=1)])
    stray, few = kicks.stray(blob, times), kicks.stray(blob, times, most=0.3)
    if kicks.gamma and kicks.clicks:
        points = np.array([core.mean(axis=1), blob.k.mean(axis=0)])[..., None]
        farthest = np.abs(kicks.extent - points).max(axis=(1, 2))
        stray = np.minimum(stray, np.maximum(few, farthest + 6 * kicks.widths))
    box = core + stray[0, 0] * np.array([-1, 1])
    boxes = []
    for step, (dx, dk), (few_x, few_k) in zip(np.diff(times, prepend=0), stray, few):
        # On average, half of the kicks come where they add energy through x, half through k.
        energy = max((highest(dx, few_k) + highest(few_x, dk)) / 2, highest(few_x, few_k))
        values = survey(box)[1]
        while step > 0:
            fastest = np.sqrt(2 * max(energy - values.min(), dk**2 / 2))
            gain = min(fastest * step, max(_TUNNEL, np.ptp(box) / 4))
            step -= gain / fastest * (1 + 1e-12)
            allowed = _allowed(*survey(box + max(gain, _TUNNEL) * np.array([-1, 1])), energy, box)
            wider = np.clip(allowed, box[:, :1] - gain, box[:, 1:] + gain)
            if np.abs(wider - box).max() < gain / 50 or np.ptp(box) > 1e9:
                step = 0
            box = wider
            values = survey(box)[1]
        fastest = np.sqrt(2 * max(energy - values.min(), dk**2 / 2))
        boxes.append([box, np.tile([-fastest, fastest], (dimension, 1))])
    return np.array(boxes)


def _allowed(lines: list[Array], potential: Array, energy: float, box: Array) -> Array:
    """The box, widened to hold every surveyed point that the energy allows."""
    indices = np.nonzero(potential <= energy)
    return np.array(
        [[x[i].min(initial=a), x[i].max(initial=b)] for x, i, (a, b) in zip(lines, indices, box)]
    )
