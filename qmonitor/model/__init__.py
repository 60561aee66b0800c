"""What is watched, and by what. This room knows only NumPy."""

from .combined import AfterFirstClick, Mixture, Superposition
from .detectors import Cutoff, Detectors, Filters, Lattice
from .model import Model
from .potentials import Harmonic
from .states import SIGMA, Gaussian, Vortex
from .wavefunction import Wavefunction

__all__ = [
    "SIGMA",
    "AfterFirstClick",
    "Cutoff",
    "Detectors",
    "Filters",
    "Gaussian",
    "Harmonic",
    "Lattice",
    "Mixture",
    "Model",
    "Superposition",
    "Vortex",
    "Wavefunction",
]
