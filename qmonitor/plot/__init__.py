"""Pictures. Each function takes `ax` to draw in, and returns the axes that it drew in."""

from .animation import animate
from .click_plots import histogram, readout, tracks
from .curves import comparison
from .densities import density, trajectory
from .fits import profile, rescaling
from .phase_space import husimi, wigner
from .style import COLORS
from .widgets import explorer

__all__ = [
    "COLORS",
    "animate",
    "comparison",
    "density",
    "explorer",
    "histogram",
    "husimi",
    "profile",
    "readout",
    "rescaling",
    "tracks",
    "trajectory",
    "wigner",
]
