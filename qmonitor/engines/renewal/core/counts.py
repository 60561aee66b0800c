"""The number of recorded clicks, from the renewal equation.

With rₙ for the waits that start after n of them, (1 − f + ηf) rₙ = ηf rₙ₋₁ under the transform.
"""

from collections.abc import Iterator
from itertools import islice

import numpy as np

from ...._limits import TooLargeError
from ...._types import Array
from ....builder.recording import Recording
from . import laplace
from .equation import Equation

_RARE = 1e-3  # of the accuracy: the chance of a number beyond those that are listed
_DISCOUNTS = 24  # that are tried for the bound on the number
_MOST = 20_000  # clicks: the work grows faster than their number
_LEAST = 1e-290  # that a float holds well


def counts(equation: Equation) -> Array:
    """The probabilities (time, n)."""
    kernels, times = equation.kernels, equation.job.times
    heard = np.isin(equation.sources, np.concatenate([t.targets for t in equation.ordered]))
    outcomes = kernels.outcomes(equation.sources[heard], 0 * equation.sources[heard])
    efficiency = np.ones(len(heard))
    efficiency[heard] = Recording(kernels.job.problem).efficiency(outcomes)
    start = equation.inject(np.ones(len(equation.weights)))

    def ladder(s: Array, passing: bool = False) -> Iterator[Array]:
        """For each n in turn, the transform of its probability, or of the rate of `passing` it."""
        matrix, summed, rows = equation.system(laplace.Transform(s))
        recorded = efficiency[:, None] * summed[0]
        inverse = np.linalg.inv(matrix + recorded)
        r, step = inverse @ start[:, None], inverse @ recorded
        weights = recorded.sum(axis=1) if passing else rows[..., 0]
        while True:
            yield (r[..., 0] * weights).sum(axis=1)
            r = step @ r

    # By Chernoff, the chance of passing n is below exp(ct) times that transform, at any c.
    c = np.geomspace(1, 10 + 3 * kernels.rate * kernels.duration, _DISCOUNTS) / kernels.duration
    for most, own in enumerate(ladder(c + 0j, passing=True)):
        bound = (np.log(np.maximum(own.real, _LEAST)) + c * kernels.duration).min()
        if own[0].real < _LEAST or bound < np.log(_RARE * kernels.accuracy):
            break
        if most > _MOST:
            raise TooLargeError(
                f"A record until t = {times[-1]:g} may hold more than {_MOST:,} clicks, which is "
                "the limit for counting. Shorten the run, or count a sample with Clicks.counting."
            )
    n = np.arange(most + 1)

    def transform(s: Array) -> Array:
        chances = np.stack([*islice(ladder(s), len(n))], axis=1)
        return np.c_[chances, chances @ n, chances @ n**2]  # so that the moments settle too

    first = np.r_[1.0, np.zeros(most + 2)]
    cutoff, chunk = 3 * equation.frequency, equation.chunk
    return laplace.invert(transform, times, cutoff, first, chunk, kernels.accuracy)[:, :-2]
