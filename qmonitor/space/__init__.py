"""Finite bases, and what is measured in them. This room knows nothing of models."""

from .grid import Grid

__all__ = ["Grid"]
