"""The general method: kernels from H_eff on the builder's grid, one detector at a time."""

from collections.abc import Iterator
from functools import cached_property, partial
from typing import Any

import numpy as np

from ...._limits import TooLargeError
from ...._types import Array
from ....builder.no_click import LARGEST_MATRIX, NoClick, Orbit
from ....model.states import Pure
from ....space.grid import squared
from ...job import Ensemble, Job, Progress, Sampler, quiet
from ..core import laplace, mixtures
from ..core.equation import Equation, TooManySourcesError
from ..core.kernels import Kernel, Kernels, Source
from ..core.method import CHUNK, clipped_log
from ..core.site_rates import readout
from .running_sum import running_sum

MOST_SOURCES = 1200  # beyond this, the linear systems cost more than a running sum
_PATIENCE = 1000.0  # seconds, by the estimate, for all the tables


class General(Kernels):
    """Sources are numbered by their flat index in the channels; the start's components follow."""

    def __init__(self, job: Job, uses: float | None = None) -> None:
        super().__init__(job)
        operators = self.operators
        uses = uses or min(operators.places.prod(), 300) + 1
        self.evolution = NoClick(operators, self.rate, uses)
        operators.require(
            self.evolution.footprint + 1000 * operators.places.prod(), "The renewal engine"
        )

    @property
    def projectors(self) -> Any:
        return self.operators.channels

    @property
    def noise(self) -> float:  # type: ignore[override]
        return self.evolution.noise

    @cached_property
    def starts(self) -> tuple[Array, Array]:
        sites, sigma = self.projectors.sites, self.job.problem.detectors.sigma
        states = self.operators.start.states
        numbers = sites.rates.size + np.arange(len(states))
        packets = [i for i, s in enumerate(states) if s._packet_width == sigma]
        if packets:
            found = sites.find(np.array([states[i]._box(0)[..., 0] for i in packets]))
            numbers[packets] = np.where(found < 0, numbers[packets], found)
        return numbers, np.zeros(len(states), int)

    def ket(self, number: int) -> Array:
        channels = self.projectors
        component = number - channels.rates.size
        states = self.operators.start.states
        return channels.state(number) if component < 0 else self.operators.ket(states[component])

    def source(self, number: int, slack: float = 1) -> Source:
        operators, psi = self.operators, self.ket(number)
        orbit = self.evolution.watched(psi, slack * self.tolerance / 2)
        active = self.projectors.sites.active
        shifts = np.zeros(len(active), int)

        def look(waits: Array) -> Kernel:
            states, rates = orbit(waits)
            rates = rates if rates.shape[1] == len(active) else rates[:, active]
            survival = squared(states).reshape(len(waits), -1).sum(axis=1)
            rows = operators.moments.of_kets(states, rates.sum(axis=1))
            return Kernel(survival, rows, active, shifts, rates)

        return Source(look, operators.space.energy_spread(psi), slack)

    def outcomes(self, sources: Array, shifts: Array) -> Array:
        return self.projectors.sites.outcomes(sources)

    def first_batch(self) -> float:
        tables = min(self.operators.places.prod(), 1 + self.rate * self.job.t_max)
        cheap = self.operators.places.prod() * self.evolution.seconds_each < 3
        return np.inf if cheap else 2 / self.evolution.seconds_each / tables

    def sampler(self) -> Sampler:
        from ..core.chains import Chains

        return Chains(self)

    def families(self, sources: Array) -> Array:
        return sources

    def follow(self, sources: Array, waits: Array, targets: Array) -> tuple[Array, Array, Array]:
        """From the states themselves. Also the largest weights at the grid's edges."""
        operators, channels = self.operators, self.projectors
        orbit, sites = (
            self.evolution.orbit(self.ket(self.starts[0][sources[0]])),
            self.starts[0][targets],
        )
        if np.any(sites[targets >= 0] >= channels.rates.size):
            raise ValueError(
                "clicks must fall on the model's detectors, but one of them has gamma 0"
            )
        density, survival, edges = np.zeros(len(waits)), np.zeros(len(waits)), []
        for part in np.array_split(np.argsort(waits), len(waits) * operators.size // CHUNK + 1):
            psi, heard = orbit(waits[part]), targets[part] >= 0
            survival[part], flat = squared(psi).sum(axis=1), sites[part[heard]]
            overlaps = squared(np.vecdot(channels.packets[0].T[flat], psi[heard]))
            density[part[heard]] = np.log(channels.rates[flat]) + clipped_log(overlaps)
            rows = operators.moments.of_kets(
                operators.space.leave(psi[:: -(len(psi) // 30 + 1)]), 0
            )
            edges.append(rows[:, operators.moments.columns.edges].max(axis=0))
        weight = operators.start.weights[sources[0]] or 1
        return density, clipped_log(survival), weight * np.max(edges, axis=0)

    def _on_grid(self, psi: Array) -> Orbit:
        orbit, space = self.evolution.orbit(psi), self.operators.space
        return lambda waits: space.leave(orbit(waits))

    def mixture(self, state: Pure, moments: Array, waits: Array) -> Iterator[tuple[Array, Array]]:
        psi = self.operators.ket(state)
        first = self.first_length(self.operators.space.energy_spread(psi))
        orbit, count = self._on_grid(psi), len(self.job.times)
        return mixtures.at_waits(orbit, psi.size, count, moments, waits, first, self.noise)

    def _equation(self, progress: Progress) -> Equation | None:
        """None if the sources are too many for it."""
        operators = self.operators
        try:
            if len(operators.shape) == 1 and len(self.projectors.sites.active) > 1.5 * MOST_SOURCES:
                raise TooManySourcesError
            most = min(MOST_SOURCES, _PATIENCE / self.evolution.seconds_each)
            if len(operators.shape) == 2 and operators.places.prod() > 4 * most:
                raise TooManySourcesError  # the particle visits about a quarter of them
            return Equation(self, progress, np.inf if operators.places.prod() < 100 else most)
        except TooManySourcesError:
            if len(operators.shape) == 1 and operators.size <= LARGEST_MATRIX:
                return None
            raise TooLargeError(
                f"The renewal equation on {operators} would need a table for each detector that "
                f"the particle visits, and up to {operators.places.prod() ** 2 * 8e-6:,.1f} GB. It "
                "visits too many. Use mcsolve, shorten the run, or widen the spacing."
            ) from None

    def ensemble(self, progress: Progress) -> Ensemble:
        job = self.job
        if job.store_states:
            mixtures.require_room(job, states=True)
        equation = self._equation(progress)
        if equation is None:
            return running_sum(job, self.operators, progress)
        states = self.convolved(equation, states=True) if job.store_states else None
        return Ensemble(equation.rows(), partial(_readout, job), partial(density, job), states)

    def convolved(self, equation: Equation, states: bool) -> Array:
        """ρ(t) = Σ ∫ r(t − τ) |ψ(τ)⟩⟨ψ(τ)| dτ, a convolution like the means."""
        times, size = self.job.times, self.operators.size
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
                psi, first = self.ket(number), self.first_length(table.frequency)
                yield self.operators.space.leave(psi)[None], (times == 0)[:, None] * at_zero[i]
                orbit, horizon = self._on_grid(psi), laplace.OVERHANG * times[-1]
                for start, length, nodes in mixtures.resolved(
                    orbit, size, first, horizon, self.tolerance
                ):
                    weights = np.zeros((len(times), len(nodes)))
                    for part, at, inverse, r in series:
                        if at.matters(start):
                            weights[part] += ((inverse * r[:, i]) @ at.weights(start, length)).real
                    yield nodes, weights

        return mixtures.add_up(self.job, parts(), states)


def density(job: Job, states: bool = False) -> Array:
    """The ensemble's density, or its states, on the job's grid."""
    mixtures.require_room(job, states)
    method = General(job)
    equation = method._equation(quiet)
    if equation is not None:
        return method.convolved(equation, states)
    ensemble = running_sum(job, method.operators, quiet)
    return np.asarray(ensemble.states if states else ensemble.density)


def _readout(job: Job) -> tuple[Array, Array]:
    return readout(Equation(General(job), quiet), np.zeros(1, int))
