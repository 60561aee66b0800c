"""A model as ordinary QuTiP objects."""

import math
from functools import cached_property
from typing import TYPE_CHECKING

from scipy import sparse

from .._display import Table, Tabular
from .._qutip import as_qobjs
from .._types import Array
from ..channels.outcomes import public_outcomes
from ..model import Model
from ..space.grid import Grid
from ..space.moments import Columns
from ..space.observables import observable
from .edges import choose_grid
from .operators import SMALLER, Operators
from .problem import Problem
from .truncation import Truncation
from .user_grid import checked_grid

if TYPE_CHECKING:
    from qutip import Qobj


class System(Tabular):
    r"""A model as ordinary `Qobj`s, which plain `qutip.mesolve` and `qutip.mcsolve` accept.

    `Model.build` makes it. The basis is the grid's positions: a ket holds $\psi(x)\sqrt{dx}$.
    The operators are made on first use.

    Attributes:
        model: The model.
        t_max: The last time that the grid was chosen for.
        grid: The `Grid`.
    """

    def __init__(self, model: Model, t_max: float, grid: Grid) -> None:
        self.model, self.t_max, self.grid = model, t_max, grid
        self._operators = Operators(Truncation(Problem(model), grid, t_max))
        self._operators.require(0, "The model")
        self._operators.truncation.sample_functions()

    @cached_property
    def H(self) -> "Qobj":
        """The Hamiltonian."""
        return observable("energy", self.grid, self._operators.potential)

    @cached_property
    def c_ops(self) -> list["Qobj"]:
        """The collapse operators of the detectors on the grid, leaving out those of rate 0."""
        operators = self._operators
        sigma, filters = self.model.detectors.sigma, not self.model.detectors._resets
        support = math.prod(min(a.points, 19 * sigma / a.dx + 1) for a in operators.axes)
        operators.require(
            20 * operators.places.prod() * (operators.size if filters else support**2),
            "Listing the collapse operators",
            "qmonitor's own solvers do not need the list. " + SMALLER,
        )
        channels = operators.channels
        matrices = (sparse.csr_matrix(channels.matrix(i)) for i in channels.sites.active)
        return as_qobjs(matrices, operators.shape)

    @cached_property
    def sites(self) -> Array:
        """The outcome of each collapse operator: (x, k), or x alone for filters."""
        sites = self._operators.truncation.sites
        return public_outcomes(sites.outcomes(sites.active))

    @cached_property
    def state0(self) -> "Qobj":
        """The initial state: a ket, or a density matrix if it is mixed."""
        operators = self._operators
        if len(operators.start.weights) == 1:
            return as_qobjs(
                [operators.on_grid(operators.start.states[0]).ravel()], operators.shape
            )[0]
        operators.require(32 * operators.size**2, "The initial density matrix")
        return as_qobjs([operators.density_matrix()], operators.shape)[0]

    @cached_property
    def observables(self) -> dict[str, "Qobj"]:
        """The operators behind a result's `mean`, by the same names."""
        columns, potential = Columns(self.model.dimension), self._operators.potential
        return {
            name: self.H if name == "energy" else observable(name, self.grid, potential)
            for name in [*columns.coordinates, *columns.others]
        }

    def _table(self) -> Table:
        rows = [*self.model._rows(), ["grid", str(self.grid)]]
        return Table(f"System until t = {self.t_max:g}: {self._operators}", rows)


def build(model: Model, t_max: float, grid: Grid | None) -> System:
    problem = Problem(model)
    grid = choose_grid(problem, t_max) if grid is None else checked_grid(problem, grid)
    return System(model, t_max, grid)
