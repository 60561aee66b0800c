"""The kinds of question. Those of one kind are measured together, and answer for themselves."""

import contextlib
import copy
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import sparse

from .._types import Array
from ..space.product import Space
from ..space.profile import BeyondError
from ..space.tiles import Tiles
from .gauges import Densities, Gauge, Matrices, Overlaps
from .tails import matrices_with_tails

_SPARE = {1: 1.0, 2: 0.0}  # by dimension: of what a run has needed, that is kept on each side
_PANELS = 4  # along each axis of a fingerprint


def labelled(name: str) -> str:
    return f"e_ops[{name!r}]"


class Kind:
    def __init__(self, names: list[str]) -> None:
        self.names = names

    def gauge(self, space: Space) -> Gauge:
        raise NotImplementedError

    def ranges(self, box: Array) -> Array:
        """(question, lowest or highest) for states within a box of phase space."""
        raise NotImplementedError

    @property
    def extent(self) -> Array:
        """The range over which it is known."""
        return np.zeros(0)

    def fingerprint(self, extent: Array) -> Array:
        """Numbers that differ if the questions do, within an extent."""
        raise NotImplementedError

    def widen(self, box: Array) -> None:
        """Take what is in and around a box of phase space from the user's functions."""

    def detached(self, missing: type[Exception]) -> "Kind":
        """Without the user's functions. It raises `missing` where it would need them."""
        return self

    def arrays(self) -> dict[str, Array]:
        """What a file keeps."""
        raise NotImplementedError

    @classmethod
    def restored(cls, names: list[str], arrays: dict[str, Array]) -> "Kind":
        raise NotImplementedError


def _arrays(tiles: Tiles) -> dict[str, Array]:
    return {"values": tiles.values} | {f"cuts_{n}": cuts for n, cuts in enumerate(tiles.cuts)}


def _tiles(arrays: dict[str, Array]) -> Tiles:
    return Tiles([arrays[f"cuts_{n}"] for n in range(arrays["values"].ndim - 1)], arrays["values"])


def _integrals(tiles: Tiles, box: Array) -> Array:
    return tiles.weights([np.linspace(a, b, _PANELS + 1) for a, b in box])


class OfPosition(Kind):
    """`source` tabulates the functions over a box, and never beyond the `bounds`."""

    variable = 0  # x or k

    def __init__(
        self, names: list[str], source: Callable[[Array], Tiles] | None, bounds: Array, tiles: Tiles
    ) -> None:
        super().__init__(names)
        self._source, self._bounds, self._tiles = source, bounds, tiles
        self._missing: type[Exception] = BeyondError
        self._spared = False

    def over(self, box: Array) -> Tiles:
        known, box = self.extent, np.clip(box, self._bounds[:, :1], self._bounds[:, 1:])
        slack = 1e-9 * np.diff(known)
        if np.any((box - known) * [-1, 1] > slack):
            if self._source is None:
                raise self._missing
            known = known + slack * [1, -1]  # its ends belong to the next shell or block
            low, high = np.minimum(box, known)[:, 0], np.maximum(box, known)[:, 1]
            self._tiles = self._source(np.c_[low, high])
        return self._tiles

    def gauge(self, space: Space) -> Gauge:
        return Densities(space, self.variable, self.over)

    def ranges(self, box: Array) -> Array:
        return self._tiles.ranges(box[self.variable])

    @property
    def extent(self) -> Array:
        return self._tiles.box

    def fingerprint(self, extent: Array) -> Array:
        return _integrals(self.over(extent), extent)

    def widen(self, box: Array) -> None:
        if self._source is not None:
            with contextlib.suppress(ValueError):  # they need not be defined so far out
                self.over(box[self.variable])
                known, spare, self._spared = self.extent, not self._spared, True
                self.over(known + spare * _SPARE[len(known)] * np.diff(known) * [-1, 1])

    def detached(self, missing: type[Exception]) -> Kind:
        twin = copy.copy(self)
        twin._source, twin._missing = None, missing
        return twin

    def arrays(self) -> dict[str, Array]:
        return _arrays(self._tiles) | {"bounds": self._bounds}

    @classmethod
    def restored(cls, names: list[str], arrays: dict[str, Array]) -> Kind:
        return cls(names, None, arrays["bounds"], _tiles(arrays))


class OfMomenta(OfPosition):
    variable = 1

    def gauge(self, space: Space) -> Gauge:
        if len(space.bases) == 2 or not space.bases[0].tail:
            return super().gauge(space)
        labels = list(map(labelled, self.names))
        return Matrices(space, matrices_with_tails(space.bases[0], self.over, labels), False)


class Populations(Kind):
    def __init__(self, names: list[str], tiles: Tiles) -> None:
        super().__init__(names)
        self._tiles = tiles

    def gauge(self, space: Space) -> Gauge:
        return Overlaps(space, self._tiles)

    def ranges(self, box: Array) -> Array:
        return np.tile([0.0, 1.0], (len(self.names), 1))

    def fingerprint(self, extent: Array) -> Array:
        return _integrals(self._tiles, self._tiles.box)

    def arrays(self) -> dict[str, Array]:
        return _arrays(self._tiles)

    @classmethod
    def restored(cls, names: list[str], arrays: dict[str, Array]) -> Kind:
        return cls(names, _tiles(arrays))


class Operators(Kind):
    """Matrices between the points of the run's grid, one below the other."""

    def __init__(self, names: list[str], stack: Any) -> None:
        super().__init__(names)
        self._stack, size = stack, stack.shape[1]
        each = (stack[first : first + size] for first in range(0, stack.shape[0], size))
        self._matrices = [m.toarray() if m.nnz > size**2 / 4 else m for m in each]

    def gauge(self, space: Space) -> Gauge:
        return Matrices(space, self._matrices, on_points=True)

    def ranges(self, box: Array) -> Array:
        """By Gershgorin's circles."""
        middles = np.array([matrix.diagonal().real for matrix in self._matrices])
        radii = abs(self._stack).sum(axis=1).reshape(middles.shape) - np.abs(middles)
        return np.c_[(middles - radii).min(axis=1), (middles + radii).max(axis=1)]

    def fingerprint(self, extent: Array) -> Array:
        return self._stack @ np.exp(1j * np.arange(self._stack.shape[1]) ** 2)

    def arrays(self) -> dict[str, Array]:
        return {name: getattr(self._stack, name) for name in ("data", "indices", "indptr")}

    @classmethod
    def restored(cls, names: list[str], arrays: dict[str, Array]) -> Kind:
        rows = len(arrays["indptr"]) - 1
        parts = arrays["data"], arrays["indices"], arrays["indptr"]
        stack = sparse.csr_array(parts, shape=(rows, rows // len(names)))
        stack.check_format()
        return cls(names, stack)


KINDS: dict[str, type[Kind]] = {
    "position": OfPosition,
    "momentum": OfMomenta,
    "population": Populations,
    "operator": Operators,
}
