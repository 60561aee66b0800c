"""Rebuilding a trajectory's states from its clicks."""

from functools import cached_property

import numpy as np

from .._types import Array
from ..builder.grid import squared
from ..builder.operators import SMALLER, Operators
from ..builder.truncation import Truncation
from ..engines.job import Job
from ..engines.renewal.dense import DenseRoute
from ..engines.renewal.evolution import Evolution
from ..engines.renewal.route import Orbit
from ..model import Filters, Model
from ..model.states import Pure, packets_at
from ..results import Clicks, Trajectory
from ..results.clicks import labels_of


class Replay:
    """Keeps the operators from one trajectory to the next."""

    def __init__(self, model: Model, truncation: Truncation) -> None:
        self.model, self.truncation, self.grid = model, truncation, truncation.grid

    def __reduce__(self) -> tuple:
        return Replay, (self.model, self.truncation)

    @cached_property
    def _dense(self) -> DenseRoute | None:
        job = Job("renewal", self.truncation, np.array([self.truncation.t_max]), on_grid=False)
        return DenseRoute(job) if DenseRoute.serves(job.problem) else None

    @cached_property
    def _operators(self) -> Operators:
        return Operators(self.truncation)

    @cached_property
    def _evolution(self) -> Evolution:
        return Evolution(self._operators, self.truncation.reach.total_rate, uses=5)

    def _orbit(self, state: Pure) -> Orbit:
        if self._dense:
            return self._dense.orbit(state)
        return self._evolution.orbit(self._operators.sample(state))

    def __call__(self, component: int, clicks: Clicks, times: Array) -> Trajectory:
        operators, dense = self._operators, self._dense
        operators.require(
            100.0 * len(times) * operators.size + (0 if dense else self._evolution.footprint),
            "The trajectory",
            f"Take fewer times; its clicks are in the result's record. {SMALLER}",
            detectors=not dense,
        )
        later = clicks.t > 0
        begins, labels = np.append(0, clicks.t[later]), labels_of(clicks)[later]
        firsts = np.append(times.searchsorted(begins), len(times))
        kets = np.empty((len(times), *operators.shape), complex)
        filters = isinstance(self.model.detectors, Filters) and len(labels) > 0
        orbit = self._orbit(operators.start.states[component])
        for n, begin in enumerate(begins):
            part = slice(firsts[n], firsts[n + 1])
            if n and filters:  # a filter keeps something of the state before it
                before = orbit(np.array([begin - begins[n - 1]]))[0]
                site = operators.bank.sites.find(labels[n - 1 : n])[0]
                orbit = self._evolution.orbit(operators.bank.collapse(before, site))
            elif n and part.stop > part.start:
                orbit = self._orbit(packets_at(labels[n - 1 : n], self.model.detectors.sigma)[0])
            if part.stop > part.start:
                kets[part] = orbit(times[part] - begin)
        kets /= np.sqrt(squared(kets).sum(axis=tuple(range(1, kets.ndim)), keepdims=True))

        columns, origin = operators.meter.columns, operators.start.origin
        rows = operators.meter.kets(kets, dense.rate) if dense else operators.measure(kets)
        mean, std = columns.means(rows, origin), columns.spreads(rows)
        return Trajectory(
            times, self.model, self.grid, mean, std, rows[:, columns.rate], clicks, kets
        )
