"""A user's `e_ops`: checked and tabulated once, then measured in any space."""

from .door import OfMomentum, asked
from .questions import Questions

__all__ = ["OfMomentum", "Questions", "asked"]
