"""A model on a grid, as structured operators. Everything is made on first use."""

import math
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from .._limits import require_memory
from .._types import Array
from ..model import Gaussian, Lattice, Model
from ..model.model import trap_frequency
from ..model.states import Pure
from .bank import Filtering, Projectors, bank_of
from .edges import edge_weights, inner_box
from .frame import Frame
from .grid import Grid, axes_of, box_of, spread
from .moments import Meter
from .potential import sample_potential
from .sites import count_places, sites_in
from .start import start_of

if TYPE_CHECKING:
    from qutip import Qobj

SMALLER = "Shorten the run, lower gamma or the momentum, or pass a smaller grid."


class Operators:
    """The structured operators of a model on a grid: what the engines run on."""

    def __init__(self, model: Model, t_max: float, grid: Grid) -> None:
        self.model, self.t_max, self.grid = model, t_max, grid
        self.axes = axes_of(grid)
        self.shape = tuple(axis.points for axis in self.axes)
        self.size = math.prod(self.shape)
        self.cell = math.prod(axis.dx for axis in self.axes)
        self.start = start_of(model)
        self.places = count_places(model.detectors, inner_box(model, grid))

    def __str__(self) -> str:
        points = " × ".join(f"{n:,}" for n in self.shape)
        return f"a grid of {points} points with {self.places.prod():,.0f} detectors"

    def unwatched(self) -> "Operators":
        """The same particle on the same grid, with no detectors."""
        model = Model(
            Lattice(1, 0), Gaussian(0 if len(self.axes) == 1 else (0, 0)), self.model.potential
        )
        return Operators(model, self.t_max, self.grid)

    def require(
        self, extra: float, what: str, remedy: str = SMALLER, detectors: bool = True
    ) -> None:
        """Refuse work that takes `extra` bytes beside the operators, if it cannot fit."""
        points = np.array(self.shape, float)
        squares = (points**2).sum() * (trap_frequency(self.model) != 0)
        bank = (6 * points @ self.places + 2 * self.places.prod()) * detectors
        own = 16 * (100 * points.prod() + 5 * squares + bank)
        require_memory(own + extra, f"{what} on {self}", remedy)

    @cached_property
    def potential(self) -> Array:
        return sample_potential(self.model, self.axes).values

    @cached_property
    def bank(self) -> Projectors | Filtering:
        detectors = self.model.detectors
        sites = sites_in(detectors, inner_box(self.model, self.grid))
        return bank_of(detectors, sites, self.axes)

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
        edges = edge_weights(self.model, self.grid, self.t_max)
        return Meter(self.axes, self.potential, self.start.origin, edges)

    @cached_property
    def passage(self) -> float:
        """The longest step in which the fastest packet cannot pass a detector unseen."""
        if not self.places.prod():
            return max(self.t_max / 8, 1e-9)
        sigma, omega = self.model.detectors.sigma, trap_frequency(self.model)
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

    def qobj(self, matrix: Any) -> "Qobj":
        return as_qobj(matrix, self.grid)


def as_qobj(matrix: Any, grid: Grid) -> "Qobj":
    """A flat vector as a ket on the grid, or a matrix as an operator."""
    import qutip

    shape = np.ravel(grid.points).tolist()
    dims = [shape, [1] * len(shape) if matrix.ndim == 1 else shape]
    return qutip.Qobj(matrix.astype(complex, copy=False), dims=dims, copy=None)
