"""Pictures. Each function takes `ax` to draw in, and returns the axes that it drew in."""

from .curves import comparison
from .densities import density, trajectory
from .record import histogram, readout, tracks
from .style import COLORS

__all__ = ["COLORS", "comparison", "density", "histogram", "readout", "tracks", "trajectory"]
