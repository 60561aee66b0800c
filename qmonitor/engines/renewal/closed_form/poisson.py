"""The method for a dense, uniform lattice in a quadratic potential, where all is closed form.

ΣC†C is a constant Γ, so clicks come as a Poisson process and leave the motion between them alone.
On average a click is a Gaussian kick, with twice the variances of a detector.
"""

from collections.abc import Iterator
from functools import cached_property, partial

import numpy as np

from ...._types import Array
from ....builder.no_click import Orbit
from ....builder.operators import Operators
from ....builder.problem import Problem
from ....model.states import Pure
from ....space.grid import squared
from ....space.overlaps import packet
from ...job import Ensemble, Job, Progress, Sampler
from ..core import mixtures
from ..core.method import CHUNK, clipped_log
from . import gaussian
from .blur import Blur


class ClosedForm:
    resolution = 0.0

    @staticmethod
    def serves(problem: Problem) -> bool:
        uniform = problem.detectors._uniform_rate(problem.dimension) is not None
        return uniform and problem.omega is not None

    def __init__(self, job: Job) -> None:
        self.job, self.start = job, job.problem.start
        self.omega = job.problem.omega or 0.0
        self.rate = job.problem.detectors._uniform_rate(job.problem.dimension) or 0.0
        self.variances = job.problem.detectors._widths**2

    @cached_property
    def moments(self) -> gaussian.Moments:
        """Those of the start's components, stacked."""
        return gaussian.Moments(*map(np.array, zip(*map(gaussian.moments_of, self.start.states))))

    @cached_property
    def unwatched(self) -> Operators:
        return self.job.operators().unwatched()

    def orbit(self, state: Pure, operators: Operators | None = None) -> Orbit:
        """The normalised state between clicks, on the grid."""
        operators = operators or self.unwatched
        if state._packet_width:
            return partial(gaussian.packet_orbit, state, self.omega, [a.x for a in operators.axes])
        space, psi = operators.space, operators.ket(state)
        return lambda waits: space.leave(psi * [space.phases(t) for t in waits])

    def mixture(self, state: Pure, moments: Array, waits: Array) -> Iterator[tuple[Array, Array]]:
        size, count = self.unwatched.size, len(self.job.times)
        return mixtures.at_waits(self.orbit(state), size, count, moments, waits, 0.1, 1e-7)

    def first_batch(self) -> float:
        packets = all(state._packet_width for state in self.start.states)
        return np.inf if packets else 200

    def sampler(self) -> Sampler:
        from .wigner_chains import WignerChains  # Numba loads on first use

        return WignerChains(self)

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
        states = _mixture(job, states=True) if job.store_states else None
        return Ensemble(rows, partial(_readout, job), partial(_mixture, job), states)

    def families(self, sources: Array) -> Array:
        packets = np.array([bool(state._packet_width) for state in self.start.states])
        return np.where(packets[sources], -1, sources)

    def follow(self, sources: Array, waits: Array, targets: Array) -> tuple[Array, Array, Array]:
        """From any packets at once, or from one other state."""
        state, (means, covariances, _) = self.start.states[sources[0]], self.moments
        ends, gamma = means[targets, 0], np.max(np.asarray(self.job.problem.detectors.gamma))
        if state._packet_width:
            flows = gaussian.flow(self.omega, waits)
            x, k = (ends - np.vecdot(flows, means[sources])).T
            both = flows @ covariances[sources, 0] @ flows.mT + np.diag(self.variances)
            xx, xk, kk = both[:, 0, 0], both[:, 0, 1], both[:, 1, 1]
            volume = xx * kk - xk**2
            overlap = -((kk * x**2 - 2 * xk * x * k + xx * k**2) / volume + np.log(volume)) / 2
        else:
            axis, sigma, overlap = self.unwatched.axes[0], np.sqrt(self.variances[0]), 0 * waits
            for part in np.array_split(
                np.arange(len(waits)), len(waits) * axis.points // CHUNK + 1
            ):
                packets = packet(axis.x, ends[part, :1], ends[part, 1:], sigma) * np.sqrt(axis.dx)
                overlap[part] = clipped_log(
                    squared(np.vecdot(packets, self.orbit(state)(waits[part])))
                )
        density = np.log(gamma if self.rate else 1) + overlap - self.rate * waits
        return density, -self.rate * waits, np.zeros(4)

    def unkicked(self) -> Iterator[tuple[Array, Array]]:
        """The states with no detectors, and their weights (time, state)."""
        times = self.job.times
        for weight, state in zip(self.start.weights, self.start.states):
            orbit = self.orbit(state)
            for part in np.array_split(np.arange(len(times)), len(times) // 64 + 1):
                yield orbit(times[part]), mixtures.one_hot(part, len(times), np.array(weight))

    def kicks(self) -> Blur:
        return Blur(self.rate, self.omega, self.variances, self.job.times)


def _mixture(job: Job, states: bool = False) -> Array:
    method = ClosedForm(job)
    plain = mixtures.add_up(job, method.unkicked(), states)
    blur = method.kicks().states if states else method.kicks().density
    return blur(plain, method.unwatched.axes)


def _readout(job: Job) -> tuple[Array, Array]:
    method, lattice = ClosedForm(job), job.problem.detectors
    if not method.rate:
        return np.zeros((0, 2, job.problem.dimension)), np.zeros((len(job.times), 0))
    return method.kicks().readout(lattice, method.unwatched.axes, method.unkicked())
