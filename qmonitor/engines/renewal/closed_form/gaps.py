"""The waits between recorded clicks on a dense lattice, when others are missed.

The missed ones are a Poisson process of Gaussian kicks, whose characteristic function is known.
"""

import numpy as np
from scipy.special import roots_legendre

from ...._types import Array
from ....model.potentials import flow
from ..core.method import CHUNK
from .poisson import ClosedForm

_REACH = 6.3  # widths of a characteristic function, and of a density: beyond, they are below 3e-9
_NODES = 12  # in the time of a kick, and as many more for each two radians of the trap
_RESOLVED = 1e-8  # of the kicked part's peak
_FURTHEST = 100  # widths from the unkicked packet, that the quadrature is made to hold


class DenseGaps:
    """As `Gaps`, for a start of packets."""

    def __init__(self, method: ClosedForm, sites: Array) -> None:
        self.method, self._sites, detectors = method, sites[..., 0], method.job.problem.detectors
        self._gamma, self._efficiency = np.max(detectors.gamma), np.max(detectors.efficiency)

    def __call__(self, sources: Array, waits: Array, targets: Array) -> tuple[Array, Array]:
        method, (means, covariances, _) = self.method, self.method.moments
        found = np.zeros((2, len(waits)))  # the overlap with the target's packet, and its floor
        if len(later := np.flatnonzero((sources >= 0) & (targets >= 0))):
            own = self._sites[sources[later]], np.diag(method.variances)
            found[:, later] = self._overlaps(*own, waits[later], self._sites[targets[later]])
        if len(first := np.flatnonzero((sources < 0) & (targets >= 0))):
            for weight, mean, covariance in zip(
                method.start.weights, means[:, 0], covariances[:, 0]
            ):
                ends = self._sites[targets[first]]
                found[:, first] += weight * self._overlaps(mean, covariance, waits[first], ends)
        survival = np.exp(-self._efficiency * method.rate * waits)
        density = self._efficiency * self._gamma * survival * found.max(axis=0)
        values = np.maximum([density, survival], 1e-300)
        return values, np.array([found[0] < found[1], survival < 1e-300])

    def _overlaps(self, mean: Array, covariance: Array, waits: Array, ends: Array) -> Array:
        """In coordinates in which the overlap with no kick is a unit Gaussian."""
        method, flows = self.method, flow(self.method.omega, waits)
        roots = np.linalg.cholesky(flows @ covariance @ flows.mT + np.diag(method.variances))
        whitening = np.linalg.inv(roots)
        gaps = np.vecdot(whitening, (ends - np.vecdot(flows, mean[..., None, :]))[:, None])
        kicks = (1 - self._efficiency) * method.rate * waits
        found = np.array([np.exp(-kicks - (gaps**2).sum(axis=1) / 2), 0 * waits])
        for part in np.array_split(np.argsort(waits), len(waits) // 32 + 1):
            found[:, part] += self._kicked(whitening[part], gaps[part], waits[part], kicks[part])
        return found * np.linalg.det(whitening)

    def _kicked(self, whitening: Array, gaps: Array, waits: Array, kicks: Array) -> Array:
        """The part with one kick or more, by a Fourier sum; and the least that this resolves."""
        omega = self.method.omega
        nodes, weights = roots_legendre(int(_NODES * (1 + omega * waits.max() / 2)))
        moved = whitening[:, None] @ flow(omega, np.outer(waits, nodes + 1) / 2)
        kick = moved * (2 * self.method.variances) @ moved.mT  # (wait, node, 2, 2)
        many = kicks + 4 * np.sqrt(kicks) + 4
        widest = np.sqrt(1 + many * np.linalg.eigvalsh(kick.mean(axis=1))[:, 1]).max()
        distance = np.abs(gaps).max(axis=1)
        step = 2 * np.pi / (min(distance.max(), _FURTHEST) + _REACH * widest)
        line = step * (np.arange(-int(_REACH / step) - 1, int(_REACH / step) + 1) + 0.5)
        p = np.reshape(np.meshgrid(line[line > 0], line), (2, -1))
        p = p[:, (p**2).sum(axis=0) < _REACH**2]
        found, squares = np.zeros((2, len(waits))), (p[:, None] * p).reshape(4, -1) / -2
        for own in np.array_split(
            np.arange(len(waits)), min(kick.size * p.size // CHUNK // 8 + 1, len(waits))
        ):
            mean = weights / 2 @ np.exp(kick[own].reshape(len(own), -1, 4) @ squares)
            terms = np.exp(kicks[own, None] * (mean - 1)) - np.exp(-kicks[own, None])
            terms *= np.exp(-(p**2).sum(axis=0) / 2) * step**2 / np.pi
            found[:, own] = (
                (terms * np.cos(gaps[own] @ p)).sum(axis=1),
                _RESOLVED * terms.sum(axis=1),
            )
        found[0] *= distance < _FURTHEST
        return found
