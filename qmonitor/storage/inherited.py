"""Taking over the batches that an earlier sampler wrote. Those of format 1 ran on one grid.

Their clicks are kept as they are, and so are their sums, which do not depend on the grid.
"""

import dataclasses
from collections.abc import Callable
from pathlib import Path

import numpy as np

from .._types import Array
from ..builder.extent import around
from ..engines import renewal
from ..engines.job import Batch, Job, Span
from ..engines.replay import Replay
from ..model import Model


def final_batches(
    folder: Path, tags: list[str], read: Callable[[Path], Batch | None], job: Job
) -> dict[Span, Path]:
    """The sound batches of the grid that the run ended on.

    A grid that proved too small was given up early, and has more weight at its edges.
    """
    found = []
    for tag in tags:
        stops: dict[int, tuple[int, Path]] = {}
        edges = np.inf
        for path in sorted(folder.glob(f"batch-{tag}-*.h5")):  # of two with one start, the longer
            if (batch := read(path)) is not None:
                first = int(path.stem.split("-")[2])
                stops[first] = first + len(batch.counts), path
                if not first:
                    edges = batch.sums[:, job.columns.edges].max(initial=0) / len(batch.counts)
        spans = {(first, stop): path for first, (stop, path) in stops.items()}
        found.append((-edges, sum(stop - first for first, stop in spans), spans))
    return max(found, key=lambda grid: grid[:2])[2] if found else {}


def shortened(batch: Batch, count: int, model: Model, job: Job) -> Batch:
    """Its first `count` trajectories."""
    if count >= len(batch.counts):
        return batch
    clicks = slice(batch.counts[:count].sum())
    record = batch.components[:count], batch.counts[:count], batch.t[clicks], batch.outcomes[clicks]
    return Replay(model, job).batch(record)


def from_format_one(batch: Batch, job: Job) -> Batch:
    """Laid out as the job's own."""
    count, moments = len(batch.counts), np.arange(len(batch.sums))
    if len(moments) != len(job.watched):
        following = np.minimum(job.times.searchsorted(job.watched), len(job.times) - 1)
        moments = _reported(job.times, len(batch.sums))[following]
    sums, squares = batch.sums[moments], batch.squares[moments]
    if not job.on_grid:
        spaceless = job.engine == "renewal" and renewal.needs_no_space(job.problem)
        rate = job.columns.rate + 1
        edges = [(0, 0), (0, 0 if spaceless else job.columns.width - rate)]
        sums, squares = (np.pad(values[:, :rate], edges) for values in (sums, squares))
        batch.extent = None if spaceless else around(job.problem, job.times, sums / count)[-1]
    return dataclasses.replace(batch, sums=sums, squares=squares, products=batch.products[moments])


def _reported(times: Array, count: int) -> Array:
    """Where the times stand among `count` watched ones.

    Each gap was filled with as many more as some step fits in it. The total fixes those numbers.
    """
    gaps, low, high = np.diff(times, prepend=0), times[-1] / 1000, 2 * times[-1]
    for _ in range(200):
        step = (low + high) / 2
        places = np.cumsum(1 + (gaps / step).astype(int)) - 1
        if places[-1] + 1 == count:
            return places
        low, high = (step, high) if places[-1] + 1 > count else (low, step)
    raise ValueError(f"checkpoint must fit the times, but a batch in it has {count} rows of sums")
