"""Trajectories, by QuTiP's Monte Carlo solver."""

import contextlib
import itertools
from collections.abc import Iterable
from typing import Any

import numpy as np
import qutip

from ..._types import Array
from ...builder.grid import squared
from ...builder.operators import SMALLER, Operators
from ..job import Batch, Job
from . import internals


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
    if diagonalise:
        seconds = (len(job.watched) + 4 * clicks) * (4e-5 + 1e-9 * size**2)
    else:
        steps = 1 + job.t_max / operators.passage + 2 * clicks + len(job.watched) / 3
        side = np.minimum(operators.shape, 2 * operators.places).sum()
        seconds = 30 * steps * (5e-5 + size * (2e-8 + 4e-10 * side))
    seconds += job.store_states * count * 2e-9 * size**2
    batch = int(np.clip(1 / seconds, 1, 250))
    return batch, batch


class Sampler:
    """Runs batches. It is the solver's `Watcher`: it applies the clicks, and takes the sums."""

    def __init__(self, job: Job) -> None:
        self.job, self.operators = job, job.operators()
        self.frame, self.shape = self.operators.frame, self.operators.shape
        self.origin = self.operators.start.origin
        self.times = np.union1d(0, job.watched)
        self._first_states: dict[int, Array] = {}
        rate = max(job.reach.total_rate, 1 / max(job.t_max, 1e-9))
        options = {
            "progress_bar": "",
            # The tolerance on a click's time is absolute, so it must shrink with the waits.
            "norm_t_tol": max(1e-7 / max(rate, 1), 1e-15 * job.t_max),
            "norm_steps": 1000,
            "norm_min_step": 0.002,
        }
        self.rotating = True
        if _diagonalise(job, self.operators):
            with contextlib.suppress(np.linalg.LinAlgError):
                generator = qutip.QobjEvo(self.operators.qobj(self.frame.generator()))
                first_step = max(3 / rate, 1e-14 * job.t_max)
                options_diag = options | {"method": "diag", "first_step": first_step}
                self.solver, self.rotating = self._solver(generator, options_diag), False
        if self.rotating:
            options |= {
                "method": "tsit5" if len(self.shape) == 2 else "vern7",
                "atol": 1e-6 / np.sqrt(self.operators.size),
                "nsteps": 2**31 - 1,
                "max_step": self.operators.passage,
            }
            self.solver = self._solver(
                internals.MatrixFree(self._change, list(self.shape)), options
            )

    def _solver(self, generator: qutip.QobjEvo, options: dict[str, Any]) -> qutip.MCSolver:
        channels = len(self.frame.bank.sites.active)
        return internals.TrajectorySolver(generator, self, channels, self.job.times, options)

    def _change(self, t: float, state: Array, out: Array) -> None:
        """Add dψ/dt, in the frame that rotates with H."""
        phases = self.frame.phases(t)
        change = self.frame.coupling(phases * state.reshape(self.shape))
        change *= phases.conj()
        out += change.ravel()

    def run(self, seed: int, first: int, stop: int) -> Batch:
        job, size, sites = self.job, self.operators.size, self.frame.bank.sites
        rows = (len(job.watched), self.operators.meter.width)
        self._sums, self._squares = np.zeros(rows), np.zeros(rows)
        self._products = np.zeros((rows[0], 2 * len(self.shape)))
        self._density = np.zeros((len(job.times), *self.shape))
        self._states = np.zeros((len(job.times), size, size), complex) if job.store_states else None
        self._components: list[int] = []
        result = self.solver.run(
            self.operators.qobj(self._first_state(0)),
            self.times.tolist(),
            stop - first,
            e_ops=internals.e_ops_of([*job.columns.coordinates, *job.columns.others]),
            seeds=[np.random.SeedSequence(seed, spawn_key=(i,)) for i in range(first, stop)],
        )
        t, which = np.reshape(list(itertools.chain(*result.collapse)), (-1, 2)).T
        return Batch(
            self._sums,
            self._squares,
            self._products,
            np.array(self._components),
            np.array([len(clicks) for clicks in result.collapse]),
            t,
            sites.labels(sites.active[which.astype(int)]),
            self._density / self.operators.cell,
            self._states,
            result,
        )

    def _first_state(self, component: int) -> Array:
        if component not in self._first_states:
            self._first_states = {
                component: self.frame.enter(self.operators.ket(component)).ravel()
            }
        return self._first_states[component]

    def begin(self, generator: np.random.Generator) -> Array:
        self._components.append(int(self.operators.start.draw(generator.random())))
        return self._first_state(self._components[-1])

    def click(self, t: float, state: Array, uniform: float) -> tuple[int | None, Array]:
        bank = self.frame.bank
        if not bank.sites.active.size:  # only rounding has lowered the norm
            return None, state / np.linalg.norm(state)
        psi = state.reshape(self.shape)
        if self.rotating:
            psi = psi * self.frame.phases(t)
        flat, psi = self.frame.click(psi, uniform)
        if self.rotating:
            psi = psi * self.frame.phases(-t)
        return int(bank.sites.active.searchsorted(flat)), psi.ravel()

    def follow(self, states: Iterable[Array]) -> dict[str, Array]:
        job, columns = self.job, self.job.columns
        rows = np.empty_like(self._sums)
        states = itertools.islice(states, len(self.times) - len(rows), None)
        chunk = max(1, min(200, 2**18 // self.operators.size))
        for first in range(0, len(rows), chunk):
            part = slice(first, first + chunk)
            psi = np.array(list(itertools.islice(states, chunk))).reshape(-1, *self.shape)
            if self.rotating:
                psi *= [self.frame.phases(t) for t in job.watched[part]]
            psi = self.frame.leave(psi)
            rows[part] = self.operators.measure(psi)
            shown = slice(*job.reported.searchsorted([first, first + chunk]))
            psi = psi[job.reported[shown] - first]
            self._density[shown] += squared(psi)
            if self._states is not None:
                for total, ket in zip(self._states[shown], psi):
                    total += np.outer(ket, ket.conj())
        self._sums += rows
        self._squares += rows**2
        self._products += rows[:, columns.first] * rows[:, columns.second]
        return columns.means(rows[job.reported], self.origin)
