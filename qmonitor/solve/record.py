"""Refusing a record of clicks that is too large, before it is sampled."""

import contextlib
import dataclasses

import numpy as np

from .._limits import TooLargeError, memory_budget, require_memory
from ..engines import renewal
from ..engines.job import Job, quiet

_CLICK = {"qutip": 220, "renewal": 60}  # bytes at the peak, while batches are joined


def require_room_for_record(job: Job, ntraj: int) -> None:
    def size(clicks: float) -> float:
        return ntraj * (50 + clicks * (_CLICK[job.engine] + 32 * (job.model.dimension - 1)))

    clicks = job.reach.total_rate * job.t_max
    if size(0) < memory_budget() < size(clicks) and job.model.dimension == 1:
        # The bound has the particle sit on a detector for ever. The true rate may be far lower.
        with contextlib.suppress(TooLargeError, ValueError):
            clicks = _expected_clicks(job)
    require_memory(
        size(clicks),
        f"A record of {ntraj:,} trajectories and about {ntraj * clicks:.2g} clicks",
        "Lower ntraj or shorten the run. mesolve gives the exact readout with no record.",
    )


def _expected_clicks(job: Job) -> float:
    if job.operators().places.prod() > 100 and renewal.needs_grid(job.model):
        raise TooLargeError  # finding out would not be quick
    times = job.t_max * np.linspace(0, 1, 201) ** 2
    exact = dataclasses.replace(
        job, times=times, on_grid=renewal.needs_grid(job.model), store_states=False
    )
    rows = renewal.ensemble(exact, quiet).rows
    return float(np.trapezoid(rows[:, job.columns.rate], exact.watched))
