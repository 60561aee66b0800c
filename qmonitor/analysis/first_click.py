"""The wait for the first click (the paper's section IV)."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from .. import _checks as check
from .._display import Table
from .._types import Array
from ..builder import Grid
from ..builder.edges import Overflow, watch_times
from ..builder.no_click import NoClick
from ..builder.operators import SMALLER, Operators
from ..builder.problem import Problem
from ..builder.truncation import Truncation
from ..channels.outcomes import public_outcomes
from ..model import Model
from ..results.frozen import Frozen, span
from ..solve.growth import edge_errors, on_good_grid
from ..space.grid import squared

_FAINT = 1e-10  # a survival below this is lost in the grid's own errors


@dataclass(frozen=True, eq=False, repr=False)
class FirstClick(Frozen):
    """What `first_click` returns. Every array has time first.

    What is given no click is NaN once the survival is below 1e-10, except on a dense lattice.

    Attributes:
        times: The times.
        model: The model.
        grid: The `Grid` of `density`.
        survival: The probability of no click so far.
        sites: The detectors' outcomes.
        site_pdf: The probability density of the first click, at each detector.
        site_intensity: Each detector's rate, given no click so far.
        density: The position density, given no click so far.
    """

    times: Array
    model: Model
    grid: Grid
    survival: Array
    sites: Array
    site_pdf: Array
    site_intensity: Array
    density: Array

    @property
    def pdf(self) -> Array:
        """The probability density of the first click's time."""
        return self.site_pdf.sum(axis=1)

    @property
    def intensity(self) -> Array:
        """The rate of clicks given none so far: `pdf / survival`."""
        return self.site_intensity.sum(axis=1)

    def _table(self) -> Table:
        rows = [
            ["times", span(self.times)],
            ["sites", f"{len(self.sites):,}"],
            ["last survival", f"{self.survival[-1]:.5g}"],
        ]
        return Table("First click", [*self.model._rows(), *rows])


def first_click(model: Model, times: Any, *, grid: Grid | None = None) -> FirstClick:
    r"""When and where the first click comes, from $\exp(-i H_\mathrm{eff} t)$ on the start.

    Args:
        model: The `Model`. With `AfterFirstClick`, this is the first click after t = 0.
        times: When to report: increasing, and none negative.
        grid: A `Grid`. By default one is chosen.

    Returns:
        A `FirstClick`.
    """
    check.instance("model", model, Model, "a Model(detectors, initial)")
    times = check.times(times)
    problem = Problem(model)
    return on_good_grid(problem, times[-1], grid, partial(_wait, problem, times), clicks=False)


def _wait(problem: Problem, times: Array, grid: Grid) -> tuple[FirstClick, Overflow]:
    model, watched = problem.model, watch_times(grid, times)
    operators = moving = Operators(Truncation(problem, grid, times[-1]))
    # A constant loss leaves the state's shape alone, so it is kept out until the end.
    constant = model.detectors._uniform_rate(model.dimension)
    if constant is not None:
        moving = operators.unwatched()
    rate = operators.truncation.reach.total_rate * (constant is None)
    evolution = NoClick(moving, rate, len(operators.start.weights))
    per_time = operators.size + operators.places.prod()
    operators.require(
        evolution.footprint + 32.0 * (len(watched) + 2) * per_time,
        "first_click",
        f"Take fewer times. {SMALLER}",
    )
    channels, active = operators.channels, operators.channels.sites.active
    rows = np.zeros((len(watched), operators.moments.width))
    rates, density = (
        np.zeros((len(watched), len(active))),
        np.zeros((len(watched), *operators.shape)),
    )
    step = max(1, int(2e6 // per_time))
    for state, weight in zip(operators.start.states, operators.start.weights):
        orbit = evolution.orbit(operators.ket(state))
        for first in range(0, len(watched), step):
            part = slice(first, first + step)
            psi = np.sqrt(weight) * orbit(watched[part])
            rates[part] += channels.site_rates(psi).reshape(len(psi), -1)[:, active]
            psi = operators.space.leave(psi)
            density[part] += squared(psi)
            rows[part] += operators.moments.of_kets(psi, 0)

    norm = density.reshape(len(watched), -1).sum(axis=1)
    clear = np.maximum(norm, 1e-300)[:, None]
    trouble = edge_errors(problem, grid, rows / clear, np.minimum(1, norm / 1e-6))
    shown = watched.searchsorted(times)
    norm, rates, density = norm[shown], rates[shown], density[shown]
    given, decay = np.where(norm > _FAINT, norm, np.nan), np.exp(-(constant or 0) * times)
    return FirstClick(
        times,
        model,
        grid,
        np.minimum(norm, 1) if constant is None else decay,
        public_outcomes(channels.sites.outcomes(active)),
        rates * decay[:, None],
        rates / given[:, None],
        (density.T / given).T / operators.cell,
    ), trouble
