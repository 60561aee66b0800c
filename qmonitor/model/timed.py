"""Parts that change with time."""

import inspect
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from .. import _checks as check
from .._types import Array
from .detectors import DetectorSet
from .functions import each_time
from .potentials import Box, Harmonic, check_potential, walls_of

_SHIFTS = {  # by (whether the detectors read momentum, dimension)
    (True, 1): "(dx, dk)",
    (True, 2): "((dx, dy), (dkx, dky))",
    (False, 1): "dx alone, since filters read no momentum",
    (False, 2): "(dx, dy) alone, since filters read no momentum",
}


@dataclass(frozen=True)
class Driven:
    """A potential that changes with time. It may stand inside a `Box`.

    A result's `energy` is that of H(t).

    Args:
        potential: A real function V(x, t), or V(x, y, t) in the plane.
        breaks: Times at which it jumps. Jumps and pulses that last a 5,000th of the run or more
            are found without them.
    """

    potential: Callable[..., Any]
    breaks: Any = ()
    _takes_time: ClassVar[bool] = True

    def __post_init__(self) -> None:
        kinds = "a function of (x, t), or of (x, y, t)"
        if isinstance(self.potential, Box | Harmonic | Driven):
            raise TypeError(
                f"potential must be {kinds}, got a {type(self.potential).__name__}; write V out, "
                "and for walls put the Driven inside the Box"
            )
        check.instance("potential", self.potential, Callable, kinds)
        check_potential(self.potential, kinds)
        check.assign(self, breaks=_breaks(self.breaks))

    def __call__(self, *position_and_time: Any) -> Any:
        return self.potential(*position_and_time)


@dataclass(frozen=True)
class Scheduled:
    """Detectors that are switched, or moved. A click carries its detector's place at that time.

    Args:
        detectors: A `Lattice`, `Detectors` or `Filters`.
        strength: A function of t, 0 or more, that multiplies every rate.
        shift: A function of t that moves every detector, with its rate, by (dx, dk). Filters take
            dx alone. In two dimensions each is a pair.
        breaks: Times at which either jumps, as for `Driven`.
    """

    detectors: DetectorSet
    strength: Callable[[float], Any] | None = None
    shift: Callable[[float], Any] | None = None
    breaks: Any = ()

    def __post_init__(self) -> None:
        check.instance("detectors", self.detectors, DetectorSet, "a Lattice, Detectors or Filters")
        for name in ("strength", "shift"):
            check.instance(name, getattr(self, name), Callable | None, "a function of t, or None")
        check.assign(self, breaks=_breaks(self.breaks))

    def _strengths(self, times: Array) -> Array:
        if self.strength is None:
            return np.ones(len(times))
        values = each_time("strength", self.strength, times, [()], "one real number")
        for i in np.flatnonzero(values < 0)[:1]:
            raise ValueError(
                f"strength must be 0 or more, got {values[i]:g} at t={times[i]:.10g}; it "
                "multiplies the rates, so square it or clip it"
            )
        return values

    def _shifts(self, times: Array, dimension: int) -> Array:
        """(time, x or k, axis), laid out like outcomes."""
        resets, point = self.detectors._resets, (2,) * (dimension - 1)
        if self.shift is None:
            return np.zeros((len(times), 1 + resets, dimension))
        form, shapes = _SHIFTS[resets, dimension], [(2, *point)] + [point] * (not resets)
        values = each_time("shift", self.shift, times, shapes, form).reshape(
            len(times), -1, dimension
        )
        for i in np.flatnonzero(values[:, 1 + resets :].any(axis=(1, 2)))[:1]:
            dk = check.nested(values[i, 1].squeeze())
            raise ValueError(f"shift must return {form}, got dk={dk} at t={times[i]:.10g}")
        return values[:, : 1 + resets]


def _breaks(value: Any) -> tuple[float, ...]:
    times = check.reals("breaks", value, "a list of times")
    check.non_negative("breaks", times.min(initial=0))
    return tuple(np.unique(times).tolist())


def driven_of(potential: Any) -> Driven | None:
    inner = walls_of(potential, 2)[1]
    return inner if isinstance(inner, Driven) else None


def require_no_time(potential: Any, dimension: int) -> None:
    """A plain function with one argument too many was most likely meant to be driven."""
    try:
        signature = inspect.signature(walls_of(potential, 2)[1])
        signature.bind(*range(dimension + 1))
    except (TypeError, ValueError):
        return
    try:
        signature.bind(*range(dimension))
    except TypeError:
        raise TypeError(
            f"potential must be a function of {('x in 1D', '(x, y) in 2D')[dimension - 1]}, got "
            f"one of {signature}; if the last argument is the time, wrap it in Driven(potential)"
        ) from None
