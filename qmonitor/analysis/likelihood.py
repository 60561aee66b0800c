"""The likelihood of a record, and the check of a model by time rescaling."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy.special import logsumexp

from .._display import Table
from .._limits import warn
from .._threads import one_thread
from .._types import Array
from ..builder.problem import Problem
from ..builder.spaces import Place
from ..builder.start import Start, outline, start_of
from ..engines import renewal
from ..engines.job import Job
from ..engines.renewal.core.method import Method
from ..engines.renewal.general.tables import General
from ..model import Model
from ..model.states import Blob, packets_at
from ..results import Clicks
from ..results.frozen import Frozen
from ..solve.growth import report_error
from ..space.grid import covering
from .timed_waits import TimedWaits
from .waits import SILENCE, START, Waits, waits_of

_STEPPED = 1e-12  # the least chance of a wait that a stepped path resolves
_WIDTHS = 10  # of a state that is no packet, that the closed form's grid holds


class Terms(NamedTuple):
    total: float
    hazards: Array  # of each wait: minus the logarithm of its survival
    faint: int  # the waits too unlikely for their probability to be resolved
    place: Place | None  # the space that was used, if any


class _Followed(NamedTuple):
    logs: Array  # (density or survival, wait)
    rate: float  # the highest
    resolution: float  # of a wait's chance
    start: Start
    place: Place | None


def terms_of(model: Model, waits: Waits, least: Place | None = None) -> Terms:
    """With the place of a close model as the `least`, differences between the two are smooth."""
    logs, rate, resolution, start, place = (_timed if model._changing else _renewed)(
        model, waits, least
    )
    clicked = waits.targets != SILENCE
    each = np.where(clicked, logs[0], logs[1])
    total = each.sum() + max(waits.silent - 1, 0) * each[-1] + _openings(model, start, waits)
    faint = int((np.exp(each - clicked * np.log(rate or 1)) < resolution).sum())
    return Terms(float(total), np.maximum(-logs[1], 0), faint, place)


def _timed(model: Model, waits: Waits, least: Place | None) -> _Followed:
    problem = Problem(model, float(waits.ends.max()))
    followed = TimedWaits(problem, waits)
    with one_thread:
        place = least or followed.common_place()
        logs = followed.logs(place)
    report_error(problem, place.error)
    return _Followed(logs, problem.rate, _STEPPED, problem.start, place)


def _renewed(model: Model, waits: Waits, least: Place | None) -> _Followed:
    start = start_of(model)
    count = len(start.weights)
    # The engine is given a start that lists the detectors that clicked, after its own components.
    blobs = [Blob(*outline(waits.sites), *model._watching._widths)] if len(waits.sites) else []
    listed = Start(
        np.append(start.weights, np.zeros(len(waits.sites))),
        start.states
        + [start.between_walls(s) for s in packets_at(waits.sites, model._watching.sigma)],
        start.blobs + blobs,
        walls=start.walls,
    )
    listing, horizon = Problem(model, waits.lengths.max(), start=listed), waits.lengths.max()
    targets = np.where(waits.targets == SILENCE, -1, waits.targets + count)
    # Every wait from the start is listed once for each of its components.
    first, later = (np.flatnonzero((waits.sources == START) == which) for which in (True, False))
    index = np.append(np.tile(first, count), later)
    sources = np.append(np.repeat(np.arange(count), len(first)), waits.sources[later] + count)

    job = Job("renewal", listing, np.array([horizon]))
    if renewal.needs_no_space(listing):
        job.grid = covering(listed.flight(listing.omega or 0, horizon, _WIDTHS))
    method: Any = renewal.method_for(job) if job.grid else General(job, least)
    found, error = _follow(method, sources, waits.lengths[index], targets[index])
    report_error(listing, error)
    logs, split = np.zeros((2, len(targets))), count * len(first)
    logs[:, later] = found[:, split:]
    from_start = found[:, :split].reshape(2, count, -1)
    logs[:, first] = logsumexp(from_start + np.log(start.weights)[:, None], axis=1)
    return _Followed(
        logs, method.rate, method.resolution, start, None if job.grid else method.common
    )


def _follow(method: Method, sources: Array, lengths: Array, targets: Array) -> tuple[Array, float]:
    """The logarithms (density or survival, wait), and the error of their space."""
    logs, error = np.zeros((2, len(sources))), 0.0
    keys = method.families(sources)
    order = np.argsort(keys, kind="stable")
    for part in np.split(order, np.flatnonzero(np.diff(keys[order])) + 1):
        *logs[:, part], own = method.follow(sources[part], lengths[part], targets[part])
        error = max(error, own)
    return logs, error


def _openings(model: Model, start: Start, waits: Waits) -> float:
    """The logarithm of the chance of the clicks at t = 0."""
    if start.outcomes is None:
        return 0.0
    total, outcomes = 0.0, start.outcomes
    if model._scheduled:
        outcomes = outcomes - model._scheduled._shifts(np.zeros(1), 1)
    for site, count in zip(*np.unique(waits.openings, return_counts=True)):
        same = np.abs(outcomes - waits.sites[site]).max(axis=(1, 2)) < 1e-9
        total += count * logsumexp(np.log(start.weights[same])) if same.any() else -np.inf
    return total


def log_likelihood(model: Model, clicks: Clicks) -> float:
    r"""The logarithm of the probability density of a whole record.

    Each click adds $\log f_{\beta\alpha}(\tau)$ for its wait. Each trajectory adds the logarithm of
    the chance of no click from its last one, or from the start, until `t_max`.

    Args:
        model: A `Model` of projectors in one dimension.
        clicks: `Clicks` that know their `ntraj` and `t_max`. Outcomes may be rounded.
    """
    terms = terms_of(model, waits_of(model, clicks))
    warn_if_faint(terms)
    return terms.total


def warn_if_faint(terms: Terms) -> None:
    if terms.faint:
        warn(
            f"{terms.faint:,} of the record's waits are all but impossible in this model, "
            "so the log-likelihood is only an upper bound. Check the model's start",
            UserWarning,
        )


@dataclass(frozen=True, eq=False, repr=False)
class Rescaling(Frozen):
    """What `time_rescaling` returns.

    Attributes:
        waits: The integrated intensities between clicks. Under the right model they are
            independent unit exponentials.
        statistic: Their Kolmogorov–Smirnov distance from that law.
        pvalue: The chance of a distance so large, were the model right. It errs on the high side
            if the model was fitted to the same record.
    """

    waits: Array
    statistic: float
    pvalue: float

    def _table(self) -> Table:
        rows = [
            ["waits", f"{len(self.waits):,}"],
            ["their mean (1 if right)", f"{self.waits.mean():.4f}"],
            ["p-value", f"{self.pvalue:.3g}"],
        ]
        return Table("Time rescaling", rows)


def time_rescaling(model: Model, clicks: Clicks) -> Rescaling:
    r"""Test whether a model describes the times of a record's clicks.

    In the time $\Lambda = \int \lambda\, dt$ the clicks of the right model are a Poisson process of
    rate 1. Leaving out each trajectory's cut-off last wait would favour short waits. So the
    trajectories are laid end to end, and a cut-off wait runs on into the next one.

    Args:
        model: A `Model`, as for `log_likelihood`.
        clicks: The record.

    Returns:
        A `Rescaling`.
    """
    from scipy import stats

    waits = waits_of(model, clicks)
    clicked = waits.targets != SILENCE
    if not clicked.any():
        raise ValueError("clicks must hold at least one click after t = 0 to be rescaled, got none")
    hazards = terms_of(model, waits).hazards
    if waits.silent:
        # Silent trajectories go back between the others. Their numbers are not trusted for that:
        # a file may list those that clicked first. A fixed shuffle is as good as the true order.
        firsts = np.flatnonzero(np.append(True, ~clicked[:-1]))
        shares = np.random.default_rng(0).dirichlet(np.ones(len(firsts)))
        hazards, silence = np.append(hazards[:-1], 0), hazards[-1]
        hazards[firsts] += silence * np.random.default_rng(1).multinomial(waits.silent, shares)
    rescaled = np.diff(np.cumsum(hazards)[clicked], prepend=0)
    test = stats.kstest(rescaled, "expon")
    return Rescaling(rescaled, float(test.statistic), float(test.pvalue))
