"""`mesolve` and `mcsolve`."""

import contextlib
import os
import secrets
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

from .. import _checks as check
from .._files import as_path
from .._limits import TooLargeError
from .._threads import one_thread
from ..builder.edges import Overflow
from ..builder.problem import Problem
from ..builder.truncation import Truncation
from ..engines import renewal
from ..engines.job import Ensemble, Job
from ..model import Model
from ..results import EnsembleResult, SampleResult
from ..space.grid import Grid
from .growth import edge_errors, on_good_grid
from .progress import progress_bar
from .record_size import clicks_each
from .report import ensemble_result, sample_result
from .totals import Totals
from .workers import check_executor, engine_named, run_batches, spans_of

ENGINES = ("qutip", "renewal")


class _Request:
    """The arguments that both solvers take, checked."""

    def __init__(
        self, model: Model, times: Any, engine: str, grid: Grid | None, states: bool, progress: bool
    ) -> None:
        check.instance("model", model, Model, "a Model(detectors, initial)")
        self.problem, self.times = Problem(model), check.times(times)
        self.t_max = float(self.times[-1])
        self.name = check.choice("engine", engine, ENGINES)
        self.store_states = check.flag("store_states", states)
        self.progress = check.flag("progress", progress)
        self.engine = engine_named(engine)
        self.on_grid = self.engine.needs_grid(self.problem) or grid is not None

    def job(self, grid: Grid) -> Job:
        truncation = Truncation(self.problem, grid, self.t_max)
        return Job(self.name, truncation, self.times, self.on_grid, self.store_states)

    @contextlib.contextmanager
    def naming_the_other_engine(self) -> Iterator[None]:
        try:
            yield
        except TooLargeError as error:
            if self.name == "renewal" or self.store_states or not self.problem.detectors._resets:
                raise
            if not renewal.needs_grid(self.problem):
                hint = 'Or pass engine="renewal", which needs no grid here.'
            elif self.problem.dimension == 1:
                hint = 'engine="renewal" needs less.'
            else:
                hint = 'With few detectors within reach, engine="renewal" needs far less.'
            raise TooLargeError(f"{error} {hint}") from None


def mesolve(
    model: Model,
    times: Any,
    *,
    engine: str = "qutip",
    grid: Grid | None = None,
    store_states: bool = False,
    progress: bool = True,
) -> EnsembleResult:
    """Solve for the ensemble, with no sampling.

    Every mean, spread and rate is right to 1e-4 × max(1, |value|).

    Args:
        model: The `Model`. Its initial state holds at t = 0.
        times: When to report: increasing, and none negative.
        engine: "qutip" for QuTiP's master-equation solver, or "renewal" for the renewal equation.
        grid: A `Grid`. By default one is chosen, and grown if it proves too small.
        store_states: Keep the density matrices.
        progress: Show a progress bar.

    Returns:
        An `EnsembleResult`.
    """
    request = _Request(model, times, engine, grid, store_states, progress)

    def run(on: Grid) -> tuple[tuple[Job, Ensemble], Overflow]:
        job = request.job(on)
        # QuTiP steps with SciPy's BLAS, and the operators use NumPy's. On all but large matrices
        # their two sets of threads lose more by waiting for each other than they gain.
        small = engine == "qutip" and job.operators().size < 2000
        with (
            progress_bar("mesolve", request.progress) as report,
            request.naming_the_other_engine(),
            one_thread if small else contextlib.nullcontext(),
        ):
            ensemble = request.engine.ensemble(job, report)
        job.truncation.detach()
        return (job, ensemble), edge_errors(request.problem, on, ensemble.rows)

    return ensemble_result(model, *on_good_grid(request.problem, request.t_max, grid, run))


def mcsolve(
    model: Model,
    times: Any,
    ntraj: int,
    *,
    seed: int | None = None,
    engine: str = "qutip",
    grid: Grid | None = None,
    store_states: bool = False,
    workers: int | None = None,
    executor: Any = None,
    checkpoint: str | os.PathLike[str] | None = None,
    progress: bool = True,
) -> SampleResult:
    """Sample trajectories, with their clicks.

    One seed gives the same numbers however the work is shared out.

    Args:
        model: The `Model`. Its initial state holds at t = 0.
        times: When to report: increasing, and none negative. Clicks are kept from 0 to the last.
        ntraj: The number of trajectories.
        seed: A whole number, 0 or more. By default a fresh one, which the result keeps. A float
            above 2**53 has lost digits, and is refused.
        engine: "qutip" for QuTiP's Monte Carlo solver, or "renewal" to draw from kernel tables.
        grid: A `Grid`. By default one is chosen, and grown if it proves too small.
        store_states: Keep the ensemble's density matrices.
        workers: The number of processes. By default a run of more than a few seconds takes every
            core that the job may use, unless it is itself a task of a pool. With an executor, how
            many batches it runs at once, if that cannot be found out.
        executor: A `concurrent.futures` executor or a Dask `Client`, to run the batches.
        checkpoint: A folder that keeps each finished batch. The same call resumes from it, and a
            larger `ntraj` extends the run. With no seed, that of the folder is taken.
        progress: Show a progress bar.

    Returns:
        A `SampleResult`.
    """
    request = _Request(model, times, engine, grid, store_states, progress)
    ntraj = check.integer("ntraj", ntraj, least=1)
    if workers is not None:
        workers = check.integer("workers", workers, least=1)
    check_executor(executor)
    folder = None if checkpoint is None else as_path("checkpoint", checkpoint)
    key = _seed(seed, folder)

    def run(on: Grid) -> tuple[tuple[Job, Totals], Overflow]:
        job, totals = request.job(on), Totals()
        clicks = clicks_each(job, ntraj)
        with request.naming_the_other_engine():
            spans = spans_of(ntraj, *request.engine.plan(job, ntraj, clicks))
        job.truncation.detach()
        compute = partial(run_batches, job, key, workers=workers, executor=executor)
        if folder is not None:
            from ..storage.checkpoint import Checkpoint

            compute = partial(Checkpoint(folder, model, job, key, grid).through, compute)
        with (
            progress_bar("mcsolve", request.progress) as report,
            contextlib.closing(compute(spans)) as batches,
        ):
            for (first, _), batch in batches:
                totals.offer(first, batch)
                while totals.advance():
                    trouble = edge_errors(
                        request.problem, on, totals.mean("sums"), totals.count / ntraj
                    )
                    if trouble and grid is None:
                        return (job, totals), trouble
                report(totals.count / ntraj)
        return (job, totals), trouble

    job, totals = on_good_grid(request.problem, request.t_max, grid, run)
    return sample_result(model, job, key, totals.joined())


def _seed(seed: int | None, folder: Path | None) -> int:
    if seed is None and folder is not None:
        from ..storage.checkpoint import stored_seed

        seed = stored_seed(folder)
    # A fresh seed fits in 15 digits, so it survives a float, JSON and a spreadsheet.
    return secrets.randbelow(10**15) if seed is None else check.integer("seed", seed, least=0)
