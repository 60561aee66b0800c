"""The general method: kernels from H_eff, one source at a time, each in a space of its own."""

import contextlib
from collections.abc import Iterator
from functools import cached_property
from typing import Any

import numpy as np

from ...._limits import TooLargeError
from ...._types import Array
from ....builder.no_click import NoClick, Path, evolution_in, stepping_error
from ....builder.orbit import Orbit, common_place
from ....builder.problem import Problem
from ....builder.spaces import Place
from ....model.states import Pure, packets_at
from ....space.grid import box_of, squared
from ...job import Ensemble, Job, Progress, Sampler, View, quiet
from ...later import viewed
from ..core import laplace, mixtures
from ..core.equation import Equation, TooManySourcesError
from ..core.kernels import Kernel, Kernels, Source
from ..core.method import CHUNK, clipped_log
from ..core.site_rates import readout
from .running_sum import ParallelModesError, running_sum

MOST_SOURCES = 1200  # beyond this, the linear systems cost more than a running sum
_MOST_IN_THE_PLANE = 400  # each takes a second or so
# Lifetimes in a run. Below this, a lattice in a potential has more detectors to make tables for
# than a running sum has steps.
_GENTLE = 30
_IN_FLIGHT = 2000  # the same for a free lattice with e_ops: its tables need long spaces
_UNHEARD = 1e-4  # of the tolerance: a target with less of the rate gets no number


class General(Kernels):
    """The start's components are the first sources. Detectors follow, as they are met."""

    def __init__(self, job: Job, least: Place | None = None) -> None:
        super().__init__(job)
        self.problem, self.least = job.problem, least
        self.spaces: Any = job.spaces()
        if self.problem.dimension == 2 or (job.on_grid and not self._one_space().modes):
            self.noise = stepping_error(self.problem.accuracy, self.problem.dimension)
        self._numbers: dict[bytes, int] = {}
        self._outcomes = [self.problem.start.origin] * len(self.problem.start.states)
        self._known: dict[Any, Array] = {}

    def _one_space(self) -> NoClick:
        return evolution_in(self.spaces, self.spaces.home).steady()

    def _number(self, outcome: Array) -> int:
        if (key := (outcome + 0.0).tobytes()) not in self._numbers:
            self._numbers[key] = len(self._outcomes)
            self._outcomes.append(outcome)
        return self._numbers[key]

    @cached_property
    def starts(self) -> tuple[Array, Array]:
        """A packet of the detectors' width shares its table with any detector at its place."""
        detectors = self.problem.detectors
        numbers = [
            self._number(state._box(0)[..., 0])
            if state._packet_width == detectors.sigma and detectors.reset is None
            else i
            for i, state in enumerate(self.problem.start.states)
        ]
        return np.array(numbers), np.zeros(len(numbers), int)

    def outcomes(self, sources: Array, shifts: Array) -> Array:
        return np.array(self._outcomes)[sources]

    def detectors_at(self, outcomes: Array) -> tuple[Array, Array]:
        return np.array([*map(self._number, outcomes)], int), np.zeros(len(outcomes), int)

    def _state(self, number: int) -> Pure:
        if number < len(self.problem.start.states):
            return self.problem.start.states[number]
        landing = self.problem.landed(self._outcomes[number][None])
        return packets_at(landing, self.problem.detectors.sigma)[0]

    def _orbit(self, state: Pure, slack: float = 1) -> Orbit:
        """A strong detector repeats a wait many times, so even its faint remains count."""
        faint = 0.1 / max(1, self.rate * self.job.t_max)
        return Orbit(self.spaces, state, slack, faint, empty=slack * self.tolerance / 2)

    def _targets(self, place: Place, flat: Array) -> Array:
        key, size = (
            (place.key, place.shift.tobytes()),
            self.spaces.operators(place).sites.rates.size,
        )
        if (known := self._known.get(key)) is None:
            known = self._known[key] = np.full(size, -1, np.int32)
        if len(fresh := flat[known[flat] < 0]):
            known[fresh] = [self._number(outcome) for outcome in self.spaces.outcomes(place, fresh)]
        return known[flat].astype(int)

    def source(self, number: int, slack: float = 1) -> Source:
        orbit = self._orbit(self._state(number), slack)

        def look(waits: Array) -> Kernel:
            """The waiting-time density is γ |⟨β|ψ(τ)⟩|² (the paper's section IV)."""
            states = orbit(waits)
            rates = orbit.operators.channels.site_rates(states).reshape(len(waits), -1)
            survival = squared(states).reshape(len(waits), -1).sum(axis=1)
            rows, mass = (
                self.spaces.measure(orbit.place, states, rates.sum(axis=1)),
                rates.sum(axis=0),
            )
            heard = np.flatnonzero(mass > _UNHEARD * self.tolerance * mass.max(initial=0))
            return Kernel(
                survival, rows, self._targets(orbit.place, heard), 0 * heard, rates[:, heard]
            )

        return Source(look, orbit.operators.space.energy_spread(orbit.psi), slack)

    def energies(self, sources: Array) -> Array:
        energies, positions = super().energies(sources), self.landings(sources)[:, 0]
        if len(sources) and not self.job.on_grid:
            for profile, x in zip(self.problem.profiles, positions.T):
                energies += profile.over(x.min(), x.max())(x)
        return energies

    @property
    def extent(self) -> Array | None:
        return self.spaces.extent

    def first_batch(self) -> float:
        """A lattice has many tables to make, and in the plane each takes about a second."""
        if self.problem.detectors._spacings is None:
            return np.inf
        return 2000 if self.problem.dimension == 1 else 2

    def sampler(self) -> Sampler:
        from ..core.chains import Chains

        return Chains(self)

    def families(self, sources: Array) -> Array:
        return sources

    @cached_property
    def common(self) -> Place:
        """One place for every source and target, so that even a faint overlap is right."""
        states = self.problem.start.states
        return common_place(self.spaces, states, np.ones(len(states)), self.job.t_max, self.least)

    def follow(self, sources: Array, waits: Array, targets: Array) -> tuple[Array, Array, float]:
        operators, states = self.spaces.operators(self.common), self.problem.start.states
        path = evolution_in(self.spaces, self.common).path(operators.ket(states[sources[0]]))
        outcomes = self.outcomes(self.starts[0], sources)
        sites = operators.sites.find(outcomes, 1e-9 * self.problem.length)[targets]
        density, survival = np.zeros(len(waits)), np.zeros(len(waits))
        for part in np.array_split(np.argsort(waits), len(waits) * operators.size // CHUNK + 1):
            psi, heard = path(waits[part]), targets[part] >= 0
            survival[part], flat = squared(psi).sum(axis=1), sites[part[heard]]
            overlaps = squared(np.vecdot(operators.channels.packets[0].T[flat], psi[heard]))
            density[part[heard]] = np.log(operators.sites.rates[flat]) + clipped_log(overlaps)
        return density, clipped_log(survival), self.common.error

    def _shown(self, orbit: Orbit) -> Path:
        def path(waits: Array) -> Array:
            psi = orbit(waits)
            return self.spaces.show(orbit.place, psi, self.job.grid)

        return path

    def mixture(self, state: Pure, moments: Array, waits: Array) -> Iterator[tuple[Array, Array]]:
        orbit, size = Orbit(self.spaces, state), int(np.prod(self.job.shape))
        first = self.first_length(orbit.operators.space.energy_spread(orbit.psi))
        count = len(self.job.times)
        return mixtures.at_waits(self._shown(orbit), size, count, moments, waits, first, self.noise)

    def equation(self, progress: Progress) -> Equation | None:
        """None if the sources are too many for it."""
        problem, self.spaces.exact = self.problem, True
        most = MOST_SOURCES if problem.dimension == 1 else _MOST_IN_THE_PLANE
        try:
            near = problem.inside(
                box_of(self.job.shown) if self.job.on_grid else problem.start.box(12)
            )
            if problem.detectors._count(near).prod() > (
                1.5 if self.job.on_grid else 0.5
            ) * most * 8 ** (problem.dimension - 1):
                raise TooManySourcesError
            return Equation(self, progress, most)
        except TooManySourcesError:
            if problem.dimension == 1:
                return None
            raise TooLargeError(
                "The renewal equation would need a table for each detector that the particle "
                f"visits, and in the plane it takes at most {most}. Use mcsolve, shorten the run, "
                "or widen the spacing."
            ) from None

    def ensemble(self, progress: Progress) -> Ensemble:
        job = self.job
        if outnumbered(job.problem):
            with contextlib.suppress(ParallelModesError):
                return running_sum(job, progress)
        if (equation := self.equation(progress)) is None:
            return running_sum(job, progress)
        rows = equation.rows()
        job.show_on(rows, self.extent)
        return viewed(job, rows, _readout, view_of)

    def convolved(self, equation: Equation, view: View) -> Array:
        """ρ(t) = Σ ∫ r(t − τ) |ψ(τ)⟩⟨ψ(τ)| dτ, a convolution like the means."""
        self.job.require_shown(view == "states")
        times, size = self.job.times, int(np.prod(self.job.shape))
        series = []
        for part in laplace.windows(times):
            window = laplace.Window(times[part][-1], 12 * equation.frequency)
            for first in range(0, window.count, equation.chunk):
                chunk = slice(first, first + equation.chunk)
                at = laplace.Transform(window.s[chunk])
                series.append((part, at, window.weights(times[part], chunk), equation.solve(at)[0]))

        def parts() -> Iterator[tuple[Array, Array]]:
            at_zero = equation.inject(np.ones(len(equation.weights)))
            for i, (number, table) in enumerate(zip(equation.sources, equation.ordered)):
                path = self._shown(self._orbit(self._state(number), table.slack))
                yield path(np.zeros(1)), (times == 0)[:, None] * at_zero[i]
                first, horizon = self.first_length(table.frequency), laplace.OVERHANG * times[-1]
                for start, length, nodes in mixtures.resolved(
                    path, size, first, horizon, self.tolerance * table.slack
                ):
                    weights = np.zeros((len(times), len(nodes)))
                    for part, at, inverse, r in series:
                        if at.matters(start):
                            weights[part] += ((inverse * r[:, i]) @ at.weights(start, length)).real
                    yield nodes, weights

        return mixtures.add_up(self.job, parts(), view)


def outnumbered(problem: Problem) -> bool:
    """Whether a run has more tables to make than steps to take."""
    lattice = problem.detectors._spacings is not None and problem.dimension == 1
    flying = problem.omega == 0 and bool(problem.questions)
    most = _GENTLE if problem.omega is None else _IN_FLIGHT * flying
    return lattice and problem.rate * problem.t_max < most


def view_of(job: Job, view: View) -> Array:
    """The ensemble on the job's grid."""
    job.require_shown(view == "states")
    job = job.unasked()
    method = General(job)
    if (equation := method.equation(quiet)) is not None:
        return method.convolved(equation, view)
    job.thorough, job.store_states = view != "density", view == "states"
    return getattr(running_sum(job, quiet), view)


def _readout(job: Job) -> tuple[Array, Array]:
    """In the order of the detectors."""
    outcomes, rates = readout(Equation(General(job.unasked()), quiet), np.zeros(1, int))
    order = job.problem.detectors._order(outcomes)
    return outcomes[order], rates[:, order]
