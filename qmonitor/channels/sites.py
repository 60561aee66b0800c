"""The detectors that stand in a box of phase space."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy.spatial import KDTree

from .._types import Array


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

    def outcomes(self, flat: Array) -> Array:
        """(n, x or k, axis) for flat indices into `rates`."""
        if not len(flat):
            return np.zeros((0, self.places[0].shape[1], len(self.places)))
        indices = np.unravel_index(flat, self.rates.shape)
        return np.stack([places[i] for places, i in zip(self.places, indices)], axis=-1)

    def only(self, kept: list[Any]) -> "Sites":
        """Those at some of each axis's places."""
        places = [own[mask] for own, mask in zip(self.places, kept)]
        if not any(self.rates.strides):  # one rate for all
            rate = self.rates.flat[0] if self.rates.size else 0.0
            return Sites(places, np.broadcast_to(rate, [len(own) for own in places]))
        return Sites(places, self.rates[np.ix_(*kept)])

    def moved(self, shift: Array) -> "Sites":
        """By a shift that is laid out like an outcome."""
        return Sites([own + d for own, d in zip(self.places, shift.T)], self.rates)

    def confined(self, box: Array) -> "Sites":
        """Those beyond a box are silenced, and put on its edge."""
        places, rates = [], self.rates
        for n, own in enumerate(self.places):
            places.append(own.clip(*box[: own.shape[1], n].T))
            if (beyond := (places[-1] != own).any(axis=1)).any():
                rates = rates * ~beyond.reshape(-1, *[1] * (rates.ndim - 1 - n))
        return Sites(places, rates)

    def within(self, box: Array) -> "Sites":
        ends = (box[: own.shape[1], n] for n, own in enumerate(self.places))
        return self.only(
            [((p >= e[:, 0]) & (p <= e[:, 1])).all(axis=1) for p, e in zip(self.places, ends)]
        )

    def find(self, outcomes: Array, slack: Array | float = 1e-12) -> Array:
        """The flat index of the detector at each outcome, or −1. `slack` may differ for x and k."""
        if not (self.rates.size and len(outcomes)):
            return np.full(len(outcomes), -1)
        indices, close = [], np.ones(len(outcomes), bool)
        for places, column in zip(self.places, np.moveaxis(outcomes, -1, 0)):
            gap, index = KDTree(places / slack).query(column / slack, p=np.inf)
            indices.append(index)
            close &= gap <= 1
        flat = np.ravel_multi_index(indices, self.rates.shape)
        return np.where(close & (self.rates.flat[flat] > 0), flat, -1)
