"""What a model makes of each wait in a record. docs/records.md has the four ways."""

import contextlib

from ..._threads import one_thread
from ...builder.problem import Problem
from ...builder.recording import Recording
from ...builder.spaces import Place
from ...engines.job import Progress
from ...engines.renewal.core.equation import TooManySourcesError
from ...model import Model
from . import imperfect, in_turn, perfect, timed
from .listing import Followed, Waits


def followed(model: Model, waits: Waits, least: Place | None, progress: Progress) -> Followed:
    problem = Problem(model, float(waits.ends.max()))
    flawless = Recording(problem).perfect
    with one_thread:
        if problem.detectors._resets and flawless:
            return (timed if problem.timed else perfect).followed(problem, waits, least)
        if problem.renews and problem.t_max:
            with contextlib.suppress(TooManySourcesError):
                return imperfect.followed(problem, waits, progress)
        return in_turn.followed(problem, waits, progress)
