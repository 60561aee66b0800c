"""Trajectories, by QuTiP's Monte Carlo solver: the paper's section II."""

import math
import time
from bisect import bisect_right
from collections import defaultdict
from typing import Any

import numpy as np

from ..._limits import require_memory
from ..._qutip import default_settings
from ..._types import Array
from ...builder.spaces import Place
from ..job import Batch, Job, summed
from .qutip_result import McResult, placeholders, result_of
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


class Sampler:
    """Runs batches. QuTiP follows each wait; this applies the clicks, and takes the moments."""

    def __init__(self, job: Job) -> None:
        self.job, self.watched = job, job.watched.tolist()
        self.spaces: Any = job.spaces()
        self._driven = self.spaces.grows and job.problem.drive is not None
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
        spaces, clicks = self.spaces, []
        if self._first is None or self._first[0] != component:
            self._first = component, *spaces.hold(self.job.problem.start.states[component])
        _, place, psi = self._first
        now, self._number, self._moment = 0.0, number, 0
        while self._moment < len(self.watched):
            if self._driven:  # it may be too much for the space from its first moment on
                place, psi = spaces.relieved(place, psi, now)
            began, operators = now, spaces.operators(place)
            place, psi, now, clicked = self._wait(place, psi, now, generator)
            if not clicked:
                continue
            t = max(min(now, math.nextafter(operators.stretch(began).stop, 0)), began)
            if (flat := operators.choose(psi, generator.random(), t)) is None:
                psi = psi / np.linalg.norm(psi)  # only rounding has lowered it
                continue
            clicks.append((t, spaces.outcome(place, flat)))
            place, psi = spaces.clicked(place, psi, flat, t)
        return clicks

    def _wait(
        self, place: Place, psi: Array, now: float, generator: np.random.Generator
    ) -> tuple[Place, Array, float, bool]:
        """Go on until a click, the end of the stretch, or a change of place; and say if it clicked.

        A wait has no memory, so it may start afresh at any time that does not depend on its click.
        """
        spaces, watched = self.spaces, self.watched
        solvers = spaces.derived(spaces.visit(place), "qutip", Solvers)
        operators, stretch = solvers.operators, solvers.operators.stretch(now)
        wait, end = solvers.start(psi, now, stretch, generator), min(stretch.stop, watched[-1])
        self._last, interval = wait.waiting, operators.interval if spaces.grows else np.inf
        alerts = operators.alerts(now, end) if spaces.grows else []
        most = max(1, _UNMEASURED // 16 // psi.size)

        def checks(until: float) -> list[float]:
            count = int((until - now) / interval) if until > now else 0
            own = [min(now + interval * n, until) for n in range(1, count + 1)]
            own += alerts[bisect_right(alerts, now) : bisect_right(alerts, until)]
            return sorted({*own, stop} if until == stop else own)

        def marks(until: float) -> list[float]:
            return sorted({*checks(until), *watched[self._moment : bisect_right(watched, until)]})

        while True:
            stop = min(
                now + wait.ahead * interval,
                end,
                *watched[self._moment + most : self._moment + most + 1],
            )
            times, states, click = wait.reach(stop, marks)
            if times and spaces.grows and (own := checks(times[-1])):
                for i in self._pressed(place, states, times, own):
                    self._note(place, times[: i + 1], states)
                    place, psi = spaces.relieved(place, states[i], math.nextafter(times[i], 0))
                    return place, psi, times[i], False
            self._note(place, times, states)
            if click is not None:
                return place, click.state, float(click.t), True
            if (now := stop) == end:
                return place, states[-1], now, False

    def _pressed(
        self, place: Place, states: Array, times: list[float], checks: list[float]
    ) -> Array:
        """The first of the checks at which the place does not serve, if any, among the times."""
        which = np.searchsorted(times, checks)
        pressures = self.spaces.strain(place, states[which], np.nextafter(checks, 0))
        return which[pressures.reshape(len(which), -1).max(axis=1) > self.spaces.tolerance][:1]

    def _note(self, place: Place, times: list[float], states: Array) -> None:
        """Keep the states at those of the times that are watched, to be measured together."""
        if not times or (stop := bisect_right(self.watched, times[-1])) <= self._moment:
            return
        states = states[np.searchsorted(times, self.watched[self._moment : stop])]
        noted = place.shift, self._number, np.arange(self._moment, stop), states
        self._waiting[place.key, place.error].append((place, *noted))
        self._moment, self._amplitudes = stop, self._amplitudes + states.size
        if self._amplitudes > _UNMEASURED:
            self._measure()

    def _measure(self) -> None:
        for noted in self._waiting.values():
            places, *columns = zip(*noted)
            counts = [len(own) for own in columns[2]]
            shifts, numbers = (np.repeat(own, counts, axis=0) for own in columns[:2])
            moments, states = (np.concatenate(own) for own in columns[2:])
            order = np.argsort(moments, kind="stable")  # moving detectors are placed once a time
            for part in np.array_split(order, states.size * 16 // _UNMEASURED + 1):
                if len(part):
                    place, t = (
                        places[0]._replace(shift=shifts[part]),
                        self.job.watched[moments[part]],
                    )
                    self._rows[numbers[part], moments[part]] = self.spaces.measure(
                        place, states[part], t=t
                    )
        self._waiting.clear()
        self._amplitudes = 0
