"""Following a density matrix through spaces that grow. The engine does the stepping."""

import contextlib
from collections.abc import Callable
from functools import partial, reduce
from typing import Any

import numpy as np

from .._limits import TooLargeError
from .._types import Array
from ..builder.ladder import USELESS, WALL
from ..builder.operators import SMALLER, Operators, transformed
from ..builder.pressure import Pressure
from ..builder.regions import MOST_LEVELS, RATIO, NoSlopeError
from ..builder.spaces import Place
from ..space.grid import Grid, along_each, axes_of, momentum_cell
from .job import Ensemble, Job, Progress, quiet
from .later import Again, entropy_of, purity_of

Advance = Callable[[Operators, Array, Array, Callable[[float, Array], None], Progress], Any]
"""(operators, ρ at times[0], times, watch, tick). It hands ρ to `watch` at each later time, and
the time to `tick` at each derivative. The times lie in one stretch."""

_PATIENCE = 6e12  # operations, some three minutes' worth, that a rare tail in energy may cost
_BUDGET = 2.0  # times the tolerance of one edge, for all the clicks that leave the space
_SAVED = 0.3  # of the budget, that is spread evenly over the run
_HASTE = 4.0  # the rest may be spent this much sooner, since a collision is brief
_LEAST_STEP = 1e-4  # of the run: a shorter one gets this much budget, which covers its rounding
_NEARBY = 0.5  # widths
_SHOWN = 128  # points: states are shown on no fewer
_KEPT = 3e8  # bytes of density matrices that wait for the grid; with more, the run is repeated


class _Pressed(Exception):
    """The run goes on in a larger space, from the last state that passed."""


class Run:
    def __init__(
        self, job: Job, advance: Advance, copies: float, progress: Progress, slope: bool
    ) -> None:
        """The stepper holds so many `copies` of ρ."""
        self.job, self.advance, self.copies, self.progress = job, advance, copies, progress
        self.spaces: Any = job.spaces(shared=False, slope=slope)
        self.spaces.exact = True
        self.rows: list[Array] = []
        self.rates: list[tuple[Any, Array]] = []
        self.shown: list[Any] | None = []  # what `show` gives, or a place and ρ, for each time
        self.purity: list[float] = []
        self.entropy: list[float] = []
        self._edges: Any = (None,)
        self.error, self._bytes = 0.0, 0.0
        self._capped = np.zeros(self.spaces.home.region.shape, bool)  # edges that cannot grow
        self._spent = np.zeros(
            self._capped.shape
        )  # on the variances, by clicks that left the space

    def _require(self, operators: Operators) -> None:
        job, count = self.job, len(self.job.times)
        operators.require(
            16.0 * operators.size**2 * self.copies
            + 48.0 * count * max(operators.size, _SHOWN) ** 2 * job.store_states
            + 16.0 * count * (2 * operators.size + operators.places.prod()),
            "mesolve",
            f"mcsolve needs far less. {SMALLER}"
            + " Without store_states, or with fewer times, it needs less too." * job.store_states,
        )

    def solve(self) -> Any:
        """What the last call of `advance` returns."""
        self.place, self.rho = self.spaces.hold_start(self._require)
        self.t, self.error, watched = 0.0, self.place.error, self.job.watched
        self._began, self._calls, self._trace = 0.0, 0, 1.0
        self._watch(0.0, self.rho)
        while True:
            operators = self.spaces.operators(self.spaces.visit(self.place))
            stop = min(operators.stretch(self.t).stop, self.job.t_max)
            times = np.union1d(watched[(watched > self.t) & (watched < stop)], stop)
            if self.spaces.grows:
                times = _with_checks(self.t, times, operators.interval)
                times = np.union1d(times, operators.alerts(self.t, stop))
            self._trace, times = 1.0, np.r_[self.t, times[times > self.t]]
            try:
                answer = self.advance(operators, self.rho, times, self._watch, self._tick)
                if stop == self.job.t_max:
                    return answer
            except _Pressed as pressed:
                rho = transformed(self.spaces.carrying(self.place, pressed.args[0]), self.rho)
                self.place, self.rho = pressed.args[0], rho / rho.trace().real
                self._began, self._calls = self.t, 0

    def _tick(self, t: float) -> None:
        self._calls += 1
        self.progress(min(t / self.job.t_max, 1) if self.job.t_max else 1)

    def _watch(self, t: float, rho: Array) -> None:
        job, operators, trace = self.job, self.spaces.operators(self.place), rho.trace().real
        rho = rho / trace
        rates = operators.channels_at(t).mixed_rates(rho)
        row = operators.space.measure_mixed(rho, job.problem.start.origin)
        energy = job.columns.others["energy"]
        energies = row[energy], row[energy] + operators.mixed_driven_energy(rho, t)
        if self.spaces.grows:
            if t:
                row[energy] = min(energies, key=abs)  # the stricter
                self._judge(t, rho, row, rates, max(1 - trace / self._trace, 0))
            row[job.columns.edges] = self.error
        rates = rates * operators.strength(t)
        row[energy], row[job.columns.rate] = energies[1], rates.sum()
        self.t, self.rho, self._trace = t, rho, trace
        if t == job.watched[len(self.rows)]:
            self.rows.append(np.r_[row, operators.answers.mixed(rho)] if job.columns.e_ops else row)
        if t == job.times[len(self.rates)]:
            self.rates.append((operators.sites, rates.ravel()[operators.sites.active]))
            self._keep(rho)

    def _judge(self, t: float, rho: Array, row: Array, rates: Array, lost: float) -> None:
        """Raise `_Pressed` if the space must grow, and can."""
        spaces, place, regions = self.spaces, self.place, self.spaces.regions
        problem, operators, last = self.job.problem, spaces.operators(place), np.nextafter(t, 0)
        if problem.moves:
            rates = operators.channels_at(last).mixed_rates(rho)
        # It is made anew whenever the detectors have moved by a part of their width.
        moved = np.round(operators.shift(last) / _NEARBY / problem.detectors._widths[:, None])
        if self._edges[0] != (key := (place.key, moved.tobytes())):
            self._edges = key, Pressure(regions, place.region, operators, last)
        edges = self._edges[1]
        harm, spilled = edges.harm(row), edges.by_clicks(rates)
        # What a lost click adds to a variance stays, and counts for less as that variance grows.
        added = lost * spilled * edges.lengths**2
        before, now = ((v * harm / edges.lengths**2) for v in (self._spent, added))
        left = max(1 - _SAVED - before.sum() / spaces.tolerance / _BUDGET, 0)
        used, passed, whole = map(problem.exposure, (self.t, t, self.job.t_max))
        step = max(passed - used, _LEAST_STEP * whole) or 1
        share = _SAVED * step / (whole or 1) + left * min(
            _HASTE * step / max(whole - used, step), 1
        )
        beyond = edges.in_strips(row)
        beyond[1, 0, 1] += operators.mixed_leak(rho, last)
        strips = np.maximum(harm * beyond, edges.echoes(rho))
        pressure = np.maximum(strips, now / (_BUDGET * share))
        error = max(strips.max(), (before + now).sum())
        while (wanted := pressure * ~self._capped).max() > spaces.tolerance:
            rising = not regions.flat and wanted[1].max() > spaces.tolerance / 3
            # The clicks that are lost may land higher than any space reaches.
            landing = place.region.copy()
            landing[1, :, 1] += int(np.log(edges.overshoot(rates)) / np.log(RATIO))
            larger = (
                spaces.above(place, wanted, spaces.tolerance)
                if regions.fits(landing) or not rising
                else None
            )
            if larger is not None and self._affords(larger, t, rising and error < USELESS / 3):
                raise _Pressed(larger)
            self._capped[1 if rising else slice(None)] = True
        if self._capped.any():
            self.error = max(self.error, error)
            if error > USELESS:
                raise self._refusal(pressure)
        self._spent += added

    def _refusal(self, pressure: Array) -> TooLargeError:
        regions, (kind, n, side) = (
            self.spaces.regions,
            np.unravel_index(pressure.argmax(), pressure.shape),
        )
        name, wall = ("xk"[kind], "") if regions.flat or not kind else ("the energy", WALL)
        return TooLargeError(
            f"By t = {self.t:.3g} the particle passes {name} = "
            f"{regions.edges(self.place.region)[kind, n, side]:.4g}, and a space for that would "
            f"need more than {MOST_LEVELS:,} levels, or more memory than there is. {SMALLER}{wall}"
        )

    def _affords(self, larger: Place, t: float, optional: bool) -> bool:
        operators = self.spaces.operators(larger)
        try:
            self._require(operators)
        except TooLargeError:
            return False
        clock = float if operators.driven else self.job.problem.exposure
        calls = (
            self._calls
            * (clock(self.job.t_max) - clock(self.t))
            / (clock(t) - clock(self._began) or np.inf)
        )
        columns = (
            operators.places.prod() + operators.size * self.job.problem.watched * operators.driven
        )
        work = 24 * calls * operators.size**2 * min(columns, 2 * operators.size)
        return not optional or work < _PATIENCE

    def _keep(self, rho: Array) -> None:
        self._bytes += rho.nbytes
        self.purity.append(purity_of(rho))
        if self.job.thorough:
            self.entropy.append(entropy_of(rho))
        if self.job.grid is not None and self.shown is not None:
            self.shown.append(self.show(self.place, rho, self.job.grid))
        elif self.shown is not None and (self.job.store_states or self._bytes < _KEPT):
            self.shown.append((self.place, rho))
        else:
            self.shown = None

    def show(self, place: Place, rho: Array, grid: Grid) -> tuple[Any, Any, Any]:
        """The probabilities at the grid's positions; if they are wanted, those at its momenta, and
        the matrix."""
        matrices, momenta, state = self.spaces.showing(place, grid), None, None
        if self.job.thorough:
            momenta = _diagonal(
                [a.to_momentum(m, -2) for a, m in zip(axes_of(grid), matrices)], rho
            )
        if self.job.store_states:
            state = transformed(matrices, rho)
            state = (state + state.conj().T) / 2
        return _diagonal(matrices, rho), momenta, state


def _diagonal(matrices: list[Array], rho: Array) -> Array:
    """That of U ρ U†, where U is the Kronecker product of the matrices."""
    half = along_each(matrices, rho.T.reshape(-1, *(m.shape[1] for m in matrices)))
    diagonal = np.vecdot(reduce(np.kron, matrices), half.reshape(len(rho), -1).T).real
    return np.maximum(diagonal, 0).reshape([len(m) for m in matrices])


def _with_checks(start: float, times: Array, interval: float) -> Array:
    """The times, with more between them wherever they are further apart than the interval."""
    parts = [
        np.linspace(a, b, int(np.ceil((b - a) / interval * 0.999)) + 1)[1:]
        for a, b in zip(np.r_[start, times[:-1]], times)
    ]
    return np.concatenate([times[:0], *parts])


def grown_ensemble(
    job: Job, advance: Advance, copies: float, progress: Progress
) -> tuple[Ensemble, Any]:
    """The ensemble, shown on the job's grid; and what the last call of `advance` returns."""
    known = job.grid is not None
    for slope in (job.problem.omega != 0 and job.problem.drive is None, False):
        with contextlib.suppress(NoSlopeError):
            run = Run(job, advance, copies, progress, slope)
            answer, rows = run.solve(), np.array(run.rows)
            break
    job.show_on(rows, run.spaces.extent)
    assert job.grid is not None
    sites, rates = run.rates[-1][0], np.zeros((len(job.times), len(run.rates[-1][1])))
    places: dict[int, Array] = {}
    for row, (own, values) in zip(rates, run.rates):
        if id(own) not in places:
            places[id(own)] = sites.find(own.outcomes(own.active), 1e-9 * job.problem.length)
        found = places[id(own)]
        row[sites.active.searchsorted(found[found >= 0])] = values[found >= 0]
    readout = sites.outcomes(sites.active), rates
    again = Again(partial(_quietly, advance, copies), job)
    parts: dict[str, Any] = {
        name: partial(again.part, name) for name in ("density", "momentum_density", "entropy")
    }
    if run.shown is not None:
        job.require_shown(job.store_states)
        positions, momenta, states = zip(
            *(run.shown if known else (run.show(place, rho, job.grid) for place, rho in run.shown))
        )
        parts["density"] = np.array(positions) / job.cell
        parts["states"] = np.array(states) if job.store_states else None
        if job.thorough:
            parts["momentum_density"] = np.array(momenta) / momentum_cell(job.grid)
            parts["entropy"] = np.array(run.entropy)
    return Ensemble(rows, readout, purity=np.array(run.purity), **parts), answer


def _quietly(advance: Advance, copies: float, job: Job) -> Ensemble:
    return grown_ensemble(job, advance, copies, quiet)[0]
