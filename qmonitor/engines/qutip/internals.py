"""All that leans on QuTiP's internals. tests/test_qutip_internals.py fails when they change.

QuTiP keeps the time stepping, the search for each click's time, the seeds and the results. What is
replaced here is its handling of operators one by one, whose cost grows with their number.
"""

from collections.abc import Callable, Iterable
from typing import Any, ClassVar, Protocol

import numpy as np
import qutip
from qutip.solver.integrator.qutip_integrator import IntegratorDiag
from qutip.solver.mcsolve import _MCRHS, MCIntegrator
from qutip.solver.multitraj import MultiTrajSolver

from ..._types import Array

_column = qutip.data.dense.fast_from_numpy


def _vector(state: Any) -> Array:
    return state.as_ndarray().reshape(-1)


def filled_in(t: float, state: Any) -> float:
    """Stands in `e_ops` for an expectation value that is computed with the others, in bulk."""
    return 0.0


class MatrixFree(qutip.QobjEvo):
    """A time-dependent operator, known only by `action(t, vector, out)`, which adds to `out`."""

    def __init__(self, action: Callable[[float, Array, Array], None], dims: list[Any]) -> None:
        super().__init__(qutip.qzero(qutip.core.dimensions.Space(dims), dtype="Dia"))
        self.action = action

    def matmul_data(self, t: float, state: Any, out: Any = None, scale: complex = 1) -> Any:
        out = qutip.data.dense.zeros(*state.shape) if out is None else out
        self.action(t, _vector(state) if scale == 1 else scale * _vector(state), _vector(out))
        return out


def solve_master(
    liouvillian: MatrixFree,
    rho: qutip.Qobj,
    times: Array,
    watch: Callable[[float, Array], None],
    options: dict[str, Any],
) -> qutip.Result:
    """Run `MESolver`, and hand each density matrix to `watch`."""

    def look(t: float, state: qutip.Qobj) -> float:
        watch(t, state.data.as_ndarray())
        return 0.0

    return qutip.MESolver(liouvillian, options=options).run(rho, times, e_ops=[look])


def refill(result: qutip.Result, times: Array, values: dict[str, Array], states: list[Any]) -> None:
    """Leave in a result what plain QuTiP would have, in place of the rotating frame's."""
    result.times, result.states, result._state_processors = times.tolist(), states, []
    result.e_data = {name: list(series) for name, series in values.items()}
    result.e_ops = e_ops_of(values)


class Diagonalised(IntegratorDiag):
    """QuTiP's `diag` method. It skips empty modes, and steps no further than a click is likely."""

    integrator_options: ClassVar = {"eigensolver_dtype": "dense", "first_step": 1.0}

    def _prepare(self) -> None:
        super()._prepare()
        order = np.argsort(self.diag.imag[:, 0])
        self._exponents = self.diag[order, 0]
        self._modes = np.asfortranarray(self.U.to_array()[:, order])
        self._inverse = np.ascontiguousarray(self.Uinv.to_array()[order])
        self._last = np.zeros(0)
        del self.U, self.Uinv
        if not np.linalg.norm(self._inverse, axis=1).max() < 1e10:
            raise np.linalg.LinAlgError("the eigenvectors are nearly parallel")

    def set_state(self, t: float, state0: Any) -> None:
        state = _vector(state0)
        if not np.array_equal(state, self._last):  # strong detectors reset to the same state
            weights = self._inverse @ state
            filled = (np.abs(weights) > 1e-8).nonzero()[0]
            span = slice(filled[0], filled[-1] + 1)
            self._last = state
            self._now = self._modes[:, span], self._exponents[span], weights[span]
        self._t = self._t0 = t
        self._state, self._is_set = state0, True

    def get_state(self, copy: bool = True) -> tuple[float, Any]:
        return self._t, self._state

    def integrate(self, t: float, copy: bool = True) -> tuple[float, Any]:
        modes, exponents, weights = self._now
        self._t = t
        self._state = _column(modes @ (weights * np.exp(exponents * (t - self._t0)))[:, None])
        return t, self._state

    def mcstep(self, t: float, copy: bool = True) -> tuple[float, Any]:
        if t > self._t:  # a longer step could take the norm to zero, and the search needs its log
            t = min(t, self._t + self._options["first_step"] + 4 * (self._t - self._t0))
        return self.integrate(t)


class Watcher(Protocol):
    """What the trajectory solver asks of the detectors and the meter."""

    def begin(self, generator: np.random.Generator) -> Array:
        """A new trajectory's first state."""

    def click(self, t: float, state: Array, uniform: float) -> tuple[int | None, Array]:
        """Which detector clicks, and the normalised state that it leaves."""

    def follow(self, states: Iterable[Array]) -> dict[str, Array]:
        """Expectation values, from the state at each time."""


class _Clicker(MCIntegrator):
    def _do_collapse(self, collapse_time: float, state: Any) -> None:
        uniform = self._generator.random()
        which, after = self.system.watcher.click(collapse_time, _vector(state), uniform)
        if which is not None:
            self.collapses.append((float(collapse_time), which))
        self.target_norm = self._generator.random()
        self._integrator.set_state(collapse_time, qutip.data.Dense(after))


class TrajectorySolver(qutip.MCSolver):
    """`MCSolver` for a given −i H_eff, with all the collapse operators behind one `Watcher`."""

    _mc_integrator_class = _Clicker
    _avail_integrators: ClassVar = {"diag": Diagonalised}

    def __init__(
        self,
        generator: qutip.QobjEvo,
        watcher: Watcher,
        channels: int,
        times: Array,
        options: dict[str, Any],
    ) -> None:
        self._num_collapse, self._watcher, self._times = channels, watcher, times.tolist()
        self.options = options
        system = _MCRHS(generator, [qutip.QobjEvo(qutip.qeye(1))], [])
        system.watcher = watcher
        MultiTrajSolver.__init__(self, system, options=options)

    def _run_one_traj(self, seed: Any, state: Any, tlist: Any, e_ops: Any) -> Any:
        generator = self._get_generator(seed)
        state = qutip.data.Dense(self._watcher.begin(generator))
        return super()._run_one_traj(seed, state, tlist, e_ops, generator=generator)

    def _integrate_one_traj(self, seed: Any, tlist: Any, result: Any) -> Any:
        def states() -> Iterable[Array]:
            yield _vector(self._integrator.get_state()[1])
            for _, state in self._integrator.run(tlist):
                yield _vector(state)

        result.e_data = self._watcher.follow(states())
        result.times, result.e_ops = self._times, e_ops_of(result.e_data)
        return seed, result


def e_ops_of(names: Iterable[str]) -> dict[str, Any]:
    return dict.fromkeys(names, filled_in)
