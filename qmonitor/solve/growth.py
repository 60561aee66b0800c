"""Running on a grid that is large enough."""

from collections.abc import Callable
from typing import TypeVar

import numpy as np

from .._limits import TooLargeError, warn
from .._types import Array
from ..builder.edges import Overflow, choose_grid, overflow
from ..builder.problem import Problem
from ..builder.user_grid import checked_grid
from ..space.grid import Grid, box_of, covering
from ..space.moments import Columns

T = TypeVar("T")
_TRIES = 12


def edge_errors(problem: Problem, grid: Grid, rows: Array, share: Array | float = 1.0) -> Overflow:
    """Judge the edge weights in rows of moments, which stand for `share` of the ensemble."""
    columns, shape = Columns(problem.dimension), (len(rows), 2, problem.dimension)
    if not rows[:, columns.edges].size:
        return Overflow(np.zeros((*shape[1:], 2)), grid)
    return overflow(
        grid,
        (rows[:, columns.edges] * np.reshape(share, (-1, 1))).reshape(*shape, 2),
        rows[:, columns.first].reshape(shape) + problem.start.origin,
        np.transpose(list(columns.spreads(rows).values())).reshape(shape),
    )


def on_good_grid(
    problem: Problem,
    t_max: float,
    grid: Grid | None,
    run: Callable[[Grid], tuple[T, Overflow]],
    clicks: bool = True,
) -> T:
    """Run on the user's grid, and warn if it overflows; or on one that grows until it fits."""
    if grid is not None:
        answer, trouble = run(checked_grid(problem, grid))
        if trouble:
            boxes = np.array(
                [box_of(trouble.larger()), box_of(choose_grid(problem, t_max, clicks))]
            )
            better = covering(np.stack([boxes[..., 0].min(0), boxes[..., 1].max(0)], axis=-1))
            warn(
                f"the particle reaches {trouble.edges()} of the grid, so results may be wrong. "
                f"Pass grid=None to have one chosen, or grid={better}"
            )
        return answer
    return grown(choose_grid(problem, t_max, clicks), run)


def grown(grid: Grid, run: Callable[[Grid], tuple[T, Overflow]]) -> T:
    for _ in range(_TRIES):
        answer, trouble = run(grid)
        if not trouble:
            return answer
        del answer
        grid = trouble.larger()
    raise TooLargeError(
        f"the particle still reaches {trouble.edges()} of {trouble.grid}, after {_TRIES} ever "
        "larger grids. Smooth the potential or the wavefunction, shorten the run, or pass a grid."
    )
