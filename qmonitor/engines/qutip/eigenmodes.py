"""H_eff diagonalised, as an integrator for `MCSolver`: the one use of QuTiP's internals.

QuTiP's own `diag` method cannot skip the modes that a packet leaves empty, or say when the modes
are too nearly parallel to trust. This one must prove itself before it is used. If it fails, the
waits are stepped by QuTiP's Runge–Kutta methods, which give the same clicks more slowly. It also
serves for a `Propagator`, which is to a varying stretch what the modes are to a steady one.
"""

import functools
from types import SimpleNamespace
from typing import Any, ClassVar

import numpy as np
import scipy.linalg

from ..._types import Array
from .actions import column
from .stepping import Click, Waiting

_EMPTY = 1e-8  # a mode of smaller amplitude holds no more than rounding does of the probability
_CANCELLATION = 1e6  # amplitudes this large still leave a state ten of its sixteen digits


class Modes:
    """The eigenvectors of −i H_eff, in order of energy, so that a packet fills one stretch."""

    def __init__(self, generator: Array) -> None:
        exponents, vectors = scipy.linalg.eig(generator)
        order = np.argsort(exponents.imag)
        self.exponents, self.vectors = exponents[order], np.asfortranarray(vectors[:, order])
        self.inverse = np.linalg.inv(self.vectors)
        self._last = np.zeros(0)

    def expand(self, state: Array) -> bool:
        """Write a state in the modes. False if they would cancel so much that digits are lost."""
        # Strong detectors reset to the same state, over and over.
        if state is not self._last and not np.array_equal(state, self._last):
            weights = self.inverse @ state.ravel()
            filled = (np.abs(weights) > _EMPTY).nonzero()[0]
            span = slice(filled[0], filled[-1] + 1)
            self._last, self._sound = state, bool(np.linalg.norm(weights) < _CANCELLATION)
            self.filled = self.vectors[:, span], self.exponents[span], weights[span]
        return self._sound

    def after(self, wait: float) -> Array:
        """What has become of the state last expanded."""
        vectors, exponents, weights = self.filled
        decays = np.exp(exponents * wait)
        decays *= weights
        return vectors.dot(decays)

    def __call__(self, waits: Array) -> Array:
        vectors, exponents, weights = self.filled
        decays = waits[:, None] * exponents
        np.maximum(decays.real, -200, out=decays.real)  # no slow denormals
        return (weights * np.exp(decays)) @ vectors.T


class Known(Waiting):
    """A solver for waits whose states are known, from `Modes` or a `Propagated` state."""

    def __init__(self, size: int, first_step: float, options: dict[str, Any]) -> None:
        self._known = SimpleNamespace(first_step=first_step, after=None)
        options = options | {"method": "eigenmodes", "modes": self._known}
        super().__init__(lambda t, psi: psi, size, options, _integrator())

    def following(self, path: Any) -> "Known":
        self.path, self._known.after = path, path.after
        return self


@functools.cache
def _integrator() -> type:
    from qutip.solver.integrator import Integrator

    class Eigenmodes(Integrator):
        integrator_options: ClassVar = {"modes": None}
        options = property(Integrator.options.fget, Integrator.options.fset, doc="modes : Modes")
        name = method = "eigenmodes"

        def _prepare(self) -> None:
            self._modes = self.options["modes"]

        def set_state(self, t: float, state: Any) -> None:
            self._t = self._t0 = t
            self._state, self._is_set = state, True

        def get_state(self, copy: bool = True) -> tuple[float, Any]:
            return self._t, self._state

        def integrate(self, t: float, copy: bool = True) -> tuple[float, Any]:
            self._t, self._state = t, column(self._modes.after(t - self._t0))
            return t, self._state

        def mcstep(self, t: float, copy: bool = True) -> tuple[float, Any]:
            if t > self._t:  # a longer step could take the norm to zero, whose log is needed
                t = min(t, self._t + self._modes.first_step + 4 * (self._t - self._t0))
            return self.integrate(t)

    return Eigenmodes


@functools.cache
def proven() -> bool:
    """Whether, with this QuTiP, two levels that decay at the rate 1 click when they should."""
    try:
        modes = Modes(np.array([[-0.5, 1], [-1, -0.5]], complex))
        waiting = Known(2, 1, {"norm_t_tol": 1e-9}).following(modes)
        psi = np.array([1, 0], complex)
        modes.expand(psi)
        waiting.start(psi, 0, np.random.default_rng(0))
        waiting.step(100)
    except Click as click:
        t = -np.log(np.random.default_rng(0).random())
        expected = np.exp(-t / 2) * np.array([np.cos(t), -np.sin(t)])
        return bool(np.allclose([click.t, *click.state], [t, *expected], atol=1e-3))
    except Exception:  # QuTiP's internals have changed
        return False
    return False
