"""A statistical verdict on whether two results tell the same story."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from scipy import special

from .. import _checks as check
from .._display import Table
from .._types import Array
from .frozen import Frozen, span
from .result import Result, SampleResult


@dataclass(frozen=True, eq=False, repr=False)
class Comparison(Frozen):
    """The report of `compare`. Quantities are named `mean_x`, `std_x`, ..., and `rate`.

    Attributes:
        a: The first result.
        b: The second.
        alpha: The chance, at most, that right results are called wrong.
        threshold: The deviation, in standard errors, beyond which they disagree.
        scores: For each quantity, (b − a) in standard errors at each time.
    """

    a: Result
    b: Result
    alpha: float
    threshold: float
    scores: Mapping[str, Array]

    @property
    def times(self) -> Array:
        """The times."""
        return self.a.times

    @property
    def deviations(self) -> dict[str, float]:
        """For each quantity, the largest deviation in standard errors."""
        return {name: float(np.abs(score).max()) for name, score in self.scores.items()}

    @property
    def agree(self) -> bool:
        """Whether no deviation is beyond the threshold."""
        return all(worst <= self.threshold for worst in self.deviations.values())

    def __bool__(self) -> bool:
        return self.agree

    def _table(self) -> Table:
        rows = []
        values = quantities(self.a), quantities(self.b)
        for name, score in self.scores.items():
            i = len(score) - 1 - np.abs(score[::-1]).argmax()
            both = [f"{round(v[name][i], 9) + 0.0:.5g}" for v in values]
            verdict = "ok" if abs(score[i]) <= self.threshold else "DIFFERS"
            rows.append([name, f"{self.times[i]:.4g}", *both, f"{abs(score[i]):.2f}", verdict])
        return Table(
            f"{self.a._name()} against {self.b._name()}",
            rows,
            ["quantity", "worst at t", "first", "second", "standard errors", ""],
            f"They {'agree' if self.agree else 'DISAGREE'}: the limit is {self.threshold:.2f} "
            f"standard errors, for false alarms in at most {100 * self.alpha:g}% of runs.",
        )


def quantities(result: Result) -> dict[str, Array]:
    """All that is compared, by name."""
    means = {f"mean_{name}": values for name, values in result.mean.items()}
    return means | {f"std_{name}": v for name, v in result.std.items()} | {"rate": result.rate}


def compare(a: Result, b: Result, alpha: float = 0.01) -> Comparison:
    """Test whether two results agree in every mean, every spread and the rate, at every time.

    A sample's standard error is widened to allow for rare jumps that it has missed. Two results of
    `mesolve` agree if they do so within the accuracy of each. Of the `e_ops`, those that both have
    by one name take part.

    Args:
        a: A result of `mesolve` or `mcsolve`.
        b: Another on the same times, of the same model or not.
        alpha: The largest chance of calling right results wrong, over all times and quantities.

    Returns:
        A `Comparison`.
    """
    for name, result in (("a", a), ("b", b)):
        check.instance(name, result, Result, "a result of mesolve or mcsolve")
    alpha = check.real("alpha", alpha)
    if not 0 < alpha < 1:
        raise ValueError(f"alpha must lie between 0 and 1, got {alpha:g}; 0.01 means 1%")
    if len(a.times) != len(b.times) or not np.allclose(a.times, b.times, rtol=1e-12, atol=0):
        raise ValueError(
            f"a and b must have the same times, got {span(a.times)} and {span(b.times)}; "
            "solve both on one array of times"
        )
    if a.model.dimension != b.model.dimension:
        raise ValueError(
            f"a and b must have the same dimension, got {a.model.dimension} and {b.model.dimension}"
        )
    names = [name for name in quantities(a) if name in quantities(b)]
    threshold = float(-special.ndtri(alpha / (2 * len(names) * len(a.times))))  # Bonferroni
    return Comparison(a, b, alpha, threshold, {n: _score(n, a, b, threshold) for n in names})


def _score(name: str, a: Result, b: Result, threshold: float) -> Array:
    first, second = quantities(a)[name], quantities(b)[name]
    tolerance = (a.accuracy + b.accuracy) * np.maximum(1, np.maximum(np.abs(first), np.abs(second)))
    if name.startswith("std_"):  # variances are averages over trajectories; spreads are not
        first, second, tolerance = first**2, second**2, tolerance * (first + second)
    variance = _variance(name, a, b, first, second) + _variance(name, b, a, second, first)
    return (second - first) / np.sqrt(variance + (tolerance / threshold) ** 2)


def _variance(name: str, result: Result, other: Result, own: Array, others: Array) -> Array | float:
    """The squared standard error of a result's value, were the other result right.

    A sample that has missed rare jumps of size B is off by some gap, and its variance over
    trajectories is too low by gap × B. Adding that, with the largest B that the model allows, makes
    this a score test, like Wilson's for a proportion. It fades as the sample grows.
    """
    if not isinstance(result, SampleResult):
        return 0.0
    low, high = result._bounds[name].T
    jump = np.maximum(np.where(others > own, high - own, own - low), 0)
    missed = np.abs(others - own) * jump
    coordinate = name.removeprefix("mean_")
    if coordinate in other.std and not isinstance(other, SampleResult):
        # Trajectories' means cannot scatter more than the exact state is spread.
        missed = np.minimum(missed, other.std[coordinate] ** 2)
    return (result._scatter[name] + missed) / result.ntraj
