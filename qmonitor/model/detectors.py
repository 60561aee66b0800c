"""The detectors: where they stand in phase space, and how often they look."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np

from .. import _checks as check
from .._types import Array, Point, Ranges
from .functions import as_points, evaluate_real
from .states import SIGMA

_SLACK = 1e-9  # in spacings: the end of a range counts as a site despite rounding


@dataclass(frozen=True)
class Cutoff:
    r"""The rate $\gamma_0 \exp(-k^2 / k_\mathrm{cut}^2)$: detectors that miss a fast particle.

    Args:
        gamma0: The rate at k = 0.
        k_cut: The momentum at which it has fallen by a factor e.
    """

    gamma0: float
    k_cut: float

    def __post_init__(self) -> None:
        check.assign(
            self,
            gamma0=check.non_negative("gamma0", self.gamma0),
            k_cut=check.positive("k_cut", self.k_cut),
        )

    def __call__(self, x: Any, k: Any) -> Any:
        """The rate at the momentum k: a number, an array of them, or a tuple (kx, ky)."""
        square = sum(np.square(part) for part in (k if isinstance(k, tuple) else (k,)))
        return self.gamma0 * np.exp(-square / self.k_cut**2)


@dataclass(frozen=True)
class Lattice:
    r"""Projectors $C = \sqrt\gamma\,|\alpha\rangle\langle\alpha|$ at every $(m D_x, n D_k)$.

    $|\alpha\rangle$ is the `Gaussian` at the site. In two dimensions both axes have this lattice.

    Args:
        spacing: D, or (Dx, Dk).
        gamma: A rate, a `Cutoff`, or a function of (x, k).
        sigma: The detectors' width in position. Any but the default squeezes them.
        x_range: (low, high), ends included, or one pair for each axis. None is endless.
        k_range: The same for momentum.
    """

    spacing: Point
    gamma: float | Callable[..., Any]
    sigma: float = SIGMA
    x_range: Ranges | None = None
    k_range: Ranges | None = None

    def __post_init__(self) -> None:
        spacing = check.point("spacing", self.spacing)
        dx, dk = (check.positive("spacing", d) for d in np.broadcast_to(spacing, 2))
        check.assign(
            self,
            spacing=spacing,
            gamma=self.gamma if callable(self.gamma) else check.non_negative("gamma", self.gamma),
            sigma=check.positive("sigma", self.sigma),
            x_range=_site_range("x_range", self.x_range, dx),
            k_range=_site_range("k_range", self.k_range, dk),
        )


@dataclass(frozen=True)
class Detectors:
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


@dataclass(frozen=True)
class Filters:
    r"""Gaussian filters at every $x_m = m D$. They read position alone.

    $$C_m = \sqrt\gamma\,(2\pi\sigma^2)^{-1/4} \exp\left(-(x - x_m)^2 / 4\sigma^2\right)$$

    A click multiplies the wavefunction by this, so it keeps a memory of the state before.

    Args:
        spacing: D.
        gamma: The strength. Dense filters click at the rate gamma / D, or gamma / D² in 2D.
        sigma: The width.
        x_range: (low, high), ends included, or one pair for each axis. None is endless.
    """

    spacing: float
    gamma: float
    sigma: float = SIGMA
    x_range: Ranges | None = None

    def __post_init__(self) -> None:
        spacing = check.positive("spacing", self.spacing)
        check.assign(
            self,
            spacing=spacing,
            gamma=check.non_negative("gamma", self.gamma),
            sigma=check.positive("sigma", self.sigma),
            x_range=_site_range("x_range", self.x_range, spacing),
        )


AnyDetectors: TypeAlias = Lattice | Detectors | Filters


def _site_range(name: str, value: Any, spacing: float) -> Ranges | None:
    if value is None:
        return None
    checked = check.ranges(name, value, closed=True)
    for low, high in np.atleast_2d(checked):
        first, last = index_range(low, high, spacing)
        if first > last or low == np.inf or high == -np.inf:
            raise ValueError(
                f"{name} must hold a multiple of the spacing {spacing:g}, got {checked}; "
                "widen it, or place detectors freely with Detectors"
            )
    return checked


def index_range(low: float, high: float, spacing: float) -> tuple[float, float]:
    """The first and last m with low ≤ m × spacing ≤ high."""
    slack = _SLACK / max(1, spacing / 10)
    return float(np.ceil(low / spacing - slack)), float(np.floor(high / spacing + slack))


def spacings(lattice: Lattice | Filters) -> Array:
    """(Dx, Dk), or (Dx,) for filters."""
    return np.broadcast_to(lattice.spacing, 1 if isinstance(lattice, Filters) else 2)


def listed(detectors: Detectors) -> tuple[Array, Array]:
    """The sites (n, 2, dimension) and their rates (n,)."""
    sites = np.reshape(detectors.sites, (len(detectors.sites), 2, -1))
    return sites, np.broadcast_to(detectors.gamma, len(sites))


def extent(detectors: AnyDetectors, dimension: int) -> Array:
    """The box that holds every site: (x or k, axis, low or high)."""
    if isinstance(detectors, Detectors):
        sites = listed(detectors)[0]
        return np.stack([sites.min(axis=0), sites.max(axis=0)], axis=-1)
    ranges = [detectors.x_range, getattr(detectors, "k_range", None)]
    return np.array([np.broadcast_to(r or (-np.inf, np.inf), (dimension, 2)) for r in ranges])


def rates_at(lattice: Lattice | Filters, x: Array, k: Array) -> Array:
    """The rates at lattice sites, given as rows (n, dimension)."""
    if not callable(lattice.gamma):
        return np.full(len(x), lattice.gamma)
    if isinstance(lattice.gamma, Cutoff):
        return lattice.gamma(x, tuple(k.T))
    rates = evaluate_real("gamma", lattice.gamma, as_points(x), as_points(k))
    for i in np.flatnonzero(rates < 0)[:1]:
        raise ValueError(
            f"gamma must be 0 or more, got {rates[i]:g} at x={x[i].squeeze()}, k={k[i].squeeze()}"
        )
    return rates


def same_in_every_column(lattice: Lattice) -> bool:
    """Whether a shift by Dx leaves the lattice as it is."""
    return isinstance(lattice.gamma, float | Cutoff) and bool(np.isinf(extent(lattice, 2)[0]).all())


def uniform_rate(detectors: AnyDetectors, dimension: int) -> float | None:
    """Γ, if ΣC†C is that constant to 1e-6: a dense and endless lattice, or no detection at all."""
    if not callable(detectors.gamma) and not np.any(detectors.gamma):
        return 0.0
    if not isinstance(detectors, Lattice) or callable(detectors.gamma):
        return None
    dx, dk = spacings(detectors)
    ripple = 2 * np.exp(
        -2 * np.pi**2 * np.array([detectors.sigma / dx, 0.5 / detectors.sigma / dk]) ** 2
    )
    if ripple.sum() > 1e-6 or np.isfinite(extent(detectors, dimension)).any():
        return None
    return float(detectors.gamma * (2 * np.pi / (dx * dk)) ** dimension)
