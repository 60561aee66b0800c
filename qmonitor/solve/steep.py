"""A run holds probabilities to its accuracy. An entry of `e_ops` that is large where the particle
is rare needs more than that, and how much more is known once the run is over."""

import numpy as np

from .._limits import warn
from .._types import Array
from ..builder.problem import Problem
from ..questions.kinds import labelled

# Standard deviations of the state, and how far a function may stray within them from its mean, as
# a multiple of that. x² strays no further, and the spaces are grown to hold the spreads.
_HELD = {2: 4.0, 5: 25.0}
_MARGIN = 2.0  # the spaces leave this much to spare
_STRICTEST = 1e-8  # the accuracy from which rounding and the potential's pieces take over
_LOOKED_AT = 16  # times, beside those at which each mean is smallest


def accuracy_for(problem: Problem, rows: Array) -> float:
    """The accuracy that the questions need, given the rows of a run."""
    columns, shape = problem.columns, (2, problem.dimension, 1)
    if not columns.e_ops:
        return problem.accuracy
    spaced = np.linspace(0, len(rows) - 1, _LOOKED_AT).astype(int)
    rows = rows[np.union1d(spaced, np.abs(rows[:, columns.asked]).argmin(axis=0))]
    factors = np.zeros(len(columns.e_ops))
    for row, std in zip(rows, np.transpose(list(columns.spreads(rows).values()))):
        middle = row[columns.first].reshape(shape) + problem.start.origin[..., None]
        means = row[columns.asked]
        for widths, held in _HELD.items():
            ranges = problem.questions.ranges(middle + widths * std.reshape(shape) * [-1, 1])
            strays = np.abs(ranges.T - means).max(axis=0) / np.maximum(1, np.abs(means))
            factors = np.maximum(factors, strays / held)
    if factors.max() < _MARGIN:
        return problem.accuracy
    if (needed := problem.accuracy / factors.max()) < _STRICTEST / _MARGIN:
        warn(
            f"{labelled(columns.e_ops[factors.argmax()])} is so large where the particle is rare "
            f"that its mean may be right only to {_STRICTEST * factors.max():.0e}; scale or cap it"
        )
    return max(float(needed), _STRICTEST)
