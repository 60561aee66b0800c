"""Functions of one variable, cut into tiles that end on their jumps."""

from collections.abc import Callable
from functools import partial, reduce

import numpy as np

from .._types import Array
from ..model.functions import evaluate_real
from ..space.profile import Pieces, Profile, pole_error
from ..space.tiles import Tiles

_SCAN = 2**14  # points in a shell: a window that they miss holds under 1e-4 of a state so wide


class _Merged(Profile):
    """A step takes dozens of halvings to find, and then needs only two pieces."""

    def _tabulate(self, function: Callable[[Array], Array], low: float, high: float) -> Pieces:
        edges, fits, poles = super()._tabulate(function, low, high)
        for pole in poles[np.abs(poles[:, None] - self.bounds).min(axis=1) > 1e-9 * self.length]:
            raise pole_error(pole, self.length, self.name)
        rounding = 1e-14 * np.abs(fits[:, 0])
        flat = np.abs(fits[:, 1:]).max(axis=1) <= rounding
        new = np.r_[True, ~(flat[1:] & flat[:-1] & (np.abs(np.diff(fits[:, 0])) <= rounding[1:]))]
        return Pieces(edges[np.r_[new, True]], fits[new], poles)


class Line:
    """`start` is the range (axis, low or high) of the initial state, `length` its finest detail."""

    def __init__(
        self, functions: dict[str, Callable], start: Array, length: float, bounds: Array
    ) -> None:
        center, reach = start.mean(), np.ptp(start) / 2
        self._profiles = [
            _Merged(partial(evaluate_real, n, f), center, reach, length, bounds[0], _SCAN, 1, n)
            for n, f in functions.items()
        ]

    def __call__(self, box: Array) -> Tiles:
        each = [profile.over(*box[0]) for profile in self._profiles]
        cuts = reduce(np.union1d, (pieces.edges for pieces in each))
        return Tiles.of([partial(_at, pieces) for pieces in each], [cuts])


def _at(pieces: Pieces, axes: list[Array]) -> Array:
    return pieces(axes[0])
