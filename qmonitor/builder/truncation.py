"""A problem cut down to one grid: the user's, or that of a `System`."""

from functools import cached_property

import numpy as np

from .._types import Array
from ..channels.sites import Sites
from ..model.stored import is_live
from ..space.basis import Basis, Waves
from ..space.course import Course
from ..space.driving import Driving
from ..space.grid import Grid, axes_of
from ..space.levels import Sines
from ..space.product import Space, separate
from .edges import edge_weights, inner_box
from .operators import Operators, require_operators
from .potential import Sampled, sample_drive, sample_potential
from .problem import Problem
from .timed import Timed

PASS_A_GRID = "Shorten the run, lower gamma or the momentum, or pass a smaller grid."


class Truncation:
    """It is small, so results keep it and workers are sent it. Everything is made on first use."""

    def __init__(self, problem: Problem, grid: Grid) -> None:
        self.problem, self.grid, self.axes = problem, grid, axes_of(grid)
        self.shape = tuple(axis.points for axis in self.axes)
        self.size, self.cell = (
            int(np.prod(self.shape, dtype=object)),
            np.prod([a.dx for a in self.axes]),
        )

    @cached_property
    def places(self) -> Array:
        return self.problem.detectors._count(self.problem.swept(inner_box(self.problem, self.grid)))

    def require(self, extra: float, what: str, remedy: str = PASS_A_GRID) -> None:
        require_operators(self.shape, self.places, extra, what, remedy, self.problem.omega != 0)

    @cached_property
    def sampled(self) -> Sampled:
        return sample_potential(self.problem, self.axes)

    @cached_property
    def driven(self) -> tuple[Course | None, Array, list[Sampled]]:
        """The drive's factors, if it has any; its shapes on the grid; and its snapshots."""
        if self.problem.drive is None:
            return None, np.zeros((0, *self.shape)), []
        terms, snapshots = sample_drive(self.problem, self.axes)
        values = np.reshape([own.values for own in snapshots], (-1, *self.shape))
        return terms.course, terms.shapes(values - self.sampled.values), snapshots

    @property
    def roughest(self) -> Sampled:
        """The potential at the time at which the grid resolves it least."""
        return max([self.sampled, *self.driven[2]], key=lambda own: own.unresolved)

    @cached_property
    def sites(self) -> Sites:
        return self.problem.sites(inner_box(self.problem, self.grid))

    @cached_property
    def edge_weights(self) -> list[list[Array]]:
        return edge_weights(self.problem, self.grid)

    def detach(self, problem: Problem) -> None:
        """Take from the user's functions what the grid needs, and go on with a detached problem."""
        if is_live(self.problem.potential):
            _ = self.sampled, self.driven
        if is_live(self.problem.detectors.gamma):
            _ = self.sites, self.edge_weights
        self.problem = problem

    def space(self) -> Space:
        parts, residual = separate(self.sampled.values)
        bases: list[Basis] = []
        for n, (axis, walls, part) in enumerate(zip(self.axes, self.problem.walls, parts)):
            edges = [kind[n] for kind in self.edge_weights]
            if np.isfinite(walls).any():
                bases.append(Sines(axis, walls, part, edges[0]))
            else:
                bases.append(Waves(axis, part, edges=edges))
        return Space(bases, residual)

    def operators(self) -> Operators:
        self.require(0, "The model")
        problem, space = self.problem, self.space()
        if not problem.timed:
            return Operators(problem, space, self.sites)
        (factors, shapes, _), plain = self.driven, Space(space.bases)
        acts = len(shapes) or space.residual is not None
        driving = Driving(plain, shapes, space.residual) if acts else None
        return Timed(problem, plain, self.sites, 0, inner_box(problem, self.grid), driving, factors)
