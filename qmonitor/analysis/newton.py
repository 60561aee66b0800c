"""Newton's method for the top of a likelihood, by finite differences, within limits."""

import itertools
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import scipy.optimize

from .._types import Array

Height = Callable[[Array, Any], Any]
"""From a point, and what was found at one near it or None, to something with a `total` and its
terms, `each`. It gives None where there is no model."""

_FIRST_STEP = 4e-3  # of the finite differences
_FALL = 0.01  # that such a step aims for, which makes it a seventh of a standard error
_FALL_EACH = 1e-5  # more for each term, since their errors add up
_MISSED = 30  # times that aim, or that part of it: the step is taken again
_FIRST_REACH = 0.4  # of a step of the search
_CLOSE = 0.03  # standard errors: from here, one more step is as good as the top
_FLAT = 1e-5  # of the information on each parameter alone: less, along a direction, is none
_ROUNDING = 1e-6  # of the aim: terms that change by less, in squares, do not change
_AHEAD = 1.25  # times the gain that was foretold. On a logarithm a step gains 1.39 times that
_HALVINGS = 7


class Slopes(NamedTuple):
    """Of minus the height."""

    gradient: Array
    hessian: Array
    flat: Array  # as columns: the directions along which no term changes
    low: Array  # the limits here, with those that models were found missing beyond
    high: Array


class Top(NamedTuple):
    point: Array
    found: Any
    covariance: Array  # with a part along no flat direction
    flat: Array  # whether each coordinate takes part in one
    held: Array  # whether it ended on a limit
    converged: bool


class Newton:
    def __init__(self, height: Height, limits: Array, fair: Array, widest: Array) -> None:
        """`limits` are (low or high, coordinate). No difference is longer than `fair`, or than half
        of the distance from 0 if that is more; and no step of the search than `widest`."""
        self.height, self.limits, self.fair, self.widest = height, limits, fair, widest
        self.steps = np.full(len(fair), _FIRST_STEP)
        self.distance = np.inf  # from the top, in standard errors

    def climb(self, point: Array, found: Any, most: int) -> Top:
        reach, slopes = _FIRST_REACH, self._slopes(point, found)
        for _ in range(most):
            step, self.distance = self._step(point, slopes, np.inf)
            if self.distance < _CLOSE and (last := self.height(point + step, None)) is not None:
                return self._top(point + step, last, slopes, True)
            for _ in range(2 * _HALVINGS):
                step, length = self._step(point, slopes, np.minimum(reach, self.widest))
                there = self.height(point + step, None)
                if there is not None and there.total > found.total:
                    break
                reach = np.abs(step).max() / (2 if there is None else 4)
                if np.all(np.abs(step) < self.steps / 100):  # what is left is the terms' own errors
                    return self._top(point, found, slopes, self.distance < 10 * _CLOSE)
            else:
                break
            if there.total - found.total > _AHEAD * length**2 / 2:
                step, there = self._stretched(point, step, there, slopes)
            reach = max(reach, 3 * np.abs(step).max())
            point, found = point + step, there
            slopes = self._slopes(point, found)
        return self._top(point, found, slopes, self._step(point, slopes, np.inf)[1] < 3 * _CLOSE)

    def _stretched(
        self, point: Array, step: Array, there: Any, slopes: Slopes
    ) -> tuple[Array, Any]:
        """A step that did better than the parabola foretold is made longer while that pays."""
        for _ in range(_HALVINGS):
            longer = (3 * step).clip(slopes.low - point, slopes.high - point)
            longer = longer.clip(-self.widest, self.widest)
            if (
                further := self.height(point + longer, None)
            ) is None or further.total <= there.total:
                break
            step, there = longer, further
        return step, there

    def _stiffness(self, slopes: Slopes) -> tuple[Array, Array]:
        """The Hessian's sizes and directions, in units of the differences, made positive."""
        flat = np.linalg.qr(slopes.flat / self.steps[:, None])[0]
        rest = np.eye(len(flat)) - flat @ flat.T
        hessian = rest @ (slopes.hessian * np.outer(self.steps, self.steps)) @ rest
        sizes, directions = np.linalg.eigh(hessian + 1e6 * flat @ flat.T)
        return np.maximum(np.abs(sizes), _ROUNDING * _FALL), directions

    def _step(self, point: Array, slopes: Slopes, reach: Array | float) -> tuple[Array, float]:
        """To the top of the parabola within reach; and its length in standard errors."""
        sizes, directions = self._stiffness(slopes)
        roots, pull = np.sqrt(sizes), directions.T @ (slopes.gradient * self.steps)
        low, high = np.maximum(slopes.low - point, -reach), np.minimum(slopes.high - point, reach)
        ends = low / self.steps, np.maximum(high, low + 1e-12 * self.steps) / self.steps
        best = scipy.optimize.lsq_linear(
            (directions * roots).T, -pull / roots, ends, "bvls", 1e-14
        ).x
        gain = -pull @ (own := directions.T @ best) - sizes @ own**2 / 2
        return (best * self.steps).clip(low, high), float(np.sqrt(2 * max(gain, 0)))

    def _top(self, point: Array, found: Any, slopes: Slopes, converged: bool) -> Top:
        held = np.minimum(point - slopes.low, slopes.high - point) < 1e-6 * self.steps
        # On a limit the likelihood falls by its slope, to a half at 1 / (2 × slope).
        slopes = slopes._replace(hessian=slopes.hessian + np.diag(4 * held * slopes.gradient**2))
        sizes, directions = self._stiffness(slopes)
        scaled = directions * self.steps[:, None]
        along = np.linalg.norm(np.linalg.qr(slopes.flat / self.steps[:, None])[0], axis=1)
        flat, free = along > 10 * np.sqrt(_FLAT), np.ix_(~held, ~held)
        bends = np.linalg.eigvalsh((slopes.hessian * np.outer(self.steps, self.steps))[free])
        saddle = not flat.any() and bends.min(initial=0) < -_FALL / _MISSED
        return Top(point, found, scaled / sizes @ scaled.T, flat, held, converged and not saddle)

    def _slopes(self, point: Array, found: Any) -> Slopes:
        """Beside a limit, the differences are taken about a point further in."""
        low, high = self.limits.copy()
        aim, longest = _FALL + _FALL_EACH * len(found.each), np.maximum(self.fair, abs(point) / 2)
        axes, known = np.eye(len(point)), {point.tobytes(): found}

        def at(where: Array) -> Any:
            if (key := where.tobytes()) not in known:
                known[key] = self.height(where, found)
            return known[key]

        for attempt in range(4 * _HALVINGS):
            self.steps = steps = np.minimum(self.steps, np.minimum(longest, (high - low) / 2.1))
            middle = point.clip(low + steps, high - steps)
            sides = [[at(middle + sign * step) for step in axes * steps] for sign in (-1, 1)]
            if missing := [(s, i) for s in (0, 1) for i, own in enumerate(sides[s]) if own is None]:
                for side, i in missing:
                    beyond = middle[i] + (2 * side - 1) * steps[i]
                    (low, high)[side][i] = _last(at, point, i, beyond)
                self.steps = steps / (1 + (attempt > 1))
                continue
            if at(middle) is None:
                self.steps = steps / 2
                continue
            down, up = (np.array([at(middle).total - own.total for own in side]) for side in sides)
            scores = np.transpose([b.each - a.each for a, b in zip(*sides)]) / 2
            falls = np.maximum(np.abs(up + down), (scores**2).sum(axis=0)) / 2
            better = np.minimum(steps * np.sqrt(aim / np.maximum(falls, aim / 400)), longest)
            better = np.minimum(better, (high - low) / 2.1)
            if attempt < _HALVINGS and np.abs(np.log(better / steps)).max() > np.log(_MISSED) / 2:
                self.steps = better
                continue
            curvature = np.diag(up + down)
            for i, j in itertools.combinations(range(len(point)), 2):
                corners = [at(middle + sign * steps * (axes[i] + axes[j])) for sign in (-1, 1)]
                both = (
                    np.nan if None in corners else sum(at(middle).total - c.total for c in corners)
                )
                curvature[i, j] = curvature[j, i] = (both - curvature[i, i] - curvature[j, j]) / 2
            curvature = np.where(np.isnan(curvature), scores.T @ scores, curvature)
            hessian, self.steps = curvature / np.outer(steps, steps), better
            gradient = (up - down) / (2 * steps) + hessian @ (point - middle)
            return Slopes(gradient, hessian, _flat(scores, aim) * steps[:, None], low, high)
        raise ValueError(
            "model must be defined around the parameters' values, but it raises an error on both "
            "sides of one; hold that one fixed"
        )


def _last(at: Callable[[Array], Any], point: Array, i: int, beyond: float) -> float:
    """The furthest value of a coordinate, on the way to one that has no model, that has one."""
    good, trial = point[i], point.copy()
    for n in range(_HALVINGS):
        trial[i] = good + (beyond - good) * (0.5 if n else 0.01)  # it often stands on the limit
        if at(trial.copy()) is not None:
            good = trial[i]
        elif n:
            beyond = trial[i]
        else:
            break
    return good


def _flat(scores: Array, aim: float) -> Array:
    """From each term's change in a step (term, coordinate).

    Unlike the Hessian, their products vanish along a flat direction even where that is curved.
    """
    sizes = (scores**2).sum(axis=0)
    roots = np.sqrt(np.maximum(sizes, _ROUNDING * aim / _FLAT))
    shares, directions = np.linalg.eigh(scores.T @ scores / np.outer(roots, roots))
    return directions[:, shares < _FLAT] / roots[:, None]
