"""Whole distributions on a dense lattice: those with no detectors, blurred by the kicks.

The blur is a product in Fourier space, with the kicks' characteristic function
exp(Γ ∫ (exp(−wᵀ Σ w) − 1) ds), where w is the wave vector carried back by the classical flow.
"""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.fft

from ...._limits import require_memory
from ...._types import Array
from ....model.potentials import flow
from ....space.grid import Axis, squared
from ....space.overlaps import overlaps

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(8)


@dataclass(frozen=True)
class Blur:
    rate: float
    omega: float
    variances: Array  # of a detector, in x and k
    times: Array

    def _blurs(self, waves: list[tuple[Array, Array]]) -> Iterator[Array]:
        """The characteristic function at each time. Each axis has wave numbers for x and for k."""
        squeeze = math.sqrt(self.variances[1] / self.variances[0])
        pace = 3 * max(squeeze, self.omega**2 / squeeze)
        total = np.zeros(np.broadcast_shapes(*(w.shape for pair in waves for w in pair)))
        for start, stop in zip(np.append(0, self.times[:-1]), self.times):
            count = int((stop - start) * pace) + 1 if self.rate else 0
            for i in range(count):
                length = (stop - start) / count
                maps = flow(self.omega, start + length * (i + (_NODES + 1) / 2))
                for ((a, b), (c, d)), weight in zip(maps, _WEIGHTS * length / 2):
                    exponents = [
                        self.variances[0] * (a * u + c * v) ** 2
                        + self.variances[1] * (b * u + d * v) ** 2
                        for u, v in waves
                    ]
                    total += math.prod(
                        (np.exp(-np.minimum(e, 50)) for e in exponents), start=weight
                    )
            yield np.exp(self.rate * (total - stop))

    def _blurred(self, plain: Array, waves: list[tuple[Array, Array]]) -> Array:
        for density, blur in zip(plain, self._blurs(waves)):
            density[:] = scipy.fft.ifftn(scipy.fft.fftn(density) * blur).real
        return np.maximum(plain, 0)

    def density(self, plain: Array, axes: list[Axis]) -> Array:
        waves = np.ix_(*(_waves(a.points, a.dx) for a in axes))
        return self._blurred(plain, [(w, 0 * w) for w in waves])

    def momentum_density(self, plain: Array, axes: list[Axis]) -> Array:
        waves = np.ix_(*(_waves(a.points, a.k[1] - a.k[0]) for a in axes))
        return self._blurred(plain, [(0 * w, w) for w in waves])

    def states(self, plain: Array, axes: list[Axis]) -> Array:
        """ρ(x + y, x), transformed over x, is the characteristic function at the wave (u, −y)."""
        shape, d = [a.points for a in axes], len(axes)
        mesh = np.ix_(*map(np.arange, shape * 2))
        index = (*((mesh[n] + mesh[d + n]) % shape[n] for n in range(d)), *mesh[d:])
        waves = [
            (
                _waves(a.points, a.dx)[mesh[d + n]],
                -a.dx * a.points * np.fft.fftfreq(a.points)[mesh[n]],
            )
            for n, a in enumerate(axes)
        ]
        over = range(d, 2 * d)
        for rho, blur in zip(plain.reshape(-1, *shape, *shape), self._blurs(waves)):
            rho[index] = scipy.fft.ifftn(scipy.fft.fftn(rho[index], axes=over) * blur, axes=over)
        return (plain + plain.conj().mT) / 2

    def readout(
        self, lattice: Any, axes: list[Axis], plain: Iterable[tuple[Array, Array]]
    ) -> tuple[Array, Array]:
        """The Husimi function, blurred on a lattice twice as fine so that nothing aliases."""
        box = np.stack([axis.box for axis in axes], axis=1)
        count = np.prod(2 * np.diff(box)[..., 0] / lattice._spacings[:, None] + 2)
        require_memory(
            count * (8.0 * len(self.times) + 100),
            f"The readout of {count / 4 ** len(axes):.2g} detectors at {len(self.times)} times",
            "Take fewer times, or sample it with mcsolve and Clicks.readout.",
        )
        sites, steps = lattice._sites(box), lattice._spacings / 2
        lines = [
            [v.min() + h * np.arange(2 * len(np.unique(v))) for v, h in zip(places.T, steps)]
            for places in sites.places
        ]
        shape = [len(line) for pair in lines for line in pair]
        husimi = np.zeros((len(self.times), *shape))
        for psi, weights in plain:
            for i, j in zip(*np.nonzero(weights)):
                husimi[i] += weights[i, j] * squared(overlaps(psi[j], axes, lines, lattice.sigma))
        mesh = np.ix_(*(_waves(n, h) for n, h in zip(shape, np.tile(steps, len(axes)))))
        rates = [
            scipy.fft.ifftn(scipy.fft.fftn(q) * blur).real[(slice(None, None, 2),) * q.ndim].ravel()
            for q, blur in zip(husimi, self._blurs(list(zip(mesh[::2], mesh[1::2]))))
        ]
        return sites.outcomes(sites.active), sites.rates.ravel() * rates


def _waves(count: int, step: float) -> Array:
    return 2 * np.pi * np.fft.fftfreq(count, step)
