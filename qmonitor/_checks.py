"""Argument checks. Each returns the value in its plain form, or says what is wrong with it."""

import contextlib
import math
import numbers
import operator
import re
import reprlib
import sys
from collections.abc import Collection
from itertools import islice
from typing import Any

import numpy as np

from ._limits import TooLargeError, memory_budget, require_memory
from ._types import Array, Point, Ranges

_LARGEST = 1e12
UNITS = "convert it with Units(mass, length), so that ħ = m = 1 and the packet is about 1 wide"
_WIDTH = 80  # characters of a value in a message
_PER_TIME = 200  # bytes; the leanest run, mesolve on a dense lattice, takes 224 for each time
_PER_ITEM = 200  # bytes of an iterator's item, as a Python pair in a list and then in an array
_DRAWN_TIMES = 5_000_000  # an iterator has no length, and drawing this many takes under a second


class _Outline(reprlib.Repr):
    """Leaves items out, but cuts none short, and never goes through the whole of a huge value."""

    def __init__(self) -> None:
        super().__init__()
        self.maxlevel, self.maxstring, self.maxother = 3, sys.maxsize, sys.maxsize

    def repr1(self, x: Any, level: int) -> str:
        if isinstance(x, int) and abs(x) >= 10 ** (self.maxlong - 1):
            return f"about {'-' * (x < 0)}1e{math.log10(abs(x)):.0f}"
        if isinstance(x, str | bytes | bytearray) and len(x) > _WIDTH:
            x = x[:_WIDTH]
        for kind in (dict, list, tuple, set, frozenset):
            if isinstance(x, kind) and len(x) > _WIDTH:
                x = kind(islice(x.items() if isinstance(x, dict) else x, _WIDTH))
        return super().repr1(x, level)


def brief(value: Any) -> str:
    """A repr on one short line. It is cut between words."""
    text = re.sub(r"\n\s*", " ", _Outline().repr(value))
    if len(text) <= _WIDTH:
        return text
    words = re.match(r".*\w(?![\w.+-]|$)", text[:_WIDTH])
    return f"{words[0]} ..." if words else f"a long {type(value).__name__}"


def _drawn(name: str, iterator: Any, most: int) -> list[Any]:
    if len(items := list(islice(iterator, most + 1))) > most:
        raise TooLargeError(
            f"{name} must end within {most:,} entries if it is an iterator, but {brief(iterator)} "
            "goes on; take fewer, or pass an array"
        )
    return items


def reals(name: str, value: Any, what: str = "real numbers", *, finite: bool = True) -> Array:
    """A float array of any shape."""
    try:
        lazy = hasattr(value, "__next__")
        array = np.array(_drawn(name, value, int(memory_budget() / _PER_ITEM)) if lazy else value)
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
        raise ValueError(f"{name} must be at least {1 / _LARGEST:g}, got {number:g}; {UNITS}")
    return non_negative(name, number)


def non_negative(name: str, value: Any) -> float:
    number = real(name, value)
    if number < 0:
        raise ValueError(f"{name} must be 0 or more, got {number:g}")
    if number > _LARGEST:
        raise ValueError(f"{name} must be at most {_LARGEST:g}, got {number:g}; {UNITS}")
    return number


def integer(name: str, value: Any, least: int | None = None) -> int:
    """A whole number. A float such as 1e5 counts as one, as long as it holds every digit."""
    if isinstance(value, bool) or not isinstance(value, numbers.Integral):
        number, value = real(name, value), np.asarray(value)[()]
        if value != int(value):
            raise ValueError(f"{name} must be a whole number, got {number}")
        if isinstance(value, np.floating) and abs(value) > 2 ** (bits := np.finfo(value).nmant + 1):
            raise ValueError(
                f"{name} must be at most 2**{bits} in size if it is a {value.dtype}, which rounds "
                f"larger numbers, got {number:g}; pass a smaller number, or an int with every digit"
            )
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
    if hasattr(value, "__next__"):
        value = _drawn(name, value, _DRAWN_TIMES)
    count = sys.maxsize  # a range can be longer than len() can say
    with contextlib.suppress(OverflowError):
        count = value.size if isinstance(value, np.ndarray) else operator.length_hint(value)
    remedy = f"Take fewer {name}, such as np.linspace(0, t_max, 1001): accuracy does not need more."
    require_memory(_PER_TIME * count, f"{name}, with {count:,} entries,", remedy)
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


def accuracy(value: Any) -> float:
    number = real("accuracy", value)
    if not 1e-6 * (1 - 1e-9) <= number <= 0.1:
        raise ValueError(
            f"accuracy must be from 1e-6 to 0.1, got {number:g}; 1e-4 means four digits"
        )
    return number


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
