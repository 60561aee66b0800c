"""The solvers' door: check the arguments, pick the engine and the grid, run the batches."""

from .solvers import mcsolve, mesolve

__all__ = ["mcsolve", "mesolve"]
