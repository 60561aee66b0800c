"""From an engine's numbers to a result."""

import dataclasses
from functools import partial
from typing import Any

import numpy as np

from .._qutip import as_qobjs
from .._types import Array
from ..builder.edges import grid_holding
from ..builder.truncation import Truncation
from ..engines import renewal
from ..engines.job import Batch, Ensemble, Job
from ..engines.replay import Replay
from ..model import Model
from ..results import Clicks, EnsembleResult, SampleResult
from ..results.clicks import recorded
from ..results.readout import readout_from
from ..space.grid import box_of


def _common(
    model: Model, job: Job, rows: Array, states: Array | None, qutip: Any
) -> dict[str, Any]:
    columns = job.columns
    matrices = None if states is None else as_qobjs(states, np.ravel(job.grid.points).tolist())
    if qutip is not None and matrices:
        qutip.states, qutip.options["store_states"] = list(matrices), True
    return {
        "times": job.times,
        "model": model,
        "grid": job.grid,
        "engine": job.engine,
        "_on_grid": job.on_grid,
        "_stored_model": job.problem.model,
        "mean": columns.means(rows, job.problem.start.origin),
        "std": columns.spreads(rows),
        "rate": np.maximum(rows[:, columns.rate], 0),
        "states": matrices,
        "qutip": qutip,
    }


def ensemble_result(model: Model, job: Job, ensemble: Ensemble) -> EnsembleResult:
    common = _common(model, job, ensemble.rows[job.reported], ensemble.states, ensemble.qutip)
    return EnsembleResult(
        **common,
        sem={name: np.zeros(len(job.times)) for name in common["mean"]},
        _density=ensemble.density,
        _readout=partial(readout_from, job.times, ensemble.readout),
    )


def sample_result(model: Model, job: Job, seed: int, means: Batch) -> SampleResult:
    ntraj, columns = len(means.counts), job.columns
    rows, squares = means.sums[job.reported], means.squares[job.reported]
    if means.density is None:
        job = _holding(job, means.outcomes)
        record = means.components, means.counts, means.t, means.outcomes
        means.density = partial(renewal.mixture_of, job, record, False)
        means.states = renewal.mixture_of(job, record, True) if job.store_states else None
    common = _common(model, job, rows, means.states, means.qutip)

    unbiased = ntraj / max(ntraj - 1, 1)
    scatter = np.maximum(squares - rows**2, 0) * unbiased
    first, second = rows[:, columns.first], rows[:, columns.second]
    covariance = (means.products[job.reported] - first * second) * unbiased
    of_variance = (
        scatter[:, columns.second]
        - 4 * first * covariance
        + 4 * first**2 * scatter[:, columns.first]
    )
    of_means = columns.means(scatter, np.zeros(first.shape[1]))
    named = {f"mean_{name}": values for name, values in of_means.items()}
    named |= {f"std_{n}": np.maximum(v, 0) for n, v in zip(columns.coordinates, of_variance.T)}

    return SampleResult(
        **common,
        sem={n: np.sqrt(v / (ntraj if ntraj > 1 else np.nan)) for n, v in of_means.items()},
        clicks=_clicks(job, means),
        ntraj=ntraj,
        seed=seed,
        _density=means.density,
        _replay=Replay(model, job.truncation),
        _components=means.components,
        _scatter=named | {"rate": scatter[:, columns.rate]},
        _bounds=_bounds(job, common),
    )


def _clicks(job: Job, batch: Batch) -> Clicks:
    counts, t, outcomes, opening = batch.counts, batch.t, batch.outcomes, job.problem.start.outcomes
    if opening is not None:
        firsts = np.cumsum(counts) - counts
        t, outcomes = (
            np.insert(t, firsts, 0),
            np.insert(outcomes, firsts, opening[batch.components], axis=0),
        )
        counts = counts + 1
    return recorded(np.repeat(np.arange(len(counts)), counts), t, outcomes, len(counts), job.t_max)


def _holding(job: Job, outcomes: Array) -> Job:
    """A run with no box may, rarely, stray from the grid that was chosen to show it."""
    if job.on_grid or not len(outcomes):
        return job
    grid = grid_holding(job.problem, job.grid, outcomes)
    return dataclasses.replace(job, truncation=Truncation(job.problem, grid, job.t_max))


def _bounds(job: Job, common: dict[str, Any]) -> dict[str, Array]:
    """For each compared quantity, the lowest and highest value that one trajectory may have."""
    reach, mean = job.reach, common["mean"]
    boxes = reach.boxes[np.minimum(reach.times.searchsorted(job.times), len(reach.times) - 1)]
    if job.on_grid:
        whole = box_of(job.grid)
        boxes = np.clip(boxes, whole[..., :1], whole[..., 1:])
    bounds = {"rate": np.outer(np.ones(len(job.times)), [0, reach.total_rate])}
    flat = boxes.reshape(len(boxes), -1, 2)
    for name, ends in zip(job.columns.coordinates, np.moveaxis(flat, 1, 0)):
        bounds[f"mean_{name}"] = ends
        bounds[f"std_{name}"] = np.outer(((ends - mean[name][:, None]) ** 2).max(axis=1), [0, 1])
    far_x, far_k = np.abs(boxes).max(axis=(2, 3)).T
    energy = (far_k**2 + ((job.problem.omega or 0) * far_x) ** 2) / 2
    bounds["mean_energy"] = mean["energy"][:, None] + np.outer(energy, [-1, 1])
    if "lz" in mean:
        bounds["mean_lz"] = np.outer(far_x * far_k, [-1, 1])
    if len(job.problem.start.weights) == 1:
        # Until a click is possible, every trajectory is the same.
        still = reach.total_rate * job.times == 0
        for name, values in bounds.items():
            kind, _, coordinate = name.partition("_")
            own = common[kind][coordinate] if coordinate else common[kind]
            bounds[name] = np.where(
                still[:, None], own[:, None] ** (2 if kind == "std" else 1), values
            )
    return bounds
