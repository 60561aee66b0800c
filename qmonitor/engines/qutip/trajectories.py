"""Trajectories, by QuTiP's Monte Carlo solver."""

import collections
import contextlib
import itertools
import time
from collections.abc import Iterator
from functools import partial

import numpy as np

from ..._qutip import default_settings
from ..._types import Array
from ...builder.operators import SMALLER, Operators
from ...channels.collapse import Channels
from ...space.grid import squared
from ..job import Batch, Job
from .eigenmodes import Modes, proven
from .qutip_result import McResult, e_ops_of, result_of
from .stepping import Click, Waiting


def _diagonalise(job: Job, operators: Operators) -> bool:
    """Whether diagonalising H_eff beats stepping it. Strong detectors force short steps."""
    stiff = job.reach.total_rate * job.t_max > 500
    return operators.size <= (3000 if stiff else 1000)


def plan(job: Job, ntraj: int, clicks: float) -> tuple[int, int]:
    """The size of the first batch and of the largest. Refuses a job that cannot fit."""
    operators = job.operators()
    size, count = operators.size, len(job.times)
    diagonalise = _diagonalise(job, operators)
    operators.require(
        16.0 * size**2 * (8 * diagonalise + 3 * count * job.store_states)
        + 32.0 * count * size
        + 600.0 * ntraj,
        f"mcsolve of {ntraj:,} trajectories",
        f"Take fewer trajectories or times. {SMALLER}",
    )
    # Seconds for a trajectory, fitted to timings. Stored checkpoints rest on these very figures.
    if diagonalise:
        seconds = (len(job.watched) + 4 * clicks) * (4e-5 + 1e-9 * size**2)
    else:
        steps = 1 + job.t_max / operators.passage + 2 * clicks + len(job.watched) / 3
        side = np.minimum(operators.shape, 2 * operators.places).sum()
        seconds = 30 * steps * (5e-5 + size * (2e-8 + 4e-10 * side))
    seconds += job.store_states * count * 2e-9 * size**2
    batch = int(np.clip(1 / seconds, 1, 250))
    return batch, batch


def _change(channels: Channels, t: float, state: Array) -> Array:
    """dψ/dt in the frame that rotates with H."""
    phases = channels.space.phases(t)
    change = channels.coupling(phases * state.reshape(phases.shape))
    change *= phases.conj()
    return change.ravel()


class Sampler:
    """Runs batches. QuTiP follows each wait; this applies the clicks, and takes the sums."""

    def __init__(self, job: Job) -> None:
        self.job, self.operators = job, job.operators()
        self.channels, self.shape = self.operators.channels, self.operators.shape
        self._first_states: dict[int, Array] = {}
        rate = max(job.reach.total_rate, 1 / max(job.t_max, 1e-9))
        # The tolerance on a click's time is absolute, so it must shrink with the waits.
        options = {"norm_t_tol": max(1e-7 / max(rate, 1), 1e-15 * job.t_max)}
        self.modes: Modes | None = None
        with default_settings:
            self.usual = self.stepped = Waiting(
                partial(_change, self.channels),
                self.operators.size,
                options
                | {
                    "method": "tsit5" if len(self.shape) == 2 else "vern7",
                    "atol": 1e-6 / np.sqrt(self.operators.size),
                    "rtol": 1e-6,
                    "max_step": self.operators.passage,
                },
            )
            if _diagonalise(job, self.operators) and proven():
                with contextlib.suppress(np.linalg.LinAlgError):
                    self.modes = Modes(self.channels.generator(), max(3 / rate, 1e-14 * job.t_max))
                    self.usual = self.modes.waiting(options)

    def run(self, seed: int, first: int, stop: int) -> Batch:
        job, size, sites = self.job, self.operators.size, self.channels.sites
        rows = (len(job.watched), self.operators.moments.width)
        self._sums, self._squares = np.zeros(rows), np.zeros(rows)
        self._products = np.zeros((rows[0], 2 * len(self.shape)))
        self._density = np.zeros((len(job.times), *self.shape))
        self._states = np.zeros((len(job.times), size, size), complex) if job.store_states else None
        solver, began = self.usual.solver, time.perf_counter()
        stats = solver.stats | {"num_collapse": len(sites.active)}
        options = {name: value for name, value in solver.options.items() if name != "modes"}
        e_ops, times, components = e_ops_of(job), job.times.tolist(), []
        result = McResult(e_ops, options, solver=solver.name, stats=stats)
        result.add_end_condition(stop - first)
        with default_settings:
            for i in range(first, stop):
                sequence = np.random.SeedSequence(seed, spawn_key=(i,))
                generator, clicks = np.random.default_rng(sequence), []  # type: ignore[var-annotated]
                components.append(int(self.operators.start.draw(generator.random())))
                means = self.follow(self._states_of(components[-1], generator, clicks))
                trajectory = result_of(e_ops, times, means, like=result)
                trajectory.collapse = clicks
                result.add((sequence, trajectory))
        stats["run time"] = time.perf_counter() - began
        t, which = np.reshape(list(itertools.chain(*result.collapse)), (-1, 2)).T
        return Batch(
            self._sums,
            self._squares,
            self._products,
            np.array(components),
            np.array([len(clicks) for clicks in result.collapse]),
            t,
            sites.outcomes(sites.active[which.astype(int)]),
            self._density / self.operators.cell,
            self._states,
            result,
        )

    def _first_state(self, component: int) -> Array:
        if component not in self._first_states:
            self._first_states = {
                component: self.operators.ket(self.operators.start.states[component]).ravel()
            }
        return self._first_states[component]

    def _states_of(
        self, component: int, generator: np.random.Generator, clicks: list[tuple[float, int]]
    ) -> Iterator[Array]:
        """One trajectory's state in H's eigenbasis at each watched time. It fills `clicks`."""
        space, active = self.operators.space, self.channels.sites.active
        psi, now, times = self._first_state(component), 0.0, collections.deque(self.job.watched)
        while times:
            rotating = not (self.modes and self.modes.expand(psi))
            waiting = self.stepped if rotating else self.usual
            waiting.start(psi * space.phases(-now).ravel() if rotating else psi, now, generator)
            try:
                while times:
                    psi, now = waiting.step(float(times[0])), times.popleft()
                    yield psi * space.phases(now).ravel() if rotating else psi
            except Click as click:
                psi, now, uniform = click.state.reshape(self.shape), click.t, generator.random()
                psi = psi * space.phases(now) if rotating else psi
                if active.size:
                    flat = self.channels.choose(psi, uniform)
                    psi = self.channels.collapse(psi, flat)
                    clicks.append((float(now), int(active.searchsorted(flat))))
                else:  # only rounding has lowered the norm
                    psi = psi / np.linalg.norm(psi)
                psi = psi.ravel()

    def follow(self, states: Iterator[Array]) -> dict[str, Array]:
        job, columns = self.job, self.job.columns
        rows = np.empty_like(self._sums)
        chunk = max(1, min(200, 2**18 // self.operators.size))
        for first in range(0, len(rows), chunk):
            part = slice(first, first + chunk)
            psi = np.array(list(itertools.islice(states, chunk))).reshape(-1, *self.shape)
            rates, psi = self.channels.total_rate(psi), self.operators.space.leave(psi)
            rows[part] = self.operators.moments.of_kets(psi, rates)
            shown = slice(*job.reported.searchsorted([first, first + chunk]))
            psi = psi[job.reported[shown] - first]
            self._density[shown] += squared(psi)
            if self._states is not None:
                for total, ket in zip(self._states[shown], psi):
                    total += np.outer(ket, ket.conj())
        self._sums += rows
        self._squares += rows**2
        self._products += rows[:, columns.first] * rows[:, columns.second]
        return columns.means(rows[job.reported], self.operators.start.origin)
