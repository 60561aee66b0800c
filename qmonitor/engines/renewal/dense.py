"""The route for a dense, uniform lattice in a quadratic potential, where all is closed form.

ΣC†C is a constant Γ, so clicks come as a Poisson process and leave the motion between them alone.
On average a click is a Gaussian kick, with twice the variances of a detector.
"""

from collections.abc import Iterator
from functools import cached_property, partial

import numpy as np

from ..._types import Array
from ...builder.operators import Operators
from ...builder.problem import Problem
from ...builder.sites import widths
from ...model import Gaussian, Lattice
from ...model.detectors import uniform_rate
from ...model.states import Pure
from ..job import Ensemble, Job, Progress, Sampler
from . import gaussian, kicks, pictures
from .route import Orbit


class DenseRoute:
    @staticmethod
    def serves(problem: Problem) -> bool:
        uniform = uniform_rate(problem.detectors, problem.dimension) is not None
        return uniform and problem.omega is not None

    def __init__(self, job: Job) -> None:
        self.job, self.start = job, job.problem.start
        self.omega = job.problem.omega or 0.0
        self.rate = uniform_rate(job.problem.detectors, job.problem.dimension) or 0.0
        self.variances = widths(job.problem.detectors) ** 2

    @cached_property
    def moments(self) -> gaussian.Moments:
        """Those of the start's components, stacked."""
        return gaussian.Moments(*map(np.array, zip(*map(gaussian.moments_of, self.start.states))))

    @cached_property
    def unwatched(self) -> Operators:
        return self.job.operators().unwatched()

    def orbit(self, state: Pure, operators: Operators | None = None) -> Orbit:
        """The normalised state between clicks."""
        operators = operators or self.unwatched
        if isinstance(state, Gaussian):
            return partial(gaussian.packet_orbit, state, self.omega, [a.x for a in operators.axes])
        frame = operators.frame
        psi = frame.enter(operators.sample(state))
        return lambda waits: frame.leave(psi * [frame.phases(t) for t in waits])

    def mixture(self, state: Pure, moments: Array, waits: Array) -> Iterator[tuple[Array, Array]]:
        size, count = self.unwatched.size, len(self.job.times)
        return pictures.at_waits(self.orbit(state), size, count, moments, waits, 0.1, 1e-7)

    def first_batch(self) -> float:
        packets = all(isinstance(state, Gaussian) for state in self.start.states)
        return np.inf if packets else 200

    def sampler(self) -> Sampler:
        from .dense_chains import DenseChains

        return DenseChains(self)

    def ensemble(self, progress: Progress) -> Ensemble:
        job, weights = self.job, self.start.weights
        means, covariances, lz = self.moments
        mean = np.tensordot(weights, means, 1)
        gaps = means - mean
        covariance = np.tensordot(weights, covariances + gaps[..., None] * gaps[..., None, :], 1)

        flows = gaussian.flow(self.omega, job.times)[:, None]
        mean = (flows @ mean[..., None])[..., 0].mT
        heat = self.rate * gaussian.heating(self.omega, job.times, 2 * self.variances)[:, None]
        variance = np.diagonal(flows @ covariance @ flows.mT + heat, axis1=2, axis2=3).mT
        first = (mean - self.start.origin).reshape(len(mean), -1)
        energy = (mean**2 + variance).sum(axis=2) @ [self.omega**2 / 2, 0.5]
        constants = [weights @ lz] * (job.problem.dimension - 1) + [self.rate]
        rows = np.c_[
            first,
            first**2 + variance.reshape(first.shape),
            energy,
            np.tile(np.array(constants), (len(mean), 1)),
        ]
        states = _picture(job, states=True) if job.store_states else None
        return Ensemble(rows, partial(_readout, job), partial(_picture, job), states)

    def unkicked(self) -> Iterator[tuple[Array, Array]]:
        """The states with no detectors, and their weights (time, state)."""
        times = self.job.times
        for weight, state in zip(self.start.weights, self.start.states):
            orbit = self.orbit(state)
            for part in np.array_split(np.arange(len(times)), len(times) // 64 + 1):
                yield orbit(times[part]), pictures.one_hot(part, len(times), np.array(weight))

    def kicks(self) -> kicks.Kicks:
        return kicks.Kicks(self.rate, self.omega, self.variances, self.job.times)


def _picture(job: Job, states: bool = False) -> Array:
    route = DenseRoute(job)
    plain = pictures.add_up(job, route.unkicked(), states)
    blur = route.kicks().states if states else route.kicks().density
    return blur(plain, route.unwatched.axes)


def _readout(job: Job) -> tuple[Array, Array]:
    route, lattice = DenseRoute(job), job.problem.detectors
    if not route.rate:
        return np.zeros((0, 2, job.problem.dimension)), np.zeros((len(job.times), 0))
    assert isinstance(lattice, Lattice)
    return route.kicks().readout(lattice, route.unwatched.axes, route.unkicked())
