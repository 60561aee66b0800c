"""Saving and loading."""

from .archive import load, save

__all__ = ["load", "save"]
