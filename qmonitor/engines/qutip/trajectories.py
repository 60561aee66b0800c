"""Trajectories, by QuTiP's Monte Carlo solver: the paper's section II."""

import math
import time
from collections import defaultdict
from collections.abc import Iterator
from typing import Any

import numpy as np

from ..._limits import require_memory
from ..._qutip import default_settings
from ..._types import Array
from ...builder.operators import Operators
from ...builder.spaces import Place
from ..job import Batch, Job, summed
from .qutip_result import McResult, placeholders, result_of
from .stepping import Click
from .waits import SMALL_MATRIX, Solvers

_UNMEASURED = 2**21  # amplitudes that wait to be measured together: 32 MB
_MOST = 250  # trajectories in a batch


def plan(job: Job, ntraj: int, clicks: float) -> tuple[int, int]:
    """The size of the first batch and of the largest. Refuses a job that cannot fit."""
    require_memory(600.0 * ntraj, f"mcsolve of {ntraj:,} trajectories", "Take fewer.")
    # About a second's worth, by timings. It rests on the job alone, so a run can be extended.
    size = job.truncation.size if job.on_grid else 150 if job.problem.dimension == 1 else 10_000
    each = 4e-5 + (1e-9 * size**2 if size <= SMALL_MATRIX[1] else 2e-7 * size)
    batch = int(np.clip(1 / ((len(job.watched) + 16 + 4 * clicks) * each), 1, _MOST))
    return batch, batch


def _between(start: float, stop: float) -> Array:
    """The times for which a drive is looked at, ahead of a state."""
    last = math.nextafter(stop, 0)
    return np.array([min(start, last), (start + last) / 2, last])


class Sampler:
    """Runs batches. QuTiP follows each wait; this applies the clicks, and takes the moments."""

    def __init__(self, job: Job) -> None:
        self.job, self.watched = job, job.watched.tolist()
        self.spaces: Any = job.spaces()
        self._first: Any = None  # the last component that was drawn, its place and its state

    def run(self, seed: int, first: int, stop: int) -> Batch:
        job, began, self.spaces.extent = self.job, time.perf_counter(), None
        self._rows = np.zeros((stop - first, len(job.watched), job.columns.width))
        self._waiting: dict[Any, list[Any]] = defaultdict(list)
        self._amplitudes, components, records = 0, [], []
        sequences = [np.random.SeedSequence(seed, spawn_key=(i,)) for i in range(first, stop)]
        with default_settings:
            for number, generator in enumerate(map(np.random.default_rng, sequences)):
                components.append(int(job.problem.start.draw(generator.random())))
                records.append(self._follow(number, components[-1], generator))
            self._measure()
            result = self._result(sequences, time.perf_counter() - began)
        clicks = [click for record in records for click in record]
        shape = (len(clicks), 2 if job.problem.detectors._resets else 1, job.problem.dimension)
        t = np.array([t for t, _ in clicks])
        return Batch(
            *summed(self._rows, job.columns),
            np.array(components),
            np.array([len(record) for record in records]),
            t,
            np.reshape([outcome for _, outcome in clicks], shape) + job.problem.shift(t),
            self.spaces.extent,
            result,
        )

    def _result(self, sequences: list[np.random.SeedSequence], seconds: float) -> McResult:
        job, solver = self.job, self._last.solver
        options = {name: value for name, value in solver.options.items() if name != "modes"}
        stats = solver.stats | {"run time": seconds}
        result = McResult(placeholders(job.columns), options, solver=solver.name, stats=stats)
        result.add_end_condition(len(sequences))
        times = job.times.tolist()
        for sequence, rows in zip(sequences, self._rows[:, job.reported]):
            trajectory = result_of(times, job.columns.means(rows, job.problem.start.origin), result)
            trajectory.collapse = []
            result.add((sequence, trajectory))
        return result

    def _follow(self, number: int, component: int, generator: np.random.Generator) -> list[Any]:
        """Run one trajectory, and return its clicks."""
        spaces, times, clicks = self.spaces, self.watched, []
        if self._first is None or self._first[0] != component:
            self._first = component, *spaces.hold(self.job.problem.start.states[component])
        _, place, psi = self._first
        now, moment, driven = 0.0, 0, spaces.grows and self.job.problem.drive is not None
        while moment < len(times):
            solvers = spaces.derived(spaces.visit(place), "qutip", Solvers)
            operators, began, own = solvers.operators, now, place
            stretch, phases = operators.stretch(now), operators.space.phases
            checks = self._checks(operators, now, stretch.stop)
            due = next(checks)
            if driven:  # a drive may be too much for the space from its first moment on
                place, psi = spaces.relieved(place, psi, _between(now, due))
                if place is not own:
                    continue
            known = solvers.known(psi, now, stretch)
            self._last = waiting = known or solvers.stepped(stretch)
            waiting.start((psi if known else psi * phases(-now)).ravel(), now, generator)
            try:
                # A wait has no memory, so it may start afresh with each place and each stretch.
                while moment < len(times) and place is own and now < stretch.stop:
                    now = min(times[moment], due)
                    psi = waiting.step(now).reshape(operators.shape)
                    psi = psi if known else psi * phases(now)
                    if now == times[moment]:
                        self._note(place, number, moment, psi)
                        moment += 1
                    if now == due and spaces.grows:
                        due = next(checks, now)
                        place, psi = spaces.relieved(
                            place, psi, _between(now, due) if driven else None
                        )
            except Click as click:
                psi, now = click.state.reshape(operators.shape), click.t
                psi, uniform = psi if known else psi * phases(now), generator.random()
                t = max(min(float(now), math.nextafter(stretch.stop, 0)), began)
                if not (operators.strength(t) and operators.channels_at(t).sites.active.size):
                    psi = psi / np.linalg.norm(psi)  # only rounding has lowered the norm
                    continue
                flat = operators.channels_at(t).choose(psi, uniform)
                clicks.append((t, spaces.outcome(place, flat)))
                place, psi = spaces.clicked(place, psi, flat, t)
        return clicks

    def _checks(self, operators: Operators, now: float, stop: float) -> Iterator[float]:
        """The times at which a wait's pressure is looked at, up to the end of its stretch."""
        if self.spaces.grows:
            for alert in [*operators.alerts(now, min(stop, self.job.t_max)), stop]:
                while now < alert:
                    yield (now := min(now + operators.interval, alert))
        else:
            yield stop

    def _note(self, place: Place, number: int, moment: int, psi: Array) -> None:
        self._waiting[place.key, place.error].append((place, number, moment, psi))
        self._amplitudes += psi.size
        if self._amplitudes > _UNMEASURED:
            self._measure()

    def _measure(self) -> None:
        for noted in self._waiting.values():
            step = max(1, _UNMEASURED // 16 // noted[0][-1].size)
            for first in range(0, len(noted), step):
                places, numbers, moments, states = zip(*noted[first : first + step])
                place = places[0]._replace(shift=np.array([place.shift for place in places]))
                self._rows[numbers, moments] = self.spaces.measure(
                    place, np.array(states), t=self.job.watched[list(moments)]
                )
        self._waiting.clear()
        self._amplitudes = 0
