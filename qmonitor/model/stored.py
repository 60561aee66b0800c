"""What is left of a user's function in a file: its name and some of its values."""

import contextlib
from collections.abc import Callable, Iterator
from dataclasses import dataclass, fields, is_dataclass
from typing import Any

import numpy as np

from .._types import Array
from .functions import evaluate


@dataclass(frozen=True, eq=False, repr=False)
class StoredFunction:
    """It cannot be called. It equals any function that gives the same values."""

    role: str  # the argument that it was: potential, gamma, psi or where
    name: str
    arguments: tuple[Any, ...]
    values: Array

    @property
    def __name__(self) -> str:
        return self.name

    def __repr__(self) -> str:
        return f"<stored function {self.name!r}>"

    def __call__(self, *arguments: Any) -> Any:
        raise self.missing()

    def missing(self) -> ValueError:
        return ValueError(
            f"{self.role} must be given again: it was the function {self.name!r}, and a file holds "
            f'no code. Pass it to load, as in load(path, functions={{"{self.role}": f}})'
        )

    def __eq__(self, other: object) -> bool:
        if not callable(other):
            return NotImplemented
        if isinstance(other, StoredFunction):
            same_points = all(map(np.array_equal, self.arguments, other.arguments))
            if not same_points or self.values.shape != other.values.shape:
                return False
            values = other.values
        else:
            values = sampled(other, self.arguments)
        floor = 1e-14 * np.nanmax(np.abs(self.values), initial=0)
        return bool(np.allclose(values, self.values, rtol=1e-11, atol=floor, equal_nan=True))

    def __hash__(self) -> int:
        return hash(self.role)


def sampled(function: Callable[..., Any], arguments: tuple[Array | None, ...]) -> Array:
    """The function's values, and NaN wherever it has none."""
    with contextlib.suppress(Exception):
        return evaluate("function", function, *arguments)
    count = next(a for a in arguments if a is not None).shape[-1]
    values = np.full(count, np.nan, complex)
    for i in range(count):
        with contextlib.suppress(Exception), np.errstate(all="ignore"):
            values[i] = function(*(a if a is None else a[..., i] for a in arguments))
    return np.where(np.isfinite(values), values, np.nan)


def is_part(value: Any) -> bool:
    """Whether this is one of the package's own classes, as opposed to a user's."""
    return is_dataclass(value) and type(value).__module__.startswith(str(__package__))


def functions_in(part: Any) -> Iterator[Callable[..., Any]]:
    """The user's functions in a model, stored or alive."""
    if is_part(part) and not isinstance(part, StoredFunction):
        for field in fields(part):
            value = getattr(part, field.name)
            for item in value if field.name == "states" else [value]:
                yield from functions_in(item)
    elif callable(part):
        yield part


def require_functions(part: Any) -> None:
    for function in functions_in(part):
        if isinstance(function, StoredFunction):
            raise function.missing()
