"""The rate at each detector, from the renewal equation."""

import numpy as np

from ...._types import Array
from . import laplace
from .equation import Equation, Table, transformed


class Hearing:
    """The kernels to every target, as Fourier series over a ring of `count` shifts.

    They make a lattice's system fall apart into small ones.
    """

    def __init__(self, equation: Equation, count: int) -> None:
        self._tables, self.angles = equation.ordered, 2 * np.pi * np.fft.fftfreq(count)
        self.targets = np.unique(np.concatenate([table.targets for table in self._tables]))
        self._waves = [_over_angles(table, self.angles) for table in self._tables]
        self.known = np.isin(self.targets, equation.sources)
        self.places = equation.sources.searchsorted(self.targets[self.known])
        self.chunk = int(
            np.clip(5e6 / count / (len(self.targets) + 1) / len(self._tables), 1, 2000)
        )

    def __call__(self, at: laplace.Transform) -> Array:
        """(s, angle, target, source)."""
        shape = len(self._tables), len(self.targets), len(at.s), len(self.angles)
        heard = np.zeros(shape, complex)
        for own, table, wave in zip(heard, self._tables, self._waves):
            values = transformed(table.weights(at), wave)
            own[self.targets.searchsorted(table.targets)] = values.transpose(2, 0, 1)
        return heard.transpose(2, 3, 1, 0)


def readout(equation: Equation, shifts: Array) -> tuple[Array, Array]:
    """The outcomes of the detectors at these consecutive shifts, and their rates (time, site)."""
    kernels, hearing = equation.kernels, Hearing(equation, len(shifts))
    targets, angles = hearing.targets, hearing.angles
    pushes = np.array(
        [equation.inject(np.exp(-1j * a * (kernels.starts[1] - shifts[0]))) for a in angles]
    )

    def transform(s: Array) -> Array:
        at = laplace.Transform(s)
        (matrix, summed, _), heard = equation.system(at), hearing(at)
        matrices = np.repeat((matrix + summed[0])[:, None], len(angles), axis=1)
        matrices[:, :, hearing.places] -= heard[:, :, hearing.known]
        r = np.linalg.solve(matrices, pushes[..., None])
        return np.fft.ifft((heard @ r)[..., 0], axis=1).reshape(len(s), -1)

    at_zero = _at_zero(equation, shifts, targets).ravel()
    rates = laplace.invert(
        transform,
        equation.job.times,
        5 * equation.frequency,
        at_zero,
        hearing.chunk,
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
