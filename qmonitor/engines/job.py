"""What the engines are asked, and what they answer."""

from collections.abc import Callable, Generator
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Protocol

import numpy as np

from .._types import Array
from ..builder.edges import watch_times
from ..builder.operators import Operators
from ..builder.problem import Problem
from ..builder.reach import Reach
from ..builder.truncation import Truncation
from ..space.grid import Grid
from ..space.moments import Columns

Progress = Callable[[float], None]  # told the fraction that is done


def quiet(done: float) -> None:
    """A `Progress` that shows nothing."""


def generator(seed: int, *key: int) -> np.random.Generator:
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=key))


@dataclass(frozen=True, eq=False)
class Job:
    """One run. It is small: this is all that a worker is sent."""

    engine: str
    truncation: Truncation
    times: Array
    on_grid: bool  # False if the engine needs no box, and the grid only shows the densities
    store_states: bool = False

    @property
    def problem(self) -> Problem:
        return self.truncation.problem

    @property
    def grid(self) -> Grid:
        return self.truncation.grid

    @property
    def t_max(self) -> float:
        return float(self.times[-1])

    @property
    def columns(self) -> Columns:
        return Columns(self.problem.dimension)

    @cached_property
    def watched(self) -> Array:
        """The times at which moments are taken."""
        return watch_times(self.grid, self.times) if self.on_grid else self.times

    @cached_property
    def reported(self) -> Array:
        """Where `times` stand in `watched`."""
        return np.searchsorted(self.watched, self.times)

    @property
    def reach(self) -> Reach:
        return self.truncation.reach

    def operators(self) -> Operators:
        return Operators(self.truncation)


@dataclass(frozen=True)
class Ensemble:
    """The solved master equation. A field that is a function is computed when it is called."""

    rows: Array  # (watched time, column)
    readout: Callable[[], tuple[Array, Array]] | tuple[Array, Array]  # outcomes, rates (time, site)
    density: Callable[[], Array] | Array
    states: Array | None = None
    qutip: Any = None


@dataclass
class Batch:
    """Sums over some trajectories, and their clicks."""

    sums: Array  # (watched time, column)
    squares: Array  # (watched time, column)
    products: Array  # (watched time, coordinate): the first moment times the second
    components: Array  # for each trajectory, the component of the initial state
    counts: Array  # for each trajectory, the number of its clicks
    t: Array
    outcomes: Array  # (click, x or k, axis)
    density: Any = None  # or None, if it is left to be rebuilt from the record
    states: Array | None = None
    qutip: Any = None


Span = tuple[int, int]  # the first trajectory of a batch, and the first of the next
Batches = Generator[tuple[Span, Batch], None, None]


class Sampler(Protocol):
    def run(self, seed: int, first: int, stop: int) -> Batch:
        """Trajectories `first` up to `stop`. A larger `stop` only adds to them."""
