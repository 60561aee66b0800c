"""Where clicks leave the packet, as a table that outlives the user's function."""

import copy
from typing import Any

import numpy as np

from .. import _checks as check
from .._types import Array
from ..channels.outcomes import distinct
from ..model.resets import Friction, at, landing_of
from ..model.stored import StoredFunction

_MOST = (
    200_000  # landings that are kept unasked, in 50 MB: a detector that moves has no end of them
)


class Landings:
    """A `reset`, for outcomes (n, x or k, axis) where they stand at the time."""

    def __init__(self, reset: Any, walls: Array) -> None:
        self._reset, self._walls = reset, walls
        self._known: dict[bytes, Array] = {}
        self._missing: type[Exception] | None = None

    def __call__(self, outcomes: Array, keep: bool = False) -> Array:
        if self._missing is None and (self._reset is None or not len(outcomes)):
            return outcomes
        if isinstance(self._reset, Friction):
            return outcomes * [[1], [self._reset.keep]] + 0.0
        if len(outcomes) == 1:
            return self._one(outcomes[0] + 0.0, keep)[None].copy()
        sites, site = distinct(outcomes + 0.0)
        return np.reshape([self._one(outcome, keep) for outcome in sites], sites.shape)[site]

    def _one(self, outcome: Array, keep: bool) -> Array:
        if (landing := self._known.get(key := outcome.tobytes())) is not None:
            return landing
        if self._missing:
            raise self._missing
        if isinstance(self._reset, StoredFunction):
            raise self._reset.missing()
        landing = landing_of(self._reset, outcome)
        if np.any((landing[0] <= self._walls[:, 0]) | (landing[0] >= self._walls[:, 1])):
            raise ValueError(
                f"reset must leave the packet strictly between the walls "
                f"{check.nested(self._walls.squeeze())}, got {at(landing)} for a click at "
                f"{at(outcome)}; clip its x"
            )
        if keep or len(self._known) < _MOST:
            self._known[key] = landing
        return landing

    def detached(self, missing: type[Exception]) -> "Landings":
        if isinstance(self._reset, Friction | StoredFunction | None) and not self._missing:
            return self
        twin = copy.copy(self)
        twin._reset, twin._missing, twin._known = None, missing, dict(self._known)
        return twin
