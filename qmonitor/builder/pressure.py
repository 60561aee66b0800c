"""The errors that the edges of a space cause in an ensemble's means and spreads."""

from typing import cast

import numpy as np

from .._types import Array
from ..channels.projectors import Projectors
from ..space.grid import squared
from .operators import Operators
from .regions import Regions

_BEYOND = 0.1  # of an ensemble's weight in a strip, what would lie beyond the edge
# The harm of a click that leaves the space, over the worst at its edge: for a smooth V, and for one
# with a jump, whose tail in energy falls only as a power.
_TYPICAL = {False: 0.4, True: 0.8}
_ECHO = 0.3  # of a strip's amplitude: what reaches the end, returns and meets the state
_ROUNDING = 1e-12  # of a packet: a smaller part left out, or of the trace lost, is noise
PASSING = 4.0  # a driven state passes through a strip, so that a check sees only a part of it
_BESIDE = 4  # widths: a packet this near an open end is cut by it


class Pressure:
    """For one region. Its arrays are laid out like that, (x or k, axis, low or high)."""

    def __init__(self, regions: Regions, region: Array, operators: Operators, t: float = 0) -> None:
        self.regions, self.region, self.operators = regions, region, operators
        self._channels = operators.channels_at(t)
        self.lengths = np.diff(operators.space.box)
        if not regions.flat:
            self.lengths[1, :, 0] = np.sqrt(8 * (regions.edges(region)[1, :, 1] - regions.bottoms))
        self._missing: list[Array] = []  # for each axis, how much of each packet is left out
        self._spills: list[Array] = []  # and the weights (place, x or k, side) that do as much harm
        self._unreached: Array | None = None
        if operators.problem.detectors._resets and self._channels.sites.active.size:
            projectors = cast(Projectors, self._channels).arrivals
            self._missing = [np.maximum(1 - held, _ROUNDING) for held in projectors.held]
            self._spills = [self._spill(n, own) for n, own in enumerate(projectors.sites.places)]

    def _spill(self, n: int, places: Array) -> Array:
        regions, problem = self.regions, self.operators.problem
        edges, missed = regions.edges(self.region)[:, n], self._missing[n]
        beyond = (places[..., None] - edges) * [-1, 1] / problem.widths[:, None]
        if not regions.flat:  # it is the energy's fault, unless the packet stands by an open end
            well, x = regions.well(self.region, n), places[:, 0]
            allowed = problem.profiles[n].over(x.min(), x.max())(x) < edges[1, 1]
            gaps = (x[:, None] - well.ends) * [-1, 1] / problem.widths[0]
            beyond[:, 0] = np.where(allowed[:, None] & (gaps > -_BESIDE * well.open), 1, -1)
            beyond[:, 1] = -1, 0
            if problem.dimension == 1:
                self._unreached = np.maximum(missed, regions.unreached_packets(x, self.region))
                missed = self._unreached[0]
        return missed[:, None, None] * (beyond == beyond.max(axis=(1, 2), keepdims=True))

    def harm(self, row: Array) -> Array:
        """The error from a unit of weight beyond each edge, in the state of this row."""
        regions, columns, shape = self.regions, self.operators.columns, self.lengths.shape
        first, second = (row[own].reshape(shape) for own in (columns.first, columns.second))
        mean, variance = first + regions.origin[..., None], np.maximum(second - first**2, 1e-300)
        energy = row[columns.others["energy"]]
        if not regions.flat:
            above = energy - regions.bottoms.sum()
            # High levels differ from the state by their energy, not by the whole range of k.
            variance[1] = np.maximum(variance[1], 0.2 * above / shape[1])
        # The promise is absolute for values below 1, and so much stricter for wide states.
        scale = np.minimum(np.sqrt(variance), np.maximum(1, np.abs(mean)))
        variance[1] = np.minimum(variance[1], 2 * max(1, abs(energy)))
        return np.maximum(self.lengths**2 / (4 * variance), self.lengths / (2 * scale)) * [1, 1]

    def in_strips(self, row: Array) -> Array:
        """The weight beyond each edge, as the strips foretell it."""
        passing = PASSING if self.regions.problem.drive else 1
        return passing * _BEYOND * row[self.operators.columns.edges].reshape(self.region.shape)

    def echoes(self, rho: Array) -> Array:
        """The error from what an open end reflects, which is of first order in its amplitude.

        It comes back through the potential, and interferes with what that has reflected. A rare
        tail of the ensemble has nothing to interfere with, and ‖strip ρ‖ counts it as its weight.
        """
        errors = np.zeros(self.region.shape)
        if not self.regions.flat and self.regions.problem.dimension == 1:
            rows, weights = self.operators.space.bases[0].edge_states
            near = weights[:, :2].any(axis=1)
            errors[0, 0] = _ECHO * np.sqrt(
                squared(rows[near] @ rho).sum(axis=1) @ weights[near, :2]
            )
        return errors

    def overshoot(self, rates: Array) -> float:
        """The energy at which the lost clicks land, over the top of the levels."""
        if self._unreached is None:
            return 1.0
        weighed, plain = self._unreached @ self._channels.arriving(np.maximum(rates, 0))
        return weighed / plain if plain else 1.0

    def by_clicks(self, rates: Array) -> Array:
        """The weight beyond each edge, for a unit of trace that clicks at these rates have lost."""
        weights, typical = np.zeros(self.region.shape), _TYPICAL[self.regions.rough(self.region)]
        rates = self._channels.arriving(rates) if self._missing else rates
        others = [tuple({*range(rates.ndim)} - {n}) for n in range(rates.ndim)]
        marginals = [np.maximum(rates, 0).sum(axis=axes) for axes in others]
        if total := sum(r @ missed for r, missed in zip(marginals, self._missing)):
            each = [np.tensordot(r, spill, 1) for r, spill in zip(marginals, self._spills)]
            return typical * np.stack(each, axis=1) / total
        weights[1] = typical * np.array([self.regions.flat, 1])  # a filter's click widens k
        return weights
