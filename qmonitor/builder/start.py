"""The initial state as a list of weighted pure states."""

from dataclasses import dataclass

import numpy as np

from .._types import Array
from ..model import Gaussian, Model
from ..model.states import Blob, Pure


@dataclass(frozen=True)
class Start:
    """The components of the initial state, and the blobs that bound them."""

    weights: Array
    states: list[Pure]
    blobs: list[Blob]

    @property
    def origin(self) -> Array:
        """(x or k, axis): moments are summed about this point, to keep their digits."""
        points = np.concatenate([np.stack([b.x, b.k], axis=1) for b in self.blobs])
        return (points.min(axis=0) + points.max(axis=0)) / 2

    def draw(self, uniform: Array | float) -> Array:
        """Component numbers, from uniform random numbers."""
        return np.searchsorted(np.cumsum(self.weights)[:-1], uniform, side="right")


def start_of(model: Model) -> Start:
    assert isinstance(model.initial, Gaussian)
    return Start(np.ones(1), [model.initial], model.initial._blobs())
