"""Operators known only by what they do, as a type of QuTiP's data layer.

QuTiP's solvers step with them as with any matrix, and no N² × N² matrix is ever formed.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, NoReturn

import numpy as np
import qutip
from qutip import data

from ..._types import Array


class Action(data.Data):
    """The operator factor × `act`, where `act` takes a flat vector to another."""

    def __init__(self, size: int, act: Callable[[Array], Array], factor: complex = 1) -> None:
        super().__init__((size, size))
        self.act, self.factor = act, factor

    def copy(self) -> "Action":
        return self


def vector(state: Any) -> Array:
    return state.as_ndarray().reshape(-1)


def column(values: Array) -> Any:
    return data.Dense(values[:, None], copy=False)


def _apply(left: Action, right: Any, scale: complex = 1) -> Any:
    acted, scale = left.act(vector(right)), scale * left.factor
    return column(acted if scale == 1 else scale * acted)


def _times(matrix: Action, value: complex) -> Action:
    return Action(matrix.shape[0], matrix.act, matrix.factor * value)


def _never(matrix: Any) -> NoReturn:
    """Without a specialisation QuTiP would convert in silence, and run out of memory."""
    raise TypeError(f"QuTiP {qutip.__version__} asks for a matrix that qmonitor never forms")


_LAST_RESORT = 1e6  # the weight of a conversion, against about 1 for QuTiP's own
data.to.add_conversions(
    [(Action, data.Dense, _never, _LAST_RESORT), (data.Dense, Action, _never, _LAST_RESORT)]
)
data.mul.add_specialisations([(Action, Action, _times)])
data.iszero.add_specialisations([(Action, lambda matrix, tol=-1: not matrix.factor)])
data.identity.add_specialisations(
    [(Action, lambda dimension, scale=1: Action(dimension, np.copy, scale))]
)
data.matmul.add_specialisations([(Action, data.Dense, data.Dense, _apply)])
# These two serve for C†C alone. It is in H_eff already, so it must add nothing.
data.adjoint.add_specialisations([(Action, Action, lambda matrix: matrix)])
data.matmul.add_specialisations(
    [(Action, Action, data.Dia, lambda left, right, scale=1: data.dia.zeros(*left.shape))]
)


def varying(act: Callable[[float, Array], Array], dims: Any, factor: complex = 1) -> qutip.QobjEvo:
    """The operator that takes a vector to factor × act(t, vector)."""
    space = qutip.dimensions.Dimensions([dims, dims])

    def at(t: float) -> qutip.Qobj:
        return qutip.Qobj(Action(space.shape[0], partial(act, t), factor), space, copy=False)

    return qutip.QobjEvo(at)
