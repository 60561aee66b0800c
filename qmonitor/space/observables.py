"""Position, momentum, energy and angular momentum on a grid, as ordinary `Qobj`s."""

import math
from functools import reduce
from typing import TYPE_CHECKING, Any

from scipy import sparse

from .._limits import require_memory
from .._qutip import as_qobjs
from .._types import Array
from .grid import Grid, axes_of
from .moments import Columns

if TYPE_CHECKING:
    from qutip import Qobj


def observable(name: str, grid: Grid, potential: Array) -> "Qobj":
    """The operator behind a result's `mean[name]`."""
    axes, shape = axes_of(grid), potential.shape
    size = math.prod(shape)
    require_memory(200.0 * size * sum(shape), f"A matrix on {grid}", "Pass a smaller grid.")

    def on_axis(number: int, matrix: Any) -> Any:
        factors = [sparse.eye_array(n) for n in shape]
        factors[number] = sparse.csr_array(matrix)
        return reduce(sparse.kron, factors)

    def x(number: int) -> Any:
        return on_axis(number, sparse.diags_array(axes[number].x))

    def k(number: int, power: int = 1) -> Any:
        return on_axis(number, axes[number].matrix(axes[number].k ** power))

    if name == "energy":
        matrix = sum(k(n, 2) for n in range(len(axes))) / 2 + sparse.diags_array(potential.ravel())
    elif name == "lz":
        matrix = x(0) @ k(1) - x(1) @ k(0)
    else:
        kind, number = divmod(Columns(len(axes)).coordinates.index(name), len(axes))
        matrix = (x, k)[kind](number)
    full = matrix.nnz > size**2 / 2
    return as_qobjs([matrix.toarray() if full else sparse.csr_matrix(matrix)], shape)[0]
