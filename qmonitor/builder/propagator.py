"""The no-click evolution through a stretch that varies, solved once for all states.

In a small space a step costs less than the call that asks for it. So the matrix U(t) is stepped
instead, and kept as a series in time on cells. A wait then costs a few products.
"""

import bisect
import math
from functools import cached_property

import numpy as np
import scipy.integrate
import scipy.linalg

from .._types import Array
from ..channels.collapse import rotated
from ..space.course import series
from .operators import Operators
from .stretches import Stretch

_ORDERS = np.arange(24)
_NODES = -np.cos(np.pi * _ORDERS / _ORDERS[-1])
_FIT = np.linalg.inv(np.polynomial.chebyshev.chebvander(_NODES, _ORDERS[-1]))
_LARGEST = 100  # states; in a larger space a step is worth its call
_MOST_BYTES = 1.2e8  # in one space
_TURN = 30.0  # radians across the space's energies, that a cell holds as a rule
_LIFETIMES = 8.0  # in a cell: U is inverted at each click, and must keep its digits
_TOLERANCE = 3e-3  # of the accuracy: the error of an entry of U


def table_bytes(operators: Operators) -> float:
    """For the cells of a whole run; or 0, if they would be too many or too large to be made."""
    problem = operators.problem
    if (
        not (problem.timed and problem.watched)
        or problem.dimension == 2
        or operators.size > _LARGEST
    ):
        return 0
    stretches = [own for own in operators.every_stretch if own.key is None]
    lengths = np.array([min(own.stop, problem.t_max) - own.start for own in stretches])
    cells = np.ceil(lengths / _usual_length(operators)).sum()
    size = 16 * len(_ORDERS) * operators.size**2 * cells
    return size if size < _MOST_BYTES else 0


def _usual_length(operators: Operators) -> float:
    return 1 / max(np.ptp(operators.space.energies) / _TURN, operators.rate / _LIFETIMES)


class Propagator:
    """Cells are made as they are needed, and always come out the same."""

    def __init__(self, operators: Operators, stretch: Stretch) -> None:
        self._equations, self.energies = operators.during(stretch), operators.space.energies
        self._stop = min(stretch.stop, max(operators.problem.t_max, stretch.start))
        self._length, self._step = _usual_length(operators), operators.longest_step(stretch)
        self._tolerance = _TOLERANCE * min(operators.problem.strict, 1e-4)
        self.edges = [stretch.start]
        self.turns: list[Array] = []  # the phases across each cell
        self.series: list[Array] = []  # (order × state, state), in the frame that rotates with H

    def _change(self, t: float, flat: Array) -> Array:
        back = np.exp(1j * (t - self.edges[-1]) * self.energies)
        coupling = rotated(self._equations(t).coupling_matrix(), back)
        return (coupling @ flat.reshape(coupling.shape)).ravel()

    def _extend(self) -> None:
        start, size = self.edges[-1], len(self.energies)
        left = self._stop - start
        count = np.ceil(left / self._length)
        while True:
            stop = self._stop if count == 1 else start + left / count
            values = scipy.integrate.solve_ivp(
                self._change,
                (start, stop),
                np.eye(size, dtype=complex).ravel(),
                "DOP853",
                dense_output=True,
                first_step=min((stop - start) / 4, self._step),
                rtol=self._tolerance,
                atol=self._tolerance / np.sqrt(size),
                max_step=self._step,
            ).sol(start + (stop - start) * (_NODES + 1) / 2)
            fit = (_FIT @ np.ascontiguousarray(values.T).view(float)).view(complex)
            if (
                np.abs(fit[-2:]).max() < 10 * self._tolerance
                or count > 1e3 * left / self._length + 1e3
            ):
                break
            count = np.ceil(1.4 * count)
            self._length = min(self._length, 1.001 * left / count)
        self.edges.append(stop)
        self.turns.append(np.exp(-1j * (stop - start) * self.energies))
        self.series.append(fit.reshape(-1, size))

    def cell(self, t: float) -> int:
        while not self.series or (self.edges[-1] <= t and self.edges[-1] < self._stop):
            self._extend()
        return min(bisect.bisect_right(self.edges, t), len(self.series)) - 1

    def terms(self, cell: int, t: float) -> tuple[Array, Array]:
        """The weights of a cell's series, and the phases that undo its frame."""
        low, high = self.edges[cell : cell + 2]
        z = max(min(2 * (t - low) / (high - low) - 1, 1), -1)
        return np.cos(math.acos(z) * _ORDERS), np.exp(-1j * (t - low) * self.energies)


class Propagators:
    """Those of one space."""

    def __init__(self, operators: Operators) -> None:
        self._operators = operators
        self._made: dict[int, Propagator] = {}

    @cached_property
    def _serve(self) -> bool:
        return bool(table_bytes(self._operators))

    def of(self, stretch: Stretch) -> Propagator | None:
        """None if it is better to step."""
        if self._serve and stretch.number not in self._made:
            self._made[stretch.number] = Propagator(self._operators, stretch)
        return self._made.get(stretch.number)


class Propagated:
    """One state's path, from the time `begin` on."""

    def __init__(self, propagator: Propagator, psi: Array, begin: float) -> None:
        self._propagator, self._begin, self._first = propagator, begin, propagator.cell(begin)
        own = propagator.series[self._first]
        if begin > propagator.edges[self._first]:  # back to the start of the cell
            terms, phases = propagator.terms(self._first, begin)
            matrix = (terms @ own.view(float).reshape(len(terms), -1)).view(complex)
            psi = scipy.linalg.lapack.zgesv(matrix.reshape(len(psi), -1), psi / phases)[2]
        self._series = [(own @ psi).reshape(len(_ORDERS), -1)]

    def _within(self, cell: int, t: float) -> Array:
        terms, phases = self._propagator.terms(cell, t)
        return phases * (terms @ self._series[cell - self._first].view(float)).view(complex)

    def _reach(self, t: float) -> int:
        propagator, cell = self._propagator, self._propagator.cell(t)
        while (following := self._first + len(self._series)) <= cell:
            psi = propagator.turns[following - 1] * self._series[-1].sum(axis=0)
            self._series.append((propagator.series[following] @ psi).reshape(len(_ORDERS), -1))
        return cell

    def after(self, wait: float) -> Array:
        return self._within(self._reach(self._begin + wait), self._begin + wait)

    def __call__(self, waits: Array) -> Array:
        t, propagator = self._begin + waits, self._propagator
        edges = np.array(propagator.edges[self._first : self._reach(t[-1]) + 2])
        cells = edges[1:-1].searchsorted(t, side="right")
        spent = t - edges[cells]
        terms = series(2 * spent / (edges[cells + 1] - edges[cells]) - 1, len(_ORDERS))
        rotating = terms[:, None] @ np.array(self._series[: len(edges)]).view(float)[cells]
        return rotating[:, 0].view(complex) * np.exp(-1j * spent[:, None] * propagator.energies)
