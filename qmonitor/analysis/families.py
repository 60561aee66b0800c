"""The models that a fit searches among, and the coordinates that it searches in."""

import inspect
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any, ClassVar, NamedTuple

import numpy as np

from .. import _checks as check
from .._limits import TooLargeError
from .._types import Array
from ..model import Model
from ..model.model import describe, parameters, with_parameters
from ..model.stored import map_functions, rebound
from ..results import Clicks
from ..results.clicks import extent_of

# How far these may move from their guess, as a factor. Beyond, spaces grow out of hand.
_FACTORS = {"gamma": 1e4, "omega": 5, "sigma": 5, "k_cut": 100}
_NAMES = [*_FACTORS, "efficiency", "dark_rate"]
_RIPPLES = tuple(0.08 * n for n in range(-4, 5) if n)  # long waits make the likelihood ripple in ω


class Coordinate(NamedTuple):
    """It counts from the guess: in units of a fair step, or if there is none, in e-folds."""

    guess: float
    unit: float | None
    low: float = -np.inf
    high: float = np.inf
    scan: tuple[float, ...] = ()  # to try before the search

    def value(self, u: float) -> float:
        moved = self.guess * np.exp(u) if self.unit is None else self.guess + self.unit * u
        return float(np.clip(moved, self.low, self.high))

    def of(self, value: float) -> float:
        if self.unit is None:
            return float(np.log(value / self.guess))
        return (value - self.guess) / self.unit

    def around(self, value: float, distance: float) -> Array:
        """Some values within a distance of one. If that is infinite, within a fair step."""
        if self.unit is None:
            return value * np.exp(min(distance / value, 1) * np.linspace(-1, 1, 9))
        distance = distance if np.isfinite(distance) else self.unit
        return np.linspace(max(value - distance, self.low), min(value + distance, self.high), 9)

    def slope(self, u: float) -> float:
        return self.value(u) if self.unit is None else self.unit


@dataclass(frozen=True)
class Family:
    """Those that a user's function builds."""

    source: Any
    coordinates: dict[str, Coordinate]
    same_detectors = False  # whether their sites are the same in all
    refusals: ClassVar[Any] = Exception  # what says that a trial has no model

    def model(self, values: Mapping[str, float]) -> Model:
        model = self.source(**values)
        check.instance("what model returns", model, Model, "a Model(detectors, initial)")
        return model

    def values(self, point: Array) -> dict[str, float]:
        return {name: c.value(u) for (name, c), u in zip(self.coordinates.items(), point)}

    def rebound(self) -> "Family":
        """One whose functions keep their variables' present values."""
        return replace(self, source=rebound(self.source, {}))

    def checked(self, name: str, value: float) -> float:
        return float(value)


class _Variants(Family):
    """One model, with some of its own numbers changed."""

    same_detectors, refusals = True, (TooLargeError, ValueError)

    def model(self, values: Mapping[str, float]) -> Model:
        return with_parameters(self.source, dict(values))

    def rebound(self) -> Family:
        kept = map_functions(lambda role, function, owner: rebound(function, {}), self.source)
        return replace(self, source=kept)

    def checked(self, name: str, value: float) -> float:
        return check.positive("values", value) if name in _FACTORS else float(value)


def parameter(model: Model, name: str) -> float:
    if name not in (found := parameters(model)):
        needs = {"omega": "a Harmonic potential", "k_cut": "a Cutoff"}
        has = describe(model.potential if name == "omega" else model._watching.gamma)
        raise ValueError(
            f"free must name parameters of the model, but {name!r} needs "
            f"{needs.get(name, 'detectors, with a number or a Cutoff for gamma')}, got {has}"
        )
    return found[name]


def family_of(model: Model | Callable[..., Model], free: Any, clicks: Clicks) -> Family:
    if not (isinstance(model, Model) or callable(model)):
        raise TypeError(
            f"model must be a Model, or a function that returns one, got {check.brief(model)}"
        )
    if not np.iterable(free):
        raise TypeError(f'free must be a list of names such as ["gamma"], got {check.brief(free)}')
    names = [free] if isinstance(free, str) else list(free)
    if not names or len(set(map(str, names))) < len(names):
        raise ValueError(f"free must name one parameter or more, each once, got {names}")
    guesses = {
        name: check.real(f"the first guess of {name}", free[name])
        for name in names
        if isinstance(free, Mapping)
    }
    if isinstance(model, Model):
        own = {name: parameter(model, check.choice("free", name, _NAMES)) for name in names}
        with_parameters(model, guesses)  # the parts check their own
        each = {name: _own(model, name, guess, clicks) for name, guess in (own | guesses).items()}
        return _Variants(model, each)
    if not guesses:
        raise TypeError(
            'free must hold first guesses if model is a function, as in {"height": 5.0}, got '
            f"{names}"
        )
    _require_arguments(model, guesses)
    return Family(model, {name: Coordinate(g, abs(g) or 1.0) for name, g in guesses.items()})


def _own(model: Model, name: str, guess: float, clicks: Clicks) -> Coordinate:
    if name == "efficiency":  # unequal ones keep their ratios
        each = np.array(model._watching.efficiency)
        return Coordinate(guess, 0.5, 0, float(each.mean() / each.max()) if each.any() else 1)
    if name == "dark_rate":
        with_parameters(model, {name: 1.0})  # endless detectors refuse
        ntraj, t_max = extent_of(clicks, "a fit")
        usual = (len(clicks) + 1) / (ntraj * t_max or 1) / (len(np.unique(clicks.x)) + 1)
        # Near 0 the likelihood is a logarithm, which Newton's method is slow to climb.
        return Coordinate(guess, max(guess, usual / 10), 0, scan=(0.1, 1) * (guess < usual / 100))
    check.positive(f"the first guess of {name}", guess)
    scan = _RIPPLES * (name == "omega")
    return Coordinate(guess, None, guess / _FACTORS[name], guess * _FACTORS[name], scan)


def _require_arguments(build: Callable[..., Model], guesses: dict[str, float]) -> None:
    try:
        inspect.signature(build).bind(**guesses)
    except TypeError as error:
        raise TypeError(
            f"free must name the arguments of the function, {inspect.signature(build)}, got "
            f"{list(guesses)}: {error}"
        ) from None
    except ValueError:  # it has no signature to read
        pass
