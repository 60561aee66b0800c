"""Functions of time, as polynomials on pieces that end on their jumps and kinks.

A solver that starts afresh on each piece cannot step over a pulse.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._types import Array
from .profile import DEGREE, FIT, NODES, rounding_of

SCAN = 5120  # steps in a run: a pulse that lasts a 5,000th of it holds one of their ends
_BESIDE = np.geomspace(1e-12, 1e-4, 9)  # of the run: distances from a break that are scanned too
_ROUNDING = 1e-10  # of a piece's values
_MOST = 3e5  # pieces times columns, in one round of cutting
_MOST_ROUGH = 2 * SCAN  # pieces that are still to be cut
_FINE = 8  # parts that a piece is cut into, once it is shorter than a step of the scan
_FLOATS = 1e4  # in a piece that is long enough for the rounding of t to pass for noise


def series(z: Array, count: int = DEGREE + 1) -> Array:
    """(..., degree): Chebyshev's polynomials."""
    return np.cos(np.arccos(np.clip(z, -1, 1))[..., None] * np.arange(count))


def fitted(values: Array) -> Array:
    """The series (..., degree, column) for values on the nodes. A constant stays exact."""
    coefficients = FIT @ (values - values[..., :1, :])
    coefficients[..., 0, :] += values[..., 0, :]
    return coefficients


class Course(NamedTuple):
    """A piece holds its first time and not its last. The last piece is the end of the run."""

    edges: Array
    coefficients: Array  # (piece, degree, column)

    def __call__(self, t: Array) -> Array:
        """(time, column)."""
        pieces = np.clip(self.edges.searchsorted(t, side="right") - 1, 0, len(self.edges) - 2)
        low, high = self.edges[pieces], self.edges[pieces + 1]
        terms = series(2 * (t - low) / (high - low) - 1, self.coefficients.shape[1])
        if self.coefficients.shape[2] * len(t) < _MOST:
            return (terms[:, None] @ self.coefficients[pieces])[:, 0]
        return np.array([row @ self.coefficients[i] for row, i in zip(terms, pieces)])

    def nodes(self) -> Array:
        """(piece, node): times at which the values give the pieces back."""
        return _nodes(self.edges[:-1], self.edges[1:])

    def mapped(self, change: Callable[[Array], Array]) -> "Course":
        """With a linear change of the columns."""
        return Course(self.edges, change(self.coefficients))


def _nodes(lows: Array, highs: Array) -> Array:
    lasts = np.nextafter(highs, 0)[:, None]
    return np.minimum(lows[:, None] + (lasts - lows[:, None]) * (NODES + 1) / 2, lasts)


def joined(courses: list[Course]) -> Course:
    """One course with the columns of all."""
    if len(courses) == 1:
        return courses[0]
    edges = np.unique(np.concatenate([course.edges for course in courses]))
    nodes = _nodes(edges[:-1], edges[1:])
    values = np.hstack([course(nodes.ravel()) for course in courses])
    return Course(edges, fitted(values.reshape(*nodes.shape, -1)))


class Scan:
    """The times of a run at which a function is looked at."""

    def __init__(self, t_max: float, breaks: tuple[float, ...]) -> None:
        self.t_max, self.cuts = t_max, np.unique(np.clip([0, *breaks, t_max], 0, t_max))
        beside = self.cuts[1:-1, None] + t_max * np.r_[-_BESIDE, 0, _BESIDE]
        self.hinted = np.unique(np.r_[np.clip(beside, 0, t_max).ravel(), self.middles])
        self.times = np.union1d(np.linspace(0, t_max, SCAN + 1), self.hinted)

    @property
    def middles(self) -> Array:
        return (self.cuts[:-1] + self.cuts[1:]) / 2

    def course(
        self, name: str, function: Callable[[Array], Array], scanned: Array, slack: Array | float
    ) -> Course:
        """`function` gives (time, column), and gave `scanned` at the `times`. It is followed to
        within `slack`."""
        cutting = _Cutting(name, function, self, scanned, slack)
        lows, fits = cutting.pieces(self.cuts)
        if len(lows) > 4 * len(self.cuts):  # the way to each jump is paved with needless pieces
            again = cutting.pieces(np.union1d(self.cuts, cutting.singular(lows, fits)))
            lows, fits = again if len(again[0]) < len(lows) else (lows, fits)
        last = fitted(np.tile(scanned[-1], (1, DEGREE + 1, 1)))
        return Course(np.r_[lows, self.t_max, 2 * self.t_max or 1], np.r_[fits, last])


class _Cutting:
    def __init__(
        self,
        name: str,
        function: Callable[[Array], Array],
        scan: Scan,
        scanned: Array,
        slack: Array | float,
    ) -> None:
        self.name, self.function, self.times, self.scanned = name, function, scan.times, scanned
        self.t_max, self.slack = scan.t_max, slack
        self.rounding = max(rounding_of(scanned), _ROUNDING)

    def _slack(self, fits: Array) -> Array:
        return self.slack + self.rounding * np.abs(fits).sum(axis=1)

    def pieces(self, cuts: Array) -> tuple[Array, Array]:
        """The pieces' first times, and their series."""
        lows, highs = cuts[:-1], cuts[1:]
        done = [(lows[:0], np.zeros((0, DEGREE + 1, self.scanned.shape[1])))]
        while len(lows):
            nodes, widths = _nodes(lows, highs), highs - lows
            values = self.function(nodes.ravel()).reshape(*nodes.shape, -1)
            fits, floats = fitted(values), (widths / np.spacing(highs))[:, None]
            slack = self._slack(fits) + (floats > _FLOATS) * 4 * np.ptp(values, axis=1) / floats
            good = np.all(np.abs(fits[:, -3:]).max(axis=1) <= slack, axis=1)
            firsts, stops = self.times.searchsorted([lows, highs])
            for i in np.flatnonzero(good & (stops > firsts)):
                part = slice(firsts[i], stops[i])
                own = series(2 * (self.times[part] - lows[i]) / widths[i] - 1) @ fits[i]
                good[i] = np.all(np.abs(own - self.scanned[part]) <= 30 * slack[i])
            # Towards t = 0 the floats never run out.
            last = ~good & (widths < np.spacing(self.t_max) / 1e3)
            fits[last], good = fitted(values[last][:, [0] * (DEGREE + 1)]), good | last
            fits[:, 1:] *= np.abs(fits[:, 1:]) > slack[:, None] / 100
            done.append((lows[good], fits[good]))
            lows, highs = self._cut(lows[~good], highs[~good])
        lows, fits = map(np.concatenate, zip(*done))
        return np.sort(lows), fits[np.argsort(lows)]

    def _cut(self, lows: Array, highs: Array) -> tuple[Array, Array]:
        widths = (highs - lows)[:, None]
        if len(lows) > min(_MOST_ROUGH, _MOST / self.scanned.shape[1]):
            raise ValueError(
                f"{self.name} must be finite, and smooth between its jumps, but near "
                f"t={np.median(lows):.6g} it still wavers on a scale of {widths.min():.1g}; smooth "
                "it, or shorten the run"
            )
        shares = np.linspace(0, 1, _FINE + 1)
        shares = np.where(widths < self.t_max / SCAN, shares, np.floor(2 * shares) / 2)
        edges = np.where(shares < 1, lows[:, None] + widths * shares, highs[:, None])
        kept = edges[:, 1:] > edges[:, :-1]
        return edges[:, :-1][kept], edges[:, 1:][kept]

    def singular(self, lows: Array, fits: Array) -> Array:
        """The times of the jumps, and both ends of each short piece that is not simple."""
        edges, slack = np.r_[lows, self.t_max], self._slack(fits)
        first, last = (series(np.array(z)) @ fits for z in (-1.0, 1.0))
        jumps = np.any(np.abs(first[1:] - last[:-1]) > 30 * (slack[1:] + slack[:-1]), axis=1)
        bent = fits[:, DEGREE // 2 :].any(axis=(1, 2)) & (np.diff(edges) < self.t_max / SCAN)
        return np.r_[lows[1:][jumps], lows[bent], edges[1:][bent]]
