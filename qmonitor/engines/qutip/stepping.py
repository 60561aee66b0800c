"""QuTiP's solvers, with every option stated, so that QuTiP's global defaults change nothing."""

import contextlib
from collections.abc import Callable, Iterator
from typing import Any, ClassVar

import numpy as np
import qutip

from ..._types import Array
from .actions import Action, column, varying, vector

_RESULT = {
    "progress_bar": "",
    "progress_kwargs": {},
    "store_final_state": False,
    "store_states": False,
}
_STEPS = {"nsteps": 2**31 - 1, "first_step": 0, "min_step": 0, "interpolate": True}


@contextlib.contextmanager
def _dismantled(solver: Any) -> Iterator[Any]:
    """A solver refers to itself through its options, so its arrays would wait for the collector."""
    try:
        yield solver
    finally:
        vars(solver).clear()


def solve_master(
    change: Callable[[float, Array], Array],
    rho: qutip.Qobj,
    times: Array,
    watch: Callable[[float, Array], None],
    options: dict[str, Any],
) -> qutip.Result:
    """Run `MESolver` on dρ/dt = change(t, ρ stacked by columns), and hand each ρ to `watch`."""
    options = options | {"matrix_form": False}
    return _run(qutip.MESolver, varying(change, rho.dims), rho, times, watch, options)


def solve_schrodinger(
    change: Callable[[float, Array], Array],
    psi: Array,
    times: Array,
    watch: Callable[[float, Array], None],
    options: dict[str, Any],
) -> qutip.Result:
    """Run `SESolver` on dψ/dt = change(t, ψ), and hand each ψ to `watch`."""
    hamiltonian = varying(change, [psi.size], 1j)
    return _run(qutip.SESolver, hamiltonian, qutip.Qobj(column(psi)), times, watch, options)


def _run(
    kind: type, system: Any, state: qutip.Qobj, times: Array, watch: Any, options: dict[str, Any]
) -> qutip.Result:
    def look(t: float, state: qutip.Qobj) -> float:
        watch(t, state.data.as_ndarray())
        return 0.0

    # Without normalize_output, a loss of trace shows.
    options = _RESULT | _STEPS | {"normalize_output": False} | options
    with _dismantled(kind(system, options=options)) as solver:
        return solver.run(state, times, e_ops=[look])


class _MCSolver(qutip.MCSolver):
    """An option of None stands for the class's default, so this class has its own."""

    solver_options: ClassVar = qutip.MCSolver.solver_options | {
        **_RESULT,
        "keep_runs_results": False,
        "improved_sampling": False,
        "map": "serial",
        "bitgenerator": None,
        "mc_corr_eps": 1e-10,
        "norm_tol": 1e-4,
        "norm_steps": 1000,
        "norm_min_step": 0.002,
    }
    _avail_integrators: ClassVar[dict[str, type]] = {}


class Click(Exception):
    """The wait has ended, at the time `t` and in the unnormalised `state`."""

    def __init__(self, t: float, state: Array) -> None:
        self.t, self.state = t, state


class _Alarm:
    """One collapse operator for all the detectors. It hands the click back, and applies none."""

    t = 0.0

    def coefficient(self, t: float) -> float:
        self.t = t
        return 1.0

    def __call__(self, state: Array) -> Array:
        raise Click(self.t, state.copy())


class Waiting:
    """`MCSolver` for one wait at a time: it draws the wait, steps, and finds the click's time.

    QuTiP would weigh the collapse operators one by one, at a cost that grows with their number. So
    `step` raises a `Click` instead, and the caller draws the detector and starts the next wait.
    """

    def __init__(
        self,
        change: Callable[[float, Array], Array],
        size: int,
        options: dict[str, Any],
        integrator: type | None = None,
    ) -> None:
        """`change(t, ψ)` is −i H_eff ψ."""
        alarm = _Alarm()
        jump = qutip.Qobj(Action(size, alarm), copy=False)
        self._dims = qutip.dimensions.Dimensions([[size], [1]])
        if integrator is None:
            options = _STEPS | options
        else:
            _MCSolver.add_integrator(integrator, options["method"])
        self.solver: Any = _MCSolver(
            varying(change, [size], 1j),
            [qutip.QobjEvo([jump, alarm.coefficient], function_style="pythonic")],
            options=options,
        )

    def __del__(self) -> None:
        if "solver" in vars(self):
            vars(self.solver).clear()  # see `_dismantled`

    def start(self, psi: Array, t: float, generator: np.random.Generator) -> None:
        self.solver.start(qutip.Qobj(column(psi), self._dims, copy=False), t, [generator])

    def step(self, t: float) -> Array:
        """The normalised state at t."""
        return vector(self.solver.step(t, copy=False).data)
