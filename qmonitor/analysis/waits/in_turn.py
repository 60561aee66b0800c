"""A record's waits under any model: each trajectory's state is followed from click to click."""

import numpy as np

from ...builder.problem import Problem
from ...engines.growth import sloping
from ...engines.job import Job, Progress
from ...engines.records.belief import IMPOSSIBLE, Belief
from ...engines.renewal.core.method import FAINT
from .listing import SILENCE, START, Followed, Waits


def followed(problem: Problem, waits: Waits, progress: Progress) -> Followed:
    job = Job("qutip", problem, np.array([problem.t_max]))
    return sloping(problem, lambda slope: _followed(Belief(job, slope), waits, progress))


def _followed(belief: Belief, waits: Waits, progress: Progress) -> Followed:
    problem = belief.problem
    hazards, rates, error = np.zeros(len(waits.ends)), np.zeros(len(waits.ends)), 0.0
    firsts = set(waits.firsts.tolist())
    for i, (source, target, end) in enumerate(zip(waits.sources, waits.targets, waits.ends)):
        if i in firsts:
            belief.begin(None if source == START else waits.sites[source])
        outcome = None if target == SILENCE else waits.sites[target]
        _, hazards[i], rates[i] = belief.step(float(end), outcome, np.zeros(0))
        error = max(error, belief.error)
        progress(i / len(rates))
    highest = problem.rate + belief.recording.dark_rate or 1
    logs = np.array([np.log(np.maximum(rates, FAINT * highest)) - hazards, -hazards])
    return Followed(
        logs, (waits.targets != SILENCE) & (rates < IMPOSSIBLE * highest), problem, error
    )
