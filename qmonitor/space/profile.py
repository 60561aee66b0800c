"""A function along one axis, as polynomials on pieces that close in on its jumps and kinks.

It is tabulated in shells that double in width away from the start, each when it is first needed.
So a thin feature is found wherever it stands, and the function can be let go of after a run.
"""

import contextlib
import copy
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.polynomial import chebyshev, legendre

from .._types import Array

DEGREE = 16
NODES = -np.cos(np.pi * np.arange(DEGREE + 1) / DEGREE)  # with the ends, so no jump slips by
FIT = np.linalg.inv(chebyshev.chebvander(NODES, DEGREE))
_GAUSS, _WEIGHTS = legendre.leggauss(DEGREE)
SCAN = 2**17  # points in a shell, which is no wider than the way to it: one in 100,000 and more
_TOLERANCE = 1e-9  # of a piece's range of values, or of its unit
_NARROWEST = 2.0**-44  # of a shell: a piece so narrow holds a jump
_CACHED = 2**13  # points that are checked at once, so that they stay in the cache
_MOST_PIECES = 50_000  # in one round of halving
_SINGULAR = 1e-4  # of unit × length: a jump's piece with so much ∫V dx holds a pole
_OFF_CENTRE = 0.0137 * np.e  # shells end on no round number, where jumps like to stand


class BeyondError(ValueError):
    """More of a user's function is needed than a result has kept."""

    def __init__(self) -> None:
        super().__init__("the result keeps its model's functions only near the run; solve it again")


class NotSentError(Exception):
    """More of a user's function is needed than a worker was sent."""


def pole_error(pole: float, length: float, name: str = "potential") -> ValueError:
    near = np.round(pole / length, 6) * length + 0.0
    return ValueError(
        f"{name} must be finite, but it has a pole near x={near:.5g}; cap or soften it there, or "
        "put a wall of a Box on it"
    )


def rounding_of(values: Array) -> float:
    """Their relative error. A function in single precision is all steps, at its last digit."""
    with np.errstate(over="ignore"):
        some = values[:: len(values) // 7 + 1]  # which settle it, as a rule
        single = all(np.array_equal(own, own.astype(np.float32)) for own in (some, values))
    single = single and np.ptp(values) > 0
    return 4e-7 if single and len(np.unique(values)) > max(len(values) / 100, 2) else 1e-13


def _follows(
    series: Array, low: float, width: float, x: Array, values: Array, slack: float
) -> bool:
    blocks = (slice(first, first + _CACHED) for first in range(0, len(x), _CACHED))
    gaps = (chebyshev.chebval(2 * (x[b] - low) / width - 1, series) - values[b] for b in blocks)
    return all(np.abs(own).max() <= slack for own in gaps)


class Pieces(NamedTuple):
    edges: Array
    coefficients: Array  # (piece, degree), of Chebyshev polynomials
    poles: Array

    def __call__(self, x: Array) -> Array:
        i = np.clip(self.edges.searchsorted(x, side="right") - 1, 0, len(self.edges) - 2)
        z = np.clip(2 * (x - self.edges[i]) / np.diff(self.edges)[i] - 1, -1, 1)
        return chebyshev.chebval(z, np.moveaxis(self.coefficients[i], -1, 0), tensor=False)

    def narrowest(self, ends: Array) -> float:
        """The width of the narrowest piece that lies whole between two ends, or infinity."""
        return np.diff(self.edges[slice(*self.edges.searchsorted(ends))]).min(initial=np.inf)

    def quadrature(self, cuts: Array) -> tuple[Array, Array, Array]:
        """Points, weights and values for integrals of V times what is smooth between the cuts."""
        own = self.edges[slice(*self.edges.searchsorted([cuts[0], cuts[-1]]))]
        edges = np.union1d(cuts, own)
        halves = np.diff(edges)[:, None] / 2
        x = (edges[:-1, None] + halves * (_GAUSS + 1)).ravel()
        return x, (halves * _WEIGHTS).ravel(), self(x)


class Profile:
    """`function` takes an array. `length` is the narrowest packet's width, `reach` the start's.

    A shell is scanned at `scan` points, and at any `hints`. Values far below `unit` do not matter.
    """

    def __init__(
        self,
        function: Callable[[Array], Array],
        center: float,
        reach: float,
        length: float,
        bounds: Array,
        scan: int,
        unit: float,
        name: str = "potential",
        hints: Array | None = None,
    ) -> None:
        self.function: Callable[[Array], Array] | None = function
        self.center, self.reach, self.length = center + _OFF_CENTRE * reach, reach, length
        self.bounds, self.scan = bounds + _NARROWEST * reach * np.array([1, -1]), scan
        self.unit, self.name, self.hints = unit, name, hints
        self._shells: dict[int, Any] = {}  # pieces, or why there are none
        self._missing: type[Exception] = BeyondError

    def _number(self, x: float) -> int:
        number = int(np.log2(1 + abs(x - self.center) / self.reach))
        return number if x >= self.center else -1 - number

    def over(self, low: float, high: float) -> Pieces:
        """Pieces that cover this range, as far as it lies within the bounds."""
        first, last = (self._number(x) for x in np.clip([low, high], *self.bounds))
        for number in range(first, last + 1):
            if number not in self._shells:
                n = np.array([number, number + 1.0])
                ends = self.center + np.sign(n) * self.reach * (2 ** np.abs(n) - 1)
                if self.function is None:
                    raise self._missing
                try:
                    self._shells[number] = self._tabulate(
                        self.function, *np.clip(ends, *self.bounds)
                    )
                except ValueError as error:
                    self._shells[number] = str(error)
            if isinstance(self._shells[number], str):
                raise ValueError(self._shells[number])
        shells = [self._shells[number] for number in range(first, last + 1)]
        edges = np.concatenate([*(s.edges[:-1] for s in shells), shells[-1].edges[-1:]])
        return Pieces(edges, *(np.concatenate([s[i] for s in shells]) for i in (1, 2)))

    def widen(self, low: float, high: float) -> None:
        """Tabulate this range, and a shell beyond all that is known, where V is defined."""
        numbers = [*self._shells, *(self._number(x) for x in np.clip([low, high], *self.bounds))]
        for n in np.arange(min(numbers) - 1, max(numbers) + 2) + 0.5:
            with contextlib.suppress(ValueError):
                self.over(*[self.center + np.sign(n) * self.reach * (2 ** abs(n) - 1)] * 2)

    def detached(self, missing: type[Exception]) -> "Profile":
        """A copy that knows the shells so far, and raises `missing` for any other."""
        twin = copy.copy(self)
        twin.function, twin._shells, twin._missing = None, dict(self._shells), missing
        return twin

    def _tabulate(self, function: Callable[[Array], Array], low: float, high: float) -> Pieces:
        x = np.linspace(low, high, self.scan)
        if self.hints is not None:
            x = np.union1d(x, self.hints[(self.hints > low) & (self.hints < high)])
        scanned = function(x)
        rounding = rounding_of(scanned)
        narrowest = max(_NARROWEST * (high - low), 16 * np.spacing(max(abs(low), abs(high))))
        lows, width, done = np.array([low]), high - low, []
        while len(lows):
            if len(lows) > _MOST_PIECES:
                raise ValueError(
                    f"{self.name} must be finite, and smooth between its jumps, but near "
                    f"{np.median(lows):.6g} it still wavers on a scale of {width:.1g}; smooth it"
                )
            nodes = np.clip(lows[:, None] + width * (NODES + 1) / 2, low, high)
            values = function(nodes.ravel()).reshape(nodes.shape)
            fits, size = values @ FIT.T, np.abs(values).max(axis=1)
            slack = _TOLERANCE * (np.ptp(values, axis=1) + self.unit) + rounding * size
            good = np.abs(fits[:, -3:]).max(axis=1) <= slack
            for i in np.flatnonzero(good):
                part = slice(*x.searchsorted([lows[i], lows[i] + width]))
                if part.stop > part.start and (size[i] or scanned[part].any()):
                    series = chebyshev.chebtrim(fits[i], slack[i] / DEGREE)
                    good[i] = _follows(
                        series, lows[i], width, x[part], scanned[part], 30 * slack[i]
                    )
            poles = lows[:0]
            if width <= narrowest:
                poles = lows[~good & (size * width > _SINGULAR * self.unit * self.length)]
                fits[~good] = np.outer(np.median(values[~good], axis=1), np.eye(DEGREE + 1)[0])
                good[:] = True
            done.append((lows[good], fits[good], poles))
            width /= 2
            lows = np.concatenate([lows[~good], lows[~good] + width])
        lows, fits, poles = map(np.concatenate, zip(*done))
        order = np.argsort(lows)
        return Pieces(np.append(lows[order], high), fits[order], poles)
