"""A driven potential as V(x, t₀) + Σ f(t) U(x), in tables that call no function of the user's.

The spaces are made of the levels of V(x, t₀). Each U is a combination of snapshots of V, which are
followed into their jumps like any potential.
"""

import contextlib
import copy
from collections.abc import Callable
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from .._types import Array
from ..model.functions import Snapshot, evaluate_in_time, evaluate_real
from ..model.timed import Driven
from ..space.course import Course, Scan
from ..space.cross import MOST_TERMS, TooManyTermsError, cross
from ..space.profile import DEGREE, SCAN, BeyondError, Pieces, Profile, pole_error

_TOLERANCE = 1e-3  # of the accuracy: the error of V, times the run or the time that a packet lasts
_POINTS = 2**13  # along a range, at which V is seen from time to time
_EACH = {1: 128, 2: 256}  # by dimension: points at which it is seen at every time of the scan
_WHOLE = 9  # times at which it is seen at all points, beside those between the first breaks
_FIRST_RANGE, _WIDER = 6.9, 3.0  # times the start's own; and from one table to the next
_CANDIDATES = 33  # for t₀
_SNAPSHOT_SCAN = 2**11  # points in a shell, which are closer than `_POINTS`
_PLASTIC = 1.324717957244746  # to the plane what the golden ratio is to the line
_CHECKED = 3  # snapshots, whose jumps must stand still


class _MovingEdgeError(ValueError):
    def __init__(self) -> None:
        super().__init__(
            "potential must not have a sharp edge that moves, but it has one, or else needs more "
            f"than {MOST_TERMS} terms f(t) V(x); round the edge off, as with "
            "tanh((x - v * t) / 0.2), or shorten the run"
        )


class Terms(NamedTuple):
    """The sum Σ f(t) U(x). The columns of `course` are the f."""

    course: Course
    times: Array  # of the snapshots
    matrix: Array

    def shapes(self, snapshots: Array) -> Array:
        """The U (term, ...), from the snapshots less V(x, t₀) on the same points."""
        flat = snapshots.reshape(len(snapshots), np.prod(snapshots.shape[1:]))
        return np.linalg.solve(self.matrix, flat).reshape(snapshots.shape)


class Table(NamedTuple):
    """The terms over a range of x."""

    terms: Terms
    reference: Pieces
    snapshots: list[Pieces]


class Drive:
    """`near` is the box of the start's positions, and `bounds` that in which V may be called."""

    def __init__(
        self,
        driven: Driven,
        t_max: float,
        accuracy: float,
        length: float,
        near: Array,
        bounds: Array,
    ) -> None:
        self.function: Callable[..., float] | None = driven.potential
        self.scan, self.length = Scan(t_max, driven.breaks), length
        self.unit, self.tolerance = 1 / max(length**2, t_max), _TOLERANCE * accuracy
        self.center, self.reach = near.mean(axis=1), np.diff(near)[:, 0] / 2
        self._walls, self.bounds = bounds, bounds + 1e-7 * length * np.array([1, -1])
        self._tables: dict[tuple[float, float], Table | str] = {}  # or why there is none
        self._missing: type[Exception] = BeyondError

    def _values(self, points: Array, times: Array) -> Array:
        assert self.function is not None
        return evaluate_in_time("potential", self.function, points, times)

    def snapshot(self, t: float) -> Snapshot:
        assert self.function is not None
        return Snapshot(self.function, float(t))

    @cached_property
    def reference(self) -> float:
        """t₀: a typical time, but one at which V is nowhere much above what it is at any other.

        Levels can be kept out of a place by a term, far more cheaply than they can be let in.
        """
        ends = self.center[:, None] + 2 * self.reach[:, None] * [-1, 1]
        ends = np.clip(ends, self.bounds[:, :1], self.bounds[:, 1:])
        lines = [np.linspace(a, b, 66 if len(ends) == 1 else 14)[1:-1] for a, b in ends]
        times = np.linspace(0, self.scan.t_max, _CANDIDATES)
        values = self._values(np.reshape(np.meshgrid(*lines), (len(ends), -1)), times)
        values = values - values.min(axis=1, keepdims=True)
        excess = np.maximum(values[:, None] - values, 0).mean(axis=2)
        return float(times[(excess.max(axis=1) + excess.mean(axis=0) / 2).argmin()])

    def _terms(self, points: Array) -> Terms:
        """Those that hold at the points (axis, n), which are spread out in any order."""
        times, each = self.scan.times, _EACH[len(points)]
        reference = evaluate_real("potential", self.snapshot(self.reference), *points)
        whole = np.r_[np.linspace(0, self.scan.t_max, _WHOLE), self.scan.middles[:_WHOLE]]
        try:
            found = cross(
                lambda i, j: self._values(points[:, j], times[i]),
                reference,
                len(times),
                np.unique(times.searchsorted(whole)),
                each,
                self.unit,
                self.tolerance,
            )
        except TooManyTermsError:
            raise _MovingEdgeError from None

        def factors(t: Array) -> Array:
            return self._values(points[:, found.points], t) - reference[found.points]

        if not len(found.times):
            edges = np.unique([0, self.scan.t_max, 2 * self.scan.t_max or 1])
            course = Course(edges, np.zeros((len(edges) - 1, DEGREE + 1, 0)))
        else:
            course = self.scan.course("potential", factors, found.scanned, found.slack)
        return Terms(course, times[found.times], found.matrix)

    def in_the_plane(self, ends: Array) -> Terms:
        """Those for a box (axis, low or high)."""
        ends = np.clip(ends, self.bounds[:, :1], self.bounds[:, 1:])
        # An even cover, of which every few points are one too.
        shares = _PLASTIC ** -np.array([[1.0], [2.0]]) * np.arange(2 * _POINTS) % 1
        return self._terms(ends[:, :1] + np.diff(ends) * shares[:, np.argsort(shares[0])])

    @cached_property
    def base(self) -> Profile:
        """V(x, t₀), which is scanned as finely as a constant potential."""
        return self._profile(self.reference, SCAN)

    def _pieces(self, t: float, low: float, high: float) -> Pieces:
        """A snapshot, which is also looked at wherever the base has a feature."""
        hints = _middles(self.base.over(low, high), low, high)
        return self._profile(t, _SNAPSHOT_SCAN, hints).over(low, high)

    def _profile(self, t: float, scan: int, hints: Array | None = None) -> Profile:
        function = partial(evaluate_real, "potential", self.snapshot(t))
        place = self.center[0], self.reach[0], self.length, self._walls[0]
        return Profile(function, *place, scan, self.length**-2, f"potential at t={t:.10g}", hints)

    def _range(self, number: int) -> tuple[float, float]:
        ends = self.center[0] + _FIRST_RANGE * _WIDER**number * self.reach[0] * np.array([-1, 1])
        return tuple(np.clip(ends, *self.bounds[0]))

    def _number(self, low: float, high: float) -> int:
        far = np.abs(np.clip([low, high], *self.bounds[0]) - self.center[0]).max() / self.reach[0]
        return int(np.ceil(np.log(max(far / _FIRST_RANGE, 1)) / np.log(_WIDER)))

    def over(self, low: float, high: float) -> Table:
        """A table for this range of x. It does not depend on which others were asked for."""
        # V need not be defined much further out than it is needed.
        for ends in (
            self._range(self._number(low, high)),
            tuple(np.clip([low, high], *self.bounds[0])),
        ):
            if ends not in self._tables:
                if self.function is None:
                    raise self._missing
                try:
                    self._tables[ends] = self._tabulate(*ends)
                except _MovingEdgeError:
                    raise
                except ValueError as error:
                    self._tables[ends] = str(error)
            if not isinstance(table := self._tables[ends], str):
                return table
        raise ValueError(table)

    def _tabulate(self, low: float, high: float) -> Table:
        center, reach = self.center[0], self.reach[0]
        ends = np.arcsinh((np.array([low, high]) - center) / reach)
        x = np.clip(center + reach * np.sinh(np.linspace(ends[0], ends[1], _POINTS)), low, high)
        reference = self.base.over(low, high)
        terms = self._terms(np.union1d(x, _middles(reference, low, high))[None])
        snapshots: list[Pieces] = []
        for t in terms.times:
            snapshots.append(self._pieces(t, low, high))
            for pole in snapshots[-1].poles[:1]:
                raise pole_error(pole, self.length, f"potential at t={t:.10g}")
            if len(snapshots) <= _CHECKED:
                self._require_still(terms, _middles(snapshots[-1], low, high))
        return Table(terms, reference, snapshots)

    def _require_still(self, terms: Terms, x: Array) -> None:
        """The points close in on a snapshot's jumps, where the terms fail if those move."""
        times = np.r_[self.reference, terms.times, self.scan.t_max * (np.arange(17) * 0.618 % 1)]
        values = self._values(x[None], times)
        slack = 1e3 * self.tolerance * (self.unit + np.abs(values).max(axis=0))
        snapshots, others = np.split(values[1:] - values[0], [len(terms.times)])
        if np.any(
            np.abs(terms.course(times[-len(others) :]) @ terms.shapes(snapshots) - others) > slack
        ):
            raise _MovingEdgeError

    def widen(self, low: float, high: float) -> None:
        """Tabulate up to this range, where V is defined."""
        for number in range(self._number(low, high) + 1):
            with contextlib.suppress(ValueError):
                self.over(
                    *np.mean(ends := self._range(number)) + np.ptp(ends) * np.array([-0.49, 0.49])
                )

    def detached(self, missing: type[Exception]) -> "Drive":
        """A copy that knows the tables so far, and raises `missing` for any other."""
        twin = copy.copy(self)
        twin.function, twin._tables, twin._missing = None, dict(self._tables), missing
        vars(twin).pop("base", None)
        return twin


def _middles(pieces: Pieces, low: float, high: float) -> Array:
    """Of the pieces, but for those so narrow that rounding decides the side of a jump."""
    x, widths = (pieces.edges[1:] + pieces.edges[:-1]) / 2, np.diff(pieces.edges)
    return x[(x > low) & (x < high) & (widths > 1e-9 * (high - low))]
