"""How far the kicks of the clicks can take a particle from its classical path: a Chernoff bound."""

from typing import Any

import numpy as np

from .._types import Array
from ..model import Cutoff
from ..model.states import Blob
from .problem import Problem

LOG_ODDS = np.log(1e5)  # the bound is loose, and the margin adds to it: the true odds are far less
_FRESH_RATE = 3.0  # however strong, clicks on the spot come in bursts: about this many a unit time


class Kicks:
    """The statistics of the kicks from the detectors in the box `near`."""

    def __init__(self, problem: Problem, near: Array | None, clicks: bool) -> None:
        detectors, dimension = problem.detectors, problem.dimension
        self.widths, self.clicks = detectors._widths, clicks
        self.omega = problem.omega
        self.thrift = 2.0 * (dimension - 1)  # in the plane, room costs the square
        self.row_spacing = 0.0
        self.kick = self.widths * np.sqrt(2)  # its standard deviations in x and k
        self.gamma = self.total_rate = self.mean_rate = self.hop_rate = 0.0
        self.extent = np.zeros((2, dimension, 2))
        if near is None:
            return
        sites = detectors._sites(near, most=201 if dimension == 1 else 15)
        self.gamma = float(sites.rates.max(initial=0))
        if isinstance(detectors.gamma, Cutoff) and len(
            sites.active
        ):  # the sample may miss its peak
            k = np.clip(0, near[1, :, 0], near[1, :, 1])
            self.gamma = detectors.gamma(None, tuple(k))
        if not self.gamma:
            return
        if detectors._spacings is None:
            outcomes = sites.outcomes(sites.active)
            self.extent = np.stack([outcomes.min(axis=0), outcomes.max(axis=0)], axis=-1)
            self.total_rate, self.hop_rate = _list_rates(detectors, near)
            self.mean_rate = self.total_rate
            return
        self.extent = detectors._extent(dimension)
        if not detectors._resets:
            self._count_filters(detectors, dimension)
        else:
            self._count_lattice(detectors, dimension)

    def _count_filters(self, filters: Any, dimension: int) -> None:
        self.kick = self.widths * [0, 1]
        self.extent = np.full_like(self.extent, np.inf) * [-1, 1]  # a filter resets nothing
        line = (
            _theta(np.sqrt(2) * filters.spacing / filters.sigma)
            / np.sqrt(2 * np.pi)
            / filters.sigma
        )
        self.total_rate = self.mean_rate = self.hop_rate = filters.gamma * line**dimension

    def _count_lattice(self, lattice: Any, dimension: int) -> None:
        if isinstance(lattice.gamma, Cutoff):
            last = lattice.gamma.k_cut * np.sqrt(20 + np.log1p(self.gamma))
            self.extent[1] = np.clip(self.extent[1], -last, last)
        steps = lattice._spacings / self.widths
        lines = np.diff(self.extent)[..., 0] / lattice._spacings[:, None] + 1
        density = np.minimum(2 * np.sqrt(np.pi) / steps[:, None], lines)
        on_site = np.minimum([[_theta(s)] for s in steps], lines)
        self.mean_rate = self.gamma * density.prod()
        self.hop_rate = self.gamma * (on_site.prod() - 1)
        # The best state can beat a packet on a site by the overlap of neighbours.
        self.total_rate = self.gamma * on_site.prod() * (1 + 4 * np.exp(-(steps**2) / 8)).prod()
        self.total_rate = min(self.total_rate, 1.5**dimension * self.gamma * on_site.prod())
        if self.omega == 0:
            self.row_spacing = lattice._spacings[1]

    def stray(self, blob: Blob, times: Array, most: float = np.inf) -> Array:
        """(time, x or k): how far from its classical path the blob gets, after `most` kicks."""
        odds = max(LOG_ODDS + np.log(blob.weight) - self.thrift, 2.0)
        own = np.array([blob.sigma_x, blob.sigma_k]) ** 2
        if not self.gamma:  # with no detector to fit in, the grid's margin is thin
            return np.sqrt(2 * (odds + self.thrift + 5) * own) * np.ones((len(times), 1))
        seen = own + self.widths**2
        # A strong detector clicks on a faint tail.
        first = np.sqrt(2 * seen * (odds + np.log1p(self.gamma * times))[:, None])
        if not self.clicks:
            return first
        rate = min(self.mean_rate, _FRESH_RATE * max(1, self.omega or 1) + 1.1 * self.hop_rate)
        counts = np.minimum(max(rate, self.hop_rate) * times, most)[:, None, None]
        theta = np.geomspace(1e-6, 5, 120)[:, None] / np.maximum(self.widths, np.sqrt(seen) / 4)
        kicks = counts * np.expm1(theta**2 * self.kick**2 / 2)
        if self.row_spacing > 2 * self.widths[1]:
            kicks[..., 1] = times[:, None] * self._row_hops(theta[:, 1])
        return np.maximum(first, ((theta**2 * seen / 2 + kicks + odds) / theta).min(axis=1))

    def _row_hops(self, theta: Array) -> Array:
        """A free particle keeps the momentum of its row, so only hops between rows count."""
        step = self.row_spacing / self.widths[1]
        n = np.arange(1, 12)[:, None]
        # Between strong clicks the state is dented by the detector, which fattens its tails.
        fat = 1 + 0.2 * -np.expm1(-(step**2) / 40)
        rate = (self.gamma + self.hop_rate) / _theta(step)
        decay, pull = (n * step) ** 2 / (4 * fat), np.minimum(n * theta * self.row_spacing, 600)
        return rate * (np.exp(pull - decay) + np.exp(-pull - decay) - 2 * np.exp(-decay)).sum(0)


def _theta(step: float) -> float:
    """The sum of a packet's squared overlaps with a line of detectors, `step` widths apart."""
    if step < 1:
        return 2 * np.sqrt(np.pi) / step
    return float(np.exp(-((np.arange(-15, 16) * step) ** 2) / 4).sum())


def _list_rates(detectors: Any, near: Array) -> tuple[float, float]:
    """Bounds on the total rate in any state, and on the rate of hops to another detector."""
    sites, gamma = detectors._listed()
    inside = np.all((sites >= near[..., 0]) & (sites <= near[..., 1]), axis=(1, 2))
    scaled = (sites[inside] / detectors._widths[:, None]).reshape(inside.sum(), -1)
    gamma, total, hop = gamma[inside], 0.0, 0.0
    for site in scaled:
        overlap = np.exp(-((scaled - site) ** 2).sum(axis=1) / 8)
        total = max(total, overlap @ gamma)
        hop = max(hop, (overlap**2 * (overlap < 1)) @ gamma)
    return total, hop
