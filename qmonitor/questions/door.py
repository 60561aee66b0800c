"""`e_ops`, checked and tabulated before anything is solved."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import reduce
from typing import Any

import numpy as np
from scipy import sparse

from .. import _checks as check
from .._limits import require_memory
from .._types import Array
from ..model.mirrored import mirrored
from ..model.states import Pure, State
from ..model.stored import require_functions
from ..space.grid import Grid, axes_of, box_of, squared
from ..space.tiles import TILE, Tiles, even_panels, gauss_points
from .kinds import KINDS, Kind, Operators, Populations, labelled
from .line import Line
from .plane import Plane
from .questions import Questions

_WIDTHS = 9.0  # of a state, beyond which its amplitude is below 1e-8
_TURN = 12.0  # radians of a state's fastest wave, across a tile
_FRINGES = 1.5  # times the range of k: the highest wave number in the density of x, and conversely
_HERMITIAN = 1e-10  # of the largest entry: a smaller defect is rounding


@dataclass(frozen=True)
class OfMomentum:
    """An entry of `e_ops`: the mean of a function of momentum.

    Args:
        function: A real function of k, or of kx and ky. It may jump, or return booleans.
    """

    function: Callable[..., Any]

    def __post_init__(self) -> None:
        if isinstance(self.function, type) or not callable(self.function):
            raise TypeError(
                f"function must be a function of momentum, got {check.brief(self.function)}"
            )


def asked(e_ops: Any, problem: Any, grid: Grid | None) -> Questions:
    """The questions for a `Problem`."""
    named, sorted_ = _named(e_ops, problem.columns.names), dict[str, dict[str, Any]]()
    for name, op in named.items():
        sorted_.setdefault(_kind(labelled(name), op), {})[name] = op
    return Questions(
        tuple(named),
        {kind: _MAKERS[kind](kind, ops, problem, grid) for kind, ops in sorted_.items()},
    )


def _named(e_ops: Any, taken: list[str]) -> dict[str, Any]:
    if not isinstance(e_ops, Mapping):
        listed = e_ops if isinstance(e_ops, list | tuple) else [e_ops] * (e_ops is not None)
        return {str(i): op for i, op in enumerate(listed)}
    for name in e_ops:
        if not isinstance(name, str) or not name:
            raise TypeError(
                f"e_ops must have text for its names, got {check.brief(name)}; pass a dictionary "
                'such as {"right": lambda x: x > 0}, or a list'
            )
        if name in [*taken, "rate"]:
            raise ValueError(
                f"e_ops must not use a name that is taken ({', '.join(taken)}, rate), got "
                f"{name!r}; every result has that already, so drop it or rename it"
            )
    return {str(name): op for name, op in e_ops.items()}


def _kind(label: str, op: Any) -> str:
    if isinstance(op, OfMomentum):
        return "momentum"
    if isinstance(op, Pure):
        return "population"
    if hasattr(op, "isherm"):
        return "operator"
    if callable(op) and not isinstance(op, type):
        return "position"
    remedy = "; a mixed state has no one population" * isinstance(op, State)
    raise TypeError(
        f"{label} must be a function of position, OfMomentum(f), a pure state, or a Qobj, got "
        f"{check.brief(op)}{remedy}"
    )


def _functions(kind: str, ops: dict[str, Any], problem: Any, grid: Grid | None) -> Kind:
    made: Any = KINDS[kind]
    n, start, planar = made.variable, problem.start, problem.dimension == 2
    functions = {labelled(name): op.function if n else op for name, op in ops.items()}
    if n and planar and problem.walled:
        raise ValueError(
            f"{next(iter(functions))} must not be OfMomentum in a 2D Box, whose walls give the "
            "momentum a tail that is integrated only in 1D; mean and std have kx and ky, and "
            "momentum_density has the distribution"
        )
    length = 0.5 / problem.length if n else problem.length
    bounds = problem.walls + 1e-12 * length * np.array([1, -1])
    bounds = np.tile([-np.inf, np.inf], (problem.dimension, 1)) if n else bounds
    source: Callable[[Array], Tiles]
    if planar:
        waves = _finest_waves(problem, grid)[n]
        source = Plane(functions, start.origin[n], waves, bounds, problem.accuracy)
    else:
        source = Line(functions, start.box(4)[n], length, bounds)
    known = problem.omega is not None and not planar
    box = box_of(grid) if grid else start.flight(problem.omega or 0, known * problem.t_max, 4)
    return made(list(ops), source, bounds, source(np.clip(box[n], bounds[:, :1], bounds[:, 1:])))


def _finest_waves(problem: Any, grid: Grid | None) -> Array:
    """(x or k, axis): the highest wave numbers that the densities in the plane may have."""
    # Any other potential is taken to turn the motion as a trap would that fits the packet.
    omega = problem.inner_omega if problem.inner_omega is not None else 0.5 / problem.length**2
    box = problem.start.flight(omega, problem.t_max * bool(omega), 4)
    box += 2 * problem.widths[:, None, None] * [-1, 1]
    if problem.omega is None:  # a reflected wave meets the one that comes
        box[1] = np.abs(box[1]).max(axis=1, keepdims=True) * [-1, 1]
    return np.diff(box_of(grid) if grid else box)[::-1, :, 0] * (1 if grid else _FRINGES)


def _populations(kind: str, ops: dict[str, Pure], problem: Any, grid: Grid | None) -> Kind:
    states, cuts, walls = [], [], problem.walls
    for name, op in ops.items():
        require_functions(op)
        if op.dimension != problem.dimension:
            raise ValueError(
                f"{labelled(name)} must have the model's dimension, {problem.dimension}, got a "
                f"state in {op.dimension}D"
            )
        states.append(state := mirrored(op._resolved(), walls))
        x, k = state._box(_WIDTHS)
        if np.any((x.mean(axis=1) <= walls[:, 0]) | (x.mean(axis=1) >= walls[:, 1])):
            raise ValueError(
                f"{labelled(name)} must stand strictly between the walls, got a state at "
                f"x={check.nested(x.mean(axis=1).squeeze())}; move it, or widen the Box"
            )
        x, waves = np.clip(x, walls[:, :1], walls[:, 1:]), np.abs(k).max(axis=1)
        points = np.prod(TILE * (np.diff(x)[:, 0] * waves / _TURN + 1))
        require_memory(64.0 * len(ops) * points, labelled(name), "Take a slower state.")
        joints = np.clip(state._joints, *x[0])
        cuts.append([np.r_[even_panels(*pair, _TURN), joints] for pair in zip(x, waves)])
    joined = [np.unique(np.concatenate(own)) for own in zip(*cuts)]
    tiles = Tiles.of([state._amplitude for state in states], joined)
    weights = reduce(np.multiply.outer, (gauss_points(own, TILE)[1] for own in joined))
    norms = np.tensordot(weights, squared(tiles.values), weights.ndim)
    return Populations(list(ops), tiles._replace(values=tiles.values / np.sqrt(norms)))


def _operators(kind: str, ops: dict[str, Any], problem: Any, grid: Grid | None) -> Kind:
    matrices = []
    for label, op in ((labelled(name), op) for name, op in ops.items()):
        if grid is None:
            raise ValueError(
                f"{label} must come with grid=, since it is a Qobj: a matrix means nothing until "
                "its points are known. Pass the grid of model.build, or a function of position"
            )
        size = math.prod(axis.points for axis in axes_of(grid))
        if op.shape != (size, size):
            raise ValueError(
                f"{label} must have the grid's size, {size} × {size}, got {op.shape[0]} × "
                f"{op.shape[1]}; build it on {grid}, and for a ket take its proj()"
            )
        matrices.append(matrix := sparse.csr_array(op.to("csr").data_as("csr_matrix")))
        if not np.isfinite(matrix.data).all():
            raise ValueError(f"{label} must be finite, got a Qobj with an entry that is not")
        if (defect := abs(matrix - matrix.conj().T).max()) > _HERMITIAN * abs(matrix).max():
            raise ValueError(
                f"{label} must be Hermitian, but it differs from its adjoint by {defect:.2g}; ask "
                "for (A + A.dag()) / 2 and (A - A.dag()) / 2j"
            )
    return Operators(list(ops), sparse.csr_array(sparse.vstack(matrices)))


_MAKERS: dict[str, Callable[..., Kind]] = {
    "position": _functions,
    "momentum": _functions,
    "population": _populations,
    "operator": _operators,
}
