"""A record's waits under a model that changes with time. Each must be followed by itself."""

import numpy as np

from ..._types import Array
from ...builder.ladder import Ladder
from ...builder.no_click import evolution_in
from ...builder.operators import Operators
from ...builder.orbit import Orbit, common_place
from ...builder.problem import Problem
from ...builder.spaces import Place
from ...engines.renewal.core.method import clipped_log
from ...space.grid import squared
from .listing import SILENCE, START, Followed, Waits, unresolved

_STEPPED = 1e-12  # the least chance of a wait that a stepped path resolves


def followed(problem: Problem, waits: Waits, least: Place | None) -> Followed:
    """For perfect projectors."""
    followed = _TimedWaits(problem, waits)
    place = least or followed.common_place()
    logs = followed.logs(place)
    return Followed(
        logs, unresolved(waits, logs, problem.rate, _STEPPED), problem, place.error, place
    )


class _TimedWaits:
    def __init__(self, problem: Problem, waits: Waits) -> None:
        self.problem, self.waits, self.spaces = problem, waits, Ladder(problem, shared=False)
        self.spaces.exact = True
        self._later = np.flatnonzero(waits.sources != START)

    def common_place(self) -> Place:
        """One that holds every wait, and the packet of every click."""
        spaces, waits, start = self.spaces, self.waits, self.problem.start
        longest = waits.ends[waits.sources == START].max(initial=0)
        place = common_place(spaces, start.states, np.ones(len(start.states)), longest)
        outcomes = waits.sites[waits.sources[self._later]]
        outcomes = outcomes + self.problem.shift(waits.begins[self._later])
        if self.problem.detectors.reset is not None:
            outcomes = np.r_[outcomes, self.problem.landed(outcomes)]
        regions = [place.region, *(spaces.place_near(outcome).region for outcome in outcomes)]
        place = place._replace(region=spaces.regions.settled(np.max(regions, axis=0)))
        for i in self._later[np.argsort(-waits.lengths[self._later])]:  # the longest climb highest
            packet = self._left(place, i)
            orbit = Orbit(spaces, (place, packet), begin=waits.begins[i])
            orbit(waits.lengths[[i]])
            place = orbit.place._replace(error=max(place.error, orbit.place.error))
        return place

    def _flat(self, place: Place, site: int) -> int:
        def flats(operators: Operators) -> Array:
            return operators.sites.find(self.waits.sites, 1e-9 * self.problem.length)

        return self.spaces.derived(place, "clicked", flats)[site]

    def _left(self, place: Place, wait: int) -> Array:
        """The packet that a wait begins in."""
        channels = self.spaces.operators(place).channels_at(self.waits.begins[wait])
        return channels.collapse(np.zeros(0), self._flat(place, self.waits.sources[wait]))

    def logs(self, place: Place) -> Array:
        """(density or survival, wait)."""
        waits, start, operators = self.waits, self.problem.start, self.spaces.operators(place)
        evolution, found = evolution_in(self.spaces, place), np.zeros((2, len(waits.sources)))

        def add(i: int, psi: Array, weight: float = 1) -> None:
            found[1, i] += weight * squared(psi).sum()
            if waits.targets[i] != SILENCE:
                rates = operators.site_rates(psi[None], waits.ends[[i]])[0]
                found[0, i] += weight * rates[self._flat(place, waits.targets[i])]

        first = np.flatnonzero(waits.sources == START)
        first = first[np.argsort(waits.ends[first])]
        for state, weight in zip(start.states, start.weights) if len(first) else ():
            for i, psi in zip(
                first.tolist(), evolution.path(operators.ket(state))(waits.ends[first])
            ):
                add(i, psi, weight)
        for i in self._later.tolist():
            add(i, evolution.path(self._left(place, i), waits.begins[i])(waits.lengths[[i]])[0])
        return clipped_log(found)
