"""Laplace transforms of pieces, and the way back to time.

The inverse is a Fourier series along a line in the s plane. Every function here is smooth but for
a jump at t = 0, so a smooth filter on the series converges fast for t well away from 0. Times are
therefore taken in windows from T/4 to T, each with a series of its own.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
from numpy.polynomial import legendre
from scipy.special import erfc

from ...._limits import ACCURACY, require_memory, warn
from ...._types import Array
from .piecewise import COEFFICIENTS, ORDER

OVERHANG = 1.25  # tables reach this far past the last time, where the filter has stopped seeing
_SETTLED = 0.03  # of the accuracy: the change from one cut-off to the next
_PERIOD = 3.0  # of the series, in units of T
_DAMPING = 27.0  # later periods are weighed down by exp(−this)
_SOFTNESS = 28.0  # the width of the filter's edge, times T: its blur is 1/7 of T/4
_FLAT = 6.8  # widths from the filter's edge to where it is 1, or 0, to 1e-11

_FINE, _FINE_WEIGHTS = legendre.leggauss(72)
_FINE_BASIS = legendre.legvander(_FINE, ORDER - 1) * _FINE_WEIGHTS[:, None]


class Transform:
    """Transforms of pieces at the points s, which lie on one vertical line."""

    def __init__(self, s: Array) -> None:
        self.s = s
        self._by_length: dict[float, Array] = {}

    def matters(self, start: float) -> bool:
        return bool(self.s[0].real * start < 45)

    def weights(self, start: float, length: float) -> Array:
        """(s, node): the transform of a piece is this times its values."""
        if length not in self._by_length:
            self._by_length[length] = length / 2 * COEFFICIENTS.T @ _moments(self.s * length / 2).T
        return (np.exp(-self.s * start) * self._by_length[length]).T


def _moments(w: Array) -> Array:
    """∫ P_n(z) exp(−w (z + 1)) dz over [−1, 1]: by quadrature, or for large w by recurrence."""
    moments = np.empty((len(w), ORDER), complex)
    small = np.abs(w) < 60
    moments[small] = np.exp(-np.outer(w[small], _FINE + 1)) @ _FINE_BASIS
    w = w[~small]
    far = np.exp(-2 * w)
    large = [(1 - far) / w, ((1 - far) / w - 1 - far) / w]
    for n in range(1, ORDER - 1):
        large.append(large[n - 1] + (2 * n + 1) / w * large[n])
    moments[~small] = np.transpose(large)
    return moments


@dataclass(frozen=True)
class Window:
    """The series for times up to `end`, true to frequencies up to `cutoff`."""

    end: float
    cutoff: float

    @property
    def count(self) -> int:
        top = self.cutoff + 2 * _FLAT * _SOFTNESS / self.end
        return int(top * _PERIOD * self.end / (2 * np.pi)) + 1

    @property
    def s(self) -> Array:
        return (_DAMPING + 2j * np.pi * np.arange(self.count)) / (_PERIOD * self.end)

    def weights(self, times: Array, part: slice = slice(None)) -> Array:
        """(time, s): the inverse is the real part of this times the transform."""
        s = self.s[part]
        edge = erfc(((s.imag - self.cutoff) * self.end / _SOFTNESS - _FLAT) / np.sqrt(2))
        return np.exp(np.outer(times, s)) * (edge / np.where(s.imag, 1, 2) / (_PERIOD * self.end))

    def invert(self, times: Array, values: Array) -> Array:
        pieces = np.array_split(times, len(times) * self.count // 2_000_000 + 1)
        return np.concatenate([(self.weights(t) @ values[: self.count]).real for t in pieces])


def windows(times: Array) -> Iterator[slice]:
    """Groups of the positive times, the last first."""
    stop = len(times)
    while stop and times[stop - 1] > 0:
        first = int(times.searchsorted(times[stop - 1] / 4))
        yield slice(first, stop)
        stop = first


def invert(
    transform: Callable[[Array], Array],
    times: Array,
    cutoff: float,
    at_zero: Array,
    chunk: int,
    accuracy: float = ACCURACY,
    units: Array | float = 1.0,
) -> Array:
    """(time, column) from a transform (s, column). The cutoff rises until the answer settles."""
    answer = np.tile(at_zero, (len(times), 1))
    for part in windows(times):
        end = float(times[part][-1])
        values = np.zeros((0, len(at_zero)), complex)
        coarse = Window(end, cutoff)
        for _ in range(8):
            fine = Window(end, 1.3 * coarse.cutoff + 1.5 * _SOFTNESS / end)
            require_memory(
                50.0 * fine.count * (len(at_zero) + 2),
                f"The renewal equation until t = {end:g}, at {fine.count:,} frequencies,",
                "Shorten the run.",
            )
            s = fine.s
            more = [transform(s[i : i + chunk]) for i in range(len(values), len(s), chunk)]
            values = np.concatenate([values, *more])
            answer[part] = fine.invert(times[part], values)
            change = np.abs(answer[part] - coarse.invert(times[part], values))
            error = (
                change / np.maximum(np.abs(answer[part]).max(axis=0), np.minimum(units, 1))
            ).max(initial=0)
            if error < _SETTLED * accuracy:
                break
            coarse = Window(end, 1.3 * fine.cutoff)
        else:
            if error > accuracy / 3:
                warn(f'the renewal equation settled only to {error:.0e}; try engine="qutip"')
    return answer
