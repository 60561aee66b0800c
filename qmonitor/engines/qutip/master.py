"""The ensemble, by QuTiP's master-equation solver."""

import dataclasses
import time
from collections.abc import Callable

import numpy as np
import qutip

from ..._qutip import as_qobjs, default_settings
from ..._types import Array
from ...builder.operators import Operators
from ...channels.collapse import rotated
from ..growing import grown_ensemble
from ..job import Ensemble, Job, Progress
from .qutip_result import result_of
from .stepping import solve_master

_COPIES = 25  # of ρ, that the integrator and the derivative hold at once
_TOLERANCE = 0.02  # of the accuracy: the error of a step
_SHORT_RUN = 30  # longest steps. In a longer run the errors add up, so each must be smaller


def _advance(
    operators: Operators,
    rho: Array,
    times: Array,
    watch: Callable[[float, Array], None],
    tick: Progress,
) -> qutip.Result:
    """In the frame that rotates with H, the step follows the state and not the space."""
    problem, size, start = operators.problem, operators.size, times[0]
    stretch = operators.stretch(start)
    space, equations, turn = operators.frame(stretch)

    def change(t: float, stacked: Array) -> Array:
        tick(t)
        phases = space.phases(t - start)
        return equations(t).lindblad(stacked.reshape(size, size).T, phases).ravel(order="F")

    def look(t: float, rotating: Array) -> None:
        if t > start:
            rho = rotated(rotating, space.phases(t - start))
            watch(t, rho if turn is None else turn @ rho @ turn.conj().T)

    tolerance = _TOLERANCE * problem.strict / max(1, operators.fewest_steps / _SHORT_RUN)
    options = {"atol": tolerance / size, "rtol": tolerance}
    options["max_step"] = operators.longest_step(stretch)
    rho = rho if turn is None else turn.conj().T @ rho @ turn
    state = as_qobjs([np.asfortranarray(rho)], space.shape)[0]
    return solve_master(change, state, times, look, {"method": "tsit5", **options})


def advance(*arguments: object) -> qutip.Result:
    with default_settings:
        return _advance(*arguments)  # type: ignore[arg-type]


def ensemble(job: Job, progress: Progress) -> Ensemble:
    began = time.perf_counter()
    found, stepped = grown_ensemble(job, advance, _COPIES, progress)
    stepped.stats["run time"] = time.perf_counter() - began
    means = job.columns.means(found.rows[job.reported], job.problem.start.origin)
    return dataclasses.replace(found, qutip=result_of(job.times.tolist(), means, like=stepped))
