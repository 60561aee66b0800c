"""A state's density along one axis, in x or in k, known everywhere from a few of its values."""

from collections.abc import Callable
from functools import cached_property, partial

import numpy as np
import scipy.fft

from .._types import Array
from .grid import Axis, along, spread
from .tiles import PANEL, even_panels, gauss_points

Map = Callable[[Array, int], Array]  # acts on states along an axis, which is -1 or -2


class Marginal:
    panels: Array  # on which the density is a polynomial

    def amplitudes(self, psi: Array, n: int) -> Array:
        """Their squares are the density at its points."""
        raise NotImplementedError

    def gathered(self, weights: Array) -> Array:
        """From columns of weights on the panels' points, to weights on its own."""
        return weights


class OnPanels(Marginal):
    """Its points are those of the panels. `at` gives the wavefunctions there."""

    def __init__(self, panels: Array, at: Callable[[Array], Array]) -> None:
        self.panels, self._values = panels, at(gauss_points(panels)[0])

    def amplitudes(self, psi: Array, n: int) -> Array:
        return along(self._values, psi, n)


class Periodic(Marginal):
    """The amplitude is a Fourier series of `count` terms over a period, so its square is known from
    twice as many points. Only the `span` counts."""

    def __init__(self, terms: Map, count: int, period: Array, span: Array) -> None:
        self._terms, self._count, self._period = terms, count, period
        self._points = scipy.fft.next_fast_len(2 * count)
        self.panels = even_panels(span, 2 * np.pi * count / np.ptp(period))

    @classmethod
    def of_momentum(cls, on_axis: Map, axis: Axis, span: Array) -> "Periodic":
        """From a map to amplitudes on an axis, which are the terms in reverse."""
        period = axis.box[1]
        phases = np.exp(-1j * period[0] * axis.dx * np.arange(axis.points))
        return cls(partial(_reversed, on_axis, phases), axis.points, period, span)

    def amplitudes(self, psi: Array, n: int) -> Array:
        terms = self._terms(psi, n) / np.sqrt(np.ptp(self._period))
        return scipy.fft.ifft(terms, self._points, axis=n, norm="forward")

    @cached_property
    def _phases(self) -> tuple[Array, Array]:
        """Of each term: at each panel's start, and from there to each of its points."""
        waves = -2j * np.pi * np.arange(self._count) / np.ptp(self._period)
        within = gauss_points(self.panels[:2])[0] - self.panels[0]
        starts = self.panels[:-1] - self._period[0]
        return np.exp(np.outer(starts, waves)), np.exp(np.outer(waves, within))

    def gathered(self, weights: Array) -> Array:
        starts, within = self._phases
        each = zip(starts, weights.reshape(len(starts), PANEL, -1))
        spectrum = sum(start[:, None] * (within @ own) for start, own in each)
        return scipy.fft.irfft(spectrum, self._points, axis=0)


def _reversed(on_axis: Map, phases: Array, psi: Array, n: int) -> Array:
    return np.flip(on_axis(psi, n) * spread(phases, n), n)
