"""Position, momentum, energy and angular momentum on a grid, as ordinary `Qobj`s."""

import math
from functools import reduce
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from scipy import sparse

from .._qutip import as_qobjs, default_settings
from .._types import Array
from ..space.grid import Axis
from ..space.levels import sines
from .stretches import Stretches
from .truncation import Truncation

if TYPE_CHECKING:
    from qutip import Qobj, QobjEvo


def _momentum(axis: Axis, walls: Array, power: int) -> Array:
    """k or k². On and beyond walls, where no state goes, k² is the highest that there is."""
    if np.isinf(walls).all():
        return axis.matrix(axis.k**power)
    vectors, k, derivative = sines(axis, walls)
    if power == 1:
        return -1j * vectors @ derivative @ vectors.T
    return (vectors * k**2) @ vectors.T + np.diag(k[-1] ** 2 * ~vectors.any(axis=1))


def in_time(terms: Any) -> "QobjEvo":
    """From QuTiP's list of terms, or from a function of t."""
    import qutip

    with default_settings:
        return qutip.QobjEvo(terms, function_style="pythonic")


class Setting(NamedTuple):
    """One of a model's settings. QuTiP takes a method for a coefficient, and can pickle it."""

    stretches: Stretches
    column: int

    def value(self, t: float) -> float:
        return self.stretches.at(t)(t)[self.column]

    def root(self, t: float) -> float:
        return math.sqrt(max(self.value(t), 0))


def observable(name: str, truncation: Truncation) -> Any:
    """The operator behind a result's `mean[name]`. The energy of a timed model is a `QobjEvo`."""
    operator = _constant(name, truncation)
    if name != "energy" or not truncation.problem.timed:
        return operator
    factors, shapes, _ = truncation.driven
    terms = as_qobjs(
        (sparse.csr_matrix(sparse.diags_array(own.ravel())) for own in shapes), truncation.shape
    )
    stretches: Any = factors and Stretches(factors)
    return in_time([operator, *([own, Setting(stretches, n).value] for n, own in enumerate(terms))])


def _constant(name: str, truncation: Truncation) -> "Qobj":
    axes, shape, size = truncation.axes, truncation.shape, truncation.size
    truncation.require(200.0 * size * sum(shape), "A matrix for H")

    def on_axis(number: int, matrix: Any) -> Any:
        factors = [sparse.eye_array(n) for n in shape]
        factors[number] = sparse.csr_array(matrix)
        return reduce(sparse.kron, factors)

    def x(number: int) -> Any:
        return on_axis(number, sparse.diags_array(axes[number].x))

    def k(number: int, power: int = 1) -> Any:
        return on_axis(number, _momentum(axes[number], truncation.problem.walls[number], power))

    if name == "energy":
        potential = sparse.diags_array(truncation.sampled.values.ravel())
        matrix = sum(k(n, 2) for n in range(len(axes))) / 2 + potential
    elif name == "lz":
        matrix = x(0) @ k(1) - x(1) @ k(0)
    else:
        kind, number = divmod(truncation.problem.columns.coordinates.index(name), len(axes))
        matrix = (x, k)[kind](number)
    full = matrix.nnz > size**2 / 2
    return as_qobjs([matrix.toarray() if full else sparse.csr_matrix(matrix)], shape)[0]
