"""H's levels below an energy, by spectral elements.

Elements end on the potential's jumps and kinks, so the levels converge as fast there as anywhere,
and a thin feature costs one small element. Each has Gauss–Lobatto points, on which V is diagonal.
"""

import functools
import itertools
from typing import NamedTuple

import numpy as np
import scipy.linalg
from numpy.polynomial import chebyshev, legendre

from .._types import Array
from .basis import STRIP, strips
from .grid import along
from .levels import Levels
from .profile import Pieces
from .tiles import PANEL

_DEEP = 16.0  # ∫κ dx into a barrier, beyond which a level has no weight: exp(−32)
_PHASE = 44.0  # radians in an element; longer ones save no more points
_HIGHEST = 36  # order, beyond which an element that does not follow V is halved instead
_NUDGE = 1e-7  # of an element: its ends take V from inside, where there may be a jump
_SHARP = 10.0  # radians: where V needs a shorter piece than this, a level has a tail in k
_CUTS = 256  # of a range, for finding its turning points


class Survey(NamedTuple):
    """A potential on points x, as a particle of the energy `top` finds it."""

    x: Array
    weights: Array
    values: Array
    top: float

    @classmethod
    def of(cls, pieces: Pieces, ends: Array, top: float) -> "Survey":
        return cls(*pieces.quadrature(np.linspace(ends[0], ends[1], _CUTS + 1)), top)

    @property
    def reached(self) -> Array:
        """Where it is allowed, or can tunnel to."""
        excess = self.values - self.top
        steps = np.minimum(self.weights * np.sqrt(2 * np.maximum(excess, 0)), 2 * _DEEP)
        action, allowed = np.cumsum(steps) - steps / 2, excess <= 0
        behind = np.maximum.accumulate(np.where(allowed, action, -np.inf))
        ahead = np.minimum.accumulate(np.where(allowed, action, np.inf)[::-1])[::-1]
        return np.minimum(action - behind, ahead - action) < _DEEP

    def levels(self, low: float, high: float) -> float:
        """The number of levels, by Bohr and Sommerfeld."""
        k = np.sqrt(2 * np.maximum(self.top - self.values, 0))
        return float((self.weights * k)[(self.x > low) & (self.x < high)].sum() / np.pi)


@functools.cache
def _lobatto(order: int) -> tuple[Array, Array, Array, Array]:
    """On [−1, 1]: points, weights, the matrix to Chebyshev coefficients, and d/dz."""
    z = np.r_[-1, legendre.Legendre.basis(order).deriv().roots().real, 1]
    vandermonde = legendre.legvander(z, order)
    fit = np.linalg.inv(chebyshev.chebvander(z, order))
    slopes = chebyshev.chebvander(z, order - 1) @ chebyshev.chebder(np.eye(order + 1)) @ fit
    return z, 2 / (order * (order + 1) * vandermonde[:, -1] ** 2), fit, slopes


_gauss = functools.cache(legendre.leggauss)


class Elements(Levels):
    """The levels below `survey.top` between two ends, of which some may be true `walls`.

    `bottom` is the energy that they are counted from, `margin` the wave number that a detector
    adds to theirs, and `slack` the momentum ∫δV dx that an element may get wrong.
    """

    complete = False

    def __init__(
        self,
        pieces: Pieces,
        survey: Survey,
        ends: Array,
        walls: Array,
        bottom: float,
        margin: float,
        slack: float,
    ) -> None:
        self.walls, self._pieces, self._slack = walls, pieces, slack
        self._top, self._bottom, self._margin = survey.top, bottom, margin
        self._mesh = self._elements(survey, ends)
        x, mass, potential, kinetic, derivative = self._assemble()
        self._scale = mass**-0.5
        kinetic *= np.outer(self._scale, self._scale)
        energies, vectors = self._solve(kinetic + np.diag(potential))
        self._values = np.pad(vectors * self._scale[:, None], [(1, 1), (0, 0)])
        inner = self._values[1:-1]
        super().__init__(x, potential, energies, vectors, inner.T @ derivative @ inner)
        high = energies > self._top - 2 * STRIP * (self._top - bottom)
        high[-2:] = True  # one of each parity
        self.fastest = np.eye(len(energies))[high]
        # No packet is as fast as the bottom of a thin well would allow.
        cell = np.floor((x - x[0]) * np.sqrt(2 * (self._top - bottom)) / np.pi).astype(int)
        lowest = (np.bincount(cell, mass * potential) / (np.bincount(cell, mass) + 1e-300))[cell]
        k = np.sqrt(2 * (self._top - min(lowest.min(), bottom)))
        self.box, self.edges = np.array([ends, [-k, k]]), strips(x, ends)
        self.tail = 4 if (ends == walls).any() else 6 * (k * pieces.narrowest(ends) < _SHARP)

    def _elements(self, survey: Survey, ends: Array) -> list[tuple[float, float, int, bool]]:
        """(low, high, order, whether any level reaches it)."""
        reached, x = survey.reached, survey.x
        turns = np.flatnonzero(np.diff(reached))
        cuts = x[np.where(reached[turns], turns + 1, turns)]
        cuts = np.unique(np.r_[ends, cuts[(cuts > ends[0]) & (cuts < ends[1])]])
        mesh, waiting = [], []
        for low, high in itertools.pairwise(cuts):
            if (inside := reached[(x > low) & (x < high)]).size and not inside.any():
                mesh.append((low, high, 2, False))
            else:
                waiting.append((low, high))
        while waiting:
            low, high = waiting.pop()
            order, cuts = self._judge(low, high)
            if order:
                mesh.append((low, high, order, True))
            waiting += itertools.pairwise(cuts)
        return sorted(mesh)

    def _judge(self, low: float, high: float) -> tuple[int, Array]:
        """The order that serves for an element; or else 0, and where to cut it."""
        x, weights, values = self._pieces.quadrature(np.linspace(low, high, 5))
        length, fast = high - low, np.sqrt(2 * (self._top - self._bottom))
        # A decay takes far fewer points than a wave.
        squares = 2 * np.maximum(np.abs(self._top - values), (values - self._bottom) / 8)
        phase = np.sqrt(length * (weights @ squares)) + length * self._margin / 2
        # A level vanishes at a wall, so a pole there does little harm.
        weights = weights * np.minimum(1, fast * np.abs(x[:, None] - self.walls).min(axis=1)) ** 2
        first = max(
            4, int(np.ceil(0.5 * min(phase, _PHASE) + 2.2 * min(phase, _PHASE) ** (1 / 3))) + 2
        )
        edges = self._pieces.edges
        edges = edges[slice(*edges.searchsorted([low, high]))]
        room = np.minimum(edges[:-1] - low, high - edges[1:])
        sharpness = room / np.diff(edges)
        jump = sharpness.max(initial=0) > 100
        for order in range(first, first + 1 if jump or phase > _PHASE else _HIGHEST + 1, 4):
            z = _lobatto(order)[0][1:-1]
            fit = legendre.legfit(z, self._pieces(low + length * (z + 1) / 2), len(z) - 1)
            missed = np.cumsum(
                weights * (values - legendre.legval(2 * (x - low) / length - 1, fit))
            )
            if follows := np.abs(missed).max() <= self._slack:
                break
        if not follows and jump:
            return 0, np.array([low, edges[sharpness.argmax()], high])
        if phase > _PHASE:
            return 0, np.linspace(low, high, min(int(phase / _PHASE) + 2, 9))
        if follows or length * fast < _NUDGE:
            return order, np.zeros(0)
        return 0, np.linspace(low, high, 3)

    def _assemble(self) -> tuple[Array, Array, Array, Array, Array]:
        """Points, weights, V, ∫ f′ g′ / 2 and ∫ f g′, without the two ends."""
        count = sum(order for _, _, order, _ in self._mesh) + 1
        x, mass, potential = np.zeros((3, count))
        kinetic, derivative, first = np.zeros((count, count)), np.zeros((count, count)), 0
        for low, high, order, reached in self._mesh:
            z, weights, _, slopes = _lobatto(order)
            own, half = slice(first, first + order + 1), (high - low) / 2
            x[own], first = low + half * (z + 1), first + order
            values = self._pieces(low + half * (np.clip(z, _NUDGE - 1, 1 - _NUDGE) + 1))
            mass[own] += half * weights
            potential[own] += (
                half * weights * (values if reached else np.maximum(values, self._top))
            )
            kinetic[own, own] += (slopes.T * weights) @ slopes / (2 * half)
            derivative[own, own] += weights[:, None] * slopes
        inner = slice(1, -1)
        matrices = kinetic[inner, inner], derivative[inner, inner]
        return x[inner], mass[inner], (potential / mass)[inner], *matrices

    def _solve(self, hamiltonian: Array) -> tuple[Array, Array]:
        """Through the inverse, since thin elements have huge energies that would swamp the low."""
        width = min(max(order for _, _, order, _ in self._mesh), len(hamiltonian) - 1)
        diagonals = np.array([np.pad(hamiltonian.diagonal(-i), (0, i)) for i in range(width + 1)])
        depth, first = self._top - self._bottom, np.eye(width + 1, 1)
        while True:
            try:
                floor = self._bottom - depth
                scipy.linalg.cholesky_banded(diagonals - (floor + depth / 2) * first, lower=True)
                break
            except np.linalg.LinAlgError:  # a level lies deeper
                depth *= 3
        factor = scipy.linalg.cholesky_banded(diagonals - floor * first, lower=True)
        inverse = scipy.linalg.cho_solve_banded((factor, True), np.eye(len(hamiltonian)))
        values, vectors = scipy.linalg.eigh(inverse, driver="evd")
        count = max(int((values > 1 / (self._top - floor)).sum()), 3)
        return floor + 1 / values[: -count - 1 : -1], vectors[:, : -count - 1 : -1].copy()

    @functools.cached_property
    def panels(self) -> Array:  # type: ignore[override]
        each = (np.linspace(a, b, (2 * order - 1) // PANEL + 2) for a, b, order, _ in self._mesh)
        return np.unique(np.concatenate(list(each)))

    def at(self, x: Array, which: slice = slice(None)) -> Array:
        known = self._values[:, which]
        values, first = np.zeros((len(x), known.shape[1])), 0
        for low, high, order, _ in self._mesh:
            if (inside := (x >= low) & (x < high)).any():
                z = np.clip(2 * (x[inside] - low) / (high - low) - 1, -1, 1)
                series = np.cos(np.outer(np.arccos(z), np.arange(order + 1)))
                values[inside] = series @ (_lobatto(order)[2] @ known[first : first + order + 1])
            first += order
        return values

    @functools.cached_property
    def quadrature(self) -> tuple[Array, Array]:  # type: ignore[override]
        """The elements' own points would alias a detector that is faster than the levels there."""
        k, points, weights = self.box[1, 1] + 3 * self._margin, [], []
        for low, high, order, _ in (element for element in self._mesh if element[3]):
            parts = int((high - low) * k / (4 * _PHASE)) + 1
            half = (high - low) / parts / 2
            z, own = _gauss(max(order, int(1.1 * k * half) + 6) + 2)
            points.append((low + half * (2 * np.arange(parts)[:, None] + z + 1)).ravel())
            weights.append(np.tile(half * own, parts))
        return np.concatenate(points), np.sqrt(np.concatenate(weights))

    @functools.cached_property
    def _projection(self) -> Array:
        x, roots = self.quadrature
        return self.at(x).T * roots

    def project(self, psi: Array, n: int = -1) -> Array:
        return along(self._projection, psi, n)
