"""What every set of detectors answers, and detectors at a list of sites."""

from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, ClassVar

import numpy as np
from scipy.spatial import KDTree

from .. import _checks as check
from .._types import Array
from ..channels.collapse import Channels
from ..channels.projectors import Projectors
from ..channels.sites import Sites
from ..space.product import Space
from .states import SIGMA

_SURVEYED = {1: 201, 2: 15}  # by dimension: values of a coordinate, among which a rate peaks


class DetectorSet:
    """Detectors. A box of phase space is an array (x or k, axis, low or high)."""

    gamma: Any
    sigma: float
    _resets: ClassVar[bool] = True  # whether a click leaves the packet at its site, whatever came

    @property
    def _widths(self) -> Array:
        """A detector's standard deviations in x and in k."""
        return np.array([self.sigma, 0.5 / self.sigma])

    @property
    def _dimension(self) -> int | None:
        """None if they serve in either."""
        raise NotImplementedError

    @property
    def _spacings(self) -> Array | None:
        """(Dx, Dk), or (Dx,) for detectors that read no momentum. None if they form no lattice."""
        return None

    @property
    def _periodic(self) -> bool:
        """Whether a shift by Dx leaves them as they are."""
        return False

    @property
    def _listed_positions(self) -> Array:
        """(n, axis), of those that were placed one by one."""
        return np.zeros((0, 1))

    def _snapped(self, outcomes: Array) -> Array:
        """Outcomes that were moved by whole cells, without the rounding that this brought."""
        return outcomes

    def _order(self, outcomes: Array) -> Array:
        """The indices that put outcomes in the detectors' own order."""
        return np.lexsort(outcomes.mT.reshape(len(outcomes), 2 * outcomes.shape[2]).T[::-1])

    def _crowding(self, dimension: int) -> float:
        """How many times faster than the strongest detector alone any state can click."""
        raise NotImplementedError

    def _highest_rate(self, box: Array) -> float:
        """A bound on the rate of clicks in a box."""
        most = _SURVEYED[box.shape[1]]
        return self._crowding(box.shape[1]) * float(self._sites(box, most).rates.max(initial=0))

    def _extent(self, dimension: int) -> Array:
        """The box that holds every site."""
        raise NotImplementedError

    def _sites(self, box: Array, most: int | None = None) -> Sites:
        """Those in a box. With `most`, a sample of at most that many values a coordinate."""
        raise NotImplementedError

    def _count(self, box: Array) -> Array:
        """The number of places in a box, on each axis."""
        return np.array(self._sites(box).rates.shape, float)

    def _nearest(self, outcomes: Array) -> tuple[Array, Array, Array]:
        """For each (x, k): the nearest site, its rate, and a distance within which no other is."""
        raise NotImplementedError

    def _uniform_rate(self, dimension: int) -> float | None:
        """Γ, if ΣC†C is that constant."""
        return None if callable(self.gamma) or np.any(self.gamma) else 0.0

    def _channels(self, space: Space, sites: Sites) -> Channels:
        """Their collapse operators."""
        # In the plane, the products for a constant would be nearly all of a dense run's cost.
        constant = self._uniform_rate(2) if len(space.shape) == 2 else None
        return Projectors(space, sites, self.sigma, constant)

    def _parameters(self) -> dict[str, float]:
        """What a fit can vary. Unequal rates count by their mean."""
        rate = {} if callable(self.gamma) else {"gamma": float(np.mean(self.gamma))}
        return rate | {"sigma": self.sigma}

    def _with(self, values: dict[str, float]) -> Any:
        """The same detectors, with any of `_parameters` changed."""
        changes: Any = {"sigma": values.get("sigma", self.sigma)}
        if "gamma" in values:
            changes["gamma"] = values["gamma"] * (np.array(self.gamma) / np.mean(self.gamma))
        return replace(self, **changes)  # type: ignore[type-var]


@dataclass(frozen=True)
class Detectors(DetectorSet):
    """Projectors at a list of sites.

    Args:
        sites: A list of (x, k). In two dimensions x and k are pairs.
        gamma: One rate for all, or one for each.
        sigma: The detectors' width in position.
    """

    sites: Any
    gamma: Any
    sigma: float = SIGMA

    def __post_init__(self) -> None:
        sites = check.reals("sites", self.sites, "a list of (x, k), all of one dimension")
        if sites.shape[1:] not in [(2,), (2, 2)] or not len(sites):
            raise ValueError(
                f"sites must be a list of one or more (x, k), got {check.brief(self.sites)}; "
                "one detector is [(x, k)]"
            )
        gamma = check.reals("gamma", self.gamma, "a rate, or one rate for each site")
        if gamma.shape not in [(), (len(sites),)]:
            raise ValueError(
                f"gamma must be one rate or one for each of the {len(sites)} sites, "
                f"got shape {gamma.shape}"
            )
        for rate in (gamma.min(), gamma.max()):
            check.non_negative("gamma", rate)
        check.assign(
            self,
            sites=check.nested(sites),
            gamma=check.nested(gamma),
            sigma=check.positive("sigma", self.sigma),
        )

    def _listed(self) -> tuple[Array, Array]:
        """The sites (n, x or k, axis) and their rates (n,)."""
        sites = np.reshape(self.sites, (len(self.sites), 2, -1))
        return sites, np.broadcast_to(self.gamma, len(sites))

    @property
    def _dimension(self) -> int:
        return np.ndim(self.sites[0])

    @property
    def _listed_positions(self) -> Array:
        return self._listed()[0][:, 0]

    def _order(self, outcomes: Array) -> Array:
        return np.argsort(self._sites(self._extent(0)).find(outcomes))

    @cached_property
    def _total_rate(self) -> float:
        """Gershgorin's bound on ΣC†C."""
        sites, gamma = self._listed()
        scaled = (sites / self._widths[:, None]).reshape(len(sites), -1)
        tree = KDTree(scaled)
        return max(
            float(np.exp(-((scaled[near] - site) ** 2).sum(axis=1) / 8) @ gamma[near])
            for site, near in zip(scaled, map(partial(tree.query_ball_point, r=10), scaled))
        )

    def _crowding(self, dimension: int) -> float:
        return self._total_rate / (np.max(self.gamma) or 1)

    def _highest_rate(self, box: Array) -> float:
        return self._total_rate

    def _extent(self, dimension: int) -> Array:
        sites = self._listed()[0]
        return np.stack([sites.min(axis=0), sites.max(axis=0)], axis=-1)

    def _sites(self, box: Array, most: int | None = None) -> Sites:
        """Detectors at one site act as one, with the sum of their rates. The order is kept."""
        sites, gamma = self._listed()
        inside = np.all((sites >= box[..., 0]) & (sites <= box[..., 1]), axis=(1, 2)) & (gamma > 0)
        places, indices = [], []
        for column in np.moveaxis(sites[inside], -1, 0):
            _, first, index = np.unique(column, axis=0, return_index=True, return_inverse=True)
            places.append(column[np.sort(first)])
            indices.append(np.argsort(np.argsort(first))[index.ravel()])
        rates = np.zeros([len(p) for p in places])
        np.add.at(rates, tuple(indices), gamma[inside])
        return Sites(places, rates)

    def _nearest(self, outcomes: Array) -> tuple[Array, Array, Array]:
        sites, gamma = self._listed()
        places, owner = np.unique(sites[..., 0], axis=0, return_inverse=True)
        gaps, near = KDTree(places).query(outcomes, k=[1, 2], p=np.inf)
        return places[near[:, 0]], np.bincount(owner.ravel(), gamma)[near[:, 0]], gaps[:, 1:] / 3
