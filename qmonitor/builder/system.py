"""A model as ordinary QuTiP objects."""

import math
from functools import cached_property, reduce
from typing import TYPE_CHECKING, Any

from scipy import sparse

from .._display import Table, Tabular
from .._types import Array
from ..model import Filters, Model
from ..model.labels import public_labels
from .edges import choose_grid
from .grid import Grid
from .moments import Columns
from .operators import SMALLER, Operators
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
        self._operators = Operators(model, t_max, grid)
        self._operators.require(0, "The model")

    @cached_property
    def H(self) -> "Qobj":
        """The Hamiltonian."""
        operators = self._operators
        kinetic = sum(self._on_axis(n, a.k**2 / 2, "k") for n, a in enumerate(operators.axes))
        potential = sparse.diags_array(operators.potential.ravel())
        return self._qobj(kinetic + potential)

    @cached_property
    def c_ops(self) -> list["Qobj"]:
        """The collapse operators of the detectors on the grid, leaving out those of rate 0."""
        operators = self._operators
        sigma, filters = self.model.detectors.sigma, isinstance(self.model.detectors, Filters)
        support = math.prod(min(a.points, 19 * sigma / a.dx + 1) for a in operators.axes)
        operators.require(
            20 * operators.places.prod() * (operators.size if filters else support**2),
            "Listing the collapse operators",
            "qmonitor's own solvers do not need the list. " + SMALLER,
        )
        bank = operators.bank
        return [operators.qobj(sparse.csr_matrix(bank.matrix(i))) for i in bank.sites.active]

    @cached_property
    def sites(self) -> Array:
        """The label of each collapse operator: (x, k), or x alone for filters."""
        sites = self._operators.bank.sites
        return public_labels(sites.labels(sites.active))

    @cached_property
    def state0(self) -> "Qobj":
        """The initial state: a ket, or a density matrix if it is mixed."""
        operators = self._operators
        if len(operators.start.weights) == 1:
            return operators.qobj(operators.ket(0).ravel())
        operators.require(32 * operators.size**2, "The initial density matrix")
        return operators.qobj(operators.density_matrix())

    @cached_property
    def observables(self) -> dict[str, "Qobj"]:
        """The operators behind a result's `mean`, by the same names."""
        axes = list(enumerate(self._operators.axes))
        parts = [self._on_axis(n, a.x, "x") for n, a in axes]
        parts += [self._on_axis(n, a.k, "k") for n, a in axes]
        named = dict(zip(Columns(len(axes)).coordinates, map(self._qobj, parts)))
        named["energy"] = self.H
        if len(axes) == 2:
            named["lz"] = self._qobj(parts[0] @ parts[3] - parts[1] @ parts[2])
        return named

    def _on_axis(self, number: int, values: Array, kind: str) -> Any:
        operators = self._operators
        operators.require(200.0 * operators.size * sum(operators.shape), "A matrix for H")
        factors = [sparse.eye_array(n) for n in operators.shape]
        own = operators.axes[number].matrix(values) if kind == "k" else sparse.diags_array(values)
        factors[number] = sparse.csr_array(own)
        return reduce(sparse.kron, factors)

    def _qobj(self, matrix: Any) -> "Qobj":
        full = matrix.nnz > self._operators.size**2 / 2
        return self._operators.qobj(matrix.toarray() if full else sparse.csr_matrix(matrix))

    def _table(self) -> Table:
        rows = [*self.model._rows(), ["grid", str(self.grid)]]
        return Table(f"System until t = {self.t_max:g}: {self._operators}", rows)


def build(model: Model, t_max: float, grid: Grid | None) -> System:
    grid = choose_grid(model, t_max) if grid is None else checked_grid(model, grid)
    return System(model, t_max, grid)
