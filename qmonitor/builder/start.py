"""The initial state as a list of weighted pure states."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._limits import require_memory
from .._types import Array
from ..model import AfterFirstClick, Filters, Model
from ..model.combined import components
from ..model.functions import as_points, evaluate_real
from ..model.states import Blob, Pure, packet, packets_at
from ..model.stored import require_functions
from .bank import bank_of
from .grid import axes_of, covering
from .sites import count_places, sites_in, widths

_DROPPED = 1e-9  # the weight of the least likely first clicks, which are left out


@dataclass(frozen=True)
class Start:
    """The components of the initial state, and the blobs that bound them."""

    weights: Array
    states: list[Pure]
    blobs: list[Blob]
    labels: Array | None = None  # of the click at t = 0 that leaves each component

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
    if isinstance(model.initial, AfterFirstClick):
        return _after_click(model, model.initial)
    weights, states = zip(*((w, state._resolved()) for w, state in components(model.initial)))
    return Start(np.array(weights), list(states), [b for state in states for b in state._blobs()])


@dataclass(frozen=True)
class _Filtered(Pure):
    """A state after a filter's click. It is not normalised."""

    state: Pure
    x: tuple[float, ...]
    sigma: float

    @property
    def dimension(self) -> int:
        return len(self.x)

    def _amplitude(self, axes: list[Array]) -> Array:
        envelopes = (packet(line, x, 0, self.sigma) for line, x in zip(np.ix_(*axes), self.x))
        return math.prod(envelopes, start=self.state._amplitude(axes))

    def _blobs(self) -> list[Blob]:
        return [
            b._replace(sigma_k=math.hypot(b.sigma_k, 0.5 / self.sigma), weight=100 * b.weight)
            for b in self.state._blobs()
        ]


def _after_click(model: Model, initial: AfterFirstClick) -> Start:
    detectors = model.detectors
    parts = [(weight, state._resolved()) for weight, state in components(initial.state)]
    found = [_first_rates(model, state) for _, state in parts]
    labels = np.concatenate([labels for labels, _ in found])
    rates = np.concatenate([weight * rates for (weight, _), (_, rates) in zip(parts, found)])
    owner = np.repeat(np.arange(len(parts)), [len(rates) for _, rates in found])
    if not rates.any():
        raise ValueError(
            "initial must be able to make a first click, but no detector with gamma above 0 "
            "overlaps the state in AfterFirstClick"
        )
    if initial.where is not None:
        k = None if isinstance(detectors, Filters) else as_points(labels[:, 1])
        kept = evaluate_real("where", initial.where, as_points(labels[:, 0]), k) != 0
        if rates[kept].sum() < 1e-12 * rates.sum():
            raise ValueError(
                "where must keep some first clicks, but this post-selection keeps nothing (less "
                "than 1e-12 of them); the likeliest is at "
                f"{labels[rates.argmax()].squeeze().tolist()}"
            )
        rates = rates * kept
    order = np.argsort(rates, kind="stable")
    rarer = np.cumsum(rates[order]) / rates.sum()
    order, rarer = order[rarer > _DROPPED][::-1], rarer[rarer > _DROPPED][::-1]
    labels, weights = labels[order], rates[order] / rates[order].sum()
    if isinstance(detectors, Filters):
        states: list[Pure] = [
            _Filtered(parts[i][1], tuple(x), detectors.sigma)
            for i, x in zip(owner[order], labels[:, 0])
        ]
        one_each = dict(zip(owner[order], states)).values()
        return Start(weights, states, [b for s in one_each for b in s._blobs()], labels)
    sigma_x, sigma_k = widths(detectors)
    decades = np.ceil(2 * np.log10(rarer) - 1e-9) / 2  # the rarer a start, the less room it needs
    blobs = [
        Blob(*outline(labels[decades == d]), sigma_x, sigma_k, 10**d / 3)
        for d in np.unique(decades)
    ]
    return Start(weights, packets_at(labels, detectors.sigma), blobs, labels)


def _first_rates(model: Model, state: Pure) -> tuple[Array, Array]:
    """The labels of the detectors that can click on a state, and their rates."""
    room = widths(model.detectors)[:, None, None] * [-1, 1]
    box = state._box(7) + 5 * room
    axes = axes_of(covering(box + 6 * room))
    points, places = np.array([a.points for a in axes], float), count_places(model.detectors, box)
    require_memory(
        64 * (points.prod() + points @ places + places.prod()),
        f"The first click among {places.prod():.3g} detectors",
        "Widen the spacing.",
    )
    sites = sites_in(model.detectors, box)
    psi = state._amplitude([a.x for a in axes])
    rates = bank_of(model.detectors, sites, axes).site_rates(psi / np.linalg.norm(psi)).ravel()
    heard = np.flatnonzero(rates > 1e-22 * sites.rates.ravel())
    return sites.labels(heard), rates[heard]


def outline(labels: Array) -> tuple[Array, Array]:
    """x and k of those labels that stick out furthest, in each axis's phase plane."""
    angles = np.linspace(0, 2 * np.pi, 32, endpoint=False)
    ends = np.unique((labels.mT @ [np.cos(angles), np.sin(angles)]).argmax(axis=0))
    return labels[ends, 0], labels[ends, 1]
