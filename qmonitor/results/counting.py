"""The distribution of the number of clicks."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._display import Table
from .._types import Array
from .frames import frame
from .frozen import Frozen, freeze, span


@dataclass(frozen=True, eq=False, repr=False)
class Counting(Frozen):
    """The number of recorded clicks up to each time: what `counting` and `Clicks.counting` return.

    Attributes:
        times: The times.
        probability: That of exactly n clicks, times × n, from n = 0.
        ntraj: The number of trajectories that were counted. None if it is exact.
    """

    times: Array
    probability: Array
    ntraj: int | None = None

    @property
    def mean(self) -> Array:
        """The mean number."""
        return freeze(self.probability @ np.arange(self.probability.shape[1]))

    @property
    def variance(self) -> Array:
        """Its variance."""
        gaps = np.arange(self.probability.shape[1]) - self.mean[:, None]
        return freeze(np.vecdot(self.probability, gaps**2))

    @property
    def fano(self) -> Array:
        """The variance over the mean: 1 for a Poisson process, and NaN before any click."""
        return freeze(self.variance / np.where(self.mean > 0, self.mean, np.nan))

    def to_dataframe(self) -> Any:
        """A pandas table with the index `t`, and the columns `mean`, `variance` and `fano`."""
        return frame({n: getattr(self, n) for n in ("mean", "variance", "fano")}, self.times)

    def _table(self) -> Table:
        rows = [
            ["times", span(self.times)],
            ["last mean", f"{self.mean[-1]:.5g}"],
            ["last variance", f"{self.variance[-1]:.5g}"],
        ]
        kind = "exact" if self.ntraj is None else f"{self.ntraj:,} trajectories"
        return Table(f"Counting ({kind})", rows)
