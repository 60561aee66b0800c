"""Questions about a model that are not a plain run."""

from .counting import counting
from .first_click import FirstClick, first_click
from .fitting import Fit, fit
from .likelihood import Rescaling, log_likelihood, time_rescaling
from .reconstruction import reconstruct
from .zeno import Escape, Retardation, escape, retardation

__all__ = [
    "Escape",
    "FirstClick",
    "Fit",
    "Rescaling",
    "Retardation",
    "counting",
    "escape",
    "first_click",
    "fit",
    "log_likelihood",
    "reconstruct",
    "retardation",
    "time_rescaling",
]
