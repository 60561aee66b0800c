"""From a `Model` to a `System`: the grid, the detectors within reach, and the operators."""

from ..space import Grid
from .system import System, build

__all__ = ["Grid", "System", "build"]
