"""A click resets the state, so all follows from what happens between two clicks.

docs/renewal.md derives the method. `method_for` picks one of three methods to the kernels.
"""

import numpy as np

from ..._types import Array
from ...builder.problem import Problem
from ..job import Ensemble, Job, Progress
from ..job import Sampler as SamplerType
from .bloch.rows import Bloch
from .closed_form.poisson import ClosedForm
from .core import mixtures
from .core.method import Method
from .general.tables import General


def needs_grid(problem: Problem) -> bool:
    """Also the place where a model that this engine cannot treat is refused."""
    if not problem.detectors._resets:
        raise ValueError(
            'engine must be "qutip" for Filters, got "renewal": a filter\'s click does not reset '
            "the state, so no table of kernels can describe what follows it"
        )
    return not (ClosedForm.serves(problem) or Bloch.serves(problem))


def method_for(job: Job) -> Method:
    if job.on_grid:
        return General(job)
    return ClosedForm(job) if ClosedForm.serves(job.problem) else Bloch(job)


def ensemble(job: Job, progress: Progress) -> Ensemble:
    return method_for(job).ensemble(progress)


def plan(job: Job, ntraj: int, clicks: float) -> tuple[int, int]:
    """The sizes of the first batch and of the largest. Early ones also pay for the tables."""
    if job.store_states:
        mixtures.require_room(job, states=True)
    work = clicks + len(job.watched) / 4
    largest = int(np.clip(4e6 / work, 1, 50_000))
    return int(np.clip(method_for(job).first_batch(), 1, largest)), largest


def sampler(job: Job) -> SamplerType:
    return method_for(job).sampler()


def mixture_of(job: Job, record: tuple[Array, Array, Array, Array], states: bool) -> Array:
    """The density, or the states, of a record (components, counts, t, outcomes)."""
    mixtures.require_room(job, states)
    method = method_for(job)
    parts = (p for segment in mixtures.segments(job, *record) for p in method.mixture(*segment))
    return mixtures.add_up(job, parts, states) / len(record[0])
