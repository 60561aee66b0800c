"""exp(−i H_eff τ) on a grid: by diagonalising H_eff, or by stepping where that is cheaper."""

from functools import cached_property

import numpy as np
import scipy.integrate
import scipy.linalg

from ..._types import Array
from ...builder.operators import Operators
from .route import Orbit

LARGEST_MATRIX = 3000


class Evolution:
    """No-click evolution, for about `uses` different states. No detector exceeds `rate`."""

    def __init__(self, operators: Operators, rate: float, uses: float) -> None:
        self.operators = operators
        size = operators.size
        calls = 15 * operators.t_max * (5 / operators.passage + rate / 10)
        side = np.minimum(operators.shape, 2 * operators.places).sum()
        stepping = calls * (6e-5 + size * (3e-8 + 4e-10 * side))
        self.diagonalise = size <= LARGEST_MATRIX and 5e-9 * size**3 < uses * stepping + 0.05
        self.seconds_each = 1e-2 + 1e-7 * size * (size + operators.places.prod())
        if not self.diagonalise:
            self.seconds_each = stepping

    @property
    def footprint(self) -> float:
        return 16.0 * (6 * self.operators.size**2 * self.diagonalise + 200 * self.operators.size)

    @cached_property
    def modes(self) -> tuple[Array, Array, Array] | None:
        """Exponents, modes on the grid (as rows) and the inverse; None if they will not serve."""
        if not self.diagonalise:
            return None
        frame = self.operators.frame
        exponents, vectors = scipy.linalg.eig(frame.generator(), check_finite=False)
        modes = frame.leave(vectors.T.reshape(-1, *frame.shape)).reshape(vectors.shape)
        inverse = np.linalg.inv(modes)
        return (exponents, modes, inverse) if np.abs(inverse).max() < 1e5 else None

    @property
    def noise(self) -> float:
        """The error of an orbit's probabilities."""
        if self.modes is not None:
            return 1e-13
        return 1e-8 if len(self.operators.shape) == 1 else 1e-6

    def orbit(self, psi: Array) -> Orbit:
        if self.modes is None:
            return _Stepper(self.operators, psi, self.noise / 10)
        exponents, modes, inverse = self.modes
        weights = psi.ravel() @ inverse

        def orbit(waits: Array) -> Array:
            alive = np.abs(weights) * np.exp(exponents.real * waits[0]) > 1e-14
            parts = weights[alive] * np.exp(np.outer(waits, exponents[alive]))
            parts[np.abs(parts) < 1e-100] = 0  # no slow denormals
            return (parts @ (modes if alive.all() else modes[alive])).reshape(-1, *psi.shape)

        return orbit


class _Stepper:
    """An orbit by SciPy's DOP853. A call resumes from the start or the end of the last one."""

    def __init__(self, operators: Operators, psi: Array, tolerance: float) -> None:
        self.operators, self.tolerance = operators, tolerance
        self._kept = [(0.0, operators.frame.enter(psi).ravel())]

    def _change(self, t: float, state: Array) -> Array:
        frame = self.operators.frame
        phases = frame.phases(t)
        return (phases.conj() * frame.coupling(phases * state.reshape(frame.shape))).ravel()

    def __call__(self, waits: Array) -> Array:
        frame = self.operators.frame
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
        turned = states.reshape(-1, *frame.shape) * [frame.phases(t) for t in distinct]
        return frame.leave(turned)[index]
