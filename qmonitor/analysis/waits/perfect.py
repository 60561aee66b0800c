"""A record's waits under perfect projectors. All waits from one site are alike."""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy.special import logsumexp

from ..._types import Array
from ...builder.problem import Problem
from ...builder.spaces import Place
from ...builder.start import Start, outline
from ...engines import renewal
from ...engines.job import Job
from ...engines.renewal.core.method import Method
from ...engines.renewal.general.tables import General
from ...model.states import Blob, packets_at
from ...space.grid import covering
from .listing import SILENCE, START, Followed, Waits, unresolved

_WIDTHS = 10  # of a state that is no packet, that the closed form's grid holds


def followed(problem: Problem, waits: Waits, least: Place | None) -> Followed:
    model, start, count = problem.model, problem.start, len(problem.start.weights)
    # The engine is given a start that lists the detectors that clicked, after its own components,
    # and then where a reset puts the packet. Within a wait, a reset plays no part.
    places = waits.sites
    if problem.detectors.reset is not None:
        places = np.r_[places, problem.landed(places)]
        model = replace(model, detectors=replace(model.detectors, reset=None))  # type: ignore[type-var]
    blobs = [Blob(*outline(places), *problem.detectors._widths)] if len(places) else []
    listed = Start(
        np.append(start.weights, np.zeros(len(places))),
        start.states
        + [start.between_walls(s) for s in packets_at(places, problem.detectors.sigma)],
        start.blobs + blobs,
        walls=start.walls,
    )
    listing, horizon = Problem(model, waits.lengths.max(), start=listed), waits.lengths.max()
    targets = np.where(waits.targets == SILENCE, -1, waits.targets + count)
    # Every wait from the start is listed once for each of its components.
    first, later = (np.flatnonzero((waits.sources == START) == which) for which in (True, False))
    index = np.append(np.tile(first, count), later)
    landings = waits.sources[later] + len(listed.states) - len(waits.sites)
    sources = np.append(np.repeat(np.arange(count), len(first)), landings)

    job = Job("renewal", listing, np.array([horizon]))
    if renewal.needs_no_space(listing):
        job.grid = covering(listed.flight(listing.omega or 0, horizon, _WIDTHS))
    method: Any = renewal.method_for(job) if job.grid else General(job, least)
    found, error = _follow(method, sources, waits.lengths[index], targets[index])
    logs, split = np.zeros((2, len(targets))), count * len(first)
    logs[:, later] = found[:, split:]
    from_start = found[:, :split].reshape(2, count, -1)
    logs[:, first] = logsumexp(from_start + np.log(start.weights)[:, None], axis=1)
    faint = unresolved(waits, logs, method.rate, method.resolution)
    return Followed(logs, faint, problem, error, None if job.grid else method.common)


def _follow(method: Method, sources: Array, lengths: Array, targets: Array) -> tuple[Array, float]:
    """The logarithms (density or survival, wait), and the error of their space."""
    logs, error = np.zeros((2, len(sources))), 0.0
    keys = method.families(sources)
    order = np.argsort(keys, kind="stable")
    for part in np.split(order, np.flatnonzero(np.diff(keys[order])) + 1):
        *logs[:, part], own = method.follow(sources[part], lengths[part], targets[part])
        error = max(error, own)
    return logs, error
