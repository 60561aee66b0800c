"""What every set of detectors answers, and detectors at a list of sites."""

from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass, replace
from functools import cached_property, partial
from typing import Any, ClassVar

import numpy as np
from scipy.spatial import KDTree

from .. import _checks as check
from .._types import Array
from ..channels.collapse import Channels
from ..channels.projectors import Projectors
from ..channels.resetting import Landed, Resetting
from ..channels.sites import Sites
from ..space.product import Space
from .resets import checked_reset
from .states import SIGMA

_SURVEYED = {1: 201, 2: 15}  # by dimension: values of a coordinate, among which a rate peaks


class DetectorSet:
    """Detectors. A box of phase space is an array (x or k, axis, low or high)."""

    gamma: Any
    sigma: float
    efficiency: Any = 1.0
    dark_rate: Any = 0.0
    reset: Callable[..., Any] | None = None
    _resets: ClassVar[bool] = True  # whether a click leaves a known packet, whatever came before

    def _check_flaws(self, count: int | None = None) -> None:
        """Each is one number, or one for each of `count` sites."""
        for name in ("efficiency", "dark_rate"):
            given = getattr(self, name)
            values = (
                np.array(check.real(name, given)) if count is None else _each(name, given, count)
            )
            check.assign(self, **{name: check.nested(values + np.zeros(values.shape))})
        for value in (np.min(self.efficiency), np.max(self.efficiency)):
            if not 0 <= value <= 1:
                raise ValueError(
                    f"efficiency must be from 0 to 1, got {value:g}; it is the chance that a click "
                    "is recorded, so 60% is 0.6"
                )
        for value in (np.min(self.dark_rate), np.max(self.dark_rate)):
            check.non_negative("dark_rate", value)

    @property
    def _misses(self) -> bool:
        """Whether a click may go unrecorded."""
        return bool(np.min(self.efficiency) < 1)

    @property
    def _dark(self) -> bool:
        """Whether a record may hold a click that never happened."""
        return bool(np.any(self.dark_rate))

    def _flaws(self, box: Array) -> tuple[Array, Array, Array]:
        """The outcomes of all in a box, even those with a gamma of 0; their efficiencies, and their
        dark rates. Asked only if the efficiencies differ, or there are dark clicks."""
        raise NotImplementedError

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
        """For each outcome: the nearest site, its rate (NaN if no detector stands there), and a
        distance within which no other is."""
        raise NotImplementedError

    def _uniform_rate(self, dimension: int) -> float | None:
        """Γ, if ΣC†C is that constant."""
        return None if callable(self.gamma) or np.any(self.gamma) else 0.0

    def _poisson_rate(self, dimension: int) -> float | None:
        """Γ, if every state clicks at that rate."""
        return self._uniform_rate(dimension)

    def _channels(self, space: Space, sites: Sites, landed: Landed | None = None) -> Channels:
        """Their collapse operators. `landed` applies their `reset`."""
        # In the plane, the products for a constant would be nearly all of a dense run's cost.
        constant = self._uniform_rate(2) if len(space.shape) == 2 else None
        if landed is None:
            return Projectors(space, sites, self.sigma, constant)
        return Resetting(space, sites, self.sigma, constant, landed)

    def _parameters(self) -> dict[str, float]:
        """What a fit can vary. Unequal rates count by their mean."""
        names = ["gamma"] * (not callable(self.gamma)) + ["sigma", "efficiency", "dark_rate"]
        return {name: float(np.mean(getattr(self, name))) for name in names}

    def _with(self, values: dict[str, float]) -> Any:
        """The same detectors, with any of `_parameters` changed."""
        changes: Any = {}
        for name in DetectorSet._parameters(self).keys() & values:
            own = np.array(getattr(self, name))
            changes[name] = values[name] * (own / own.mean() if own.any() else 1)
        return replace(self, **changes)  # type: ignore[type-var]


def _each(name: str, value: Any, count: int) -> Array:
    values = check.reals(name, value, "a number, or one for each site")
    if values.shape not in [(), (count,)]:
        raise ValueError(
            f"{name} must be one number or one for each of the {count} sites, "
            f"got shape {values.shape}"
        )
    return values


@dataclass(frozen=True)
class Detectors(DetectorSet):
    """Projectors at a list of sites.

    Args:
        sites: A list of (x, k). In two dimensions x and k are pairs.
        gamma: One rate for all, or one for each.
        sigma: The detectors' width in position.
        efficiency: The chance that a click is recorded: one for all, or one for each.
        dark_rate: A detector's rate of false clicks, likewise.
        reset: Where a click leaves the packet, as for `Lattice`.
    """

    sites: Any
    gamma: Any
    sigma: float = SIGMA
    _: KW_ONLY
    efficiency: Any = 1.0
    dark_rate: Any = 0.0
    reset: Callable[..., Any] | None = None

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
            reset=checked_reset(self.reset),
        )
        self._check_flaws(len(sites))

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

    def _merged(self) -> tuple[Array, Callable[[Any], Array]]:
        """The different sites, in order; and a function that sums values over those at each."""
        sites = self._listed()[0]
        _, first, index = np.unique(sites, axis=0, return_index=True, return_inverse=True)
        owner = np.argsort(np.argsort(first))[index.ravel()]
        return sites[np.sort(first)], lambda values: np.bincount(
            owner, values * np.ones(len(owner))
        )

    def _flaws(self, box: Array) -> tuple[Array, Array, Array]:
        (places, summed), gamma = self._merged(), self._listed()[1]
        total = summed(gamma)
        efficiency = summed(gamma * self.efficiency) / np.where(total > 0, total, 1)
        return places, np.minimum(efficiency, 1), summed(np.array(self.dark_rate))

    def _nearest(self, outcomes: Array) -> tuple[Array, Array, Array]:
        places, summed = self._merged()
        tree, flat = KDTree(places.reshape(len(places), -1)), outcomes.reshape(-1, places[0].size)
        gaps, near = tree.query(flat, k=[1, 2], p=np.inf)
        return places[near[:, 0]], summed(self._listed()[1])[near[:, 0]], gaps[:, 1:, None] / 3
