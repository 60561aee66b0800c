"""Chains of clicks on a dense lattice.

A packet's Wigner function is a Gaussian. So the next detector is found by drawing a point from it,
moving the point classically, and drawing a site around it with the detector's own widths.
"""

from functools import cached_property
from typing import Any

import numpy as np

from ...._compiled import compiled, inlined
from ...._types import Array
from ....channels.collapse import pick
from ....space.grid import axes_of, covering, squared
from ....space.overlaps import overlaps
from ....space.product import Space
from ...job import Batch, generator


class WignerChains:
    def __init__(self, method: Any) -> None:
        self.method, self.job = method, method.job
        self.spacings = np.array(
            self.job.problem.detectors._spacings if method.rate else (1.0, 1.0)
        )
        self.packets = np.array([bool(state._packet_width) for state in method.start.states])

    @cached_property
    def _before_first_click(self) -> Space:
        problem, method = self.job.problem, self.method
        horizon = min(self.job.t_max, 37 / method.rate)  # no uniform number gives a longer wait
        room = 7 * problem.widths[:, None, None] * [-1, 1]
        return method.space_on(
            axes_of(covering(problem.start.flight(method.omega, horizon, 7) + room))
        )

    def _first_site(self, component: int, wait: float, uniforms: Array) -> Array:
        """For a state that is no packet: its overlaps with the detectors, one axis at a time."""
        space, sigma = self._before_first_click, self.job.problem.detectors.sigma
        psi = self.method.orbit(self.method.start.states[component], space)(np.array([wait]))[0]
        site, axes = [], list[Any](basis.axis for basis in space.bases)
        for axis, (for_x, for_k) in zip(axes, uniforms.reshape(-1, 2)):
            columns, rows = (
                step * np.arange(np.ceil(low / step), high / step)
                for (low, high), step in zip(axis.box, self.spacings)
            )
            density = squared(psi).reshape(axis.points, -1).sum(axis=1)
            near = np.exp(-np.minimum((columns[:, None] - axis.x) ** 2 / (2 * sigma**2), 100))
            x = columns[pick(near @ density, for_x)[0]]
            heard = overlaps(psi.T, [axis], [[np.array([x]), rows]], sigma)[..., 0, :].T
            row = pick(squared(heard).reshape(len(rows), -1).sum(axis=1), for_k)[0]
            site.append([x, rows[row]])
            psi = heard[row]
        return np.array(site)

    def run(self, seed: int, first: int, stop: int) -> Batch:
        method, job, count = self.method, self.job, stop - first
        dimension, columns = job.problem.dimension, job.columns
        uniforms = generator(seed, first, 0).random((count, 2 + 2 * dimension))
        components = method.start.draw(uniforms[:, 0])
        waits = -np.log1p(-uniforms[:, 1]) / method.rate if method.rate else np.full(count, np.inf)
        sites = np.full((count, dimension, 2), np.nan)
        for i in np.flatnonzero(~self.packets[components] & (waits <= job.t_max)):
            sites[i] = self._first_site(components[i], waits[i], uniforms[i, 2:])

        random = generator(seed, first, 1)
        later = method.rate * np.maximum(job.t_max - waits, 0) if method.rate else np.zeros(count)
        counts = (waits <= job.t_max) + generator(seed, first, 2).poisson(later)
        t, outcomes = np.empty(counts.sum()), np.empty((counts.sum(), 2, dimension))
        totals = np.zeros((len(job.times), 3, columns.rate + 1))
        _walk(
            random, job.times, method.omega, method.variances, self.spacings, method.start.origin,
            *method.moments, components, waits, sites, counts, t, outcomes, totals,
        )  # fmt: skip
        totals[:, :2, columns.rate] = count * method.rate, count * method.rate**2
        sums, squares, products = totals.transpose(1, 0, 2)
        return Batch(sums, squares, products[:, columns.first], components, counts, t, outcomes)


@compiled
def _site_near(random: np.random.Generator, value: float, variance: float, step: float) -> float:
    """A multiple of the step, with a Gaussian's weights: by rejection, out to 7 widths."""
    reach = 7 * np.sqrt(variance) + step
    while True:
        site = step * np.floor((value + reach * (2 * random.random() - 1)) / step + 0.5)
        if (site - value) ** 2 < 2 * variance * random.standard_exponential():
            return site + 0.0


@inlined
def _flow(omega: float, t: float) -> tuple[float, float, float]:
    if omega == 0:
        return 1.0, t, 0.0
    return np.cos(omega * t), np.sin(omega * t) / omega, -omega * np.sin(omega * t)


@compiled
def _walk(
    random: np.random.Generator, times: Array, omega: float, variances: Array, steps: Array,
    origin: Array, means: Array, covariances: Array, spins: Array, components: Array,
    waits: Array, sites: Array, counts: Array, clicks: Array, outcomes: Array, totals: Array,
) -> None:  # fmt: skip
    d, filled = origin.shape[1], 0
    state, row = np.zeros((d, 5)), np.zeros(5 * d)  # x, k, and their covariance xx, xk, kk
    for number in range(len(counts)):
        c = components[number]
        for a in range(d):
            state[a, 0], state[a, 1] = means[c, a, 0], means[c, a, 1]
            state[a, 2], state[a, 3] = covariances[c, a, 0, 0], covariances[c, a, 0, 1]
            state[a, 4] = covariances[c, a, 1, 1]
        t, moment, lz = 0.0, 0, spins[c]
        for click in range(counts[number] + 1):
            left = counts[number] - click
            if not left:
                following = np.inf
            elif click == 0:
                following = waits[number]
            else:  # the first of the clicks that are left, which lie evenly in the time left
                following = t - (times[-1] - t) * np.expm1(-random.standard_exponential() / left)

            while moment < len(times) and times[moment] < following:
                cos, sin, pull = _flow(omega, times[moment] - t)
                row[5 * d - 1] = lz
                row[4 * d] = 0
                for a in range(d):
                    x, k, xx, xk, kk = (
                        state[a, 0],
                        state[a, 1],
                        state[a, 2],
                        state[a, 3],
                        state[a, 4],
                    )
                    row[4 * d] += (k * k + kk + omega**2 * (x * x + xx)) / 2
                    for kind, (p, q) in enumerate(((cos, sin), (pull, cos))):
                        i = kind * d + a
                        row[i] = p * x + q * k - origin[kind, a]
                        row[i + 2 * d] = row[i] ** 2 + p * p * xx + 2 * p * q * xk + q * q * kk
                        totals[moment, 2, i] += row[i] * row[i + 2 * d]
                for i in range(5 * d):
                    totals[moment, 0, i] += row[i]
                    totals[moment, 1, i] += row[i] ** 2
                moment += 1
            if not left:
                break

            cos, sin, pull = _flow(omega, following - t)
            for a in range(d):
                if click == 0 and not np.isnan(sites[number, a, 0]):
                    state[a, 0], state[a, 1] = sites[number, a, 0], sites[number, a, 1]
                else:
                    x = state[a, 0] + np.sqrt(state[a, 2]) * random.standard_normal()
                    k = state[a, 1] + np.sqrt(state[a, 4]) * random.standard_normal()
                    state[a, 0] = _site_near(random, cos * x + sin * k, variances[0], steps[0])
                    state[a, 1] = _site_near(random, pull * x + cos * k, variances[1], steps[1])
                state[a, 2], state[a, 3], state[a, 4] = variances[0], 0.0, variances[1]
                outcomes[filled, 0, a], outcomes[filled, 1, a] = state[a, 0], state[a, 1]
            lz = state[0, 0] * state[d - 1, 1] - state[d - 1, 0] * state[0, 1]
            t = clicks[filled] = following
            filled += 1
