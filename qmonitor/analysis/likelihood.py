"""The likelihood of a record, and the check of a model by time rescaling."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .. import _checks as check
from .._display import Table
from .._limits import warn
from .._types import Array
from ..builder.problem import Problem
from ..builder.spaces import Place
from ..engines.job import Progress, quiet
from ..engines.records.belief import opening_chances
from ..model import Model
from ..results import Clicks
from ..results.frozen import Frozen
from ..solve.growth import report_error
from ..solve.progress import PATIENCE, progress_bar
from .matching import never_opens
from .waits import followed
from .waits.listing import SILENCE, Followed, Waits, waits_of


class Terms(NamedTuple):
    total: float
    each: Array  # the logarithm for each wait
    followed: Followed
    doubt: str  # what to warn of, if anything


def terms_of(
    model: Model, waits: Waits, least: Place | None = None, progress: Progress = quiet
) -> Terms:
    """With the place of a close model as the `least`, differences between the two are smooth."""
    found = followed(model, waits, least, progress)
    each = np.where(waits.targets != SILENCE, found.logs[0], found.logs[1])
    openings, doubt = _openings(found.problem, waits)
    if count := int(found.faint.sum()):
        first = waits.named(int(found.faint.argmax()))
        doubt = doubt or (
            f"{count:,} of the record's waits are all but impossible in this model, so the "
            f"log-likelihood is only an upper bound. The first is {first}. Check the model's "
            "start, and whether clicks may be missed or dark"
        )
    total = each.sum() + max(waits.silent - 1, 0) * each[-1] + openings
    return Terms(float(total), each, found, doubt)


def _openings(problem: Problem, waits: Waits) -> tuple[float, str]:
    """The logarithm of the chance of the clicks at t = 0, and which of them is impossible."""
    total = 0.0
    for site, first, count in zip(
        *np.unique(waits.openings, return_index=True, return_counts=True)
    ):
        if not (chance := opening_chances(problem, waits.sites[site]).sum()):
            clicks = waits.clicks
            opening = (np.diff(clicks.trajectory, prepend=-1) != 0) & (clicks.t == 0)
            return -np.inf, never_opens(clicks, np.flatnonzero(opening)[first])
        total += count * np.log(chance)
    return total, ""


def own_up(terms: Terms) -> None:
    report_error(terms.followed.problem, terms.followed.error)
    if terms.doubt:
        warn(terms.doubt, UserWarning)


def _shown_terms(name: str, model: Model, waits: Waits, progress: bool) -> Terms:
    with progress_bar(name, check.flag("progress", progress), delay=PATIENCE) as report:
        return terms_of(model, waits, progress=report)


def log_likelihood(model: Model, clicks: Clicks, *, progress: bool = True) -> float:
    r"""The logarithm of the probability density of a whole record.

    Each click adds the logarithm of its density, given the record before it: for perfect
    projectors, $\log f_{\beta\alpha}(\tau)$. Each trajectory adds the logarithm of the chance of
    no click from its last one, or from the start, until `t_max`.

    Args:
        model: A `Model` in one dimension.
        clicks: `Clicks` that know their `ntraj` and `t_max`. Outcomes may be rounded.
        progress: Show a progress bar, if it takes more than two seconds.
    """
    terms = _shown_terms("log_likelihood", model, waits_of(model, clicks), progress)
    own_up(terms)
    return terms.total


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


def time_rescaling(model: Model, clicks: Clicks, *, progress: bool = True) -> Rescaling:
    r"""Test whether a model describes the times of a record's clicks.

    In the time $\Lambda = \int \lambda\, dt$ the clicks of the right model are a Poisson process of
    rate 1. Leaving out each trajectory's cut-off last wait would favour short waits. So the
    trajectories are laid end to end, and a cut-off wait runs on into the next one.

    Args:
        model: A `Model`, as for `log_likelihood`.
        clicks: The record.
        progress: As for `log_likelihood`.

    Returns:
        A `Rescaling`.
    """
    from scipy import stats

    waits = waits_of(model, clicks)
    clicked = waits.targets != SILENCE
    if not clicked.any():
        raise ValueError("clicks must hold at least one click after t = 0 to be rescaled, got none")
    found = _shown_terms("time_rescaling", model, waits, progress).followed
    report_error(found.problem, found.error)
    hazards = np.maximum(-found.logs[1], 0)
    if waits.silent:
        # Silent trajectories go back between the others. Their numbers are not trusted for that:
        # a file may list those that clicked first. A fixed shuffle is as good as the true order.
        firsts = waits.firsts
        shares = np.random.default_rng(0).dirichlet(np.ones(len(firsts)))
        hazards, silence = np.append(hazards[:-1], 0), hazards[-1]
        hazards[firsts] += silence * np.random.default_rng(1).multinomial(waits.silent, shares)
    rescaled = np.diff(np.cumsum(hazards)[clicked], prepend=0)
    test = stats.kstest(rescaled, "expon")
    return Rescaling(rescaled, float(test.statistic), float(test.pvalue))
