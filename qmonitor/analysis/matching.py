"""Each click of a record, put at one of the model's detectors."""

import numpy as np

from .. import _checks as check
from .._types import Array
from ..builder.problem import Problem
from ..builder.recording import Recording
from ..channels.outcomes import distinct, outcome_names
from ..results import Clicks
from ..results.clicks import outcomes_of


def checked_record(clicks: Clicks) -> None:
    check.instance("clicks", clicks, Clicks, "a Clicks, from result.clicks or read_clicks")


def named(clicks: Clicks, i: int) -> str:
    at = _at(outcomes_of(clicks, slice(i, i + 1))[0])
    return f"click {i} (trajectory {clicks.trajectory[i]}, t={clicks.t[i]:.10g}, {at})"


def never_opens(clicks: Clicks, i: int) -> str:
    return (
        f"model must allow the record's clicks at t = 0, but AfterFirstClick never makes "
        f"{named(clicks, i)}; check its state and `where`"
    )


def _at(outcome: Array) -> str:
    names = outcome_names(outcome[None])
    return ", ".join(f"{name}={value + 0.0:.10g}" for name, value in zip(names, outcome.flat))


def matched(problem: Problem, clicks: Clicks, part: slice = slice(0, None)) -> tuple[Array, Array]:
    """The detectors at rest that made a `part` of the clicks, and each one's index among them.

    Outcomes may be rounded.
    """
    detectors, t, first = problem.detectors, clicks.t[part], part.start
    kinds = np.zeros((0, 1 + detectors._resets, problem.dimension))
    if (given := outcome_names(outcomes_of(clicks, slice(0)))) != outcome_names(kinds):
        raise ValueError(
            f"clicks must have the columns that the model's detectors read, "
            f"{', '.join(outcome_names(kinds))}, got {', '.join(given)}; check the detectors' kind "
            "and the dimension"
        )
    outcomes, index, shifts, rounding = _written(problem, t, outcomes_of(clicks, part))
    found, rates, room = detectors._nearest(outcomes - shifts)
    found, (low, high) = found + 0.0, problem.walls.T
    stray = np.any(np.abs(outcomes - shifts - found) > np.minimum(rounding, room), axis=(1, 2))
    absent = np.isnan(rates) | np.any((found[:, 0] <= low) | (found[:, 0] >= high), axis=1)
    for i in np.flatnonzero((stray | absent)[index])[:1]:
        cause = (
            f"the nearest is at {_at((found + shifts)[index[i]])}"
            if stray[index[i]]
            else "that site is outside the ranges or the walls"
        )
        raise ValueError(
            "clicks must fall on the model's detectors, but it has no detector for "
            f"{named(clicks, first + i)}: {cause}. Check the spacing, the sites and the units"
        )
    recording = Recording(problem)
    opening = (t == 0) & problem.model.initial._opens_with_click  # it is never missed
    heard = rates[index] * np.where(opening, 1, (recording.efficiency(found) + 0 * rates)[index])
    for i in np.flatnonzero(heard + recording.dark_rates(found)[index] == 0)[:1]:
        naught = "efficiency" if rates[index[i]] else "gamma"
        raise ValueError(
            f"clicks must be possible in the model, but it has no detector that could make "
            f"{named(clicks, first + i)}: that one's {naught} and dark_rate are 0. Raise "
            "one of them"
        )
    for i in np.flatnonzero(problem.strengths(t) == 0)[:1]:
        raise ValueError(
            f"clicks must come while the detectors are on, but strength is 0 at "
            f"{named(clicks, first + i)}. Check the schedule, and that the times have not been "
            "rounded"
        )
    sites, site = distinct(found)
    return sites, site[index]


def _written(problem: Problem, t: Array, outcomes: Array) -> tuple[Array, Array, Array, Array]:
    """Different outcomes, each click's index among them, their shifts, and their rounding."""
    schedule = problem.schedule
    if schedule is None or not problem.moves:
        written, index = distinct(outcomes)
        return written, index, np.zeros(1), _rounding(written)
    shifts = schedule.shift(t)
    nearby = [schedule.shift(t + side * _rounding(t)) for side in (-1, 1)]
    blur = np.abs(nearby - shifts).max(axis=0)
    return outcomes, np.arange(len(t)), shifts, _rounding(outcomes) + blur


def _rounding(outcomes: Array) -> Array:
    """Half a unit of each outcome's last decimal. Whole numbers count as having one decimal."""
    slack = np.zeros(outcomes.shape)
    for decimals in range(12, 0, -1):
        exact = np.abs(np.round(outcomes, decimals) - outcomes) <= 2e-7 * np.abs(outcomes)
        slack[exact] = 0.5 * 10.0**-decimals
    return slack + 1e-9 + 2e-7 * np.abs(outcomes)  # single precision is rounding too
