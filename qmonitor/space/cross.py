"""A function of position and time as a short sum Σ f(t) U(x), by cross approximation.

Each term takes the row and the column through the largest error that is left. V₀(x) + f(t) V₁(x)
needs one term, and a bump that moves needs a few for each of its widths that it covers.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._types import Array
from .profile import rounding_of

MOST_TERMS = 400
_RELATIVE = 1e-5  # of the largest value at a point: with that the tolerance stays above rounding


class TooManyTermsError(Exception):
    """A sharp edge moves, as a rule."""


class Cross(NamedTuple):
    """With D the function less its reference, D(t, x) = D(t, points) matrix⁻¹ D(times, x)."""

    times: Array  # indices, one for each term
    points: Array
    matrix: Array  # D there
    scanned: Array  # D at all times and those points
    slack: Array  # at each of those points


def cross(
    function: Callable[[Array, Array], Array],
    reference: Array,
    count: int,
    whole: Array,
    each: int,
    unit: float,
    tolerance: float,
) -> Cross:
    """`function(times, points)` takes indices, and gives (time, point). There are `count` times.

    At those that are `whole` it is seen at all points. At the others it is seen at about `each`
    points, and at other ones from one time to the next.
    """
    times, points, turns = np.arange(count), np.arange(len(reference)), len(reference) // each + 1
    blocks = [(times[n::turns], points[n::turns]) for n in range(min(turns, count))]
    blocks.append((whole, points))
    errors, sizes = [function(*block) for block in blocks], np.abs(reference)
    for (_, own), values in zip(blocks, errors):
        sizes[own] = np.maximum(sizes[own], np.abs(values).max(axis=0))
    slack = tolerance * (unit + _RELATIVE * sizes) + 4 * rounding_of(errors[-1].ravel()) * sizes
    errors = [(values - reference[own]) / slack[own] for (_, own), values in zip(blocks, errors)]

    rows, columns = np.zeros((0, len(points))), np.zeros((0, count))
    pivots: list[tuple[int, int]] = []
    scanned = []
    while (worst := [max(e.max(), -e.min()) for e in errors]) and max(worst) > 1:
        if len(pivots) == MOST_TERMS:
            raise TooManyTermsError
        n = int(np.argmax(worst))
        i = blocks[n][0][np.abs(errors[n]).max(axis=1).argmax()]
        row = (function(times[[i]], points)[0] - reference) / slack - columns[:, i] @ rows
        j = int(np.abs(row).argmax())
        scanned.append(function(times, points[[j]])[:, 0] - reference[j])
        column = (scanned[-1] / slack[j] - rows[:, j] @ columns) / row[j]
        rows, columns = np.vstack([rows, row]), np.vstack([columns, column])
        pivots.append((i, j))
        for (at, own), error in zip(blocks, errors):
            error -= column[at, None] * row[own]
    at, own = np.array(pivots, int).reshape(-1, 2).T
    values = np.reshape(scanned, (len(at), count)).T
    return Cross(at, own, values[at], values, slack[own])
