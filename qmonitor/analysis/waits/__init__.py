"""What a model makes of each wait in a record. docs/records.md has the four ways."""

import contextlib

from ..._threads import one_thread
from ...builder.problem import Problem
from ...builder.recording import Recording
from ...builder.regions import is_slope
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
        # Down a slope a lattice has ever more detectors, whose tables need ever more levels.
        if (
            problem.renews
            and problem.t_max
            and not (problem.detectors._periodic and is_slope(problem))
        ):
            with contextlib.suppress(TooManySourcesError):
                return imperfect.followed(problem, waits, progress)
        return in_turn.followed(problem, waits, progress)
