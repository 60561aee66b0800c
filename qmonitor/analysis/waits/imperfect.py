"""A record's waits under projectors that miss clicks, or click in the dark.

A true click still leaves a known packet. With dark clicks, each earlier one may be the last true.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from ..._types import Array
from ...builder.problem import Problem
from ...builder.recording import Recording
from ...engines.job import Job, Progress
from ...engines.renewal.bloch.rows import Bloch
from ...engines.renewal.closed_form.gaps import DenseGaps
from ...engines.renewal.closed_form.poisson import ClosedForm
from ...engines.renewal.core.gaps import Gaps
from ...engines.renewal.general.tables import General
from .listing import SILENCE, Followed, Waits

_SOURCES = 200, 800  # the least and most that get tables. Beyond, following each wait is quicker
_SOURCES_A_WAIT = 10
_AHEAD = 3.0  # times the longest wait so far, for which tables are made if clicks may be dark
_DROPPED = 1e-11  # the chance that a click was the last true one, below which it is let go

Look = Callable[[Array, Array, Array], tuple[Array, Array]]  # as `Gaps` is called


def followed(problem: Problem, waits: Waits, progress: Progress) -> Followed:
    recording = Recording(problem)
    tables = _Tables(problem, waits, recording.dark, progress)
    if recording.dark:
        values, faint = _filtered(tables, waits, recording.dark_rates(waits.sites))
    else:
        values, bounds = tables(waits.sources, waits.lengths, waits.targets)
        faint = np.where(waits.targets == SILENCE, bounds[1], bounds[0])
    return Followed(
        np.log(values) - recording.dark_rate * waits.lengths, faint, problem, tables.error
    )


class _Tables:
    """A `Look` that is made anew when a wait is longer than it reaches."""

    def __init__(self, problem: Problem, waits: Waits, dark: bool, progress: Progress) -> None:
        self.problem, self.waits, self.dark, self.progress = problem, waits, dark, progress
        self._horizon, self.error = -1.0, 0.0

    def __call__(self, sources: Array, lengths: Array, targets: Array) -> tuple[Array, Array]:
        if lengths.max() > self._horizon:
            longest = max(lengths.max(), self.waits.lengths.max())
            self._horizon = min(_AHEAD * longest, self.problem.t_max) if self.dark else longest
            self._look = self._made()
        return self._look(sources, lengths, targets)

    def _made(self) -> Look:
        whole, waits = self.problem, self.waits
        problem = Problem(whole.model, self._horizon, start=whole.start)
        job = Job("renewal", problem, np.array([self._horizon]))
        if ClosedForm.serves(problem) and all(s._packet_width for s in whole.start.states):
            return DenseGaps(ClosedForm(job), waits.sites)
        kernels: Any = Bloch(job) if Bloch.serves(problem) else General(job)
        pairs = np.array([waits.sources, waits.targets])
        if self.dark:
            pairs = np.indices([len(waits.sites) + 1] * 2).reshape(2, -1) - 1
        most = np.clip(_SOURCES_A_WAIT * len(waits.ends), *_SOURCES)
        gaps = Gaps(kernels, waits.sites, pairs, most, self.progress)
        self.error = gaps.error
        return gaps


def _filtered(look: Look, waits: Waits, dark_rates: Array) -> tuple[Array, Array]:
    """Each wait's density and survival, but for the dark clicks' own silence; and which are faint.

    All trajectories go forward together. Each keeps guesses at its last true click, whose weights
    times their survivals add up to 1.
    """
    values, faint = np.ones((2, len(waits.ends))), np.zeros(len(waits.ends), bool)
    wait = waits.firsts  # of each guess: the wait that its trajectory has come to
    sources, since, weights = waits.sources[wait], np.zeros(len(wait)), np.ones(len(wait))
    while len(wait):
        now, owner = np.unique(wait, return_inverse=True)
        found, bounds = look(sources, waits.ends[wait] - since, waits.targets[wait])
        true, alive = (np.bincount(owner, weights * own) for own in found)
        clicked = waits.targets[now] != SILENCE
        dark = np.append(dark_rates, 0)[waits.targets[now]]
        values[:, now] = density, _ = true + dark * alive, alive
        doubts = [np.bincount(owner, weights * own) for own in found * bounds]
        faint[now] = np.where(
            clicked, doubts[0] + dark * doubts[1] > density / 2, doubts[1] > alive / 2
        )

        weights = weights * (dark / density)[owner]
        kept, fresh = weights * found[1] > _DROPPED, clicked & (true > _DROPPED * density)
        wait = np.r_[wait[kept], now[fresh]] + 1
        sources = np.r_[sources[kept], waits.targets[now[fresh]]]
        since = np.r_[since[kept], waits.ends[now[fresh]]]
        weights = np.r_[weights[kept], (true / density)[fresh]]
    return values, faint
