"""A problem cut down to a grid: all that the user's functions give there."""

from functools import cached_property

from .._types import Array
from ..channels.sites import Sites
from ..model.stored import is_live
from ..space.grid import Grid, axes_of
from .edges import edge_weights, inner_box
from .potential import sample_potential
from .problem import Problem
from .reach import Reach, reach_on
from .samples import with_stored_functions


class Truncation:
    """It is small, so results keep it and workers are sent it. Everything is made on first use."""

    def __init__(self, problem: Problem, grid: Grid, t_max: float) -> None:
        self.problem, self.grid, self.t_max = problem, grid, t_max

    @cached_property
    def potential(self) -> Array:
        return sample_potential(self.problem, axes_of(self.grid)).values

    @cached_property
    def sites(self) -> Sites:
        return self.problem.detectors._sites(inner_box(self.problem, self.grid))

    @cached_property
    def edge_weights(self) -> list[list[Array]]:
        return edge_weights(self.problem, self.grid, self.t_max)

    @cached_property
    def reach(self) -> Reach:
        return reach_on(self.problem, self.grid, self.t_max)

    def sample_functions(self) -> None:
        """Take from the potential and the rates now what operators on the grid will need."""
        if is_live(self.problem.potential):
            _ = self.potential
        if is_live(self.problem.detectors.gamma):
            _ = self.sites

    def detach(self) -> None:
        """Take all that a result may need later from the user's functions, and let go of them.

        A function may read a variable that changes after the call, as in a loop over a parameter.
        """
        problem = self.problem
        if is_live(problem.potential) or is_live(problem.detectors.gamma):
            self.sample_functions()
            _ = self.edge_weights, self.reach
        self.problem = Problem(with_stored_functions(problem.model, self.grid), problem.start)
