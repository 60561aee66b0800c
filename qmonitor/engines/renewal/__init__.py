"""A click resets the state, so all follows from what happens between two clicks.

docs/renewal.md derives it. `method_for` picks one of three methods for the kernels.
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

_LOOK_UPS = 4e6  # clicks' worth of work in a batch: about a second
_MOST = 50_000  # trajectories in a batch


def require_resets(problem: Problem) -> None:
    if not problem.detectors._resets:
        raise ValueError(
            'engine must be "qutip" for Filters, got "renewal": a filter\'s click does not reset '
            "the state, so no table of kernels can describe what follows it"
        )


def needs_no_space(problem: Problem) -> bool:
    """Whether the closed form or Bloch's theorem serves."""
    return problem.detectors._resets and (ClosedForm.serves(problem) or Bloch.serves(problem))


def method_for(job: Job) -> Method:
    if job.on_grid or not needs_no_space(job.problem):
        return General(job)
    return ClosedForm(job) if ClosedForm.serves(job.problem) else Bloch(job)


def ensemble(job: Job, progress: Progress) -> Ensemble:
    return method_for(job).ensemble(progress)


def plan(job: Job, ntraj: int, clicks: float) -> tuple[int, int]:
    """The sizes of the first batch and of the largest. Early ones also pay for the tables."""
    largest = int(np.clip(_LOOK_UPS / (clicks + len(job.watched) / 4), 1, _MOST))
    return int(np.clip(method_for(job).first_batch(), 1, largest)), largest


def sampler(job: Job) -> SamplerType:
    return method_for(job).sampler()


def mixture_of(job: Job, record: tuple[Array, Array, Array, Array], states: bool) -> Array:
    """The density, or the states, of a record (components, counts, t, outcomes)."""
    job.require_shown(states)
    method = method_for(job)
    parts = (p for segment in mixtures.segments(job, *record) for p in method.mixture(*segment))
    return mixtures.add_up(job, parts, states) / len(record[0])
