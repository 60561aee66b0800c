"""An initial state given as a function."""

import inspect
import itertools
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from .. import _checks as check
from .._limits import ACCURACY, warn
from .._types import Array, Ranges
from .functions import on_mesh
from .states import SIGMA, Blob, Pure

TAIL, TAIL_WIDTHS = 1e-8, 5.6  # a weight, and where a Gaussian has that much beyond
_ROUGH_TAIL = 3e-7  # what a state with a kink may leave beyond its momenta
_BULK = 8  # standard deviations of k, beyond which there is only a kink's tail
_DEGREE, _PHASE_STEP = 7, 0.8  # the splines then follow the fastest wave to 1e-7
_COUNTS = {1: [2**12, 2**15, 2**18], 2: [2**7, 2**8, 2**9, 2**10]}


@dataclass(frozen=True)
class Wavefunction(Pure):
    """Any function of position, normalised for you.

    Args:
        psi: A complex function of x, or of x and y. It must have no jump.
        x_range: (low, high), or one pair for each axis. Outside, the state is zero, so `psi` must
            have died away at the ends.
    """

    psi: Callable[..., Any]
    x_range: Ranges

    def __post_init__(self) -> None:
        if not callable(self.psi):
            raise TypeError(f"psi must be a function of position, got {check.brief(self.psi)}")
        box = np.atleast_2d(check.ranges("x_range", self.x_range))
        if len(box) == 1 and _needs_two_arguments(self.psi):
            box = np.tile(box, (2, 1))
        check.assign(self, x_range=check.nested(box.squeeze()))
        check.assign(self, _first=tabulated(self.psi, box, known_error=0))

    @property
    def dimension(self) -> int:
        return np.ndim(self.x_range)

    def _resolved(self) -> Pure:
        return tabulated(self.psi, np.atleast_2d(self.x_range), vars(self)["_first"].error)

    def _amplitude(self, axes: list[Array]) -> Array:
        return vars(self)["_first"]._amplitude(axes)

    def _blobs(self) -> list[Blob]:
        return vars(self)["_first"]._blobs()


class _Tabulated(Pure):
    """A function's values on a mesh, joined by splines."""

    def __init__(self, psi: Callable[..., Any], ranges: Array, survey: "_Survey") -> None:
        self.ranges, self.box, self.error = ranges, survey.box, survey.spread_error()
        std = np.array(
            [np.sqrt(p @ (k - p @ k) ** 2) for k, p in zip(survey.waves, survey.momenta)]
        )
        mean = np.array([p @ k for k, p in zip(survey.waves, survey.momenta)])
        self._bulk = mean[:, None] + _BULK * std[:, None] * [-1, 1]
        self._finest = 0.5 / std.max()
        turns = np.diff(ranges)[:, 0] * np.abs(self.box[1]).max(axis=1)
        counts = np.maximum(survey.count, turns / _PHASE_STEP).astype(int)
        self.lines = [_midpoints(low, high, n) for (low, high), n in zip(ranges, counts)]
        self.values = on_mesh("psi", psi, self.lines, real=False) / survey.norm

    @property
    def dimension(self) -> int:
        return len(self.ranges)

    @property
    def _width(self) -> float:
        return self._finest

    @property
    def _error(self) -> float:  # type: ignore[override]
        return self.error

    def _core(self, widths: float) -> Array:
        return np.array([self.box[0], np.clip(self.box[1], self._bulk[:, :1], self._bulk[:, 1:])])

    @cached_property
    def _spline(self) -> Any:
        return _spline(self.lines[0], self.values, 0)

    def _amplitude(self, axes: list[Array]) -> Array:
        inside = [(x >= a) & (x <= b) for x, (a, b) in zip(axes, self.ranges)]
        psi = np.zeros([len(x) for x in axes], complex)
        if all(i.any() for i in inside):
            values = self._spline(axes[0][inside[0]])
            for line, y, i in zip(self.lines[1:], axes[1:], inside[1:]):
                values = _spline(line, values, 1)(y[i])
            psi[np.ix_(*inside)] = values
        return psi

    def _blobs(self) -> list[Blob]:
        sigmas = np.minimum(np.diff(self.box).min(axis=(1, 2)) / (2 * TAIL_WIDTHS), SIGMA)
        core = self.box + TAIL_WIDTHS * sigmas[:, None, None] * [1, -1]
        x, k = np.split(np.array(list(itertools.product(*core.reshape(-1, 2)))), 2, axis=1)
        return [Blob(x, k, sigmas[0], sigmas[1])]


def _spline(line: Array, values: Array, axis: int) -> Any:
    from scipy.interpolate import make_interp_spline

    return make_interp_spline(line, values, _DEGREE, axis=axis)


def _midpoints(low: float, high: float, count: int) -> Array:
    return low + (high - low) / count * (np.arange(count) + 0.5)


def _needs_two_arguments(function: Callable[..., Any]) -> bool:
    try:
        inspect.signature(function).bind(0.0)
    except TypeError:
        return True
    except ValueError:  # a built-in with no signature
        pass
    return False


class _Survey:
    """The norm of a function, and the box (x or k, axis, low or high) that holds its weight."""

    def __init__(self, psi: Callable[..., Any], ranges: Array, count: int) -> None:
        self.count, steps = count, np.diff(ranges)[:, 0] / count
        lines = [_midpoints(low, high, count) for low, high in ranges]
        values = on_mesh("psi", psi, lines, real=False)
        top = np.abs(values).max()
        values = values / (top or 1)
        self.norm = top * np.sqrt((np.abs(values) ** 2).sum() * steps.prod())
        if not top:
            return
        # Zeros around the range show a jump at its ends, as fast waves.
        spectrum = np.fft.fftshift(np.fft.fftn(np.pad(values, count // 8)))
        self.waves = [np.fft.fftshift(2 * np.pi * np.fft.fftfreq(len(spectrum), h)) for h in steps]
        self.momenta = _marginals(spectrum)
        x = [holding(line, p, TAIL) for line, p in zip(lines, _marginals(values))]
        smooth, rough = (
            np.array([holding(k, p, tail) for k, p in zip(self.waves, self.momenta)])
            for tail in (TAIL, _ROUGH_TAIL)
        )
        k = smooth if np.all(np.diff(smooth) < 2 * np.diff(rough)) else rough
        self.box = np.array([x, k])
        self.resolved = bool(np.all(np.abs(k) < 0.6 * np.pi / steps[:, None]))

    def spread_error(self) -> float:
        """How much of the momentum's spread lies beyond the box."""
        errors = []
        for k, p, (low, high) in zip(self.waves, self.momenta, self.box[1]):
            squares = p * (k - p @ k) ** 2
            std = np.sqrt(squares.sum())
            errors.append(squares[(k < low) | (k > high)].sum() / (2 * std * max(1, std)))
        return max(errors)


def tabulated(psi: Callable[..., Any], ranges: Array, known_error: float) -> _Tabulated:
    """It warns of a kink, unless the user has been told of one as bad."""
    for count in _COUNTS[len(ranges)]:
        # A wave too fast for the samples looks slow, but differently so on a second set of them.
        survey, second = _Survey(psi, ranges, count), _Survey(psi, ranges, count * 11 // 8 + 1)
        if not (survey.norm and second.norm):
            continue
        gap = np.abs(survey.box[1] - second.box[1]) / np.diff(survey.box[1])
        if survey.resolved and gap.max() < 0.2:
            if (error := survey.spread_error()) > max(ACCURACY, 2 * known_error):
                warn(
                    f"psi has a kink or a small jump, perhaps at an end of x_range, so the spreads "
                    f"and the energy are right only to about {error:.0e}. Smooth it, or "
                    "widen x_range"
                )
            return _Tabulated(psi, ranges, survey)
    given = f"x_range={check.nested(ranges.squeeze())}"
    if not survey.norm:
        raise ValueError(f"psi must not have zero norm, but it is 0 all over {given}")
    raise ValueError(
        f"psi must be continuous and die away at the ends of {given}, since a jump has infinite "
        "energy. Smooth it, or fit x_range to where it has weight"
    )


def _marginals(amplitude: Array) -> list[Array]:
    density = np.abs(amplitude) ** 2
    density /= density.sum()
    return [density] if density.ndim == 1 else [density.sum(axis=1), density.sum(axis=0)]


def holding(values: Array, weights: Array, tail: float) -> tuple[float, float]:
    """The range of the values, less a tail of so much weight on each side."""
    low, high = (int((w.cumsum() < tail).sum()) for w in (weights, weights[::-1]))
    steps = np.gradient(values)
    return values[low] - steps[low], values[-1 - high] + steps[-1 - high]
