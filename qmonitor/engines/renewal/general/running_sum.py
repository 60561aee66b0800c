"""The renewal equation for very many detectors, with the convolution kept as a running sum.

In the modes of H_eff every kernel is a sum of exponentials. So the whole past of r fits in one
matrix, Z_jl(t) = Σ_α ∫ exp((λ_j + λ_l*)(t − s)) ⟨j|α⟩ r_α(s) ⟨α|l⟩ ds, and no table is needed.
"""

import numpy as np
import scipy.integrate

from ...._types import Array
from ....builder.no_click import NoClick
from ....builder.operators import Operators
from ....space.grid import sandwich
from ...job import Ensemble, Job, Progress


def running_sum(job: Job, operators: Operators, progress: Progress) -> Ensemble:
    size, count, sites = operators.size, len(job.times), operators.channels.sites
    operators.require(16.0 * size**2 * (50 + count * job.store_states), "The renewal equation")
    spectrum = NoClick(operators, job.reach.total_rate, np.inf).modes
    if spectrum is None:
        raise ValueError(
            "engine must be 'qutip' for this model: it has too many detectors for tables, and the "
            "modes of its H_eff are too nearly parallel to stand in for them"
        )
    exponents, modes, inverse = spectrum
    space, channels = operators.space, operators.channels
    decay = np.add.outer(exponents.real, exponents.real)

    def state_at(t: float, memory: Array) -> Array:
        turned = modes.T * np.exp(1j * t * exponents.imag)  # Z is kept without its oscillation
        return turned @ memory.reshape(size, size) @ turned.conj().T

    def in_modes(t: float, rho: Array) -> Array:
        turned = inverse * np.exp(-1j * t * exponents.imag)
        return (turned.T @ rho @ turned.conj()).ravel()

    def change(t: float, memory: Array) -> Array:
        return decay.ravel() * memory + in_modes(t, channels.gain(state_at(t, memory)))

    memory = in_modes(0, sandwich(space.enter, operators.density_matrix(), space.shape))
    stepper = scipy.integrate.RK45(
        change, 0, memory, job.t_max, max_step=operators.passage, rtol=3e-7, atol=3e-7 / size
    )
    rows, site_rates, density, states = [], [], [], []
    for i, t in enumerate(job.watched):
        while stepper.t < t:
            stepper.step()
            progress(stepper.t / job.t_max)
        rho = state_at(t, stepper.dense_output()(t) if t else memory)
        rates, rho = channels.mixed_rates(rho), sandwich(space.leave, rho, space.shape)
        rows.append(operators.moments.of_matrix(rho, rates.sum()))
        if i in job.reported:
            site_rates.append(rates[sites.active])
            density.append(rho.diagonal().real / operators.cell)
            states += [rho] * job.store_states
    readout = sites.outcomes(sites.active), np.array(site_rates)
    return Ensemble(
        np.array(rows), readout, np.array(density), np.array(states) if states else None
    )
