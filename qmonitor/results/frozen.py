"""Read-only containers, and values that wait until they are asked for."""

from collections.abc import Iterator, Mapping
from dataclasses import fields
from typing import Any

import numpy as np

from .._display import Tabular


def freeze(value: Any) -> Any:
    if isinstance(value, np.ndarray):
        value = value.view()
        value.flags.writeable = False
    return Named(value) if isinstance(value, dict) else value


class Named(Mapping[str, Any]):
    """A read-only dictionary that lists its names when one is missed."""

    def __init__(self, values: Mapping[str, Any]) -> None:
        self._values = {name: freeze(value) for name, value in values.items()}

    def __getitem__(self, name: str) -> Any:
        if name not in self._values:
            raise KeyError(f"{name!r} is not one of {', '.join(map(repr, self._values))}")
        return self._values[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._values)

    def __len__(self) -> int:
        return len(self._values)

    def __repr__(self) -> str:
        return repr(self._values)

    def __reduce__(self) -> Any:
        return Named, (self._values,)


class Frozen(Tabular):
    """A frozen dataclass whose arrays and dictionaries are read-only too."""

    def __post_init__(self) -> None:
        for field in fields(self):  # type: ignore[arg-type]
            object.__setattr__(self, field.name, freeze(getattr(self, field.name)))

    def _force(self, name: str) -> Any:
        """A field that may still be the function that computes it."""
        if callable(getattr(self, name)):
            object.__setattr__(self, name, freeze(getattr(self, name)()))
        return getattr(self, name)


def span(times: Any) -> str:
    return f"{len(times)}, from {times[0]:g} to {times[-1]:g}"
