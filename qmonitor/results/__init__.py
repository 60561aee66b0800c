"""Immutable results, click records, and the comparison of two results."""

from .clicks import Clicks
from .comparison import Comparison, compare
from .counting import Counting
from .readout import Readout
from .reconstruction import Reconstruction
from .result import EnsembleResult, Result, SampleResult
from .trajectory import Trajectory

__all__ = [
    "Clicks",
    "Comparison",
    "Counting",
    "EnsembleResult",
    "Readout",
    "Reconstruction",
    "Result",
    "SampleResult",
    "Trajectory",
    "compare",
]
