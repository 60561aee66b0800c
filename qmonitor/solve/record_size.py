"""Refusing a record of clicks that is too large, before it is sampled."""

import contextlib
import dataclasses

import numpy as np

from .._limits import TooLargeError, memory_budget, require_memory
from .._threads import one_thread
from ..engines import renewal
from ..engines.job import Job, quiet

_CLICK = {"qutip": 220, "renewal": 60}  # bytes at the peak, while batches are joined


def clicks_each(job: Job, ntraj: int) -> float:
    """About how many clicks a trajectory has. Refuses a record of `ntraj` that cannot fit.

    The bound has the particle sit on a detector for ever. Where that matters, the true number is
    worked out. The answer does not depend on `ntraj`, since the size of a batch rests on it.
    """

    ntraj = min(ntraj, 10**100)  # beyond any memory, and still within a float

    def size(clicks: float) -> float:
        return ntraj * (50 + clicks * (_CLICK[job.engine] + 32 * (job.problem.dimension - 1)))

    bound = clicks = job.reach.total_rate * job.t_max
    many = bound > 2000 and job.engine == "renewal"
    if size(0) < memory_budget() and (many or memory_budget() < size(bound)):
        with contextlib.suppress(TooLargeError, ValueError), one_thread:
            clicks = _expected_clicks(job)
    require_memory(
        size(clicks),
        f"A record of {ntraj:,} trajectories and about {ntraj * clicks:.2g} clicks",
        "Lower ntraj or shorten the run. mesolve gives the exact readout with no record.",
    )
    return 2 ** np.ceil(np.log2(clicks + 1)) if many else bound


def _expected_clicks(job: Job) -> float:
    operators = job.operators()
    if renewal.needs_grid(job.problem):
        quick = operators.places.prod() <= 100 and operators.size <= 1000
    else:
        quick = operators.size <= 50_000 and job.reach.total_rate * job.t_max < 1e8
    if not quick:
        raise TooLargeError
    times = job.t_max * np.linspace(0, 1, 201) ** 2
    exact = dataclasses.replace(
        job, times=times, on_grid=renewal.needs_grid(job.problem), store_states=False
    )
    rows = renewal.ensemble(exact, quiet).rows
    return float(np.trapezoid(rows[:, job.columns.rate], exact.watched))
