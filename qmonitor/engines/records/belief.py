"""The state given a record so far. Bayes' rule takes it from one click to the next."""

from typing import Any, NamedTuple

import numpy as np

from ..._types import Array
from ...builder.recording import Recording
from ..job import Job
from .mixture import Part, as_kets, as_matrix, normalised

IMPOSSIBLE = 1e-12  # of the highest rate: a lower one is lost in the space's own errors
_DROPPED = 1e-10  # the weight of a part that is let go
_FAINT = 1e-3  # of the highest rate: a click so unlikely comes from the state's tail
_WIDTHS = 6.0  # of a detector that hears such a tail, that the space must hold
_SPREADS = 8.0  # of a state, that a smaller space is tried for
_LOST = 1e-3  # of the tolerance: what such a space may leave out


class Step(NamedTuple):
    """A wait, and the click that may end it."""

    states: list[list[Part]]  # at the times that were asked for
    hazard: float  # minus the logarithm of the silence's chance
    rate: float  # of the click, given that silence


class Belief:
    """Outcomes are those of the detectors at rest."""

    def __init__(self, job: Job, slope: bool) -> None:
        self.problem = problem = job.problem
        self.recording = Recording(problem)
        self._resets = problem.detectors._resets
        # Under filters, the kets would double at each click that may be dark.
        mixes = self.recording.misses or (self.recording.dark and not self._resets)
        self._path = as_matrix if mixes and problem.watched else as_kets
        # A matrix costs the square of its space, so that is kept tight, unless it must follow a
        # particle along a lattice.
        tight = self._path is as_matrix and not (problem.omega == 0 and problem.detectors._periodic)
        self.spaces: Any = job.spaces(problem.dimension == 1 and not tight, slope and tight)
        self.spaces.exact = True
        self._held: dict[int, Part] = {}

    def begin(self, opening: Array | None = None) -> bool:
        """At the start. False if that never makes the `opening` click at t = 0."""
        start, spaces, self.t = self.problem.start, self.spaces, 0.0
        chances = start.weights if opening is None else opening_chances(self.problem, opening)
        self.parts: list[Part] = []
        for n in np.flatnonzero(chances if chances.any() else start.weights).tolist():
            if n not in self._held:
                first = next(iter(self._held.values()), None)
                least = first and spaces.home._replace(shift=first.place.shift)
                place, psi = spaces.hold(start.states[n], least=least)
                self._held[n] = Part(place, psi[None])
            self.parts.append(self._held[n].times(start.weights[n]))
        self.parts = normalised(self.parts)
        return bool(chances.any())

    def step(self, stop: float, outcome: Array | None, times: Array) -> Step:
        """Wait until `stop`, past the `times`, and then take in a click if there is one."""
        asked, begin = np.union1d(times, stop), self.t
        states, hazard = self._path(self.spaces, self.parts, begin, asked)
        self.t, rate = stop, 0.0
        if outcome is not None:
            rates = self._rates(states[-1], outcome)
            if self.spaces.grows and 0 < sum(rates) < _FAINT * self.problem.rate:
                wider = [self._reaching(part, outcome) for part in self.parts]
                if any((a.place.region > b.place.region).any() for a, b in zip(wider, states[-1])):
                    states, hazard = self._path(self.spaces, wider, begin, asked)
                    rates = self._rates(states[-1], outcome)
            rate = self._click(states[-1], rates, outcome)
        else:
            self.parts = states[-1]
        dark = np.diff(self.recording.dark_count(np.array([begin, stop])))[0]
        return Step(states[: len(times)], hazard + dark, rate)

    @property
    def error(self) -> float:
        """The pressure that the spaces could not relieve."""
        return max(part.place.error for part in self.parts)

    def _rates(self, parts: list[Part], outcome: Array) -> list[float]:
        """Of the detector's recorded true clicks, from each part."""
        rates, efficiency = [], float(np.max(self.recording.efficiency(outcome[None])))
        for place, kets in parts:
            operators, flat = self.spaces.operators(place), self.spaces.find(place, outcome)
            each = operators.site_rates(kets, np.full(len(kets), self.t)).reshape(len(kets), -1)
            rates.append(efficiency * float(each[:, flat].sum()) if flat >= 0 else 0.0)
        return rates

    def _standing(self, outcome: Array) -> Array:
        return (outcome[None] + self.problem.shift(np.array([self.t])))[0]

    def _reaching(self, part: Part, outcome: Array) -> Part:
        middle = self.problem.start.origin.copy()
        middle[: len(outcome)] = self._standing(outcome)
        box = middle[..., None] + _WIDTHS * self.problem.widths[:, None, None] * [-1, 1]
        return part.carried(self.spaces, self.spaces.around(box, part.place))

    def _click(self, parts: list[Part], rates: list[float], outcome: Array) -> float:
        """The click was true or dark, with odds in the ratio of their rates."""
        spaces, strength = self.spaces, self.problem.strengths(np.array([self.t]))[0]
        true, dark = sum(rates), strength * float(self.recording.dark_rates(outcome[None])[0])
        after = [part.times(dark) for part in parts] if dark else []
        if self._resets and (true > _DROPPED * dark or not dark):
            place, psi = spaces.landing(self.problem.landed(self._standing(outcome)[None])[0])
            error = max(place.error, *(part.place.error for part in parts))
            after.append(Part(place._replace(error=error), psi[None]).times(true or 1))
        for (place, kets), rate in zip(parts, rates) if not self._resets else ():
            if rate:
                clicked = spaces.clicked(place, kets, spaces.find(place, outcome), self.t)
                after.append(Part(*clicked).times(rate))
        self.parts = [part for part in normalised(after or parts) if part.weight > _DROPPED]
        if spaces.grows and (dark or not self._resets):
            self.parts = self._narrowed(self.parts)
        return true + dark

    def _narrowed(self, parts: list[Part]) -> list[Part]:
        """In a far smaller place, if one serves. Otherwise a long record would cost its square."""
        spaces, columns = self.spaces, self.problem.columns
        row = self.row(parts)[None]
        mean = row[0, columns.first].reshape(2, -1) + self.problem.start.origin
        spreads = np.reshape(list(columns.spreads(row).values()), mean.shape)
        place = spaces.around(mean[..., None] + _SPREADS * spreads[..., None] * [-1, 1])
        largest = max(spaces.operators(part.place).size for part in parts)
        if 2 * spaces.regions.shape(place.region).prod() > largest:
            return parts
        moved = [part.carried(spaces, place._replace(error=part.place.error)) for part in parts]
        lost = sum(old.weight - new.weight for old, new in zip(parts, moved))
        return normalised(moved) if lost < _LOST * spaces.tolerance else parts

    def row(self, parts: list[Part], t: float | None = None) -> Array:
        """The moments of a state."""
        when = self.t if t is None else t
        each = (
            self.spaces.measure(place, kets, t=np.full(len(kets), when)) for place, kets in parts
        )
        return np.concatenate([*each]).sum(axis=0)


def opening_chances(problem: Any, outcome: Array) -> Array:
    """For each of the start's components, its weight if this click at t = 0 leaves it."""
    start = problem.start
    at_rest = start.outcomes - problem.shift(np.zeros(1))
    return start.weights * (np.abs(at_rest - outcome).max(axis=(1, 2)) < 1e-9 * problem.length)
