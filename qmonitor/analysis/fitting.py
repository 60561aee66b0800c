"""Maximum likelihood. The search runs over the parameters' logarithms."""

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.optimize

from .. import _checks as check
from .._display import Table
from .._limits import TooLargeError, warn
from .._types import Array
from ..builder.samples import with_stored_functions
from ..model import Model
from ..model.model import describe, parameters, with_parameters
from ..model.stored import map_functions, rebound
from ..results import Clicks
from ..results.frozen import Frozen
from .likelihood import Terms, terms_of, warn_if_faint
from .waits import Waits, waits_of

# How far each parameter may move from its start, as a factor. Beyond, grids grow out of hand.
_RANGE = {"gamma": 1e4, "omega": 5, "sigma": 5, "k_cut": 100}
_STEP = 4e-3  # of the finite differences
_CLOSE = 3e-3  # the search ends this many standard errors from the top
_MOST_STEPS = 40  # a Newton method that needs more is lost


def parameter(model: Model, name: str) -> float:
    if name not in (found := parameters(model)):
        needs = {"omega": "a Harmonic potential", "k_cut": "a Cutoff"}
        has = describe(model.potential if name == "omega" else model._watching.gamma)
        raise ValueError(
            f"free must name parameters of the model, but {name!r} needs "
            f"{needs.get(name, 'a number or a Cutoff')}, got {has}"
        )
    return found[name]


class _Search:
    """Minus the log-likelihood, as a function of log(parameter / its start)."""

    def __init__(self, model: Model, waits: Waits, names: Sequence[str]) -> None:
        self.model, self.waits, self.names = model, waits, names
        self.start = np.array([parameter(model, name) for name in names])
        self.limits = np.log([_RANGE[name] for name in names])
        self._found: dict[tuple[float, ...], Terms] = {}
        self._slopes: dict[tuple[float, ...], tuple[Array, Array]] = {}

    def terms(self, key: tuple[float, ...]) -> Terms:
        if key not in self._found:
            self._found[key] = terms_of(self.at(key), self.waits)
        return self._found[key]

    def slopes(self, key: tuple[float, ...]) -> tuple[Array, Array]:
        if key not in self._slopes:
            self._slopes[key] = self._differences(key)
        return self._slopes[key]

    def at(self, point: Any) -> Model:
        return with_parameters(self.model, dict(zip(self.names, self.start * np.exp(point))))

    def cost(self, point: Array) -> float:
        if np.any(np.abs(point) > self.limits):
            return np.inf
        try:
            return -self.terms(tuple(point)).total
        except TooLargeError:
            if not point.any():
                raise
            return np.inf

    def _differences(self, key: tuple[float, ...]) -> tuple[Array, Array]:
        """The gradient and the Hessian."""
        point, steps = np.array(key), _STEP * np.eye(len(key))
        middle = self.cost(point)
        if not np.isfinite(middle):
            return np.ones(len(key)), np.eye(len(key))

        def rise(step: Array) -> float:
            return (
                -terms_of(self.at(point + step), self.waits, self.terms(key).place).total - middle
            )

        up, down = (np.array([rise(sign * step) for step in steps]) for sign in (1, -1))
        curvature = np.diag(up + down)
        for i, j in itertools.combinations(range(len(key)), 2):
            both = rise(steps[i] + steps[j]) + rise(-steps[i] - steps[j])
            curvature[i, j] = curvature[j, i] = (both - curvature[i, i] - curvature[j, j]) / 2
        if not np.isfinite(curvature).all():
            return np.ones(len(key)), np.eye(len(key))
        return (up - down) / (2 * _STEP), curvature / _STEP**2

    def distance(self, point: Array) -> float:
        """From the top, in standard errors. A flat direction counts as a very wide one."""
        gradient, hessian = self.slopes(tuple(point))
        sizes, directions = np.linalg.eigh(hessian)
        if sizes.min() < -0.01:
            return np.inf
        return float(np.linalg.norm(gradient @ directions / np.sqrt(np.maximum(sizes, 0.01))))

    def climb(self, point: Array) -> Array:
        def stop_at_the_top(point: Array) -> None:
            if self.distance(point) < _CLOSE:
                raise StopIteration

        if self.distance(point) < _CLOSE:
            return point
        options = {"initial_trust_radius": 0.4, "max_trust_radius": 1.5, "maxiter": _MOST_STEPS}
        return scipy.optimize.minimize(
            self.cost,
            point,
            method="trust-exact",
            jac=lambda p: self.slopes(tuple(p))[0],
            hess=lambda p: self.slopes(tuple(p))[1],
            callback=stop_at_the_top,
            options=options,
        ).x

    def first_guess(self) -> Array:
        """Long waits make the likelihood ripple in ω, so that is scanned first."""
        along = np.array([name == "omega" for name in self.names])
        trials = [step * along for step in np.linspace(-0.32, 0.32, 9)] if along.any() else []
        return min([0.0 * along, *trials], key=self.cost)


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
        message: If not, what went wrong.
    """

    model: Model
    values: Mapping[str, float]
    errors: Mapping[str, float]
    covariance: Array
    log_likelihood: float
    converged: bool
    message: str
    _waits: Waits
    _rebound: Model  # its functions keep their variables' values, as they were at the call
    _stored_model: Model

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_rebound": self.model}  # only a function with a name can be pickled

    def profile(self, name: str, values: Any) -> Array:
        """The log-likelihood at some values of one parameter, maximised over the other free ones.

        Args:
            name: A free parameter.
            values: Its values, all greater than 0.
        """
        name, found = check.choice("name", name, self.values), []
        if self._stored_model != self._rebound:
            raise ValueError(
                "the model's functions must give the values that they gave in the fit, but one "
                "reads something that has changed since; call fit again"
            )
        others = [other for other in self.values if other != name]
        for value in np.ravel(check.reals("values", values)):
            model = with_parameters(self._rebound, {name: check.positive("values", value)})
            search, point = _Search(model, self._waits, others), np.zeros(len(others))
            found.append(-search.cost(search.climb(point) if others else point))
        return np.array(found)

    def _table(self) -> Table:
        rows = [[n, f"{v:.6g}", f"{self.errors[n]:.2g}"] for n, v in self.values.items()]
        title = f"Fit: log-likelihood {self.log_likelihood:.2f}"
        return Table(title, rows, ["parameter", "value", "standard error"], self.message)


def fit(model: Model, clicks: Clicks, free: Sequence[str] = ("gamma",)) -> Fit:
    """Find the parameters that make a record most likely.

    It warns if it does not converge, or if the record does not fix a parameter.

    Args:
        model: The first guess, as for `log_likelihood`. All that is not free stays as it is.
        clicks: The record.
        free: Any of "gamma", "omega", "sigma" (the detectors') and "k_cut". For a `Cutoff`, "gamma"
            is its `gamma0`. For unequal rates it is their mean, and their ratios are kept.

    Returns:
        A `Fit`.
    """
    check.instance("model", model, Model, "a Model(detectors, initial)")
    if not np.iterable(free):
        raise TypeError(f'free must be a list of names such as ["gamma"], got {check.brief(free)}')
    names = [check.choice("free", n, _RANGE) for n in ([free] if isinstance(free, str) else free)]
    if not names or len(set(names)) < len(names):
        raise ValueError(f"free must name one parameter or more, each once, got {names}")
    for name in names:
        check.positive(f"the first guess of {name}", parameter(model, name))
    search = _Search(model, waits_of(model, clicks), names)
    guess = search.first_guess()
    if not np.isfinite(search.cost(guess)):
        raise ValueError(
            "model must allow the record's clicks at t = 0, but AfterFirstClick never makes one of "
            "them; check its state and `where`"
        )
    point = search.climb(guess)
    values, terms = search.start * np.exp(point), search.terms(tuple(point))

    sizes, directions = np.linalg.eigh(search.slopes(tuple(point))[1])
    inverse = directions / np.maximum(sizes, 1e-6) @ directions.T
    loose = np.diag(inverse) > 1  # not known to within a factor of e
    covariance = np.where(loose | loose[:, None], np.nan, inverse * np.outer(values, values))
    covariance[loose, loose] = np.inf
    problems = []
    if search.distance(point) > 30 * _CLOSE:
        problems.append("The fit has not converged: start nearer, or check the model.")
    if loose.any():
        problems.append(
            f"The record does not fix {' or '.join(np.array(names)[loose])}: hold it fixed, or "
            "record more clicks."
        )
    if problems:
        warn(" ".join(problems), UserWarning)
    warn_if_faint(terms)
    fitted = search.at(point)
    return Fit(
        fitted,
        dict(zip(names, values.tolist())),
        dict(zip(names, np.sqrt(np.diag(covariance)).tolist())),
        covariance,
        terms.total,
        not problems,
        " ".join(problems),
        search.waits,
        map_functions(lambda role, function, owner: rebound(function, {}), fitted),
        with_stored_functions(fitted, None),
    )
