"""Densities and density matrices, as weighted sums of the states between clicks."""

from collections.abc import Iterable, Iterator

import numpy as np

from ...._types import Array
from ....builder.no_click import Path
from ....channels.outcomes import distinct
from ....model.states import Pure, packets_at
from ....space.grid import momentum_cell, squared, to_momentum
from ...job import Job, View
from .piecewise import ORDER, Sample, interpolation, pieces


def add_up(job: Job, parts: Iterable[tuple[Array, Array]], view: View) -> Array:
    """A view of the mixture, from states (n, ...) on the grid and their weights (time, n)."""
    states, momenta = view == "states", view == "momentum_density"
    job.require_shown(states)
    size, count = int(np.prod(job.shape)), len(job.times)
    total = np.zeros((count, size, size), complex) if states else np.zeros((count, size))
    for psi, weights in parts:
        psi = (to_momentum(psi, job.shown) if momenta else psi).reshape(len(psi), size)
        if not states:
            total += weights @ squared(psi)
            continue
        for matrix, row in zip(total, weights):
            used = np.abs(row) > 1e-13
            if used.any():
                matrix += (psi[used].T * row[used]) @ psi[used].conj()
    cell = momentum_cell(job.shown) if momenta else job.cell
    return total if states else np.maximum(total, 0).reshape(count, *job.shape) / cell


def resolved(
    orbit: Path, size: int, first: float, horizon: float, tolerance: float
) -> Iterator[tuple[float, float, Array]]:
    """Pieces of states on which |ψ⟩⟨ψ| is a polynomial, as far as some random probes can tell."""
    probes = np.exp(2j * np.pi * np.random.default_rng(0).random((size, 6)))

    def look(waits: Array, length: float) -> Sample[Array]:
        psi = orbit(waits)
        return Sample(psi, squared(psi.reshape(ORDER, size) @ probes), squared(psi[-1]).sum())

    return pieces(look, first, horizon, tolerance)


def one_hot(moments: Array, count: int, weights: Array) -> Array:
    matrix = np.zeros((count, len(moments)))
    matrix[moments, np.arange(len(moments))] = weights
    return matrix


def at_waits(
    orbit: Path, size: int, count: int, moments: Array, waits: Array, first: float, noise: float
) -> Iterator[tuple[Array, Array]]:
    """`Method.mixture` for an orbit. Many waits share the nodes of pieces."""
    order = np.argsort(waits)
    moments, waits, done = moments[order], waits[order], 0
    if len(waits) > 20 * ORDER and waits[-1] > 0:
        for start, length, psi in resolved(orbit, size, first, waits[-1], max(noise, 1e-8)):
            survival = squared(psi).reshape(ORDER, size).sum(axis=1)
            if survival[-1] < 1e-3:  # dividing by it would magnify the piece's error
                break
            stop = int(waits.searchsorted(start + length, side="right"))
            weights = np.zeros((count, ORDER))
            for low in range(done, stop, 100_000):
                part = slice(low, min(low + 100_000, stop))
                shares = interpolation(2 * (waits[part] - start) / length - 1)
                shares /= (shares @ survival)[:, None]
                weights += np.transpose([np.bincount(moments[part], s, count) for s in shares.T])
            yield psi, weights
            done = stop
    step = max(1, 2**19 // size)
    for low in range(done, len(waits), step):
        psi = orbit(waits[low : low + step])
        norms = squared(psi).reshape(len(psi), size).sum(axis=1)
        yield psi, one_hot(moments[low : low + step], count, 1 / norms)


def segments(
    job: Job, components: Array, counts: Array, t: Array, outcomes: Array
) -> Iterator[tuple[Pure, Array, Array]]:
    """For each state that waits start from: the indices of the times that they cover, and how
    long the wait has lasted by then."""
    times, ends = job.times, np.cumsum(counts)
    following = np.append(t[1:], np.inf)
    following[ends[counts > 0] - 1] = np.inf
    firsts = np.where(counts > 0, np.append(t, np.inf)[ends - counts], np.inf)
    sites, site = distinct(job.problem.landed(outcomes))
    states = job.problem.start.states

    def grouped(keys: Array, begin: Array, end: Array) -> Iterator[tuple[int, Array, Array]]:
        low, high = times.searchsorted(begin), times.searchsorted(end)
        order = np.flatnonzero(high > low)
        order = order[np.argsort(keys[order], kind="stable")]
        for group in np.split(order, np.flatnonzero(np.diff(keys[order])) + 1):
            for part in np.array_split(group, len(group) * len(times) // 4_000_000 + 1):
                if len(part):
                    sizes = high[part] - low[part]
                    moments = np.arange(sizes.sum()) + np.repeat(high[part] - sizes.cumsum(), sizes)
                    yield keys[part[0]], moments, times[moments] - np.repeat(begin[part], sizes)

    for key, moments, waits in grouped(components, np.zeros(len(counts)), firsts):
        yield states[key], moments, waits
    for key, moments, waits in grouped(site, t, following):
        yield packets_at(sites[key, None], job.problem.detectors.sigma)[0], moments, waits
