"""The rate at each detector, from the renewal equation."""

import numpy as np

from ...._types import Array
from . import laplace
from .equation import Equation, Table


def readout(equation: Equation, shifts: Array) -> tuple[Array, Array]:
    """The outcomes of the detectors at these consecutive shifts, and their rates (time, site).

    A Fourier series over the shifts makes a lattice's system fall apart into small ones.
    """
    kernels, sources, tables = equation.kernels, equation.sources, equation.ordered
    targets = np.unique(np.concatenate([table.targets for table in tables]))
    angles = 2 * np.pi * np.fft.fftfreq(len(shifts))
    waves = [_over_angles(table, angles) for table in tables]
    pushes = np.array(
        [equation.inject(np.exp(-1j * a * (kernels.starts[1] - shifts[0]))) for a in angles]
    )
    known = np.isin(targets, sources)

    def transform(s: Array) -> Array:
        at = laplace.Transform(s)
        matrix, summed, _ = equation.system(at)
        heard = np.zeros((len(s), len(angles), len(targets), len(sources)), complex)
        for i, (table, wave) in enumerate(zip(tables, waves)):
            weights, places = table.weights(at), targets.searchsorted(table.targets)
            heard[..., i][:, :, places] = np.tensordot(weights, wave[: weights.shape[1]], 1)
        matrices = np.repeat((matrix + summed[0])[:, None], len(angles), axis=1)
        matrices[:, :, sources.searchsorted(targets[known])] -= heard[:, :, known]
        r = np.linalg.solve(matrices, pushes[..., None])
        return np.fft.ifft((heard @ r)[..., 0], axis=1).reshape(len(s), -1)

    chunk = int(np.clip(5e6 / (len(shifts) * (len(targets) + 1) * len(sources)), 1, 2000))
    at_zero = _at_zero(equation, shifts, targets).ravel()
    rates = laplace.invert(
        transform,
        equation.job.times,
        5 * equation.frequency,
        at_zero,
        chunk,
        kernels.accuracy,
        kernels.rate or 1,
    )
    return kernels.outcomes(np.tile(targets, len(shifts)), np.repeat(shifts, len(targets))), rates


def _over_angles(table: Table, angles: Array) -> Array:
    """(node, angle, target)."""
    if len(angles) == 1:
        return table.rates[:, :1]
    kernels = [piece.kernel for piece in table.pieces]
    return np.concatenate(
        [table.gather(k, np.exp(-1j * np.outer(angles, k.shifts))) for k in kernels]
    )


def _at_zero(equation: Equation, shifts: Array, targets: Array) -> Array:
    rates = np.zeros((len(shifts), len(targets)))
    for weight, number, shift in zip(equation.weights, *equation.kernels.starts):
        kernel = equation.tables[number].at_zero
        column = shift + kernel.shifts - shifts[0]
        inside = np.isin(kernel.targets, targets) & (column >= 0) & (column < len(shifts))
        place = column[inside], targets.searchsorted(kernel.targets[inside])
        rates[place] += weight * kernel.rates[0, inside]
    return rates
