"""The ensemble, by QuTiP's master-equation solver."""

import numpy as np

from ..._types import Array
from ...builder.grid import sandwich
from ...builder.operators import SMALLER
from ..job import Ensemble, Job, Progress
from . import internals
from .liouvillian import liouvillian_of

_COPIES = 25  # of ρ, that the integrator and the derivative hold at once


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
    frame, sites = operators.frame, operators.bank.sites
    liouvillian = liouvillian_of(operators)
    rows: list[Array] = []
    site_rates, density = np.empty((count, len(sites.active))), np.empty((count, *shape))
    states = np.empty((count, size, size), complex) if job.store_states else None
    place = {time: i for i, time in enumerate(job.times)}

    def watch(t: float, rotating: Array) -> None:
        if t < job.watched[0]:
            return
        rho = liouvillian.rotate(t, rotating)
        rates = liouvillian.site_rates(rho).ravel()
        rho = sandwich(frame.leave, rho, shape)
        rows.append(operators.meter.matrix(rho, rates.sum()))
        if t in place:
            site_rates[place[t]] = rates[sites.active]
            density[place[t]] = rho.diagonal().real.reshape(shape) / operators.cell
            if states is not None:
                states[place[t]] = (rho + rho.conj().T) / 2
        progress(t / job.t_max if t else 0)

    tolerance = 3e-7 / max(1, job.t_max / operators.passage / 30)  # errors add up along a run
    result = internals.solve_master(
        internals.MatrixFree(liouvillian, [list(shape), list(shape)]),
        operators.qobj(np.asfortranarray(sandwich(frame.enter, operators.density_matrix(), shape))),
        np.union1d(0, job.watched),
        watch,
        {
            "method": "tsit5",
            "atol": tolerance / size,
            "rtol": tolerance,
            "nsteps": 2**31 - 1,
            "max_step": operators.passage,
            "normalize_output": False,  # a loss of trace should show
        },
    )
    means = job.columns.means(np.array(rows)[job.reported], operators.start.origin)
    stored = [] if states is None else list(map(operators.qobj, states))
    internals.refill(result, job.times, means, stored)
    readout = sites.labels(sites.active), site_rates
    return Ensemble(np.array(rows), readout, density, states, result)
