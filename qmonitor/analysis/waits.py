"""A record as a list of waits, with each click put at one of the model's detectors."""

from dataclasses import dataclass

import numpy as np

from .. import _checks as check
from .._types import Array
from ..builder.problem import Problem
from ..channels.outcomes import distinct
from ..model import Model
from ..model.stored import require_functions
from ..results import Clicks
from ..results.clicks import extent_of, outcomes_of

START = -1  # in place of a site: the wait begins in the initial state
SILENCE = -1  # in place of a site: the wait lasts until t_max


@dataclass(frozen=True)
class Waits:
    """Each trajectory's waits in order, the cut-off last one included."""

    sites: Array  # (site, x or k, 1), at rest
    sources: Array
    targets: Array
    lengths: Array
    openings: Array  # the sites of the clicks at t = 0 that `AfterFirstClick` makes
    begins: Array
    ends: Array
    silent: int  # trajectories with no click; their one wait is in the list once, at the end


def waits_of(model: Model, clicks: Clicks) -> Waits:
    check.instance("model", model, Model, "a Model(detectors, initial)")
    check.instance("clicks", clicks, Clicks, "a Clicks, from result.clicks or read_clicks")
    if not model._watching._resets:
        raise ValueError(
            "model must have projectors for a likelihood, got Filters: their clicks do not reset "
            "the state, so the record is no product of independent waits"
        )
    if model.dimension != 1:
        raise ValueError(
            "model must be in one dimension for a likelihood, got 2: each trial of the parameters "
            "would have to propagate every detector's state over a plane"
        )
    if clicks.k is None or clicks.x.ndim != 1:
        raise ValueError("clicks must have one x and one k each, as a 1D model of projectors gives")
    require_functions(model)
    ntraj, t_max = extent_of(clicks, "a likelihood")
    sites, site = _detectors_of(model, clicks, Problem(model, t_max))

    first = np.diff(clicks.trajectory, prepend=-1) != 0
    last = np.roll(first, -1)
    opening = first & (clicks.t == 0) & model.initial._opens_with_click
    # A wait before each click but an opening one, and one after each trajectory's last click.
    ends = np.flatnonzero(last) + 1
    sources = np.insert(np.where(first, START, np.roll(site, 1)), ends, site[last])
    begins = np.insert(np.where(first, 0, np.roll(clicks.t, 1)), ends, clicks.t[last])
    targets, real = np.insert(site, ends, SILENCE), np.insert(~opening, ends, True)
    columns = [
        column[real] for column in (sources, targets, begins, np.insert(clicks.t, ends, t_max))
    ]
    silent = ntraj - int(first.sum())
    if silent:
        columns = [np.append(c, end) for c, end in zip(columns, (START, SILENCE, 0, t_max))]
    sources, targets, begins, ends = columns
    return Waits(sites, sources, targets, ends - begins, site[opening], begins, ends, silent)


def _detectors_of(model: Model, clicks: Clicks, problem: Problem) -> tuple[Array, Array]:
    """The detectors that clicked, and each click's index among them. Outcomes may be rounded."""
    detectors = model._watching
    outcomes, index, shifts, rounding = _written(clicks, problem)
    found, rates, room = detectors._nearest(outcomes - shifts)
    stray = np.any(np.abs(outcomes - shifts - found) > np.minimum(rounding, room), axis=1)
    for i in np.flatnonzero((stray | (rates == 0))[index])[:1]:
        (x, k), site = outcomes[index[i]], (found + shifts)[index[i]] + 0.0
        cause = (
            f"the nearest is at x={site[0]:.10g}, k={site[1]:.10g}"
            if stray[index[i]]
            else "that site is outside the ranges, or its gamma is 0"
        )
        raise ValueError(
            f"clicks must fall on the model's detectors, but it has no detector for click {i} "
            f"(trajectory {clicks.trajectory[i]}, t={clicks.t[i]:g}, x={x:.10g}, k={k:.10g}): "
            f"{cause}. Check the spacing, the sites and the units"
        )
    for i in (
        np.flatnonzero(problem.schedule.strength(clicks.t) == 0)[:1] if problem.schedule else ()
    ):
        raise ValueError(
            f"clicks must come while the detectors are on, but strength is 0 at click {i} "
            f"(trajectory {clicks.trajectory[i]}, t={clicks.t[i]:.10g}). Check the schedule, and "
            "that the times have not been rounded"
        )
    sites, site = distinct(found[..., None] + 0.0)
    return sites, site[index]


def _written(clicks: Clicks, problem: Problem) -> tuple[Array, Array, Array, Array]:
    """Outcomes (n, x or k), each click's index among them, their shifts, and their rounding."""
    schedule, t = problem.schedule, clicks.t
    if schedule is None or not problem.moves:
        written, index = distinct(outcomes_of(clicks))
        return written[..., 0], index, np.zeros(2), _rounding(written[..., 0])
    outcomes, shifts = outcomes_of(clicks)[..., 0], schedule.shift(t)[..., 0]
    nearby = [schedule.shift(t + side * _rounding(t))[..., 0] for side in (-1, 1)]
    blur = np.abs(nearby - shifts).max(axis=0)
    return outcomes, np.arange(len(t)), shifts, _rounding(outcomes) + blur


def _rounding(outcomes: Array) -> Array:
    """Half a unit of each outcome's last decimal. Whole numbers count as having one decimal."""
    slack = np.zeros(outcomes.shape)
    for decimals in range(12, 0, -1):
        exact = np.abs(np.round(outcomes, decimals) - outcomes) <= 2e-7 * np.abs(outcomes)
        slack[exact] = 0.5 * 10.0**-decimals
    return slack + 1e-9 + 2e-7 * np.abs(outcomes)  # single precision is rounding too
