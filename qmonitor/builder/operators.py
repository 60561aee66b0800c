"""A model on a grid, as structured operators. Everything is made on first use."""

import dataclasses
import math
from functools import cached_property

import numpy as np

from .._limits import require_memory
from .._types import Array
from ..channels.collapse import Channels
from ..model import Lattice
from ..model.states import Pure
from ..space.eigenbasis import Space
from ..space.grid import axes_of, box_of
from ..space.moments import Moments
from .edges import inner_box
from .problem import Problem
from .truncation import Truncation

_PASSAGE = 15  # widths in a step, whose six or more stages then sample every passage
SMALLER = "Shorten the run, lower gamma or the momentum, or pass a smaller grid."


class Operators:
    """The structured operators of a model on a grid: what the engines run on."""

    def __init__(self, truncation: Truncation) -> None:
        self.truncation, self.t_max = truncation, truncation.t_max
        self.problem, self.grid = problem, grid = truncation.problem, truncation.grid
        self.axes = axes_of(grid)
        self.shape = tuple(axis.points for axis in self.axes)
        self.size = math.prod(self.shape)
        self.cell = math.prod(axis.dx for axis in self.axes)
        self.start = problem.start
        self.places = problem.detectors._count(inner_box(problem, grid))

    def __str__(self) -> str:
        points = " × ".join(f"{n:,}" for n in self.shape)
        return f"a grid of {points} points with {self.places.prod():,.0f} detectors"

    def unwatched(self) -> "Operators":
        """The same particle on the same grid, with no detectors."""
        model = dataclasses.replace(self.problem.model, detectors=Lattice(1, 0))
        truncation = Truncation(Problem(model, self.start), self.grid, self.t_max)
        if self.problem.omega is None:
            truncation.potential = self.potential
        return Operators(truncation)

    def require(
        self, extra: float, what: str, remedy: str = SMALLER, detectors: bool = True
    ) -> None:
        """Refuse work that takes `extra` bytes beside the operators, if it cannot fit."""
        points = np.array(self.shape, float)
        squares = (points**2).sum() * (self.problem.omega != 0)
        packets = (6 * points @ self.places + 2 * self.places.prod()) * detectors
        own = 16 * (100 * points.prod() + 5 * squares + packets)
        require_memory(own + extra, f"{what} on {self}", remedy)

    @property
    def potential(self) -> Array:
        return self.truncation.potential

    @cached_property
    def space(self) -> Space:
        return Space(self.axes, self.potential)

    @cached_property
    def channels(self) -> Channels:
        return self.problem.detectors._channels(self.space, self.truncation.sites)

    @cached_property
    def moments(self) -> Moments:
        edges = self.truncation.edge_weights
        return Moments(self.axes, self.potential, self.start.origin, edges)

    @cached_property
    def passage(self) -> float:
        """The longest step in which the fastest packet cannot pass a detector unseen."""
        if not self.places.prod():
            return max(self.t_max / 8, 1e-9)
        sigma, omega = self.problem.detectors.sigma, self.problem.omega
        width = min(sigma, 0.5 / (sigma * omega)) if omega else sigma
        return _PASSAGE * width / np.abs(box_of(self.grid)[1]).max()

    def on_grid(self, state: Pure) -> Array:
        psi = state._amplitude([axis.x for axis in self.axes])
        return psi / np.linalg.norm(psi)

    def ket(self, state: Pure) -> Array:
        """A state in the eigenbasis."""
        return self.space.enter(self.on_grid(state))

    def density_matrix(self) -> Array:
        """The initial state, on the grid."""
        rho = np.zeros((self.size, self.size), complex)
        count = len(self.start.weights)
        for part in np.array_split(np.arange(count), count // 256 + 1):
            kets = np.array([self.on_grid(self.start.states[i]).ravel() for i in part])
            rho += (kets.T * self.start.weights[part]) @ kets.conj()
        return rho

    def measure(self, psi: Array) -> Array:
        """Rows of moments (see `Columns`) for states psi[n, ...] in the eigenbasis."""
        return self.moments.of_kets(self.space.leave(psi), self.channels.total_rate(psi))
