"""The density and the survival of given waits, on each route.

The job's start lists every state that a wait may begin or end in; `source` and `targets` index it.
A negative target asks for the survival alone. Each function returns their logarithms.
"""

import numpy as np
from numpy.polynomial import legendre

from ..._types import Array
from ...builder.grid import squared
from ...model import Gaussian
from ...model.states import packet
from . import gaussian
from .bloch import BlochRoute
from .dense import DenseRoute
from .general import GeneralRoute
from .kernels import Kernel
from .panels import COEFFICIENTS

FAINT = 1e-22  # squared amplitudes below this are rounding noise
_CHUNK = 2**19


def _log(values: Array) -> Array:
    return np.log(np.maximum(values, FAINT))


def on_dense(
    route: DenseRoute, sources: Array, waits: Array, targets: Array
) -> tuple[Array, Array]:
    """From any packets at once, or from one other state."""
    state, (means, covariances, _) = route.start.states[sources[0]], route.moments
    ends, gamma = means[targets, 0], np.max(np.asarray(route.job.problem.detectors.gamma))
    if isinstance(state, Gaussian):
        flows = gaussian.flow(route.omega, waits)
        x, k = (ends - np.vecdot(flows, means[sources])).T
        both = flows @ covariances[sources, 0] @ flows.mT + np.diag(route.variances)
        xx, xk, kk = both[:, 0, 0], both[:, 0, 1], both[:, 1, 1]
        volume = xx * kk - xk**2
        overlap = -((kk * x**2 - 2 * xk * x * k + xx * k**2) / volume + np.log(volume)) / 2
    else:
        axis, sigma, overlap = route.unwatched.axes[0], np.sqrt(route.variances[0]), 0 * waits
        for part in np.array_split(np.arange(len(waits)), len(waits) * axis.points // _CHUNK + 1):
            packets = packet(axis.x, ends[part, :1], ends[part, 1:], sigma) * np.sqrt(axis.dx)
            overlap[part] = _log(squared(np.vecdot(packets, route.orbit(state)(waits[part]))))
    return np.log(gamma if route.rate else 1) + overlap - route.rate * waits, -route.rate * waits


def on_grid(
    route: GeneralRoute, source: int, waits: Array, targets: Array
) -> tuple[Array, Array, Array]:
    """From the states themselves. Also the largest weights at the grid's edges."""
    operators, bank = route.operators, route.operators.projectors
    orbit, sites = (
        route.evolution.orbit(route.ket(route.starts[0][source])),
        route.starts[0][targets],
    )
    if np.any(sites[targets >= 0] >= bank.rates.size):
        raise ValueError("clicks must fall on the model's detectors, but one of them has gamma 0")
    density, survival, edges = np.zeros(len(waits)), np.zeros(len(waits)), []
    for part in np.array_split(np.argsort(waits), len(waits) * operators.size // _CHUNK + 1):
        psi, heard = orbit(waits[part]), targets[part] >= 0
        survival[part], flat = squared(psi).sum(axis=1), sites[part[heard]]
        overlaps = squared(np.vecdot(bank.packets[0].T[flat], psi[heard]))
        density[part[heard]] = np.log(bank.rates[flat]) + _log(overlaps)
        rows = operators.meter.kets(psi[:: -(len(psi) // 30 + 1)], 0)
        edges.append(rows[:, operators.meter.columns.edges].max(axis=0))
    return density, _log(survival), np.max(edges, axis=0)


def on_lattice(
    route: BlochRoute, sources: Array, waits: Array, targets: Array
) -> tuple[Array, Array]:
    """From the table of one row of sources. A value too small for it is computed afresh."""
    numbers, shifts = route.starts
    codes = _code(numbers[targets], shifts[targets] - shifts[sources])
    kernels, order = route.source(numbers[sources[0]]), np.argsort(waits)
    density, survival, doubtful = (
        np.zeros(len(waits)),
        np.zeros(len(waits)),
        np.ones(len(waits), bool),
    )
    sorted_waits = waits[order]
    for start, length, kernel in route.table(kernels, sorted_waits[-1]):
        inside = order[slice(*sorted_waits.searchsorted([start, start + length]))]
        for part in np.array_split(inside, len(inside) // 10_000 + 1):
            basis = legendre.legvander(
                2 * (waits[part] - start) / length - 1, len(COEFFICIENTS) - 1
            )
            survival[part] = basis @ (COEFFICIENTS @ kernel.survival)
            series = (COEFFICIENTS @ _padded(kernel.rates)).T[_columns(kernel, codes[part])]
            density[part] = np.einsum("ij,ij->i", basis, series)
            small = (density[part] * length < 300 * route.tolerance) & (targets[part] >= 0)
            doubtful[part] = small | (survival[part] < 300 * route.tolerance)
    again = order[doubtful[order]]
    for first in range(0, len(again), 64):
        part = again[first : first + 64]
        kernel = kernels.look(waits[part])
        survival[part] = kernel.survival
        density[part] = _padded(kernel.rates)[np.arange(len(part)), _columns(kernel, codes[part])]
    return np.log(np.maximum(density, FAINT * max(route.rate, 1e-200))), _log(survival)


def _code(numbers: Array, shifts: Array) -> Array:
    return numbers + (shifts << 32)


def _padded(rates: Array) -> Array:
    return np.pad(rates, [(0, 0), (0, 1)])


def _columns(kernel: Kernel, codes: Array) -> Array:
    """Where the kernel keeps each target, or −1, which is the padding."""
    own = np.append(_code(kernel.targets, kernel.shifts), np.iinfo(np.int64).max)
    order = np.argsort(own)
    found = order[own[order].searchsorted(codes)]
    return np.where(own[found] == codes, found, -1)
