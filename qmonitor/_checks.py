"""Argument checks. Each returns the value in its plain form, or says what is wrong with it."""

import numbers
import reprlib
from collections.abc import Collection
from typing import Any

import numpy as np

from ._types import Array, Point, Ranges

brief = reprlib.repr

_LARGEST = 1e12
_UNITS = "convert it to units in which ħ = m = 1 and the packet is about 1 wide"


def reals(name: str, value: Any, what: str = "real numbers", *, finite: bool = True) -> Array:
    """A float array of any shape."""
    try:
        array = np.array(list(value) if hasattr(value, "__next__") else value)
        if array.dtype == object and all(isinstance(v, numbers.Number) for v in array.flat):
            array = array.astype(float)
    except (TypeError, ValueError, OverflowError):
        array = np.array(None)
    if array.dtype.kind not in "iuf":
        raise TypeError(f"{name} must be {what}, got {brief(value)}")
    array = array.astype(float)
    bad = ~np.isfinite(array) if finite else np.isnan(array)
    if bad.any():
        raise ValueError(f"{name} must be finite, got {array[bad].flat[0]}")
    return array + 0.0 if array.ndim else array  # adding zero turns -0.0 into 0.0


def real(name: str, value: Any) -> float:
    array = reals(name, value, "a real number")
    if array.ndim:
        raise TypeError(f"{name} must be one real number, got {brief(value)}")
    return float(array) + 0.0


def positive(name: str, value: Any) -> float:
    number = real(name, value)
    if number <= 0:
        raise ValueError(f"{name} must be greater than 0, got {number:g}")
    if number < 1 / _LARGEST:
        raise ValueError(f"{name} must be at least {1 / _LARGEST:g}, got {number:g}; {_UNITS}")
    return non_negative(name, number)


def non_negative(name: str, value: Any) -> float:
    number = real(name, value)
    if number < 0:
        raise ValueError(f"{name} must be 0 or more, got {number:g}")
    if number > _LARGEST:
        raise ValueError(f"{name} must be at most {_LARGEST:g}, got {number:g}; {_UNITS}")
    return number


def integer(name: str, value: Any, least: int | None = None) -> int:
    """A whole number. A float such as 1e5 counts as one."""
    if isinstance(value, bool) or not isinstance(value, numbers.Integral):
        value = real(name, value)
        if not value.is_integer():
            raise ValueError(f"{name} must be a whole number, got {value:g}")
    if least is not None and value < least:
        raise ValueError(f"{name} must be at least {least}, got {int(value)}")
    return int(value)


def flag(name: str, value: Any) -> bool:
    if not (isinstance(value, numbers.Integral | np.bool_) and value in (0, 1)):
        raise TypeError(f"{name} must be True or False, got {brief(value)}")
    return bool(value)


def point(name: str, value: Any) -> Point:
    """A number, or a pair of numbers."""
    array = reals(name, value, "a real number or a pair of them")
    if array.shape not in [(), (2,)]:
        raise ValueError(f"{name} must be a number or a pair of numbers, got {brief(value)}")
    return nested(array)


def ranges(name: str, value: Any, *, closed: bool = False) -> Ranges:
    """(low, high), or one for each of two axes. A closed range may be a point, or endless."""
    array = reals(name, value, "a pair (low, high)", finite=not closed)
    if array.shape not in [(2,), (2, 2)]:
        raise ValueError(
            f"{name} must be (low, high), or one such pair for each axis, got {brief(value)}"
        )
    low, high = array.T
    if np.any(low > high if closed else low >= high):
        raise ValueError(f"{name} must run from low to high, got {nested(array)}")
    return nested(array)


def times(value: Any, name: str = "times") -> Array:
    array = np.atleast_1d(reals(name, value, "a sequence of real numbers"))
    if array.ndim != 1 or not array.size:
        raise ValueError(
            f"{name} must be a flat sequence of at least one time, got shape {array.shape}; "
            "try np.linspace(0, t_max, 41)"
        )
    if array.min() < 0:
        raise ValueError(f"{name} must not be negative, got {array.min():g}; runs start at 0")
    non_negative(name, array.max())
    for i in np.flatnonzero(np.diff(array) <= 0)[:1]:
        raise ValueError(
            f"{name} must be increasing, got {array[i + 1]:g} after {array[i]:g}; "
            f"np.unique({name}) sorts them and drops repeats"
        )
    return array


def choice(name: str, value: Any, valid: Collection[str]) -> str:
    if not isinstance(value, str) or value not in valid:
        raise ValueError(f"{name} must be one of {', '.join(map(repr, valid))}, got {brief(value)}")
    return value


def instance(name: str, value: Any, kind: Any, what: str) -> None:
    if not isinstance(value, kind):
        raise TypeError(f"{name} must be {what}, got {brief(value)}")


def nested(array: Array) -> Any:
    """An array as nested tuples of Python numbers: hashable, and equal by value."""
    return tuple(nested(row) for row in array) if array.ndim else array.item()


def assign(frozen: object, **values: Any) -> None:
    """Put checked values into a frozen dataclass."""
    for name, value in values.items():
        object.__setattr__(frozen, name, value)
