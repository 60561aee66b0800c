"""Immutable results, click records, and the comparison of two results."""

from .clicks import Clicks
from .comparison import Comparison, compare
from .readout import Readout
from .result import EnsembleResult, Result, SampleResult
from .trajectory import Trajectory

__all__ = [
    "Clicks",
    "Comparison",
    "EnsembleResult",
    "Readout",
    "Result",
    "SampleResult",
    "Trajectory",
    "compare",
]
