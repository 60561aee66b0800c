"""The waiting-time density and the survival of given waits, from a row's table."""

import numpy as np
from numpy.polynomial import legendre

from ...._types import Array
from ..core.kernels import Kernel, Kernels
from ..core.method import FAINT, clipped_log
from ..core.piecewise import COEFFICIENTS

_DOUBT = 300  # times the table's tolerance: a smaller value would have under three digits


def look_up(method: Kernels, sources: Array, waits: Array, targets: Array) -> tuple[Array, Array]:
    """From the table of one row of sources. A value too small for it is computed afresh."""
    numbers, shifts = method.starts
    codes = _code(numbers[targets], shifts[targets] - shifts[sources])
    kernels, order = method.source(numbers[sources[0]]), np.argsort(waits)
    density, survival, doubtful = (
        np.zeros(len(waits)),
        np.zeros(len(waits)),
        np.ones(len(waits), bool),
    )
    sorted_waits = waits[order]
    for start, length, kernel in method.table(kernels, sorted_waits[-1]):
        inside = order[slice(*sorted_waits.searchsorted([start, start + length]))]
        for part in np.array_split(inside, len(inside) // 10_000 + 1):
            basis = legendre.legvander(
                2 * (waits[part] - start) / length - 1, len(COEFFICIENTS) - 1
            )
            survival[part] = basis @ (COEFFICIENTS @ kernel.survival)
            series = (COEFFICIENTS @ _padded(kernel.rates)).T[_columns(kernel, codes[part])]
            density[part] = np.einsum("ij,ij->i", basis, series)
            small = (density[part] * length < _DOUBT * method.tolerance) & (targets[part] >= 0)
            doubtful[part] = small | (survival[part] < _DOUBT * method.tolerance)
    again = order[doubtful[order]]
    for first in range(0, len(again), 64):
        part = again[first : first + 64]
        kernel = kernels.look(waits[part])
        survival[part] = kernel.survival
        density[part] = _padded(kernel.rates)[np.arange(len(part)), _columns(kernel, codes[part])]
    return np.log(np.maximum(density, FAINT * max(method.rate, 1e-200))), clipped_log(survival)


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
