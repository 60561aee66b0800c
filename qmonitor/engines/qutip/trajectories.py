"""Trajectories, by QuTiP's Monte Carlo solver: the paper's section II."""

import contextlib
import time
from collections import defaultdict
from functools import partial
from typing import Any

import numpy as np

from ..._limits import require_memory
from ..._qutip import default_settings
from ..._types import Array
from ...builder.operators import SMALLER, Operators
from ...builder.spaces import Place
from ...channels.collapse import Channels
from ..job import Batch, Job, summed
from .eigenmodes import Modes, proven
from .qutip_result import McResult, placeholders, result_of
from .stepping import Click, Waiting

_SMALL_MATRIX = {1: 1200, 2: 600}  # by dimension: up to this, diagonalising H_eff beats stepping
_LARGEST_MATRIX = 3000  # and up to this, where steps would be very short
_STIFF = 500  # lifetimes in a run
_UNMEASURED = 2**21  # amplitudes that wait to be measured together: 32 MB
_MOST = 250  # trajectories in a batch


def plan(job: Job, ntraj: int, clicks: float) -> tuple[int, int]:
    """The size of the first batch and of the largest. Refuses a job that cannot fit."""
    require_memory(600.0 * ntraj, f"mcsolve of {ntraj:,} trajectories", "Take fewer.")
    # About a second's worth, by timings. It rests on the job alone, so a run can be extended.
    size = job.truncation.size if job.on_grid else 150 if job.problem.dimension == 1 else 10_000
    each = 4e-5 + (1e-9 * size**2 if size <= _SMALL_MATRIX[1] else 2e-7 * size)
    batch = int(np.clip(1 / ((len(job.watched) + 16 + 4 * clicks) * each), 1, _MOST))
    return batch, batch


def _change(channels: Channels, t: float, state: Array) -> Array:
    """dψ/dt in the frame that rotates with H."""
    phases = channels.space.phases(t)
    change = channels.coupling(phases * state.reshape(phases.shape))
    change *= phases.conj()
    return change.ravel()


class _Solvers:
    """The ways to follow a wait in one space."""

    def __init__(self, operators: Operators) -> None:
        self.operators, problem, size = operators, operators.problem, operators.size
        duration = problem.t_max or problem.length**2
        rate = max(operators.rate, 1 / duration)
        # The tolerance on a click's time is absolute, so it must shrink with the waits.
        shortest = min(1 / rate, problem.length**2)
        self._options = {
            "norm_tol": min(problem.accuracy, 1e-3),
            "norm_t_tol": max(1e-3 * min(problem.accuracy, 1e-4) * shortest, 1e-15 * duration),
        }
        self.modes: Modes | None = None
        self._stepped: Waiting | None = None
        short_steps = rate * duration > _STIFF or (problem.omega != 0 and problem.dimension == 1)
        if (
            size <= (_LARGEST_MATRIX if short_steps else _SMALL_MATRIX[problem.dimension])
            and proven()
        ):
            operators.require(128.0 * size**2, "mcsolve", SMALLER)
            with contextlib.suppress(np.linalg.LinAlgError):
                self.modes = Modes(operators.channels.generator(), max(3 / rate, 1e-14 * duration))
                self.diagonal = self.modes.waiting(self._options)

    @property
    def stepped(self) -> Waiting:
        if self._stepped is None:
            operators, tolerance = self.operators, self.operators.problem.accuracy / 100
            options = {
                "method": "tsit5" if len(operators.shape) == 2 else "vern7",
                "atol": tolerance / np.sqrt(operators.size),
                "rtol": tolerance,
                "max_step": operators.passage,
            }
            change = partial(_change, operators.channels)
            self._stepped = Waiting(change, operators.size, self._options | options)
        return self._stepped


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
        return Batch(
            *summed(self._rows, job.columns),
            np.array(components),
            np.array([len(record) for record in records]),
            np.array([t for t, _ in clicks]),
            np.reshape([outcome for _, outcome in clicks], shape),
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
        now, moment = 0.0, 0
        while moment < len(times):
            solvers = spaces.derived(spaces.visit(place), "qutip", _Solvers)
            operators, began = solvers.operators, now
            rotating = not (solvers.modes and solvers.modes.expand(psi.ravel()))
            phases, interval = (
                operators.space.phases,
                operators.interval if spaces.grows else np.inf,
            )
            self._last = waiting = solvers.stepped if rotating else solvers.diagonal
            waiting.start((psi * phases(-now) if rotating else psi).ravel(), now, generator)
            due, own = now + interval, place
            try:
                # A wait has no memory, so it may start afresh whenever the place changes.
                while moment < len(times) and place is own:
                    now = min(times[moment], due)
                    psi = waiting.step(now).reshape(operators.shape)
                    psi = psi * phases(now) if rotating else psi
                    if now == times[moment]:
                        self._note(place, number, moment, psi)
                        moment += 1
                    if now == due:
                        (place, psi), due = spaces.relieved(place, psi), due + interval
            except Click as click:
                psi, now, uniform = (
                    click.state.reshape(operators.shape),
                    click.t,
                    generator.random(),
                )
                psi = psi * phases(now) if rotating else psi
                if not operators.sites.active.size:  # only rounding has lowered the norm
                    psi = psi / np.linalg.norm(psi)
                    continue
                flat = operators.channels.choose(psi, uniform)
                clicks.append((max(float(now), began), spaces.outcome(place, flat)))
                place, psi = spaces.clicked(place, psi, flat)
        return clicks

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
                self._rows[numbers, moments] = self.spaces.measure(place, np.array(states))
        self._waiting.clear()
        self._amplitudes = 0
