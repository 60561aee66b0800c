"""From a `Model` to operators: the problem, its spaces, and the operators in them."""

from ..space import Grid
from .system import System

__all__ = ["Grid", "System"]
