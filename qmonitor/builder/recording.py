"""What real detectors make of the true clicks: they miss some, and add false ones."""

from functools import cached_property

import numpy as np

from .._types import Array
from ..channels.outcomes import nearest_in
from ..channels.sites import Sites
from .problem import Problem


class Recording:
    """Outcomes are those of the detectors at rest, and dark rates those at the strength 1."""

    def __init__(self, problem: Problem) -> None:
        self.problem, detectors = problem, problem.detectors
        self.misses, self.dark = detectors._misses, detectors._dark
        self.perfect, self._alike = not (self.misses or self.dark), not np.ptp(detectors.efficiency)

    @cached_property
    def _listed(self) -> tuple[Array, Array, Array]:
        everywhere = np.tile([-np.inf, np.inf], (2, self.problem.dimension, 1))
        return self.problem.detectors._flaws(self.problem.inside(everywhere))

    def efficiency(self, outcomes: Array) -> Array | float:
        if self._alike:
            return float(np.max(self.problem.detectors.efficiency))
        return self._listed[1][nearest_in(self._listed[0], outcomes)]

    def efficiency_of(self, sites: Sites) -> Array | float:
        """Shaped like their rates."""
        if self._alike:
            return self.efficiency(np.zeros(0))
        values = np.zeros(sites.rates.shape)
        values.flat[sites.active] = self.efficiency(sites.outcomes(sites.active))
        return values

    def dark_rates(self, outcomes: Array) -> Array:
        if not self.dark:
            return np.zeros(len(outcomes))
        return self._listed[2][nearest_in(self._listed[0], outcomes)]

    @cached_property
    def dark_sites(self) -> tuple[Array, Array]:
        """Outcomes, and their dark rates."""
        return self._listed[0][self._listed[2] > 0], self._listed[2][self._listed[2] > 0]

    @cached_property
    def dark_rate(self) -> float:
        """Of all together."""
        return float(self._listed[2].sum()) if self.dark else 0.0

    def dark_count(self, times: Array) -> Array:
        """The mean number of dark clicks up to each time."""
        return self.dark_rate * self.problem.exposures(times) if self.dark else 0.0 * times

    def rates(self, times: Array, outcomes: Array, rates: Array) -> tuple[Array, Array]:
        """From outcomes and their true rates (time, site), to those of the record."""
        rates = rates * self.efficiency(outcomes) if self.misses else rates
        if not self.dark:
            return outcomes, rates
        sites, _, dark = self._listed
        every = np.outer(self.problem.strengths(times), dark)
        every[:, nearest_in(sites, outcomes)] += rates
        return sites, every
