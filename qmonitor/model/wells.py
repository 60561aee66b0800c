"""Where a potential binds, and its lowest levels there. Nothing is known of its place or scale."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np

from .. import _checks as check
from .._limits import TooLargeError, warn
from .._types import Array
from ..space.elements import Elements, Survey
from ..space.profile import SCAN, Profile, pole_error
from .functions import evaluate_real
from .potentials import frequency_of, walls_of

MOST = 1200  # levels: they take some ten seconds
_DISTANCES = np.geomspace(1e-8, 1e8, 2**14)  # from a centre, in steps of 0.2%
_FAR = 1e6  # from here on, the potential is taken to have its last value
_USUAL = 1e-5, 1e4  # widths of a well, beyond which it was most likely given in SI
_HUGE = 1e100  # stands for a value that overflows, far from the well
_WEAKEST = 1e-4  # binding energy, as a part of the depth: its tail is then 1,000 waves long
_RISE = 1.5  # of the energy, from one try to the next
_SLACK = 1e-9  # of the highest momentum: the error of an element's ∫V dx


def _capped(function: Callable[..., Any], x: Any) -> Any:
    try:
        return np.nan_to_num(function(x) * 1.0, nan=_HUGE, posinf=_HUGE, neginf=-_HUGE)
    except (ArithmeticError, ValueError):
        if np.ndim(x):
            raise
        return _HUGE


class Well:
    """`ceiling` is the energy from which the particle is free, and `bottom` is near the lowest."""

    def __init__(self, potential: Any) -> None:
        (self.walls,), inner = walls_of(potential, 1)
        self._function, self._smooth = inner or np.zeros_like, frequency_of(inner) is not None
        finite = self.walls[np.isfinite(self.walls)]
        self._unit = np.ptp(finite) if len(finite) == 2 else 1.0
        middle = finite.mean() if len(finite) else 0.0
        x, values = self._scan([middle, *finite])
        far = [values[side * (x - middle) > _FAR * self._unit] for side in (-1, 1)]
        self.ceiling = min(own.min(initial=np.inf) for own in far)
        lowest = x[np.flatnonzero(values == values.min())]
        centers = [middle, lowest[np.abs(lowest - middle).argmin()]]
        self._x, self._values = self._scan([*centers, *finite])
        self._weights = np.gradient(self._x)
        self._guess, self.bottom, width = min(map(self._estimate, centers))
        if self._guess >= self.ceiling or abs(centers[1] - middle) > _FAR * self._unit:
            raise ValueError(
                "potential must bind, but far away it is as low as anywhere, so that no level "
                f"exists. Put it in a Box; or if it is in SI, {check.UNITS}"
            )
        if not _USUAL[0] < width < _USUAL[1]:
            hint = f"potential has a well {width:.1g} wide. If it is in SI, {check.UNITS}"
            warn(hint, UserWarning)

    def _scan(self, centers: list[float]) -> tuple[Array, Array]:
        steps = self._unit * np.r_[-_DISTANCES, _DISTANCES]
        x = np.unique(np.add.outer(np.unique(centers), steps))
        x = x[(x > self.walls[0]) & (x < self.walls[1])]
        values = evaluate_real("potential", partial(_capped, self._function), x)
        return x, np.clip(values, -_HUGE, _HUGE)

    def _estimate(self, center: float) -> tuple[float, float, float]:
        """The least energy of a particle held in a window there; V's part of it; and that width."""
        i, sides, widths, means = int(self._x.searchsorted(center)), [], [], []
        for part in (np.arange(i - 1, -1, -1), np.arange(i, len(self._x))):
            lengths = np.cumsum(np.r_[0, self._weights[part]])
            sums = np.cumsum(np.r_[0, self._weights[part] * self._values[part]])
            reach = np.minimum(self._unit * _DISTANCES, lengths[-1])
            sides.append(np.array([reach, np.interp(reach, lengths, sums)]))
        for length, total in (*sides, sides[0] + sides[1]):
            widths.append(length[length > 0])
            means.append(total[length > 0] / widths[-1])
        width, mean = np.concatenate(widths), np.concatenate(means)
        best = np.argmin(energies := mean + 4 / width**2)
        return energies[best], mean[best], width[best]

    def _tops(self) -> Iterator[float]:
        top = self._guess
        while self.ceiling - top > _WEAKEST * (top - self.bottom) or top == self._guess:
            top += min((_RISE - 1) * (top - self.bottom), 0.8 * (self.ceiling - top))
            yield top

    def _survey(self, top: float) -> Survey:
        return Survey(self._x, self._weights, self._values, top)

    def solve(self, top: float, margin: float) -> Elements:
        """The levels below an energy. The mesh resolves a `margin` more than their momenta."""
        reached = np.flatnonzero(self._survey(top).reached)
        ends = np.r_[self.walls[0], self._x, self.walls[1]][[reached[0], reached[-1] + 2]]
        k, span = np.sqrt(2 * (top - self.bottom)), np.ptp(ends)
        if not span * k < 10 * np.pi * MOST:
            raise TooLargeError(
                f"The levels below {top:.4g} reach from x = {ends[0]:.4g} to {ends[1]:.4g}, which "
                "is too far for their wavelength. Put the well that you mean in a Box."
            )
        function = partial(evaluate_real, "potential", self._function)
        scan = 2 if self._smooth else SCAN
        pieces = Profile(function, ends.mean(), span, 1 / k, ends, scan, k**2).over(*ends)
        for pole in pieces.poles[np.abs(pieces.poles[:, None] - self.walls).min(1) * k > 1e-9]:
            raise pole_error(pole, 1 / k)
        survey = Survey.of(pieces, ends, top)
        return Elements(pieces, survey, ends, self.walls, self.bottom, margin * k, _SLACK * k)

    def top_for(self, count: int = 1, span: float = 0.0) -> tuple[float, Elements]:
        """An energy with so many levels below it, and that far above the lowest, if the well is so
        deep; and those levels, roughly."""
        tops = self._tops()
        top = next(tops)
        while True:
            following, guess = next(tops, None), self._survey(top).levels(*self.walls)
            if guess > _RISE * MOST:
                raise TooLargeError(
                    f"The state would need over {MOST:,} levels. Lower n or the temperature."
                )
            short = guess < 0.9 * (count - 1) or top - self.bottom < span
            if following is None or not short:
                basis = self.solve(top, 0.3)
                bound = basis.energies[basis.energies < top]
                if following is None or (len(bound) >= count and top > bound[0] + span):
                    self.bottom = min(self.bottom, basis.energies[0])
                    return top, basis
            top = following
