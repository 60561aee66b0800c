"""The ensemble, by QuTiP's master-equation solver."""

import numpy as np

from ..._qutip import as_qobjs, default_settings
from ..._types import Array
from ...builder.operators import SMALLER
from ...channels.collapse import rotated
from ...space.grid import sandwich
from ..job import Ensemble, Job, Progress
from .qutip_result import e_ops_of, result_of
from .stepping import solve_master

_COPIES = 25  # of ρ, that the integrator and the derivative hold at once
_TOLERANCE = 3e-7  # of a step; it gave errors below 1e-5 on the reference models
_SHORT_RUN = 30  # longest steps. In a longer run the errors add up, so each must be smaller


def ensemble(job: Job, progress: Progress) -> Ensemble:
    operators = job.operators()
    size, shape, count = operators.size, operators.shape, len(job.times)
    operators.require(
        16.0 * size**2 * (_COPIES + count * job.store_states)
        + 16.0 * count * (size + operators.places.prod()),
        "mesolve",
        f"mcsolve needs far less. {SMALLER}"
        + " Without store_states, or with fewer times, it needs less too." * job.store_states,
    )
    space, channels, sites = operators.space, operators.channels, operators.channels.sites
    rows: list[Array] = []
    site_rates, density = np.empty((count, len(sites.active))), np.empty((count, *shape))
    states = np.empty((count, size, size), complex) if job.store_states else None
    place = {time: i for i, time in enumerate(job.times)}

    def change(t: float, stacked: Array) -> Array:
        """In the frame that rotates with H, the step follows the state and not the grid."""
        return channels.lindblad(stacked.reshape(size, size).T, space.phases(t)).ravel(order="F")

    def watch(t: float, rotating: Array) -> None:
        if t < job.watched[0]:
            return
        rho = rotated(rotating, space.phases(t))
        rates = channels.mixed_rates(rho).ravel()
        rho = sandwich(space.leave, rho, shape)
        rows.append(operators.moments.of_matrix(rho, rates.sum()))
        if t in place:
            site_rates[place[t]] = rates[sites.active]
            density[place[t]] = rho.diagonal().real.reshape(shape) / operators.cell
            if states is not None:
                states[place[t]] = (rho + rho.conj().T) / 2
        progress(t / job.t_max if t else 0)

    tolerance = _TOLERANCE / max(1, job.t_max / operators.passage / _SHORT_RUN)
    with default_settings:
        start = np.asfortranarray(sandwich(space.enter, operators.density_matrix(), shape))
        options = {"atol": tolerance / size, "rtol": tolerance, "max_step": operators.passage}
        stepped = solve_master(
            change,
            as_qobjs([start], shape)[0],
            np.union1d(0, job.watched),
            watch,
            {"method": "tsit5", **options},
        )
    stepped.stats["num_collapse"] = len(sites.active)
    means = job.columns.means(np.array(rows)[job.reported], operators.start.origin)
    result = result_of(e_ops_of(job), job.times.tolist(), means, like=stepped)
    readout = sites.outcomes(sites.active), site_rates
    return Ensemble(np.array(rows), readout, density, states, result)
