"""The detectors' strength and shift over a run, as tables that call no function of the user's."""

from functools import cached_property

import numpy as np
from numpy.polynomial import chebyshev

from .. import _checks as check
from .._types import Array
from ..model.detectors import DetectorSet
from ..model.timed import Scheduled
from ..space.course import Course, Scan, joined
from ..space.profile import DEGREE

_TOLERANCE = 1e-10  # of the mean strength, and of a detector's width: a click carries its place
_LONGEST = 30_000  # widths that a detector may travel: a run then takes some 5,000 steps


class Schedule:
    """The columns of `course` are the strength, and the shift laid out like an outcome."""

    def __init__(self, scheduled: Scheduled, t_max: float, dimension: int) -> None:
        scan, detectors = Scan(t_max, scheduled.breaks), scheduled.detectors
        self.shape, self.t_max = (1 + detectors._resets, dimension), t_max

        def strengths(times: Array) -> Array:
            return scheduled._strengths(times)[:, None]

        def shifts(times: Array) -> Array:
            return scheduled._shifts(times, dimension).reshape(len(times), -1)

        scanned, widths = strengths(scan.times), np.repeat(detectors._widths, dimension)
        courses = [scan.course("strength", strengths, scanned, _TOLERANCE * scanned.mean())]
        scanned = shifts(scan.times)
        slack = _TOLERANCE * widths[: scanned.shape[1]]
        self.course = joined([*courses, scan.course("shift", shifts, scanned, slack)])
        self._require_near(widths[: len(slack)])

    def _require_near(self, widths: Array) -> None:
        """A jump costs nothing, but a solver must see each detector pass by."""
        nodes = self.shift(self._times).reshape(*self.course.nodes().shape, -1)
        if (way := np.abs(np.diff(nodes / widths, axis=1)).sum(axis=(0, 1)).max()) > _LONGEST:
            raise ValueError(
                f"shift must move the detectors by at most {_LONGEST:,} of their widths in a run, "
                f"got {way:.2g} by t={self.t_max:g}; slow it, or shorten the run. If a value is in "
                f"SI, {check.UNITS}"
            )

    def strength(self, t: Array) -> Array:
        return np.maximum(self.course(t)[:, 0], 0)

    def shift(self, t: Array) -> Array:
        return self.course(t)[:, 1:].reshape(len(t), *self.shape)

    @cached_property
    def _times(self) -> Array:
        return np.minimum(self.course.nodes(), self.t_max).ravel()

    @cached_property
    def peak(self) -> float:
        """The highest strength."""
        return float(self.strength(self._times).max())

    @cached_property
    def sweep(self) -> Array:
        """(x or k, axis, low or high): how far the detectors get from their places of rest."""
        shifts, box = self.shift(self._times), np.zeros((2, self.shape[1], 2))
        box[: self.shape[0]] = np.stack([shifts.min(axis=0), shifts.max(axis=0)], axis=-1)
        return box

    @cached_property
    def _exposure(self) -> Course:
        edges, coefficients = self.course
        within = chebyshev.chebint(coefficients[..., :1], lbnd=-1, axis=1)
        within *= np.diff(edges)[:, None, None] / 2
        ends = np.cumsum(within.sum(axis=1))
        within[1:, 0, 0] += ends[:-1]
        return Course(edges, within)

    def exposures(self, t: Array) -> Array:
        """The integral of the strength up to each time."""
        return np.maximum(self._exposure(t)[:, 0], 0)

    def require_between(self, walls: Array, detectors: DetectorSet) -> None:
        """A detector that crossed a wall would appear from nowhere, or vanish."""
        for axis, side in np.argwhere(np.isfinite(walls) & self.sweep[0].any(axis=1)[:, None]):
            wall, slack = walls[axis, side], 1e-7 * detectors.sigma
            for way, sign in enumerate([-1, 1]):
                band = np.tile([-1e9, 1e9], (2, len(walls), 1))
                far = max(sign * self.sweep[0, axis, way], 0)
                band[0, axis] = sorted([wall + sign * slack, wall - sign * (far + slack)])
                if far and detectors._count(band).prod():
                    t = self._times[(sign * self.shift(self._times)[:, 0, axis]).argmax()]
                    raise ValueError(
                        f"shift must take no detector to or across a wall, but by t={t:.6g} it "
                        f"takes one to that at {wall:g}; shift less, or bound a lattice by x_range"
                    )


def unscheduled(t_max: float, columns: int) -> Course:
    """The course of detectors that stand still at full strength."""
    edges = np.unique([0, t_max, 2 * t_max or 1])
    coefficients = np.zeros((len(edges) - 1, DEGREE + 1, columns))
    coefficients[:, 0, 0] = 1
    return Course(edges, coefficients)
