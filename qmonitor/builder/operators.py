"""A model on a grid, as structured operators. Everything is made on first use."""

import dataclasses
import math
from functools import cached_property

import numpy as np

from .._limits import require_memory
from .._types import Array
from ..model import Lattice
from ..model.states import Pure
from .bank import Filtering, Projectors, bank_of
from .edges import inner_box
from .frame import Frame
from .grid import axes_of, box_of, spread
from .moments import Meter
from .problem import Problem
from .sites import count_places
from .truncation import Truncation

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
        self.places = count_places(problem.detectors, inner_box(problem, grid))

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
        bank = (6 * points @ self.places + 2 * self.places.prod()) * detectors
        own = 16 * (100 * points.prod() + 5 * squares + bank)
        require_memory(own + extra, f"{what} on {self}", remedy)

    @property
    def potential(self) -> Array:
        return self.truncation.potential

    @cached_property
    def bank(self) -> Projectors | Filtering:
        return bank_of(self.problem.detectors, self.truncation.sites, self.axes)

    @property
    def projectors(self) -> Projectors:
        """The bank, for work that filters never reach."""
        assert isinstance(self.bank, Projectors)
        return self.bank

    @cached_property
    def frame(self) -> Frame:
        return Frame(self.axes, self.potential, self.bank)

    @cached_property
    def meter(self) -> Meter:
        edges = self.truncation.edge_weights
        return Meter(self.axes, self.potential, self.start.origin, edges)

    @cached_property
    def passage(self) -> float:
        """The longest step in which the fastest packet cannot pass a detector unseen."""
        if not self.places.prod():
            return max(self.t_max / 8, 1e-9)
        sigma, omega = self.problem.detectors.sigma, self.problem.omega
        width = min(sigma, 0.5 / (sigma * omega)) if omega else sigma
        return 15 * width / np.abs(box_of(self.grid)[1]).max()

    def sample(self, state: Pure) -> Array:
        psi = state._amplitude([axis.x for axis in self.axes])
        return psi / np.linalg.norm(psi)

    def ket(self, component: int) -> Array:
        """A component of the initial state."""
        return self.sample(self.start.states[component])

    def energy_spread(self, psi: Array) -> float:
        acted = self.potential * psi
        for n, axis in enumerate(self.axes, -len(self.axes)):
            acted += axis.to_position(spread(axis.k**2 / 2, n) * axis.to_momentum(psi, n), n)
        return float(np.linalg.norm(acted - np.vdot(psi, acted) * psi))

    def density_matrix(self) -> Array:
        """The initial state."""
        rho = np.zeros((self.size, self.size), complex)
        count = len(self.start.weights)
        for part in np.array_split(np.arange(count), count // 256 + 1):
            kets = np.array([self.ket(i).ravel() for i in part])
            rho += (kets.T * self.start.weights[part]) @ kets.conj()
        return rho

    def measure(self, psi: Array) -> Array:
        """Rows of moments (see `Columns`) for states psi[n, ...] on the grid."""
        n = len(psi)
        rate = np.vecdot(psi.reshape(n, -1), self.bank.loss(psi).reshape(n, -1)).real
        return self.meter.kets(psi, rate)
