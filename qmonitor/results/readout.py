"""What the detectors say, as opposed to what the state is."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from .._display import Table
from .._types import Array
from ..channels.outcomes import outcome_names, public_outcomes
from .frames import series_frame
from .frozen import Frozen, Named, freeze, span

_SILENT = 1e-6  # below this part of the highest rate, a solver's errors swamp the outcomes' weights


@dataclass(frozen=True, eq=False, repr=False)
class Readout(Frozen):
    """The rate of clicks at each detector, and the moments of the clicks' outcomes.

    `mesolve` gives the exact one, and `Clicks.readout` a sampled one.

    Attributes:
        times: The times. For a sampled readout, the middles of the bins.
        site_rate: Clicks per unit time and trajectory, times × sites.
    """

    times: Array
    _outcomes: Array
    site_rate: Array
    _shifts: Array | None = None  # (time, x or k, axis), of detectors that move

    @property
    def sites(self) -> Array:
        """The detectors' outcomes: rows (x, k), or x alone for filters.

        In an exact readout these are the places of rest. `mean` follows detectors that move.
        """
        return public_outcomes(self._outcomes)

    @cached_property
    def rate(self) -> Array:
        """Clicks per unit time, at all detectors together."""
        return freeze(self.site_rate.sum(axis=1))

    @property
    def mean(self) -> Named:
        """The mean outcome of a click, by name. NaN where the rate is under 1e-6 of its peak."""
        return self._moments[0]

    @property
    def std(self) -> Named:
        """The outcomes' standard deviation, likewise."""
        return self._moments[1]

    @cached_property
    def _moments(self) -> tuple[Named, Named]:
        names = outcome_names(self._outcomes)
        outcomes = self._outcomes.reshape(-1, len(names))
        center = outcomes[self.site_rate.sum(axis=0).argmax()] if len(outcomes) else 0
        total = np.where(self.rate > _SILENT * self.rate.max(), self.rate, np.nan)[:, None]
        first, second = (self.site_rate @ (outcomes - center) ** n / total for n in (1, 2))
        spread = np.sqrt(np.maximum(second - first**2, 0))
        mean = first + center + (0 if self._shifts is None else self._shifts.reshape(first.shape))
        return Named(dict(zip(names, mean.T))), Named(dict(zip(names, spread.T)))

    def to_dataframe(self) -> Any:
        """A pandas table with the index `t`, and the columns `mean_x`, `std_x`, …, `rate`."""
        return series_frame(self, ("mean", "std"))

    def _table(self) -> Table:
        rows = [
            ["times", span(self.times)],
            ["sites", f"{len(self._outcomes):,}"],
            ["rate", f"from {self.rate.min():.4g} to {self.rate.max():.4g}"],
        ]
        return Table("Readout", rows)
