"""Where a click leaves the packet, if not at its detector."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from .. import _checks as check
from .._types import Array

_FARTHEST = np.array([[1e9], [1e6]])  # in x and in k, as for a Gaussian


@dataclass(frozen=True)
class Friction:
    """A `reset` that cools: a click at (x, k) leaves the packet at (x, keep × k).

    Args:
        keep: The share of the momentum that is kept, from 0 to 1.
    """

    keep: float

    def __post_init__(self) -> None:
        keep = check.real("keep", self.keep)
        if not 0 <= keep <= 1:
            raise ValueError(
                f"keep must be from 0 to 1, got {keep:g}; for any other factor pass a function, "
                f"reset=lambda x, k: (x, {keep:g} * k)"
            )
        check.assign(self, keep=keep)

    def __call__(self, x: Any, k: Any) -> tuple[Any, Any]:
        """Where a click at (x, k) leaves the packet."""
        return x, self.keep * np.asarray(k)[()]


def checked_reset(reset: Any) -> Any:
    if reset is not None and (not callable(reset) or isinstance(reset, type)):
        raise TypeError(
            "reset must be None, Friction(keep), or a function of (x, k) that returns the new "
            f"(x, k), got {check.brief(reset)}"
        )
    return reset


def arguments_of(outcome: Array) -> list[Any]:
    """An outcome (x or k, axis) as numbers in 1D, and as pairs in 2D."""
    return outcome[:, 0].tolist() if outcome.shape[1] == 1 else list(outcome.copy())


def at(outcome: Array) -> str:
    return ", ".join(f"{n}={check.nested(v.squeeze() + 0.0)}" for n, v in zip("xk", outcome))


def landing_of(reset: Callable[..., Any], outcome: Array) -> Array:
    """Where a user's function sends one outcome."""
    try:
        with np.errstate(all="ignore"):
            value = reset(*arguments_of(outcome))
    except (ArithmeticError, ValueError, LookupError) as error:
        raise ValueError(f"reset must be defined at {at(outcome)}, but: {error}") from error
    except TypeError as error:
        raise TypeError(f"reset could not be called as reset({at(outcome)}): {error}") from error
    form = "(x, k)" if outcome.shape[1] == 1 else "((x, y), (kx, ky))"
    try:
        landing = np.array(value)
    except ValueError:
        landing = np.array(None)
    if landing.shape != outcome.squeeze().shape or landing.dtype.kind not in "iuf":
        raise TypeError(
            f"reset must return a pair {form} of real numbers, got {check.brief(value)} at "
            f"{at(outcome)}"
        )
    landing = landing.reshape(outcome.shape) + 0.0
    if not (np.abs(landing) <= _FARTHEST).all():
        raise ValueError(
            f"reset must return a finite pair {form}, at most 1e9 and 1e6 in size, got "
            f"{check.brief(value)} at {at(outcome)}; cap it there"
        )
    return landing
