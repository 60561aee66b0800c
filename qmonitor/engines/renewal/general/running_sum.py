"""The renewal equation for very many detectors, with the convolution kept as a running sum.

In the modes of H_eff every kernel is a sum of exponentials. So the whole past of r fits in one
matrix, Z_jl(t) = Σ_α ∫ exp((λ_j + λ_l*)(t − s)) ⟨j|α⟩ r_α(s) ⟨α|l⟩ ds, and no table is needed.
"""

from collections.abc import Callable

import numpy as np
import scipy.integrate
import scipy.linalg

from ...._types import Array
from ....builder.operators import Operators
from ...growing import grown_ensemble
from ...job import Ensemble, Job, Progress

_COPIES = 50  # of ρ, that the integrator and the derivative hold at once
_TOLERANCE = 0.003  # of the accuracy: the error of a step
_PARALLEL = 1e5  # an entry of the inverse this large costs ten digits, since it enters twice


def _advance(
    operators: Operators,
    rho: Array,
    times: Array,
    watch: Callable[[float, Array], None],
    tick: Progress,
) -> None:
    size, start, tolerance = operators.size, times[0], _TOLERANCE * operators.problem.strict
    exponents, modes = scipy.linalg.eig(operators.channels.generator())
    inverse, decay = np.linalg.inv(modes), np.add.outer(exponents.real, exponents.real).ravel()
    if np.abs(inverse).max() > _PARALLEL:
        raise ValueError(
            "engine must be 'qutip' for this model: it has too many detectors for tables, and the "
            "modes of its H_eff are too nearly parallel to stand in for them"
        )

    def state_at(t: float, memory: Array) -> Array:
        turned = modes * np.exp(1j * (t - start) * exponents.imag)  # Z is kept without its waves
        return turned @ memory.reshape(size, size) @ turned.conj().T

    def in_modes(t: float, matrix: Array) -> Array:
        turned = inverse * np.exp(-1j * (t - start) * exponents.imag)[:, None]
        return (turned @ matrix @ turned.conj().T).ravel()

    def change(t: float, memory: Array) -> Array:
        tick(t)
        return decay * memory + in_modes(t, operators.channels.gain(state_at(t, memory)))

    options = {"max_step": operators.passage, "rtol": tolerance, "atol": tolerance / size}
    stepper = scipy.integrate.RK45(change, start, in_modes(start, rho), times[-1], **options)
    try:
        for t in times[1:]:
            while stepper.t < t:
                stepper.step()
            watch(t, state_at(t, stepper.dense_output()(t)))
    finally:
        vars(stepper).clear()  # it refers to itself, and its arrays would wait for the collector


def running_sum(job: Job, progress: Progress) -> Ensemble:
    return grown_ensemble(job, _advance, _COPIES, progress)[0]
