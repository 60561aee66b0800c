"""Rebuilding a trajectory's states from its clicks."""

from functools import cached_property

import numpy as np

from .._types import Array
from ..builder.no_click import NoClick, Orbit
from ..builder.operators import SMALLER, Operators
from ..builder.truncation import Truncation
from ..model import Model
from ..model.states import Pure, packets_at
from ..results import Clicks, Trajectory
from ..results.clicks import outcomes_of
from ..space.grid import squared
from .job import Job
from .renewal.closed_form.poisson import ClosedForm


class Replay:
    """Keeps the operators from one trajectory to the next."""

    def __init__(self, model: Model, truncation: Truncation) -> None:
        self.model, self.truncation, self.grid = model, truncation, truncation.grid

    def __reduce__(self) -> tuple:
        return Replay, (self.model, self.truncation)

    @cached_property
    def _closed_form(self) -> ClosedForm | None:
        job = Job("renewal", self.truncation, np.array([self.truncation.t_max]), on_grid=False)
        served = job.problem.detectors._resets and ClosedForm.serves(job.problem)
        return ClosedForm(job) if served else None

    @cached_property
    def _operators(self) -> Operators:
        return Operators(self.truncation)

    @cached_property
    def _evolution(self) -> NoClick:
        return NoClick(self._operators, self.truncation.reach.total_rate, uses=5)

    def _orbit(self, state: Pure) -> Orbit:
        if self._closed_form:
            return self._closed_form.orbit(state)
        return self._evolution.orbit(self._operators.ket(state))

    def __call__(self, component: int, clicks: Clicks, times: Array) -> Trajectory:
        operators, dense = self._operators, self._closed_form
        operators.require(
            100.0 * len(times) * operators.size + (0 if dense else self._evolution.footprint),
            "The trajectory",
            f"Take fewer times; its clicks are in the result's record. {SMALLER}",
            detectors=not dense,
        )
        later = clicks.t > 0
        begins, outcomes = np.append(0, clicks.t[later]), outcomes_of(clicks)[later]
        firsts = np.append(times.searchsorted(begins), len(times))
        kets = np.empty((len(times), *operators.shape), complex)
        filters = not self.model.detectors._resets and len(outcomes) > 0
        orbit = self._orbit(operators.start.states[component])
        for n, begin in enumerate(begins):
            part = slice(firsts[n], firsts[n + 1])
            if n and filters:  # a filter keeps something of the state before it
                before = orbit(np.array([begin - begins[n - 1]]))[0]
                site = operators.channels.sites.find(outcomes[n - 1 : n])[0]
                orbit = self._evolution.orbit(operators.channels.collapse(before, site))
            elif n and part.stop > part.start:
                orbit = self._orbit(packets_at(outcomes[n - 1 : n], self.model.detectors.sigma)[0])
            if part.stop > part.start:
                kets[part] = orbit(times[part] - begin)
        kets /= np.sqrt(squared(kets).sum(axis=tuple(range(1, kets.ndim)), keepdims=True))

        columns, origin = operators.moments.columns, operators.start.origin
        rates = dense.rate if dense else operators.channels.total_rate(kets)
        kets = kets if dense else operators.space.leave(kets)
        rows = operators.moments.of_kets(kets, rates)
        mean, std = columns.means(rows, origin), columns.spreads(rows)
        return Trajectory(
            times, self.model, self.grid, mean, std, rows[:, columns.rate], clicks, kets
        )
