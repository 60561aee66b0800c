"""The no-click evolution, ψ(τ) = exp(−i H_eff τ) ψ (the paper's section IV).

H_eff is diagonalised, or stepped where that is cheaper. The QuTiP engine has its own numerics.
"""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
import scipy.integrate
import scipy.linalg

from .._types import Array
from ..space.grid import squared
from .operators import Operators

Orbit = Callable[[Array], Array]
"""From increasing waits (n,) to the states (n, ...), given no click so far."""

LARGEST_MATRIX = 3000  # diagonalising it takes two minutes and a gigabyte
_PARALLEL = 1e10  # an entry of the inverse this large means that the modes are all but parallel
_CANCELLATION = 1e4  # amplitudes this large still leave a state twelve of its sixteen digits
_MOST_OVERLAPS = 2e7  # of modes with detectors, that are worth keeping: 320 MB


class NoClick:
    """No-click evolution, for about `uses` different states. No detector exceeds `rate`."""

    def __init__(self, operators: Operators, rate: float, uses: float) -> None:
        self.operators = operators
        size = operators.size
        # Estimates in seconds, fitted to timings. They only choose between two right ways.
        calls = 15 * operators.t_max * (5 / operators.passage + rate / 10)
        side = np.minimum(operators.shape, 2 * operators.places).sum()
        stepping = calls * (6e-5 + size * (3e-8 + 4e-10 * side))
        self.diagonalise = size <= LARGEST_MATRIX and 5e-9 * size**3 < uses * stepping + 0.05
        self.seconds_each = 1e-2 + 1e-7 * size * (size + operators.places.prod())
        if not self.diagonalise:
            self.seconds_each = stepping * (1 if len(operators.shape) == 1 else 5)

    @property
    def footprint(self) -> float:
        return 16.0 * (6 * self.operators.size**2 * self.diagonalise + 200 * self.operators.size)

    @cached_property
    def modes(self) -> tuple[Array, Array, Array] | None:
        """Exponents, modes (as rows) and the inverse; None if they will not serve."""
        if not self.diagonalise:
            return None
        exponents, vectors = scipy.linalg.eig(self.operators.channels.generator())
        order = np.argsort(exponents.imag)  # by energy, so that a packet fills one stretch of them
        modes = vectors.T[order]
        inverse = np.linalg.inv(modes)
        return (exponents[order], modes, inverse) if np.abs(inverse).max() < _PARALLEL else None

    @cached_property
    def _heard(self) -> Array | None:
        """Each mode's overlaps with the detectors, where that is no large matrix."""
        assert self.modes is not None
        projectors: Any = self.operators.channels
        size = self.operators.size
        if size * projectors.rates.size > _MOST_OVERLAPS:
            return None
        modes = self.modes[1].reshape(size, *self.operators.shape)
        return projectors.overlaps(modes).reshape(size, -1)

    @cached_property
    def _modes_on_grid(self) -> Array:
        assert self.modes is not None
        return self.operators.space.leave(self.modes[1].reshape(-1, *self.operators.shape))

    @property
    def noise(self) -> float:
        """The error of an orbit's probabilities."""
        if self.modes is not None:
            return 1e-13
        return 1e-8 if len(self.operators.shape) == 1 else 1e-6

    def orbit(self, psi: Array) -> Orbit:
        parts = self._in_modes(psi, 1e-14)
        if parts is None:
            return _Stepper(self.operators, psi, max(self.noise / 10, 1e-10))
        return lambda waits: self._combined(*parts(waits))

    def watched(self, psi: Array, faint: float) -> Callable[[Array], tuple[Array, Array]]:
        """An orbit on the grid, with the detectors' rates. It drops amplitudes below `faint`."""
        channels, parts = self.operators.channels, self._in_modes(psi, faint)
        orbit = self.orbit(psi) if parts is None or self._heard is None else None

        def look(waits: Array) -> tuple[Array, Array]:
            if orbit is not None:
                states = orbit(waits)
                rates = channels.site_rates(states).reshape(len(waits), -1)
                return self.operators.space.leave(states), rates
            assert parts is not None
            assert self._heard is not None
            amplitudes, span = parts(waits)
            rates = channels.rates.ravel() * squared(amplitudes @ self._heard[span])
            return np.tensordot(amplitudes, self._modes_on_grid[span], 1), rates

        return look

    def _combined(self, amplitudes: Array, span: slice) -> Array:
        assert self.modes is not None
        return (amplitudes @ self.modes[1][span]).reshape(-1, *self.operators.shape)

    def _in_modes(self, psi: Array, faint: float) -> Callable[[Array], tuple[Array, slice]] | None:
        """From waits to the amplitudes of the stretch of modes that matters. None if the modes
        would cancel so much that digits are lost."""
        if self.modes is None:
            return None
        exponents, weights = self.modes[0], psi.ravel() @ self.modes[2]
        if np.linalg.norm(weights) > _CANCELLATION:
            return None

        def parts(waits: Array) -> tuple[Array, slice]:
            sizes = np.abs(weights) * np.exp(exponents.real * waits[0])
            alive = np.flatnonzero(sizes >= faint * sizes.max())
            span = slice(alive[0], alive[-1] + 1)
            decays = np.outer(waits, exponents[span])
            np.maximum(decays.real, -200, out=decays.real)  # no slow denormals
            return weights[span] * np.exp(decays), span

        return parts


class _Stepper:
    """An orbit by SciPy's DOP853. A call resumes from the start or the end of the last one."""

    def __init__(self, operators: Operators, psi: Array, tolerance: float) -> None:
        self.operators, self.tolerance = operators, tolerance
        self._kept = [(0.0, psi.ravel())]

    def _change(self, t: float, state: Array) -> Array:
        phases, coupling = self.operators.space.phases(t), self.operators.channels.coupling
        return (phases.conj() * coupling(phases * state.reshape(phases.shape))).ravel()

    def __call__(self, waits: Array) -> Array:
        space = self.operators.space
        start, state = [kept for kept in self._kept if kept[0] <= waits[0]][-1]
        distinct, index = np.unique(waits, return_inverse=True)
        states = state[None]
        if waits[-1] > start:
            states = scipy.integrate.solve_ivp(
                self._change,
                (start, waits[-1]),
                state,
                "DOP853",
                distinct,
                rtol=self.tolerance,
                atol=self.tolerance * max(float(np.linalg.norm(state)), 1e-6) / np.sqrt(state.size),
                max_step=self.operators.passage,
            ).y.T
        self._kept = [(start, state), (waits[-1], states[-1].copy())]
        return (states.reshape(-1, *space.shape) * [space.phases(t) for t in distinct])[index]
