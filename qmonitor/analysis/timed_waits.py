"""A record's waits under a model that changes with time. Each must be followed by itself."""

import numpy as np

from .._types import Array
from ..builder.ladder import Ladder
from ..builder.no_click import evolution_in
from ..builder.orbit import Orbit, common_place
from ..builder.problem import Problem
from ..builder.spaces import Place
from ..engines.renewal.core.method import clipped_log
from ..space.grid import squared
from .waits import SILENCE, START, Waits


class TimedWaits:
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
        regions = [place.region, *(spaces.place_near(outcome).region for outcome in outcomes)]
        place = place._replace(region=spaces.regions.settled(np.max(regions, axis=0)))
        for i in self._later[np.argsort(-waits.lengths[self._later])]:  # the longest climb highest
            packet = self._packet(place, waits.sources[i], waits.begins[i])[0]
            orbit = Orbit(spaces, (place, packet), begin=waits.begins[i])
            orbit(waits.lengths[[i]])
            place = orbit.place._replace(error=max(place.error, orbit.place.error))
        return place

    def _packet(self, place: Place, site: int, t: float) -> tuple[Array, float]:
        """A detector's state at a time, and its rate."""
        operators = self.spaces.operators(place)

        def flats(_: object) -> Array:
            return operators.sites.find(self.waits.sites, 1e-9 * self.problem.length)

        flat = self.spaces.derived(place, "clicked", flats)[site]
        channels = operators.channels_at(t)
        packet = channels.collapse(np.zeros(0), flat)
        return packet, operators.strength(t) * channels.rates[flat]

    def logs(self, place: Place) -> Array:
        """(density or survival, wait)."""
        waits, start, operators = self.waits, self.problem.start, self.spaces.operators(place)
        evolution, found = evolution_in(self.spaces, place), np.zeros((2, len(waits.sources)))

        def add(i: int, psi: Array, weight: float = 1) -> None:
            found[1, i] += weight * squared(psi).sum()
            if waits.targets[i] != SILENCE:
                packet, rate = self._packet(place, waits.targets[i], waits.ends[i])
                found[0, i] += weight * rate * abs(np.vdot(packet, psi)) ** 2

        first = np.flatnonzero(waits.sources == START)
        first = first[np.argsort(waits.ends[first])]
        for state, weight in zip(start.states, start.weights) if len(first) else ():
            for i, psi in zip(
                first.tolist(), evolution.path(operators.ket(state))(waits.ends[first])
            ):
                add(i, psi, weight)
        for i in self._later.tolist():
            packet = self._packet(place, waits.sources[i], waits.begins[i])[0]
            add(i, evolution.path(packet, waits.begins[i])(waits.lengths[[i]])[0])
        return clipped_log(found)
