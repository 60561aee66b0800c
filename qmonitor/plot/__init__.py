"""Pictures. Each function takes `ax` to draw in, and returns the axes that it drew in."""

from .curves import comparison

__all__ = ["comparison"]
