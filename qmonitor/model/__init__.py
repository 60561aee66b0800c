"""What is watched, and by what. This room knows only NumPy."""

from .detectors import Detectors, Lattice
from .model import Model
from .potentials import Harmonic
from .states import SIGMA, Gaussian

__all__ = ["SIGMA", "Detectors", "Gaussian", "Harmonic", "Lattice", "Model"]
