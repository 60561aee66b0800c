"""The small interface that the three methods share."""

from collections.abc import Iterator
from typing import Protocol

import numpy as np

from ...._types import Array
from ....model.states import Pure
from ...job import Ensemble, Progress, Sampler

FAINT = 1e-22  # squared amplitudes below this are rounding noise
CHUNK = 2**19  # amplitudes that are worked on at once: 8 MB


def clipped_log(values: Array) -> Array:
    return np.log(np.maximum(values, FAINT))


class Method(Protocol):
    rate: float  # no state clicks more often
    resolution: float  # a smaller probability is lost in rounding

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

    def families(self, sources: Array) -> Array:
        """A key for each of the start's components. Those with one key are followed together."""

    def follow(self, sources: Array, waits: Array, targets: Array) -> tuple[Array, Array, float]:
        """The logarithms of the waiting-time density and the survival, and their space's error.

        `sources` and `targets` index the start's components, which list every state that a wait
        may begin or end in. A negative target asks for the survival alone.
        """
