"""Maximum likelihood."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .. import _checks as check
from .._display import Table
from .._limits import warn
from .._types import Array
from ..builder.samples import with_stored_functions
from ..engines.job import Progress, quiet
from ..model import Model
from ..results import Clicks
from ..results.frozen import Frozen
from ..solve.progress import PATIENCE, progress_bar
from .families import Family, family_of
from .likelihood import Terms, own_up, terms_of
from .matching import checked_record
from .newton import Newton, Top
from .waits.listing import Waits, waits_of

_MOST_STEPS = 40  # a Newton method that needs more is lost
_USUAL_STEPS = 5
_LONGEST_DIFFERENCE = 0.1  # e-folds, or fair steps
_LONGEST_STEP = 1.5  # e-folds


class _Search:
    """The likelihood over a family's coordinates, with some other parameters `fixed`."""

    def __init__(
        self, family: Family, clicks: Clicks, fixed: dict[str, float], progress: Progress = quiet
    ) -> None:
        self.family, self.clicks, self.fixed, self.progress = family, clicks, fixed, progress
        self._waits: Waits | None = None
        self._trials, each = 0, family.coordinates.values()
        self.logarithmic = np.array([c.unit is None for c in each], bool)
        limits = np.reshape([(c.of(c.low), c.of(c.high)) for c in each], (-1, 2)).T
        # A guess may be far below its parameter's scale, which is about 1 in natural units.
        fair = np.array([1 / min(c.unit or 1, 1) if c.low == -np.inf else 1 for c in each])
        widest = np.where(self.logarithmic, _LONGEST_STEP, np.inf)
        self.newton = Newton(self.trial, limits, _LONGEST_DIFFERENCE * fair, widest)

    def model(self, point: Array) -> Model:
        return self.family.model(self.fixed | self.family.values(point))

    def terms(self, point: Array, near: Terms | None = None) -> Terms:
        model = self.model(point)
        if self._waits is None or not self.family.same_detectors:
            self._waits = waits_of(model, self.clicks)
        terms = terms_of(model, self._waits, near and near.followed.place, self._report)
        self._trials += 1
        self._report(0)
        return terms

    def _report(self, part: float) -> None:
        """Each step takes about a digit off the distance from the top."""
        count, distance = len(self.logarithmic), self.newton.distance
        steps = _USUAL_STEPS if distance == np.inf else 1 + np.log10(1 + 30 * distance)
        self.progress((self._trials + part) / (self._trials + steps * (count**2 + count + 1)))

    def trial(self, point: Array, near: Terms | None = None) -> Terms | None:
        """None where there is no model, or none that can make the record."""
        try:
            terms = self.terms(point, near)
        except self.family.refusals:
            return None
        return terms if np.isfinite(terms.total) else None

    def top(self) -> Top:
        point = np.zeros(len(self.logarithmic))
        found = self.terms(point)
        if not np.isfinite(found.total):
            raise ValueError(found.doubt)
        for axis, coordinate in zip(np.eye(len(point)), self.family.coordinates.values()):
            for other in [point + step * axis for step in coordinate.scan]:
                if (there := self.trial(other)) is not None and there.total > found.total:
                    point, found = other, there
        return self.newton.climb(point, found, _MOST_STEPS)


@dataclass(frozen=True, eq=False, repr=False)
class Fit(Frozen):
    """What `fit` returns.

    Attributes:
        model: The fitted `Model`.
        values: The parameters, by name.
        errors: Their standard errors, by name. Infinite where the record does not fix one.
        covariance: A matrix, in the order of `values`.
        log_likelihood: That of the fitted model.
        converged: Whether the search found a maximum at which the record fixes every parameter.
        message: If not, what went wrong. It also says if a parameter ended on a limit.
    """

    model: Model
    values: Mapping[str, float]
    errors: Mapping[str, float]
    covariance: Array
    log_likelihood: float
    converged: bool
    message: str
    _clicks: Clicks
    _family: Family
    _rebound: Family  # its functions keep their variables' values, as they were at the call
    _stored_model: Model

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_rebound": self._family}  # only a function with a name can be pickled

    def profile(self, name: str, values: Any) -> Array:
        """The log-likelihood at some values of one parameter, maximised over the other free ones.

        Args:
            name: A free parameter.
            values: Its values. Where no model has one, the answer is −∞.
        """
        name, found = check.choice("name", name, self.values), []
        family = self._rebound
        if self._stored_model != family.model(self.values):
            raise ValueError(
                "the model's functions must give the values that they gave in the fit, but one "
                "reads something that has changed since; call fit again"
            )
        others = {
            other: c._replace(guess=self.values[other])
            for other, c in family.coordinates.items()
            if other != name
        }
        for value in np.ravel(check.reals("values", values)):
            fixed = {name: family.checked(name, value)}
            search = _Search(replace(family, coordinates=others), self._clicks, fixed)
            if (terms := search.trial(point := np.zeros(len(others)))) is not None and others:
                terms = search.newton.climb(point, terms, _MOST_STEPS).found
            found.append(-np.inf if terms is None else terms.total)
        return np.array(found)

    def _table(self) -> Table:
        rows = [[n, f"{v:.6g}", f"{self.errors[n]:.2g}"] for n, v in self.values.items()]
        title = f"Fit: log-likelihood {self.log_likelihood:.2f}"
        return Table(title, rows, ["parameter", "value", "standard error"], self.message)


def fit(
    model: Model | Callable[..., Model],
    clicks: Clicks,
    free: Sequence[str] | Mapping[str, float] = ("gamma",),
    *,
    progress: bool = True,
) -> Fit:
    """Find the parameters that make a record most likely.

    It warns if it does not converge, or if the record does not fix a parameter.

    Args:
        model: The first guess, as for `log_likelihood`; all that is not free stays as it is. Or a
            function that builds a `Model` from the free parameters, which it is given by name. The
            search steps back from values at which that raises an error.
        clicks: The record.
        free: For a function: first guesses of any sign, by name, as in `{"height": 5.0}`. For a
            `Model`: any of "gamma", "omega", "sigma" (the detectors'), "k_cut", "efficiency" and
            "dark_rate", with guesses or without. For a `Cutoff`, "gamma" is its `gamma0`. Unequal
            values count by their mean, and their ratios are kept.
        progress: Show a progress bar, if it takes more than two seconds.

    Returns:
        A `Fit`.
    """
    checked_record(clicks)
    family = family_of(model, free, clicks)
    with progress_bar("fit", check.flag("progress", progress), delay=PATIENCE) as report:
        search = _Search(family, clicks, {}, report)
        top = search.top()
    names, values = np.array(list(family.coordinates)), family.values(top.point)
    slopes = np.array([c.slope(u) for c, u in zip(family.coordinates.values(), top.point)])
    vague = search.logarithmic & (np.diag(top.covariance) > 1)  # not known within a factor of e
    loose = top.flat | vague
    covariance = np.where(loose | loose[:, None], np.nan, top.covariance * np.outer(slopes, slopes))
    covariance[loose, loose] = np.inf
    problems, notes = [], []
    if not top.converged or (top.held & search.logarithmic & ~loose).any():
        problems.append("The fit has not converged: start nearer, or check the model.")
    if loose.any():
        problems.append(
            f"The record does not fix {' or '.join(names[loose])}: "
            + (
                "it cannot tell them apart, or does not depend on them. Hold one fixed."
                if top.flat.sum() > 1
                else "hold it fixed, or record more clicks."
            )
        )
    for name in names[top.held & ~search.logarithmic & ~loose]:
        notes.append(f"{name} is at its limit, so its error holds on one side only.")
    if problems:
        warn(" ".join(problems), UserWarning)
    own_up(top.found)
    fitted = search.model(top.point)
    return Fit(
        fitted,
        values,
        dict(zip(values, np.sqrt(np.diag(covariance)).tolist())),
        covariance,
        top.found.total,
        not problems,
        " ".join(problems + notes),
        clicks,
        family,
        family.rebound(),
        with_stored_functions(fitted, None),
    )
