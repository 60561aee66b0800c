"""The nine figures of Gampel and Gajda's paper, each a short function over the public interface.

The defaults are the paper's parameters, or ours where it gives none. docs/paper.md says which.
"""

from .filtering import figure9
from .holding import figure4, figure5
from .motion import figure1, figure2, figure3
from .renewal import figure6, figure7, figure8

__all__ = [
    "figure1",
    "figure2",
    "figure3",
    "figure4",
    "figure5",
    "figure6",
    "figure7",
    "figure8",
    "figure9",
]
