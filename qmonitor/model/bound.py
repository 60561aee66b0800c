"""Initial states that a potential binds."""

import itertools
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from .. import _checks as check
from .._limits import ACCURACY, TooLargeError
from .._types import Array
from ..space.elements import Elements
from ..space.grid import squared
from .combined import Mixture
from .potentials import Box, check_potential
from .states import Blob, Mixed, Pure
from .stored import functions_in
from .timed import driven_of
from .wavefunction import TAIL, TAIL_WIDTHS, holding, tabulated
from .wells import MOST, Well

_FINER = 0.7  # the margin of the mesh whose levels are kept
_MIXED = 3e-6  # of a neighbour in a level, between two meshes: with more, they cannot be told apart
_COLD = 20.0  # temperatures above the ground state, from where levels are left out: 2e-9
_LOBE = 1e-3  # of the highest amplitude: the first lobe above this sets the sign


class _Level(Pure):
    """One of a basis's states. `box` holds it, and its finest detail is `width`."""

    def __init__(self, basis: Elements, n: int, box: Array, width: float) -> None:
        self.basis, self.n, self.box, self.width, self.weight = basis, n, box, width, 1.0
        lobes = basis.vectors[:, n]
        lobes = lobes[np.abs(lobes) > _LOBE * np.abs(lobes).max()]
        self.sign = np.sign(lobes[0 if np.isfinite(basis.walls[0]) else -1])

    @property
    def dimension(self) -> int:
        return 1

    @property
    def _width(self) -> float:
        return self.width

    @property
    def _joints(self) -> Array:
        return self.basis.panels

    def _amplitude(self, axes: list[Array]) -> Array:
        return self.sign * self.basis.at(axes[0], slice(self.n, self.n + 1))[:, 0] + 0j

    def _blobs(self) -> list[Blob]:
        """Its edges are as soft as those of the packet that has its proportions."""
        lengths = np.diff(self.box)[:, 0]
        sigmas = np.minimum(lengths / (2 * TAIL_WIDTHS), np.sqrt(lengths / lengths[::-1] / 2))
        core = self.box + TAIL_WIDTHS * sigmas[:, None] * [1, -1]
        x, k = np.array(list(itertools.product(*core))).T[..., None]
        return [Blob(x, k, sigmas[0], sigmas[1], self.weight)]

    def _released(self, walls: Array, smooth: bool) -> Pure:
        ends = self.basis.box[0]
        spiked = smooth and self.basis.tail != 4
        kept = not spiked and np.all((ends == walls) | (ends != self.basis.walls))
        if kept or not self.basis.tail:
            return self
        return tabulated(lambda x: self._amplitude([np.atleast_1d(x)]), ends[None], np.inf)


def _levels(basis: Elements, numbers: Array, weights: Array) -> list[_Level]:
    k = np.linspace(0, 2 * basis.box[1, 1], int(np.prod(np.diff(basis.box)) / np.pi) + 8)
    momenta = squared(basis.in_momentum(k)[:, numbers])
    width = 0.5 / np.sqrt(weights @ basis.powers_of_k()[2].diagonal()[numbers])
    levels = []
    for n, weight, own in zip(numbers, weights, momenta.T):
        inner = np.clip(holding(basis.x, basis.vectors[:, n] ** 2, TAIL), *basis.box[0])
        fastest = holding(k, own / (2 * own.sum()), TAIL)[1]
        levels.append(_Level(basis, n, np.array([inner, [-fastest, fastest]]), width))
        levels[-1].weight = min(1, 1e3 * weight)
    return levels


def _check_binding(potential: Any) -> None:
    kinds = "one that binds: Harmonic(omega), a Box or a function of x"
    check.instance("potential", potential, Callable, kinds)
    check_potential(potential, kinds)
    if driven_of(potential):
        raise TypeError(
            f"potential must be {kinds}, got a Driven; give it at one time, as lambda x: V(x, 0)"
        )
    if isinstance(potential, Box) and np.ndim(potential.x_range) > 1:
        raise ValueError("potential must be in one dimension here, got a 2D Box")


@dataclass(frozen=True)
class Eigenstate(Pure):
    """A level of a potential, in one dimension.

    It is real. It is positive beside a wall on the left, and otherwise in its lobe on the right.

    Args:
        potential: `Harmonic`, a `Box`, or a function of x. It need not be the model's.
        n: The level's number, counted from 0 for the ground state.
    """

    potential: Callable[..., Any]
    n: int = 0

    def __post_init__(self) -> None:
        _check_binding(self.potential)
        check.assign(self, n=check.integer("n", self.n, least=0))
        if self.n >= MOST:
            raise TooLargeError(f"n must be below {MOST:,}, got {self.n:,}; take a Gaussian")
        check.assign(self, _first=self._solved())

    @property
    def dimension(self) -> int:
        return 1

    def _solved(self) -> Pure:
        well, n = Well(self.potential), self.n
        top, rough = well.top_for(count=n + 1)
        if (count := int((rough.energies < top).sum())) <= n:
            raise ValueError(
                f"n must be a level that the potential binds, got {n}, but it binds {count} below "
                f"the energy {well.ceiling:.4g}, at which the particle is free (and any other too "
                "weakly to be held). Lower n, or put the potential in a Box"
            )
        basis = well.solve(top, _FINER)
        x, roots = basis.quadrature
        overlaps = (basis.at(x, slice(n, n + 1))[:, 0] * roots**2) @ rough.at(x)
        gaps = np.abs(rough.energies - rough.energies[n]) / (top - well.bottom)
        near = [i for i in np.flatnonzero(gaps < 1e-3) if i != n]
        if near and max(np.abs(overlaps[near]).max(), 1e-15 / (gaps[near].min() + 1e-300)) > _MIXED:
            raise ValueError(
                f"n must be a level that stands apart, got {n}, whose energy is that of level "
                f"{near[0]} to within rounding. For the state in one well put a Box around that, "
                "and for an even or odd one take the Superposition of two such"
            )
        return _levels(basis, np.array([n]), np.ones(1))[0]

    def _resolved(self) -> Pure:
        return self._solved() if any(functions_in(self)) else vars(self)["_first"]

    def _amplitude(self, axes: list[Array]) -> Array:
        return vars(self)["_first"]._amplitude(axes)

    def _blobs(self) -> list[Blob]:
        return vars(self)["_first"]._blobs()


@dataclass(frozen=True)
class Thermal(Mixed):
    r"""$\rho \propto e^{-H/T}$ in a potential, in one dimension. Each trajectory starts in a level.

    Args:
        potential: `Harmonic`, a `Box`, or a function of x. It need not be the model's.
        temperature: T, as an energy, 0 or more. A well of finite depth must be 9.2 T deep.
    """

    potential: Callable[..., Any]
    temperature: float

    def __post_init__(self) -> None:
        _check_binding(self.potential)
        check.assign(self, temperature=check.non_negative("temperature", self.temperature))
        check.assign(self, _first=self._solved())

    @property
    def dimension(self) -> int:
        return 1

    def _solved(self) -> Mixture:
        if not (temperature := self.temperature):
            return Mixture([Eigenstate(self.potential)._resolved()])
        well = Well(self.potential)
        top, rough = well.top_for(span=_COLD * temperature)
        hottest = (well.ceiling - rough.energies[0]) / -np.log(ACCURACY)
        if temperature > hottest or rough.energies[0] >= top:
            raise ValueError(
                f"temperature must be at most {max(hottest, 0):.3g} in this potential, got "
                f"{temperature:g}: the particle would be free too often for a thermal state to "
                "exist. Lower it, or put the potential in a Box"
            )
        basis = well.solve(top, _FINER)
        heights = basis.energies - basis.energies[0]
        numbers = np.flatnonzero((heights < _COLD * temperature) & (basis.energies < top))
        weights = np.exp(-heights[numbers] / temperature)
        return Mixture(_levels(basis, numbers, weights / weights.sum()), weights)

    def _resolved(self) -> Mixture:
        return self._solved() if any(functions_in(self)) else vars(self)["_first"]

    def _components(self) -> list[tuple[float, Pure]]:
        """From a file, without its function, it has none."""
        return vars(self)["_first"]._components() if "_first" in vars(self) else []
