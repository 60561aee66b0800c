"""Potentials with a name. Any function of position serves as well."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from .. import _checks as check
from .._types import Array, Ranges


@dataclass(frozen=True)
class Harmonic:
    r"""The trap $V = \omega^2 x^2 / 2$, or $\omega^2 (x^2 + y^2) / 2$ in two dimensions.

    Args:
        omega: The angular frequency, 0 or more.
    """

    omega: float = 1.0

    def __post_init__(self) -> None:
        check.assign(self, omega=check.non_negative("omega", self.omega))

    def __call__(self, *position: Any) -> Any:
        return self.omega**2 * sum(x**2 for x in position) / 2


@dataclass(frozen=True)
class Box:
    """Hard walls, with another potential between them.

    Between walls a packet, be it a detector's state or the start, is the normalised sum of its
    mirror images, with the sign changed at each reflection. A lattice keeps its sites strictly
    inside.

    Args:
        x_range: (low, high), or one pair for each axis. An end may be infinite.
        potential: None, `Harmonic`, `Driven`, or a real function of position. It is called only
            inside.
    """

    x_range: Ranges
    potential: Callable[..., Any] | None = None

    def __post_init__(self) -> None:
        ends = check.ranges("x_range", self.x_range, closed=True)
        if any(low >= high for low, high in np.atleast_2d(ends)):
            raise ValueError(f"x_range must run from low to high, got {ends}")
        check.assign(self, x_range=ends)
        check_potential(self.potential, "None, Harmonic(omega) or a function of position")
        if isinstance(self.potential, Box):
            raise TypeError("potential must not be a second Box; give one with the inner walls")

    def __call__(self, *position: Any) -> Any:
        """The potential, which is infinite on and beyond the walls. Any time comes last."""
        dimension = len(position) - getattr(self.potential, "_takes_time", False)
        walls = np.broadcast_to(self.x_range, (dimension, 2))
        points = np.array(np.broadcast_arrays(*position), float)
        inside = np.all([(x > a) & (x < b) for x, (a, b) in zip(points, walls)], axis=0)
        values = np.where(inside, 0.0, np.inf)
        if self.potential is not None:
            values[inside] = [self.potential(*point) for point in points[:, inside].T]
        return values[()]


def flow(omega: float, t: Array) -> Array:
    """(..., 2, 2): the classical map of (x, k) in a trap, or with ω = 0 in free flight."""
    cos, sin = np.cos(omega * t), t * np.sinc(omega * t / np.pi)
    return np.stack([np.stack([cos, sin], -1), np.stack([-(omega**2) * sin, cos], -1)], -2)


def check_potential(potential: Any, kinds: str) -> None:
    if potential is not None and (isinstance(potential, type) or not callable(potential)):
        raise TypeError(f"potential must be {kinds}, got {check.brief(potential)}")


def walls_of(potential: Any, dimension: int) -> tuple[Array, Any]:
    """The walls (axis, low or high), which may be infinite, and the potential between them."""
    if isinstance(potential, Box):
        return np.broadcast_to(potential.x_range, (dimension, 2)), potential.potential
    return np.tile([-np.inf, np.inf], (dimension, 1)), potential


def frequency_of(potential: Any) -> float | None:
    """ω of a quadratic potential (0 for none), or None for any other."""
    if potential is None:
        return 0.0
    return potential.omega if isinstance(potential, Harmonic) else None
