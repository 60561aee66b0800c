"""One trajectory, rebuilt from its record."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from .._display import Table
from .._qutip import as_qobjs
from .._types import Array
from ..model import Model
from ..space.grid import momentum_cell, to_momentum
from .clicks import Clicks, counted
from .frames import series_frame
from .frozen import Frozen, freeze, span

if TYPE_CHECKING:
    from qutip import Qobj

    from ..builder import Grid


@dataclass(frozen=True, eq=False, repr=False)
class Trajectory(Frozen):
    """One trajectory: a pure state at each time.

    Attributes:
        times: The times.
        model: The model.
        grid: The `Grid`.
        mean: The state's means, named as in a `Result`.
        std: Its spreads.
        rate: The rate at which it clicks.
        clicks: Its own `Clicks`, as a record of one trajectory.
        true_clicks: Those that happened, recorded or not.
    """

    times: Array
    model: Model
    grid: "Grid"
    mean: Mapping[str, Array]
    std: Mapping[str, Array]
    rate: Array
    clicks: Clicks
    _kets: Array
    true_clicks: Clicks

    @property
    def density(self) -> Array:
        """The probability per unit length (or area) on the grid, times × points."""
        cell = math.prod(np.atleast_1d(np.diff(self.grid.x_range).squeeze() / self.grid.points))
        return freeze(np.abs(self._kets) ** 2 / cell)

    @property
    def momentum_density(self) -> Array:
        """The probability per unit momentum at `grid.k`, times × points."""
        return freeze(np.abs(to_momentum(self._kets, self.grid)) ** 2 / momentum_cell(self.grid))

    @property
    def states(self) -> "list[Qobj]":
        """The kets."""
        return as_qobjs(self._kets.reshape(len(self._kets), -1).copy(), self._kets.shape[1:])

    def to_dataframe(self) -> Any:
        """A pandas table with the index `t`, and the columns `mean_x`, `std_x`, …, `rate`."""
        return series_frame(self, ("mean", "std"))

    def _table(self) -> Table:
        rows = [["times", span(self.times)], ["clicks", counted(self.clicks, self.true_clicks)]]
        return Table("Trajectory", [*self.model._rows(), *rows])
