"""A click resets the state, so all follows from what happens between two clicks.

docs/renewal.md derives the method. `route_for` picks one of three routes to the kernels.
"""

import numpy as np

from ..._types import Array
from ...builder.problem import Problem
from ...model import Filters
from ..job import Ensemble, Job, Progress
from ..job import Sampler as SamplerType
from . import pictures
from .bloch import BlochRoute
from .dense import DenseRoute
from .general import GeneralRoute
from .route import Route


def needs_grid(problem: Problem) -> bool:
    """Also the place where a model that this engine cannot treat is refused."""
    if isinstance(problem.detectors, Filters):
        raise ValueError(
            'engine must be "qutip" for Filters, got "renewal": a filter\'s click does not reset '
            "the state, so no table of kernels can describe what follows it"
        )
    return not (DenseRoute.serves(problem) or BlochRoute.serves(problem))


def route_for(job: Job) -> Route:
    if job.on_grid:
        return GeneralRoute(job)
    return DenseRoute(job) if DenseRoute.serves(job.problem) else BlochRoute(job)


def ensemble(job: Job, progress: Progress) -> Ensemble:
    return route_for(job).ensemble(progress)


def plan(job: Job, ntraj: int, clicks: float) -> tuple[int, int]:
    """The sizes of the first batch and of the largest. Early ones also pay for the tables."""
    if job.store_states:
        pictures.require_room(job, states=True)
    work = clicks + len(job.watched) / 4
    largest = int(np.clip(4e6 / work, 1, 50_000))
    return int(np.clip(route_for(job).first_batch(), 1, largest)), largest


def sampler(job: Job) -> SamplerType:
    return route_for(job).sampler()


def picture(job: Job, record: tuple[Array, Array, Array, Array], states: bool) -> Array:
    """The density, or the states, of a record (components, counts, t, labels)."""
    pictures.require_room(job, states)
    route = route_for(job)
    parts = (p for segment in pictures.segments(job, *record) for p in route.mixture(*segment))
    return pictures.add_up(job, parts, states) / len(record[0])
