"""The ways to follow a wait in one space."""

import contextlib
import math
from functools import partial
from types import SimpleNamespace

import numpy as np

from ..._types import Array
from ...builder.operators import SMALLER, Operators
from ...builder.propagator import Propagated, Propagators
from ...builder.stretches import Stretch
from .eigenmodes import Known, Modes, proven
from .stepping import Waiting

SMALL_MATRIX = {1: 1200, 2: 600}  # by dimension: up to this, diagonalising H_eff beats stepping
_LARGEST_MATRIX = 3000  # and up to this, where steps would be very short
_STIFF = 500  # lifetimes in a run


def _change(current: SimpleNamespace, t: float, state: Array) -> Array:
    """dψ/dt in the frame that rotates with H."""
    equations = current.equations(t)
    phases = equations.space.phases(t)
    change = equations.coupling(phases * state.reshape(phases.shape))
    change *= phases.conj()
    return change.ravel()


class Solvers:
    def __init__(self, operators: Operators) -> None:
        self.operators, problem, size = operators, operators.problem, operators.size
        duration = problem.t_max or problem.length**2
        rate = max(operators.rate, 1 / duration)
        # The tolerance on a click's time is absolute, so it must shrink with the waits.
        shortest = min(1 / rate, problem.length**2)
        self._options = {
            "norm_tol": min(problem.accuracy, 1e-3),
            "norm_t_tol": max(1e-3 * min(problem.accuracy, 1e-4) * shortest, 1e-15 * duration),
        }
        short_steps = rate * duration > _STIFF or (problem.omega != 0 and problem.dimension == 1)
        self._known: Known | None = None
        if (
            size <= (_LARGEST_MATRIX if short_steps else SMALL_MATRIX[problem.dimension])
            and proven()
        ):
            operators.require(128.0 * size**2, "mcsolve", SMALLER)
            self._known = Known(size, max(3 / rate, 1e-14 * duration), self._options)
        self._modes: dict[bytes, Modes | None] = {}
        self._propagators = Propagators(operators)
        self._steppers: dict[float, Waiting] = {}
        self._steps: dict[int, float] = {}
        self._current = SimpleNamespace()

    def known(self, psi: Array, t: float, stretch: Stretch) -> Waiting | None:
        """A solver that takes no steps, if there is one for this state."""
        if self._known is None:
            return None
        if stretch.key is None:
            if (propagator := self._propagators.of(stretch)) is None:
                return None
            return self._known.following(Propagated(propagator, psi, t).after)
        if stretch.key not in self._modes:
            self._modes[stretch.key] = None
            with contextlib.suppress(np.linalg.LinAlgError):
                self._modes[stretch.key] = Modes(self.operators.during(stretch)(t).generator())
        modes = self._modes[stretch.key]
        return self._known.following(modes.after) if modes and modes.expand(psi.ravel()) else None

    def stepped(self, stretch: Stretch) -> Waiting:
        """One that steps in the frame that rotates with H."""
        operators, tolerance = self.operators, self.operators.problem.accuracy / 100
        if stretch.number not in self._steps:  # stretches with like steps share a solver
            halvings = math.ceil(math.log2(operators.passage / operators.longest_step(stretch)))
            self._steps[stretch.number] = operators.passage / 2**halvings
        if (step := self._steps[stretch.number]) not in self._steppers:
            options = {
                "method": "tsit5" if len(operators.shape) == 2 else "vern7",
                "atol": tolerance / np.sqrt(operators.size),
                "rtol": tolerance,
                "max_step": step,
            }
            change = partial(_change, self._current)
            self._steppers[step] = Waiting(change, operators.size, self._options | options)
        self._current.equations = operators.during(stretch)
        return self._steppers[step]
