"""Adding up batches. They are taken in order, so rounding does not depend on who ran them."""

from typing import Any

import numpy as np

from .._types import Array
from ..builder.problem import hull
from ..engines.job import Batch

_SUMMED = ("sums", "squares", "products")
_JOINED = ("components", "counts", "t", "outcomes")


class Totals:
    def __init__(self) -> None:
        self.count = 0
        self._sums: dict[str, Any] = {}
        self._early: dict[int, Batch] = {}
        self._parts: dict[str, list[Array]] = {name: [] for name in _JOINED}
        self._extents: list[Array] = []
        self._qutip: list[Any] | None = []

    def offer(self, first: int, batch: Batch) -> None:
        self._early[first] = batch

    def advance(self) -> bool:
        """Add the next batch, if it has come."""
        batch = self._early.pop(self.count, None)
        if batch is None:
            return False
        self.count += len(batch.counts)
        for name in _SUMMED:
            self._sums[name] = self._sums.get(name, 0) + getattr(batch, name)
        for name, parts in self._parts.items():
            parts.append(getattr(batch, name))
        if batch.extent is not None:
            self._extents = [hull([*self._extents, batch.extent])]
        if batch.qutip is None or self._qutip is None:
            self._qutip = None
            return True
        # Merging copies both sides, so merge equals with equals.
        stack = self._qutip
        stack.append(batch.qutip)
        while len(stack) > 1 and stack[-2].num_trajectories <= stack[-1].num_trajectories:
            stack[-2:] = [stack[-2] + stack[-1]]
        return True

    def mean(self, name: str) -> Any:
        return self._sums[name] / self.count

    def joined(self) -> Batch:
        """All the trajectories as one batch of means. The parts are let go, to save memory."""
        stack = self._qutip
        return Batch(
            **{name: self.mean(name) for name in _SUMMED},
            **{name: np.concatenate(self._parts.pop(name)) for name in _JOINED},
            extent=self._extents[0] if self._extents else None,
            qutip=sum(stack[1:], stack[0]) if stack else None,
        )
