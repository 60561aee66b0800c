"""From a sample's true clicks to its record.

Each use of chance has its own stream, so the true clicks do not depend on the detectors' flaws, and
a larger sample begins with the record of a smaller one.
"""

import numpy as np

from .._types import Array
from ..builder.problem import Problem
from ..builder.recording import Recording
from ..engines.job import generator
from ..results.clicks import Clicks, recorded

_MISSES, _DARK_TIMES, _DARK_SITES = 3, 4, 5  # the engines' streams come before these
_HALVINGS = 52  # of the run, after which a time has every digit


def record_of(problem: Problem, seed: int, true: Clicks, outcomes: Array) -> Clicks:
    """The click at t = 0 of `AfterFirstClick` is a start, and is never missed."""
    recording, ntraj = Recording(problem), true.ntraj or 0
    if recording.perfect:
        return true
    columns = [true.trajectory, true.t, outcomes]
    if recording.misses:
        at_rest = outcomes - problem.shift(true.t) if problem.moves else outcomes
        kept = generator(seed, 0, _MISSES).random(len(true)) < recording.efficiency(at_rest)
        if problem.start.outcomes is not None:
            kept |= true.t == 0
        columns = [column.compress(kept, axis=0) for column in columns]
    if recording.dark_rate:
        dark = _dark_clicks(recording, seed, ntraj)
        places = _keys(*columns[:2]).searchsorted(_keys(*dark[:2]), side="right")
        columns = [_inserted(own, places, more) for own, more in zip(columns, dark)]
    number, t, outcomes = columns
    return recorded(number, t, outcomes, ntraj, problem.t_max)


def _keys(number: Array, t: Array) -> Array:
    """Complex numbers sort by their real part first."""
    keys = np.empty(len(t), complex)
    keys.real, keys.imag = number, t
    return keys


def _inserted(rows: Array, places: Array, more: Array) -> Array:
    """`np.insert`, which is quickest if each row is one item."""
    item = np.dtype((np.void, rows.itemsize * np.prod(rows.shape[1:], dtype=int)))
    flat = [np.frombuffer(np.ascontiguousarray(own, rows.dtype), item) for own in (rows, more)]
    return np.insert(flat[0], places, flat[1]).view(rows.dtype).reshape(-1, *rows.shape[1:])


def _dark_clicks(recording: Recording, seed: int, ntraj: int) -> list[Array]:
    """One Poisson process, through all the trajectories laid end to end."""
    problem, (sites, rates) = recording.problem, recording.dark_sites
    each = float(recording.dark_count(np.array([problem.t_max]))[0])
    total, random, gaps = each * ntraj, generator(seed, 0, _DARK_TIMES), np.zeros(1)
    while gaps.sum() < total:
        gaps = np.append(gaps, random.standard_exponential(int(total + 6 * total**0.5) + 10))
    passed = np.cumsum(gaps)[1:]
    number, share = np.divmod(passed[: passed.searchsorted(total)] / (each or 1), 1)
    t = _time_of(problem, share)
    uniforms = generator(seed, 0, _DARK_SITES).random(len(t))
    which = np.cumsum(rates / rates.sum())[:-1].searchsorted(uniforms, side="right")
    return [np.minimum(number, ntraj - 1).astype(np.int64), t, sites[which] + problem.shift(t)]


def _time_of(problem: Problem, share: Array) -> Array:
    """When this share of the run's exposure has passed."""
    if problem.schedule is None:
        return share * problem.t_max
    t, wanted = np.zeros(len(share)), share * problem.exposure(problem.t_max)
    for step in problem.t_max * 0.5 ** np.arange(1, _HALVINGS):
        t += step * (problem.exposures(t + step) <= wanted)
    return t
