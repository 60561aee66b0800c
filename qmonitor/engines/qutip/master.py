"""The ensemble, by QuTiP's master-equation solver."""

import numpy as np

from ..._qutip import as_qobjs, default_settings
from ..._types import Array
from ...builder.grid import sandwich
from ...builder.operators import SMALLER
from ..job import Ensemble, Job, Progress
from .liouvillian import liouvillian_of
from .results import e_ops_of, result_of
from .solvers import solve_master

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
    with default_settings:
        start = np.asfortranarray(sandwich(frame.enter, operators.density_matrix(), shape))
        options = {"atol": tolerance / size, "rtol": tolerance, "max_step": operators.passage}
        stepped = solve_master(
            liouvillian,
            as_qobjs([start], shape)[0],
            np.union1d(0, job.watched),
            watch,
            {"method": "tsit5", **options},
        )
    stepped.stats["num_collapse"] = len(sites.active)
    means = job.columns.means(np.array(rows)[job.reported], operators.start.origin)
    result = result_of(e_ops_of(job), job.times.tolist(), means, like=stepped)
    readout = sites.labels(sites.active), site_rates
    return Ensemble(np.array(rows), readout, density, states, result)
