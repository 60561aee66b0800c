"""A run as stretches of time, within each of which the model is smooth."""

import bisect
from collections import Counter
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev

from .._types import Array
from ..space.course import Course
from ..space.profile import DEGREE

_MOST_STEADY = 24  # different steady stretches, each of which is worth its own eigenmodes
_OVERSHOOT = 3.0  # half widths: a solver's last step goes on beyond the end, along the polynomial
_POWERS = np.array(
    [np.pad(p := chebyshev.cheb2poly(row), (0, DEGREE + 1 - len(p))) for row in np.eye(DEGREE + 1)]
).T


class Stretch(NamedTuple):
    """It is steady if it has a `key`, which those with the same settings share."""

    number: int
    start: float
    stop: float
    key: bytes | None
    powers: Array  # (degree, setting)

    def __call__(self, t: float) -> Array:
        """The settings."""
        if len(self.powers) == 1:
            return self.powers[0]
        z = min(2 * (t - self.start) / (self.stop - self.start) - 1, _OVERSHOOT)
        return z ** np.arange(len(self.powers)) @ self.powers


FOREVER = Stretch(0, 0.0, np.inf, b"", np.zeros((1, 0)))


class Stretches:
    def __init__(self, course: Course) -> None:
        varying = [fit[1:].any() for fit in course.coefficients]
        keys = [None if own else fit[0].tobytes() for own, fit in zip(varying, course.coefficients)]
        lengths: Counter[bytes] = Counter()
        for key, width in zip(keys[:-1], np.diff(course.edges)):
            if key is not None:
                lengths[key] += width
        common = dict(lengths.most_common(_MOST_STEADY))
        # Neighbours with the same settings are one stretch.
        firsts = [i for i, key in enumerate(keys) if key is None or not i or key != keys[i - 1]]
        self.starts = course.edges[firsts].tolist()
        self.all: list[Stretch] = []
        for i, start, stop in zip(firsts, self.starts, [*self.starts[1:], np.inf]):
            fit = course.coefficients[i]
            count = np.flatnonzero(fit.any(axis=1)).max(initial=0) + 1
            key = keys[i] if keys[i] in common or stop == np.inf else None
            self.all.append(Stretch(len(self.all), start, stop, key, (_POWERS @ fit)[:count]))

    def at(self, t: float) -> Stretch:
        return self.all[max(bisect.bisect_right(self.starts, t) - 1, 0)]
