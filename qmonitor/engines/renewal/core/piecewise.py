"""Functions of the wait, as polynomials on pieces whose lengths adapt to them."""

from collections.abc import Callable, Iterator
from typing import Generic, NamedTuple, TypeVar

import numpy as np
from numpy.polynomial import legendre

from ...._types import Array

ORDER = 24  # nodes in a piece: enough for some four waves, and a multiple of 4 for the loop
NODES, _WEIGHTS = legendre.leggauss(ORDER)
# From values at the nodes to Legendre coefficients.
COEFFICIENTS = (np.arange(ORDER) + 0.5)[:, None] * legendre.legvander(NODES, ORDER - 1).T * _WEIGHTS

T = TypeVar("T")


class Sample(NamedTuple, Generic[T]):
    """A function at a piece's nodes."""

    values: T
    scaled: Array  # (node, column): what must be resolved, in units in which 1 is its full size
    survival: float  # at the last node


def interpolation(z: Array) -> Array:
    """The matrix from values at the nodes to values at z, in [−1, 1]."""
    return legendre.legvander(z, ORDER - 1) @ COEFFICIENTS


def discounted(start: float, length: float, rate: Array) -> Array:
    """The weights of a piece's nodes in the integral of a function times exp(−rate × wait)."""
    return length / 2 * _WEIGHTS * np.exp(-rate * (start + length * (NODES + 1) / 2))


def pieces(
    look: Callable[[Array, float], Sample[T]], first: float, horizon: float, tolerance: float
) -> Iterator[tuple[float, float, T]]:
    """(start, length, values), until the horizon or until nothing survives.

    `look` is given the nodes and the length. Lengths are powers of √2, so that few differ.
    """
    start, level = 0.0, int(np.floor(2 * np.log2(first)))
    while start < horizon:
        level, rejected = min(level, int(np.ceil(2 * np.log2(horizon - start)))), np.inf
        while True:
            length = 2 ** (level / 2)
            sample = look(start + length * (NODES + 1) / 2, length)
            sizes = np.abs(COEFFICIENTS[ORDER // 2 :] @ sample.scaled).max(axis=1)
            error = sizes[-2:].max()
            # What halving the piece does not halve is rounding noise.
            noise = rejected / 2 < error < 1e3 * tolerance
            if error < tolerance or noise or length < 1e-12 * start:
                break
            level, rejected = level - (1 if error < 30 * tolerance else 2), error
        yield start, length, sample.values
        if sample.survival < tolerance / 100:
            return
        start += length
        floor = max(tolerance, 3 * error)
        level += 2 if sizes.max() < floor else int(sizes[ORDER // 4 :].max() < floor)
