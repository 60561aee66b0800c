"""A mixed state as parts, each a few kets in a place of its own, and its path between clicks."""

from typing import Any, NamedTuple

import numpy as np

from ..._types import Array
from ...builder.orbit import Orbit
from ...builder.recording import Recording
from ...builder.spaces import Place, Spaces
from ...space.grid import squared
from ..growth import Growth
from .silence import Silence
from .stepping import COPIES

_EMPTY = 1e-12  # an eigenvalue of ρ that is rounding


class Part(NamedTuple):
    """The sum of |ψ⟩⟨ψ| over kets[n, ...]."""

    place: Place
    kets: Array

    @property
    def weight(self) -> float:
        return float(squared(self.kets).sum())

    def times(self, factor: float) -> "Part":
        return Part(self.place, np.sqrt(factor) * self.kets)

    def carried(self, spaces: Any, place: Place) -> "Part":
        same = place.key == self.place.key and np.array_equal(place.shift, self.place.shift)
        return Part(place, self.kets if same else spaces.carry(self.place, self.kets, place))


Path = tuple[list[list[Part]], float]
"""The normalised state at each of some times, and minus the logarithm of the chance that no true
click is recorded until the last."""


def normalised(parts: list[Part]) -> list[Part]:
    total = sum(part.weight for part in parts)
    return [part.times(1 / total) for part in parts]


def as_kets(spaces: Spaces, parts: list[Part], begin: float, times: Array) -> Path:
    """If no click is missed, each ket keeps to itself."""
    paths = []
    for part in parts:
        norm = np.sqrt(part.weight)
        orbit = Orbit(spaces, (part.place, part.kets[0] / norm), begin=begin)
        psi = norm * orbit(times - begin)
        place = orbit.place._replace(error=max(orbit.place.error, part.place.error))
        paths.append([Part(place, own[None]) for own in psi])
    states = [list(own) for own in zip(*paths)]
    return [*map(normalised, states)], -np.log(sum(part.weight for part in states[-1]))


def as_matrix(spaces: Any, parts: list[Part], begin: float, times: Array) -> Path:
    """A missed click mixes them."""
    place = spaces.holding([part.place for part in parts]) if spaces.grows else spaces.home
    silence = Silence(Recording(spaces.problem))
    growth = _Watched(spaces, silence, times)
    growth.require(spaces.operators(place))
    kets = np.concatenate([part.carried(spaces, place).kets for part in parts])
    flat = kets.reshape(len(kets), -1)
    growth.follow(place, flat.T @ flat.conj() / squared(flat).sum(), begin, times)
    return growth.states, silence.hazards[times[-1]]


class _Watched(Growth):
    def __init__(self, spaces: Spaces, silence: Silence, times: Array) -> None:
        super().__init__(spaces, silence, COPIES + len(times))
        self._times = times
        self.states: list[list[Part]] = []

    def seen(self, t: float, rho: Array, row: Array, rates: Array) -> None:
        if t == self._times[len(self.states)]:
            weights, vectors = np.linalg.eigh(rho)
            kept = weights > max(_EMPTY, -weights[0])  # the stepper's errors take either sign
            kets = (vectors[:, kept] * np.sqrt(weights[kept] / weights[kept].sum())).T
            shape = self.spaces.operators(self.place).shape
            place = self.place._replace(error=self.error)
            self.states.append([Part(place, kets.reshape(-1, *shape))])
