"""The general route: kernels from H_eff on the builder's grid, one detector at a time."""

from collections.abc import Iterator
from functools import cached_property, partial

import numpy as np

from ..._limits import TooLargeError
from ..._types import Array
from ...builder.grid import squared
from ...model import Gaussian
from ...model.states import Pure
from ..job import Ensemble, Job, Progress, Sampler, quiet
from . import laplace, pictures
from .equation import Equation, TooManySourcesError
from .evolution import LARGEST_MATRIX, Evolution
from .kernels import Kernel, Kernels, Source
from .memory import running_sum
from .readout import readout

MOST_SOURCES = 1200  # beyond this, the linear systems cost more than a running sum
_PATIENCE = 1000.0  # seconds, by the estimate, for all the tables


class GeneralRoute(Kernels):
    """Sources are numbered by their flat index in the bank; the start's components follow."""

    def __init__(self, job: Job, uses: float | None = None) -> None:
        super().__init__(job)
        operators = self.operators
        uses = uses or min(operators.places.prod(), 300) + 1
        self.evolution = Evolution(operators, self.rate, uses)
        operators.require(
            self.evolution.footprint + 1000 * operators.places.prod(), "The renewal engine"
        )

    @property
    def noise(self) -> float:  # type: ignore[override]
        return self.evolution.noise

    @cached_property
    def starts(self) -> tuple[Array, Array]:
        sites, sigma = self.operators.projectors.sites, self.job.problem.detectors.sigma
        states = self.operators.start.states
        numbers = sites.rates.size + np.arange(len(states))
        packets = [i for i, s in enumerate(states) if isinstance(s, Gaussian) and s.sigma == sigma]
        if packets:
            found = sites.find(np.array([states[i]._box(0)[..., 0] for i in packets]))
            numbers[packets] = np.where(found < 0, numbers[packets], found)
        return numbers, np.zeros(len(states), int)

    def ket(self, number: int) -> Array:
        bank = self.operators.projectors
        component = number - bank.rates.size
        return bank.state(number) if component < 0 else self.operators.ket(component)

    def source(self, number: int, slack: float = 1) -> Source:
        operators, psi = self.operators, self.ket(number)
        orbit = self.evolution.watched(psi, slack * self.tolerance / 2)
        active = operators.projectors.sites.active
        shifts = np.zeros(len(active), int)

        def look(waits: Array) -> Kernel:
            states, rates = orbit(waits)
            rates = rates if rates.shape[1] == len(active) else rates[:, active]
            survival = squared(states).reshape(len(waits), -1).sum(axis=1)
            rows = operators.meter.kets(states, rates.sum(axis=1))
            return Kernel(survival, rows, active, shifts, rates)

        return Source(look, operators.energy_spread(psi), slack)

    def labels(self, sources: Array, shifts: Array) -> Array:
        return self.operators.projectors.sites.labels(sources)

    def first_batch(self) -> float:
        tables = min(self.operators.places.prod(), 1 + self.rate * self.job.t_max)
        cheap = self.operators.places.prod() * self.evolution.seconds_each < 3
        return np.inf if cheap else 2 / self.evolution.seconds_each / tables

    def sampler(self) -> Sampler:
        from .chains import Chains

        return Chains(self)

    def mixture(self, state: Pure, moments: Array, waits: Array) -> Iterator[tuple[Array, Array]]:
        psi = self.operators.sample(state)
        first = self.first_length(self.operators.energy_spread(psi))
        orbit, count = self.evolution.orbit(psi), len(self.job.times)
        return pictures.at_waits(orbit, psi.size, count, moments, waits, first, self.noise)

    def _equation(self, progress: Progress) -> Equation | None:
        """None if the sources are too many for it."""
        operators = self.operators
        try:
            if (
                len(operators.shape) == 1
                and len(operators.projectors.sites.active) > 1.5 * MOST_SOURCES
            ):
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
            pictures.require_room(job, states=True)
        equation = self._equation(progress)
        if equation is None:
            return running_sum(job, self.operators, progress)
        states = self.picture(equation, states=True) if job.store_states else None
        return Ensemble(equation.rows(), partial(_readout, job), partial(density, job), states)

    def picture(self, equation: Equation, states: bool) -> Array:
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
                yield psi[None], (times == 0)[:, None] * at_zero[i]
                orbit, horizon = self.evolution.orbit(psi), laplace.OVERHANG * times[-1]
                for start, length, nodes in pictures.resolved(
                    orbit, size, first, horizon, self.tolerance
                ):
                    weights = np.zeros((len(times), len(nodes)))
                    for part, at, inverse, r in series:
                        if at.matters(start):
                            weights[part] += ((inverse * r[:, i]) @ at.weights(start, length)).real
                    yield nodes, weights

        return pictures.add_up(self.job, parts(), states)


def density(job: Job, states: bool = False) -> Array:
    """The ensemble's density, or its states, on the job's grid."""
    pictures.require_room(job, states)
    route = GeneralRoute(job)
    equation = route._equation(quiet)
    if equation is not None:
        return route.picture(equation, states)
    ensemble = running_sum(job, route.operators, quiet)
    return np.asarray(ensemble.states if states else ensemble.density)


def _readout(job: Job) -> tuple[Array, Array]:
    return readout(Equation(GeneralRoute(job), quiet), np.zeros(1, int))
