"""Which detectors stand in a box of phase space."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.spatial import KDTree

from .._limits import require_memory
from .._types import Array
from ..model.detectors import (
    AnyDetectors,
    Detectors,
    Filters,
    Lattice,
    extent,
    index_range,
    listed,
    rates_at,
    spacings,
)


@dataclass(frozen=True)
class Sites:
    """Detectors as a product: each axis has places (x, k), and `rates` an axis for each.

    A rate of zero marks a combination where no detector stands.
    """

    places: list[Array]
    rates: Array

    @cached_property
    def active(self) -> Array:
        """Flat indices into `rates` of the detectors, in the order of `System.c_ops`."""
        return np.flatnonzero(self.rates)

    def labels(self, flat: Array) -> Array:
        """(n, x or k, axis) for flat indices into `rates`."""
        if not len(flat):
            return np.zeros((0, self.places[0].shape[1], len(self.places)))
        indices = np.unravel_index(flat, self.rates.shape)
        return np.stack([places[i] for places, i in zip(self.places, indices)], axis=-1)

    def find(self, labels: Array, slack: Array | float = 1e-12) -> Array:
        """The flat index of the detector at each label, or −1. `slack` may differ for x and k."""
        if not self.rates.size:
            return np.full(len(labels), -1)
        indices, close = [], np.ones(len(labels), bool)
        for places, column in zip(self.places, np.moveaxis(labels, -1, 0)):
            gap, index = KDTree(places / slack).query(column / slack, p=np.inf)
            indices.append(index)
            close &= gap <= 1
        flat = np.ravel_multi_index(indices, self.rates.shape)
        return np.where(close & (self.rates.flat[flat] > 0), flat, -1)


def widths(detectors: AnyDetectors) -> Array:
    """A detector's standard deviations in x and in k."""
    return np.array([detectors.sigma, 0.5 / detectors.sigma])


def sites_in(detectors: AnyDetectors, box: Array, most: int | None = None) -> Sites:
    """The detectors in a box. With `most`, a sample of at most that many values a coordinate."""
    if isinstance(detectors, Detectors):
        return _listed_in(detectors, box)
    bounds = _index_bounds(detectors, box)
    counts = np.minimum(np.maximum(bounds[..., 1] - bounds[..., 0] + 1, 0), most or np.inf)
    require_memory(
        counts.prod() * (80 if callable(detectors.gamma) or box.shape[1] == 1 else 24),
        f"The {counts.prod():.3g} detectors within reach",
        "Shorten the run, widen the spacing, or bound the lattice with x_range and k_range.",
    )
    places = []
    for axis in range(box.shape[1]):
        lines = [
            np.round(np.linspace(ends[0], ends[1], int(count))) * spacing + 0.0
            for ends, count, spacing in zip(bounds[:, axis], counts[:, axis], spacings(detectors))
        ]
        places.append(np.stack([m.ravel() for m in np.meshgrid(*lines, indexing="ij")], axis=1))
    shape = [len(p) for p in places]
    if not callable(detectors.gamma):
        return Sites(places, np.broadcast_to(detectors.gamma, shape))
    every = Sites(places, np.ones(shape))
    labels = every.labels(every.active)
    return Sites(places, rates_at(detectors, labels[:, 0], labels[:, -1]).reshape(shape))


def count_places(detectors: AnyDetectors, box: Array) -> Array:
    """The number of places on each axis, without listing a lattice's."""
    if isinstance(detectors, Detectors):
        return np.array(_listed_in(detectors, box).rates.shape, float)
    bounds = _index_bounds(detectors, box)
    return np.maximum(bounds[..., 1] - bounds[..., 0] + 1, 0).prod(axis=0)


def _index_bounds(lattice: Lattice | Filters, box: Array) -> Array:
    if lattice.gamma == 0:
        return np.ones_like(box[: len(spacings(lattice))]) * [1, 0]
    return np.array(
        [
            [index_range(max(a[0], b[0]), min(a[1], b[1]), spacing) for a, b in zip(own, given)]
            for own, given, spacing in zip(extent(lattice, box.shape[1]), box, spacings(lattice))
        ]
    )


def _listed_in(detectors: Detectors, box: Array) -> Sites:
    """Detectors at one site act as one, with the sum of their rates. The user's order is kept."""
    sites, gamma = listed(detectors)
    inside = np.all((sites >= box[..., 0]) & (sites <= box[..., 1]), axis=(1, 2)) & (gamma > 0)
    places, indices = [], []
    for column in np.moveaxis(sites[inside], -1, 0):
        _, first, index = np.unique(column, axis=0, return_index=True, return_inverse=True)
        places.append(column[np.sort(first)])
        indices.append(np.argsort(np.argsort(first))[index.ravel()])
    rates = np.zeros([len(p) for p in places])
    np.add.at(rates, tuple(indices), gamma[inside])
    return Sites(places, rates)
