"""Questions about a model that are not a plain run."""

from .first_click import FirstClick, first_click
from .zeno import Escape, Retardation, escape, retardation

__all__ = ["Escape", "FirstClick", "Retardation", "escape", "first_click", "retardation"]
