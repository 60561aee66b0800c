"""A state between walls."""

from functools import cached_property

import numpy as np

from .._types import Array
from ..space.overlaps import images
from .states import Blob, Pure


class _Mirrored(Pure):
    """The sum of a state's mirror images. It is not normalised."""

    _obeys_walls = True

    def __init__(self, state: Pure, walls: Array) -> None:
        self.state, self.walls = state, walls

    @property
    def dimension(self) -> int:
        return self.state.dimension

    @property
    def _width(self) -> float:
        return min(self.state._width, np.diff(self.walls).min() / (2 * np.pi))

    @property
    def _packet_width(self) -> float | None:  # type: ignore[override]
        return self.state._packet_width

    @property
    def _joints(self) -> Array:
        return self.state._joints

    @cached_property
    def _reach(self) -> Array:
        return self.state._box(13)[0]

    def _amplitude(self, axes: list[Array], done: int = 0) -> Array:
        if done == len(axes):
            return self.state._amplitude(axes)
        x, (low, high) = axes[done], self.walls[done]

        def along(line: Array) -> Array:
            return self._amplitude([*axes[:done], line, *axes[done + 1 :]], done + 1)

        inside = ((x > low) & (x < high)).reshape(-1, *[1] * (len(axes) - 1 - done))
        return images(along, x, self.walls[done], self._reach[done]) * inside

    def _blobs(self) -> list[Blob]:
        return self.state._blobs()

    def _core(self, widths: float) -> Array:
        return self.state._core(widths)


def mirrored(state: Pure, walls: Array | None) -> Pure:
    if walls is None or np.isinf(walls).all() or state._obeys_walls:
        return state
    return _Mirrored(state, walls)
