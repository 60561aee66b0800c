"""The small interface that the three routes share."""

from collections.abc import Callable, Iterator
from typing import Protocol

from ..._types import Array
from ...model.states import Pure
from ..job import Ensemble, Progress, Sampler

Orbit = Callable[[Array], Array]
"""From increasing waits (n,) to the states (n, x[, y]) on the grid, given no click so far."""


class Route(Protocol):
    rate: float  # no state clicks more often

    def ensemble(self, progress: Progress) -> Ensemble:
        """Solve the renewal equation."""

    def sampler(self) -> Sampler:
        """Something that draws chains of clicks."""

    def first_batch(self) -> float:
        """How many trajectories a fresh sampler runs in a second or two."""

    def mixture(self, state: Pure, moments: Array, waits: Array) -> Iterator[tuple[Array, Array]]:
        """States on the grid and weights (time, state) that add up to the state after `waits`.

        Wait i counts at the time of index `moments[i]`, with weight 1.
        """
