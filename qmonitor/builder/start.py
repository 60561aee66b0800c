"""The initial state as a list of weighted pure states."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from .._limits import require_memory
from .._types import Array
from ..model import Model
from ..model.states import Blob, Pure, packets_at
from ..model.stored import require_functions
from ..space.eigenbasis import Space
from ..space.grid import axes_of, covering

_DROPPED = 1e-9  # the weight of the least likely first clicks, which are left out
_ROUNDING = 1e-22  # a squared overlap below this is noise
_RAREST_SELECTION = 1e-12  # rarer than this, the noise would be 1e-10 of what is kept


@dataclass(frozen=True)
class Start:
    """The components of the initial state, and the blobs that bound them."""

    weights: Array
    states: list[Pure]
    blobs: list[Blob]
    outcomes: Array | None = None  # of the click at t = 0 that leaves each component

    @cached_property
    def origin(self) -> Array:
        """(x or k, axis): moments are summed about this point, to keep their digits."""
        points = np.concatenate([np.stack([b.x, b.k], axis=1) for b in self.blobs])
        return (points.min(axis=0) + points.max(axis=0)) / 2

    @cached_property
    def _thresholds(self) -> Array:
        return np.cumsum(self.weights)[:-1]

    def draw(self, uniform: Array | float) -> Array:
        """Component numbers, from uniform random numbers."""
        return np.searchsorted(self._thresholds, uniform, side="right")


def start_of(model: Model) -> Start:
    require_functions(model)
    parts = [(weight, state._resolved()) for weight, state in model.initial._components()]
    if model.initial._opens_with_click:
        return _after_click(model, parts)
    weights, states = zip(*parts)
    return Start(np.array(weights), list(states), [b for state in states for b in state._blobs()])


@dataclass(frozen=True)
class _Filtered(Pure):
    """A state after a filter's click. It is not normalised."""

    state: Pure
    x: tuple[float, ...]
    filters: Any

    @property
    def dimension(self) -> int:
        return len(self.x)

    def _amplitude(self, axes: list[Array]) -> Array:
        envelopes = (self.filters._profile(line - x) for line, x in zip(np.ix_(*axes), self.x))
        return math.prod(envelopes, start=self.state._amplitude(axes))

    def _blobs(self) -> list[Blob]:
        return [
            b._replace(
                sigma_k=math.hypot(b.sigma_k, self.filters._widths[1]), weight=100 * b.weight
            )
            for b in self.state._blobs()
        ]


def _after_click(model: Model, parts: list[tuple[float, Pure]]) -> Start:
    detectors = model.detectors
    found = [_first_rates(model, state) for _, state in parts]
    outcomes = np.concatenate([outcomes for outcomes, _ in found])
    rates = np.concatenate([weight * rates for (weight, _), (_, rates) in zip(parts, found)])
    owner = np.repeat(np.arange(len(parts)), [len(rates) for _, rates in found])
    if not rates.any():
        raise ValueError(
            "initial must be able to make a first click, but no detector with gamma above 0 "
            "overlaps the state in AfterFirstClick"
        )
    kept = model.initial._keeps(outcomes)
    if rates[kept].sum() < _RAREST_SELECTION * rates.sum():
        raise ValueError(
            "where must keep some first clicks, but this post-selection keeps nothing (less "
            f"than {_RAREST_SELECTION:g} of them); the likeliest is at "
            f"{outcomes[rates.argmax()].squeeze().tolist()}"
        )
    rates = rates * kept
    order = np.argsort(rates, kind="stable")
    rarer = np.cumsum(rates[order]) / rates.sum()
    order, rarer = order[rarer > _DROPPED][::-1], rarer[rarer > _DROPPED][::-1]
    outcomes, weights = outcomes[order], rates[order] / rates[order].sum()
    if not detectors._resets:
        states: list[Pure] = [
            _Filtered(parts[i][1], tuple(x), detectors)
            for i, x in zip(owner[order], outcomes[:, 0])
        ]
        one_each = dict(zip(owner[order], states)).values()
        return Start(weights, states, [b for s in one_each for b in s._blobs()], outcomes)
    sigma_x, sigma_k = detectors._widths
    decades = np.ceil(2 * np.log10(rarer) - 1e-9) / 2  # the rarer a start, the less room it needs
    blobs = [
        Blob(*outline(outcomes[decades == d]), sigma_x, sigma_k, 10**d / 3)
        for d in np.unique(decades)
    ]
    return Start(weights, packets_at(outcomes, detectors.sigma), blobs, outcomes)


def _first_rates(model: Model, state: Pure) -> tuple[Array, Array]:
    """The outcomes of the detectors that can click on a state, and their rates."""
    room = model.detectors._widths[:, None, None] * [-1, 1]
    box = state._box(7) + 5 * room
    axes = axes_of(covering(box + 6 * room))
    points, places = np.array([a.points for a in axes], float), model.detectors._count(box)
    require_memory(
        64 * (points.prod() + points @ places + places.prod()),
        f"The first click among {places.prod():.3g} detectors",
        "Widen the spacing.",
    )
    sites = model.detectors._sites(box)
    psi = state._amplitude([a.x for a in axes])
    space = Space(axes, np.zeros(psi.shape))
    psi = space.enter(psi / np.linalg.norm(psi))
    rates = model.detectors._channels(space, sites).site_rates(psi).ravel()
    heard = np.flatnonzero(rates > _ROUNDING * sites.rates.ravel())
    return sites.outcomes(heard), rates[heard]


def outline(outcomes: Array) -> tuple[Array, Array]:
    """x and k of those outcomes that stick out furthest, in each axis's phase plane."""
    angles = np.linspace(0, 2 * np.pi, 32, endpoint=False)
    ends = np.unique((outcomes.mT @ [np.cos(angles), np.sin(angles)]).argmax(axis=0))
    return outcomes[ends, 0], outcomes[ends, 1]
