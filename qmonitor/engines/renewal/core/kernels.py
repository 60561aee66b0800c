"""Tables of the kernels: from each source, the waiting-time density and the state's moments.

A source is a state that a wait starts from: a detector's, or a component of the initial state. On
a lattice one source serves a whole row of detectors, and `shift` counts the columns.
"""

from collections.abc import Callable, Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ...._types import Array
from ...job import Job
from .method import FAINT
from .piecewise import Sample, pieces

_WHOLE_RUN = 0.1  # of the accuracy: the error of all a trajectory's waits together
_COARSEST = 1e-3  # of the accuracy, for one wait: rare targets need that
_FINEST = 1e-12  # rounding allows no less


class Kernel(NamedTuple):
    """A source after some waits (n,), given no click so far. Nothing here is normalised."""

    survival: Array  # (n,)
    rows: Array  # (n, column)
    targets: Array  # (m,) the sources that a click can lead to
    shifts: Array  # (m,)
    rates: Array  # (n, m)


class Piece(NamedTuple):
    start: float
    length: float
    kernel: Kernel


class Source(NamedTuple):
    look: Callable[[Array], Kernel]
    frequency: float  # the spread of its energy
    slack: float  # how many times the tolerance its errors may be, if it is rarely visited


class Kernels:
    """What the methods by table have in common."""

    period = 0.0  # the distance between columns
    noise = 1e-13  # the error of an orbit's probabilities
    resolution = 100 * FAINT

    def __init__(self, job: Job) -> None:
        self.job = job
        self.rate, self.accuracy = job.problem.rate, job.problem.accuracy
        self.duration = job.t_max or job.problem.length**2

    @property
    def extent(self) -> Array | None:
        """The box of the spaces that the tables have used, if any."""
        return None

    def energies(self, sources: Array) -> Array:
        """About how far up each source lies."""
        return (self.landings(sources)[:, 1] ** 2).sum(axis=1) / 2

    def landings(self, sources: Array) -> Array:
        """About where each source lies: for a detector, where its click leaves the packet."""
        places = self.outcomes(sources, 0 * sources)
        clicked = sources >= len(self.job.problem.start.states)
        places[clicked] = self.job.problem.landed(places[clicked])
        return places

    def detectors_at(self, outcomes: Array) -> tuple[Array, Array]:
        """Their sources and shifts."""
        raise NotImplementedError

    @cached_property
    def starts(self) -> tuple[Array, Array]:
        """The source and the shift of each component of the initial state."""
        raise NotImplementedError

    def source(self, number: int, slack: float = 1) -> Source:
        raise NotImplementedError

    def outcomes(self, sources: Array, shifts: Array) -> Array:
        """(n, x or k, axis) of the detectors."""
        raise NotImplementedError

    @cached_property
    def tolerance(self) -> float:
        """An error is made anew at every click, so many clicks call for finer tables."""
        clicks = max(self.rate * self.job.t_max, 1)
        return max(self.noise, self.accuracy * min(_COARSEST, _WHOLE_RUN / clicks), _FINEST)

    def first_length(self, frequency: float) -> float:
        """A piece of degree 23 resolves some 12 lifetimes, or 4 radians of the energy's spread."""
        return 1 / max(self.rate / 12, frequency / 4, 1e-6 / self.duration)

    def table(self, source: Source, horizon: float) -> Iterator[Piece]:
        columns, tolerance = self.job.columns, self.tolerance * source.slack
        units = columns.units(self.job.problem.length)

        def look(waits: Array, length: float) -> Sample[Kernel]:
            kernel = source.look(waits)
            survival, rows = kernel.survival[:, None], kernel.rows
            # The spreads are small differences, so judge moments about the state's own middle.
            top = max(survival.max(), 1e-300)
            middle = rows[:, columns.first].sum(axis=0) / max(survival.sum(), 1e-300)
            first = rows[:, columns.first] - middle * survival
            second = rows[:, columns.second] - middle * (first + rows[:, columns.first])
            moments = np.hstack([first, second, rows[:, columns.second.stop : columns.rate]])
            size = np.maximum(units, np.abs(moments).max(axis=0) / top)
            size += 1e-5 * units * np.max((middle / units[columns.first]) ** 2)
            asked = rows[:, columns.asked]
            asked = asked / np.maximum(1, np.abs(asked).max(axis=0) / top)
            unit = min(max(self.rate, 1e-300), 1 / length)
            mass = kernel.rates.sum(axis=0)
            kept = np.flatnonzero(mass >= min(1e-3 * tolerance * unit, mass.max(initial=0)))
            kept = kept[np.argsort(-mass[kept])]
            rates = kernel.rates[:, kept]
            return Sample(
                Kernel(kernel.survival, rows, kernel.targets[kept], kernel.shifts[kept], rates),
                np.hstack([survival, moments / size, asked, rates / unit]),
                kernel.survival[-1],
            )

        first = self.first_length(source.frequency)
        return map(Piece._make, pieces(look, first, max(horizon, 1e-9 * self.duration), tolerance))
